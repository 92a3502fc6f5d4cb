package e2e

import (
	"errors"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/drover/drover/internal/command/show"
)

// This file has the means to set up a situation around a move, and to look at what came of it.

func plainSite(t *testing.T, disks ...string) *site {
	t.Parallel()
	return embeddedSite(t, 2, "", disks...)
}

func needsProgram(t *testing.T, name string) {
	t.Helper()
	_, err := exec.LookPath(name)
	needs(t, name, err == nil)
}

// gate is a hook that does not answer until it is opened. It holds a move between the copy and the delete.
type gate struct {
	site  *site
	flags []string
}

func (s *site) gate() *gate {
	s.write("gate/closed", nil)
	const script = `cat >/dev/null; touch "$0/reached"; while [ -e "$0/closed" ]; do sleep 0.02; done`
	return &gate{s, []string{"--hook=sh", "--hook-arg=-c", "--hook-arg=" + script, "--hook-arg=" + s.path("gate")}}
}

func (g *gate) ctl(words ...string) *process {
	return g.site.ctl(slices.Concat(words, g.flags)...)
}

// hold starts a command and returns once its first copies wait at the gate.
func (g *gate) hold(words ...string) *process {
	p := g.ctl(words...)
	p.await(g.site.t, "the hook is called", func() bool { return g.site.has("gate/reached") })
	return p
}

func (g *gate) open() {
	check(g.site.t, os.Remove(g.site.path("gate/closed")))
}

// interrupt runs a command up to its first deletes, stops it there, and opens the gate for the next.
func (g *gate) interrupt(words ...string) {
	g.hold(words...).stop(syscall.SIGTERM)
	g.open()
}

func (p *process) ended() bool {
	select {
	case <-p.exited:
		return true
	default:
		return false
	}
}

// await is until, but fails at once if the process ends first.
func (p *process) await(t testing.TB, what string, holds func() bool) {
	t.Helper()
	until(t, what, func() bool { return p.ended() || holds() })
	if !holds() {
		t.Fatalf("%s ended before %s:\n%s%s", p.Args, what, p.stdout.String(), p.stderr.String())
	}
}

// traced runs droverctl with strace's options for tampering with system calls. The process is droverctl itself.
func (s *site) traced(t *testing.T, options []string, words ...string) *process {
	needsProgram(t, "strace")
	strace := []string{"strace", "-D", "-f", "-o", os.DevNull}
	return start(t, slices.Concat(strace, options, []string{"droverctl"}, words, s.flags)...)
}

// killAfterRename kills a command straight after a rename into or out of dir, once the condition holds.
func (s *site) killAfterRename(t *testing.T, dir string, holds func() bool, words ...string) {
	// A call that gets SIGSTOP on its way in is still carried out.
	options := []string{"-P", s.path(dir), "-e", "inject=?renameat,renameat2:signal=STOP"}
	p := s.traced(t, options, words...)
	p.await(t, "the rename", holds)
	p.stop(syscall.SIGKILL)
}

func (s *site) has(name string) bool {
	_, err := os.Lstat(s.path(name))
	return err == nil
}

func (s *site) stat(name string) unix.Stat_t {
	s.t.Helper()
	var info unix.Stat_t
	check(s.t, unix.Lstat(s.path(name), &info))
	return info
}

// overwrite edits a file in place. The time is set so that Drover does not wait for the writer to calm down.
func (s *site) overwrite(name, text string) {
	s.t.Helper()
	check(s.t, os.WriteFile(s.path(name), []byte(text), 0o644))
	edited := time.Unix(1_600_000_000, 0)
	check(s.t, os.Chtimes(s.path(name), edited, edited))
}

// texts maps each regular file beneath dir to its content, those in .drover too.
func (s *site) texts(dir string) map[string]string {
	s.t.Helper()
	found := map[string]string{}
	root := s.path(dir)
	check(s.t, filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err != nil || !entry.Type().IsRegular() {
			return err
		}
		data, err := os.ReadFile(path)
		found[path[len(root)+1:]] = string(data)
		return err
	}))
	return found
}

// wantItems compares the files beneath dir that are not Drover's own.
func (s *site) wantItems(dir string, want map[string]string) {
	s.t.Helper()
	got := s.texts(dir)
	maps.DeleteFunc(got, func(name, _ string) bool { return strings.Contains(name, ".drover/") })
	if !maps.Equal(got, want) {
		s.t.Errorf("%s has %.40q, want %.40q", dir, got, want)
	}
}

// keeps reports whether any file on any disk has this content, under whatever name.
func (s *site) keeps(text string) bool {
	return slices.Contains(slices.Collect(maps.Values(s.texts("disks"))), text)
}

// listed maps the items that the migration of this number lists to their reasons.
func (s *site) listed(migration int) map[string]string {
	s.t.Helper()
	text := s.ctl("status", fmt.Sprint(migration), "--json").exits(s.t, 0)

	reasons := map[string]string{}
	for _, problem := range decode[show.MigrationJSON](s.t, text).Problems {
		reasons[problem.Item] += problem.Reason
	}
	return reasons
}

// own gives a directory an owner and a mode that Drover would never choose by itself.
func (s *site) own(dir string, user int) {
	s.t.Helper()
	check(s.t, os.Chown(s.path(dir), user, user))
	check(s.t, os.Chmod(s.path(dir), 0o750))
}

func (s *site) wantOwned(dir string, user uint32) {
	s.t.Helper()
	info := s.stat(dir)
	if info.Uid != user || info.Gid != user || info.Mode&0o7777 != 0o750 {
		s.t.Errorf("%s has owner %d:%d and mode %o, want %d and 750", dir, info.Uid, info.Gid, info.Mode&0o7777, user)
	}
}

// plant makes a small tree of mixed items in dir/top.
func (s *site) plant(dir, top string) {
	s.t.Helper()
	tree := filepath.Join(dir, top)
	s.write(tree+"/empty", nil)
	s.write(tree+"/large", noise(1, 10<<20))
	tagged := s.write(tree+"/private/tagged", []byte(top))

	check(s.t, unix.Setxattr(tagged, "user.tag", []byte("kept"), 0))
	check(s.t, errors.Join(os.Chown(tagged, 12, 34), os.Chmod(tagged, 0o640)))
	check(s.t, os.Symlink("large", s.path(tree, "link")))
	s.own(tree+"/private", 56)
}

// wantTree compares dir with what describe gave earlier.
func (s *site) wantTree(t *testing.T, dir string, want map[string]string) {
	t.Helper()
	got := describe(t, s.path(dir))
	for name, text := range want {
		if got[name] != text {
			t.Errorf("%s%s is %q, want %q", dir, name, got[name], text)
		}
	}
	for name := range got {
		if want[name] == "" {
			t.Errorf("%s%s should not exist", dir, name)
		}
	}
}
