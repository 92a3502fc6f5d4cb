package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"

	"github.com/drover/drover/internal/command/show"
)

func TestTheSameCommandResumes(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "8MB/s", "a", "b")
	data := noise(1, 40_000_000)
	s.write("disks/a/large", data)
	for i, signal := range []syscall.Signal{syscall.SIGKILL, syscall.SIGINT} {
		drain := s.ctl("drain", "a")
		s.awaitMoved(0.2 * float64(i+1))
		if drain.stop(signal); signal == syscall.SIGINT {
			drain.exits(t, 1, "Resuming migration 1", "run the same command again")
		}
	}
	stopped := s.status()
	if stopped.BytesMoved < 16_000_000 || !strings.Contains(stopped.Waiting[0].Reason, "no process") {
		t.Errorf("while stopped: %+v", stopped)
	}
	if m := decode[show.MigrationJSON](t, s.ctl("drain", "a", "--json").exits(t, 0)); m.ID != 1 || m.BytesMoved != int64(len(data)) {
		t.Errorf("result: %+v", m)
	}
	s.wantHashes(hashes{"b/large": sha256.Sum256(data)})
}

func TestSteeringFromAnotherTerminal(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 1, "500kB/s", "a", "b")
	for i := range 200 {
		s.write(fmt.Sprint("disks/a/f", i), noise(i, 100_000))
	}
	before := s.hashes()
	drain := s.ctl("drain", "a")
	s.awaitMoved(0.01)
	s.ctl("drain", "b").exits(t, 1, "another droverctl is moving data")
	start(t, "droverctl", "drain", "a", "--disks", s.path("disks.csv"), "--state", s.path("other"), "--yes").exits(t, 2, "another Drover process")

	watch := s.ctl("watch")
	until(t, "watch shows progress", func() bool { return strings.Contains(watch.stderr.String(), " left") })
	watch.stop(syscall.SIGINT)
	watch.exits(t, 0, "Detached")

	s.ctl("pause").exits(t, 0, "is paused")
	s.ctl("resume").exits(t, 0)
	s.ctl("cancel").exits(t, 0, "is cancelled")
	drain.exits(t, 1, "is cancelled")

	s.ctl("undo").exits(t, 0)
	s.wantHashes(before)

	// In the background, and sped up from here.
	s.ctl("drain", "a", "--detach").exits(t, 0, "has started")
	s.awaitMoved(0.01)
	s.ctl("disks", "set", "a", "b", "--bandwidth", "unlimited").exits(t, 0)
	s.ctl("watch", "3").exits(t, 0, "moved 200 items")
	until(t, "the background process has ended", func() bool { return s.ctl("drain", "a").wait() == 0 })
}

func TestAnyNameSurvivesTheLayoutTable(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 4, "", "a", "b")
	want := hashes{}
	names := []string{"x\xfe", "x\xff", "new\nline", " lead", "trail ", "-rf", `q",\`, "\x1b[2J", "007", "1e3", "=1+1", "#x", "\ufeffbom", "a;b\tc", "e\u0301", "\u00e9"}
	for _, name := range names {
		s.write("disks/a/"+name, []byte(name))
		want["b/"+name] = sha256.Sum256([]byte(name))
	}
	target := s.write("target.csv", []byte(strings.ReplaceAll(s.ctl("layout").exits(t, 0), ",a,", ",b,")))
	if plan := s.ctl("plan", target, "--json").exits(t, 0); !strings.Contains(plan, `"eP4="`) {
		t.Errorf("the plan has no lossless name: %s", plan)
	}
	s.ctl("submit", target).exits(t, 0)
	s.wantHashes(want)

	// Names stay text in a list of problems.
	s.write("disks/a/\x1b[2J", []byte("other"))
	if text := s.ctl("submit", target).exits(t, 1, `"\x1b[2J": `); strings.Contains(text, "\x1b") {
		t.Errorf("an escape reached the terminal: %q", text)
	}
}

func TestABusyFileDoesNotStopTheRest(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 4, "", "a", "b")
	for i := range 99 {
		s.write(fmt.Sprint("disks/a/f", i), noise(i, 100))
	}
	log := s.write("disks/a/log", nil)
	check(t, os.WriteFile(log, []byte("x"), 0o644))
	drain, records := s.ctl("drain", "a", "--json"), 1
	// Each record is written by a new open, as a shell's >> does.
	until(t, "the drain ends", func() bool {
		file, err := os.OpenFile(log, os.O_WRONLY|os.O_APPEND, 0)
		check(t, err)
		_, err = file.WriteString("x")
		check(t, err)
		check(t, file.Close())
		records++
		select {
		case <-drain.exited:
			return true
		default:
			return false
		}
	})
	m := decode[show.MigrationJSON](t, drain.exits(t, 1))
	if info, err := os.Stat(log); err != nil || info.Size() != int64(records) || m.ItemsMoved != 99 || m.Problems[0].Item != "log" {
		t.Errorf("after %d records: %v, %+v", records, err, m)
	}
}
