package e2e

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/testscript"

	"github.com/drover/drover/internal/command/cli"
	"github.com/drover/drover/internal/command/daemon"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/dev/sitetest"
)

// TestMain puts this binary on the PATH as both commands.
func TestMain(m *testing.M) {
	testscript.Main(sitetest.AwayFromHome{Tests: m}, map[string]func(){
		"droverctl": func() { os.Exit(cli.Main()) },
		"droverd":   func() { os.Exit(daemon.Main()) },
	})
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// needs skips a test that this machine cannot run, unless DROVER_TEST_REQUIRE says that it must.
func needs(t *testing.T, what string, have bool) {
	t.Helper()
	if !have && os.Getenv("DROVER_TEST_REQUIRE") != "" {
		t.Fatalf("this test needs %s", what)
	} else if !have {
		t.Skipf("this test needs %s", what)
	}
}

func until(t testing.TB, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !holds(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("never happened: %s", what)
		}
	}
}

// output is a buffer that a running process writes to.
type output struct {
	mu     sync.Mutex
	buffer bytes.Buffer
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.buffer.String()
}

// process is a command that the test has started, and kills at its end.
type process struct {
	*exec.Cmd
	stdout, stderr output
	exited         chan struct{}
}

func start(t testing.TB, words ...string) *process {
	t.Helper()
	return startAs(t, nil, words...)
}

func startAs(t testing.TB, user *syscall.Credential, words ...string) *process {
	t.Helper()
	p := &process{Cmd: exec.CommandContext(context.Background(), words[0], words[1:]...), exited: make(chan struct{})}
	p.Stdout, p.Stderr, p.SysProcAttr = &p.stdout, &p.stderr, &syscall.SysProcAttr{Credential: user}
	check(t, p.Start())
	go func() {
		_ = p.Wait() // the status is in ProcessState
		close(p.exited)
	}()
	t.Cleanup(func() {
		if p.stop(syscall.SIGKILL); strings.Contains(p.stderr.String(), "DATA RACE") || (t.Failed() && words[0] == "droverd") {
			t.Errorf("%s:\n%s", words, p.stderr.String())
		}
	})
	return p
}

func (p *process) wait() int {
	<-p.exited
	return p.ProcessState.ExitCode()
}

func (p *process) stop(signal syscall.Signal) int {
	_ = p.Process.Signal(signal) // it may have ended
	return p.wait()
}

// exits requires an exit status, and that the output has each text.
func (p *process) exits(t testing.TB, status int, texts ...string) string {
	t.Helper()
	got := p.wait()
	all := p.stdout.String() + p.stderr.String()
	if got != status || slices.ContainsFunc(texts, func(text string) bool { return !strings.Contains(all, text) }) {
		t.Fatalf("%s: exit %d, want %d and %q in:\n%s", p.Args, got, status, texts, all)
	}
	return p.stdout.String()
}

func decode[T any](t testing.TB, text string) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(text), &value); err != nil {
		t.Fatalf("%v in %s", err, text)
	}
	return value
}

// site is a folder of disks, and the flags that reach them.
type site struct {
	t     testing.TB
	dir   string
	flags []string
}

func (s *site) path(parts ...string) string {
	return filepath.Join(append([]string{s.dir}, parts...)...)
}

func (s *site) ctl(words ...string) *process {
	s.t.Helper()
	return start(s.t, slices.Concat([]string{"droverctl"}, words, s.flags)...)
}

// write makes a file that nobody has written to for a long time.
func (s *site) write(name string, data []byte) string {
	s.t.Helper()
	path, old := s.path(name), time.Unix(1_500_000_000, 123)
	check(s.t, errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644), os.Chtimes(path, old, old)))
	return path
}

func (s *site) table(name, header string, rows ...string) string {
	return s.write(name, []byte(header+"\n"+strings.Join(rows, "\n")+"\n"))
}

// embeddedSite has one disk under disks/ for each name, each with the same further columns.
func embeddedSite(t testing.TB, slots int, bandwidth string, names ...string) *site {
	s := &site{t: t, dir: t.TempDir()}
	var rows []string
	for _, name := range names {
		check(t, os.MkdirAll(s.path("disks", name), 0o755))
		rows = append(rows, fmt.Sprintf("%s,disks/%s,%d,%s", name, name, slots, bandwidth))
	}
	s.flags = []string{"--disks", s.table("disks.csv", "disk,path,slots,bandwidth", rows...), "--state", s.path("state"), "--yes"}
	return s
}

func noise(seed, size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{byte(seed), byte(seed >> 8)}).Read(data)
	return data
}

// hashes maps DISK/ITEM to the content's hash.
type hashes map[string][sha256.Size]byte

func (s *site) hashes() hashes {
	s.t.Helper()
	found, root := hashes{}, s.path("disks")
	check(s.t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() || strings.HasSuffix(path, "/.drover/disk") {
			return err
		}
		data, err := os.ReadFile(path)
		found[path[len(root)+1:]] = sha256.Sum256(data)
		return err
	}))
	return found
}

// wantHashes also fails on anything left in staging.
func (s *site) wantHashes(want hashes) {
	s.t.Helper()
	got := s.hashes()
	for _, name := range slices.Concat(slices.Collect(maps.Keys(got)), slices.Collect(maps.Keys(want))) {
		if got[name] != want[name] {
			s.t.Fatalf("%q has the hash %x, want %x", name, got[name], want[name])
		}
	}
}

// scatter spreads files over the disks, and writes a target that spreads them anew, some of them twice.
func (s *site) scatter(files, largest int, disks ...string) (target string, want hashes) {
	random, want := rand.New(rand.NewPCG(1, 2)), hashes{}
	var rows []string
	for i := range files {
		item, data := fmt.Sprintf("dir%d/file%d", i%5, i), noise(i, largest>>random.IntN(12))
		s.write("disks/"+disks[random.IntN(len(disks))]+"/"+item, data)
		for _, d := range random.Perm(len(disks))[:1+min(i%7/6, len(disks)-1)] {
			rows, want[disks[d]+"/"+item] = append(rows, item+","+disks[d]), sha256.Sum256(data)
		}
	}
	return s.table("target.csv", "item,disk", rows...), want
}

func (s *site) status() show.MigrationJSON {
	s.t.Helper()
	return decode[show.MigrationJSON](s.t, s.ctl("status", "--json").exits(s.t, 0))
}

func (s *site) awaitMoved(fraction float64) {
	s.t.Helper()
	until(s.t, "enough has moved", func() bool {
		m := s.status()
		return m.BytesTotal > 0 && float64(m.BytesMoved) >= fraction*float64(m.BytesTotal)
	})
}
