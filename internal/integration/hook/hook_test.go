package hook_test

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/dev/sitetest"
	"github.com/drover/drover/internal/integration/hook"
	"github.com/drover/drover/orchestrator"
)

func TestMain(m *testing.M) { sitetest.Main(m) }

var (
	check    = sitetest.Check
	oddNames = []string{"plain", "x\xfe", "x\xff", "$(exit 1); 'a' \"b\"", "a folder/line\nbreak"}
)

// wantMoves reads batches as an application would, and fails unless they tell of each item's move from d1 to d2.
func wantMoves(t *testing.T, batches []byte) {
	t.Helper()
	got, want := map[string]string{}, map[string]string{}
	for decoder := json.NewDecoder(bytes.NewReader(batches)); decoder.More(); {
		var batch struct {
			Term  uint64
			Moves []struct {
				Migration             uint64
				Item                  string
				ItemBase64            []byte `json:"item_base64"`
				Disks, Added, Removed []string
			}
		}
		if check(t, decoder.Decode(&batch)); batch.Term == 0 {
			t.Error("a batch has no term")
		}
		for _, m := range batch.Moves {
			got[cmp.Or(string(m.ItemBase64), m.Item)] = fmt.Sprint(m.Migration, m.Disks, m.Added, m.Removed)
		}
	}
	for _, item := range oddNames {
		want[item] = "1 [d2] [d2] [d1]"
	}
	if !maps.Equal(got, want) {
		t.Errorf("the hook was told %q, want %q", got, want)
	}
}

func script(t *testing.T, body string) string {
	path := filepath.Join(t.TempDir(), "a hook")
	check(t, os.WriteFile(path, []byte("#!/bin/sh\n"+body+"\n"), 0o755))
	return path
}

func TestProgramOnEmbeddedRun(t *testing.T) {
	site := sitetest.New(t)
	site.Write("d1", 1000, oddNames...)
	index := filepath.Join(site.Dir, "an index, $HOME")
	flags := []string{"--hook", script(t, `test -e "$1" || { echo the index is locked >&2; exit 3; }; cat >>"$1"`), "--hook-arg", index}

	kill := sitetest.Start(t, site.Command(append([]string{"drain", "d1", "--yes", "--keep-free=0%"}, flags...)...))
	sitetest.Await(t, "every item is copied", func() bool { return site.Holds("d2", oddNames...) })
	site.AwaitReason(1, "deletes wait for the cut-over hook: exit status 3: the index is locked")
	kill()
	if result := sitetest.Try(t, site.Command("resume")); result.Status != 2 || !strings.Contains(result.Err, "has run with --hook") {
		t.Errorf("resume without the hook: %+v", result)
	}
	site.Run("layout") // which opens the disks too
	if !site.Holds("d1", oddNames...) {
		t.Fatal("a copy was deleted before the hook took its move")
	}

	check(t, os.WriteFile(index, nil, 0o600))
	site.Run(append([]string{"resume", "--detach"}, flags...)...)
	site.AwaitDone(1)
	site.Verify(sitetest.On("d2"))
	batches, err := os.ReadFile(index)
	check(t, err)
	wantMoves(t, batches)

	// A new migration is free to do without it.
	site.Run("drain", "d2", "--yes", "--keep-free=0%")
	site.Verify(sitetest.On("d1"))
}

func TestURLOnServer(t *testing.T) {
	site := sitetest.New(t)
	site.Write("d1", 1000, oddNames...)
	var mu sync.Mutex
	var batches []byte
	var status atomic.Int32
	app := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		body, err := io.ReadAll(r.Body)
		if _, password, _ := r.BasicAuth(); password != "secret" || r.Method+r.URL.Path+r.Header.Get("Content-Type") != "POST/movesapplication/json" {
			t.Errorf("got %s %s with %v", r.Method, r.URL, r.Header)
		}
		code := int(status.Load())
		if code == 0 {
			panic(http.ErrAbortHandler)
		} else if code == http.StatusNoContent && err == nil {
			mu.Lock()
			defer mu.Unlock()
			batches = append(batches, body...)
		}
		w.Header().Set("Location", "/elsewhere")
		w.WriteHeader(code)
	}))
	defer app.Close()
	site.StartAgent(site.StartServers(1, "--hook", strings.Replace(app.URL, "://", "://drover:secret@", 1)+"/moves?token=secret"))

	site.Drain("d1")
	if reason := site.AwaitReason(1, "deletes wait for the cut-over hook"); strings.Contains(reason, "secret") {
		t.Errorf("status shows the URL: %s", reason)
	}
	status.Store(http.StatusTemporaryRedirect)
	if site.AwaitReason(1, "it answered 307"); !site.Holds("d1", oddNames...) {
		t.Fatal("a copy was deleted before the hook took its move")
	}
	status.Store(http.StatusNoContent)
	site.AwaitDone(1)
	site.Verify(sitetest.On("d2"))
	mu.Lock()
	defer mu.Unlock()
	wantMoves(t, batches)

	if result := sitetest.Try(t, site.Command("drain", "d2", "--yes", "--hook", app.URL)); result.Status != 2 || !strings.Contains(result.Err, "give it to droverd") {
		t.Errorf("a hook through the API: %+v", result)
	}
}

func TestBadFlags(t *testing.T) {
	site, url := sitetest.New(t), "http://"+sitetest.Address(t)
	for want, flags := range map[string][]string{
		"no shell is run":     {"--hook", "echo moved"},
		"want a URL":          {"--hook", "ftp://" + sitetest.Host},
		"to name a program":   {"--hook", url, "--hook-arg", "x"},
		"timeout must be abo": {"--hook", url, "--hook-timeout", "0s"},
	} {
		server := []string{"server", "--id=s1", "--listen", sitetest.Address(t), "--certs", site.Certs, "--data-dir", t.TempDir()}
		for _, result := range []sitetest.Result{
			sitetest.Try(t, site.Command(slices.Concat([]string{"drain", "d1", "--yes"}, flags)...)),
			sitetest.Try(t, sitetest.Command("droverd", slices.Concat(server, flags)...)),
		} {
			if result.Status != 2 || !strings.Contains(result.Err, want) {
				t.Errorf("%q: %+v", flags, result)
			}
		}
	}
}

func announce(ctx context.Context, t *testing.T, deposed error, args ...string) error {
	var flags hook.Flags
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Add(set, "")
	err := set.Parse(args)
	announcer, openErr := flags.Open()
	if err = errors.Join(err, openErr); err != nil {
		t.Error(err)
		return err
	}
	term := orchestrator.Term{Number: 1, Confirm: func(context.Context) error { return deposed }}
	return announcer.Announce(ctx, term, []orchestrator.Placement{{Item: "a", Disks: []string{"d1"}}})
}

func TestTimeout(t *testing.T) {
	app := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		_, _ = io.Copy(io.Discard, r.Body)
		<-r.Context().Done()
	}))
	defer app.Close()
	for _, target := range []string{app.URL, script(t, "sleep 600")} {
		if err := announce(t.Context(), t, nil, "--hook", target, "--hook-timeout=50ms"); err == nil || err.Error() != "it did not finish within 50ms" {
			t.Errorf("%s: got %v", target, err)
		}
	}
}

func TestChildrenEndWithTheProgram(t *testing.T) {
	program := script(t, `sleep 600 & echo $! >"$0.pid"; wait`)
	ctx, cancel := context.WithCancel(t.Context())
	var call sync.WaitGroup
	defer call.Wait()
	defer cancel()
	call.Go(func() {
		if announce(ctx, t, nil, "--hook", program) == nil {
			t.Error("a call that was cut short counted as done")
		}
	})
	var pid []byte
	sitetest.Await(t, "the child runs", func() bool { pid, _ = os.ReadFile(program + ".pid"); return len(pid) > 0 })
	cancel()
	sitetest.Await(t, "the child has ended", func() bool {
		line, _ := os.ReadFile("/proc/" + strings.TrimSpace(string(pid)) + "/cmdline")
		return len(line) == 0
	})
}

func TestDeposedLeaderMakesNoCall(t *testing.T) {
	program, deposed := script(t, `touch "$0.ran"`), errors.New("deposed")
	err := announce(t.Context(), t, deposed, "--hook", program)
	if _, notRun := os.Stat(program + ".ran"); !errors.Is(err, deposed) || notRun == nil {
		t.Errorf("got %v, and the program ran: %v", err, notRun == nil)
	}
}

func TestCancelWithoutTheHookDeletesNothing(t *testing.T) {
	site := sitetest.New(t)
	site.Write("d1", 1000, oddNames...)
	kill := sitetest.Start(t, site.Command("drain", "d1", "--yes", "--keep-free=0%", "--hook", script(t, "exit 1")))
	sitetest.Await(t, "every item is copied", func() bool { return site.Holds("d2", oddNames...) })
	site.AwaitReason(1, "deletes wait for the cut-over hook")
	kill()
	if result := sitetest.Try(t, site.Command("cancel")); result.Status != 2 || !site.Holds("d1", oddNames...) {
		t.Errorf("cancel without the hook: %+v", result)
	}
	if out := site.Run("cancel", "--hook="); !strings.Contains(out, "is cancelled") {
		t.Errorf("cancel with the hook dropped: %s", out)
	}
}
