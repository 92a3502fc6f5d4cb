package e2e

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

// reader types in the sh examples of one page of the manual. It changes only what would reach outside
// the test: /mnt/d1 becomes mnt/d1 in the test's folder, and so on.
type reader struct {
	*site
	text string
	// unread holds the commands of each section that the test has not come to, by heading.
	unread map[string][]string
	// standIns holds pairs: what the page says, and what to type instead.
	standIns []string
	// settings holds the export and unset commands so far, as each command gets a new shell.
	settings []string
}

// notTyped begins the commands that would build the project or change the host.
var notTyped = []string{"make ", "systemctl ", "journalctl "}

// newReader fails the test if it ends before it has come to every example.
func newReader(t *testing.T, path string) *reader {
	r := &reader{site: &site{t: t, dir: t.TempDir()}, text: page(t, path)}
	r.unread = examplesIn(r.text)
	for _, folder := range []string{"/mnt/", "/tmp/", "/etc/", "/usr/local/bin/"} {
		r.standIns = append(r.standIns, folder, r.dir+folder)
	}

	t.Cleanup(func() {
		if t.Failed() || t.Skipped() {
			return
		}
		for heading := range r.unread {
			t.Errorf("no test runs the examples under %q in %s", heading, path)
		}
	})
	return r
}

// examplesIn returns the commands of a page's sh blocks, by heading.
func examplesIn(text string) map[string][]string {
	headingOrBlock := regexp.MustCompile("(?m)^#+ (.*)$|^( *)```sh\n([^`]*)```")
	examples := map[string][]string{}
	heading := ""

	for _, match := range headingOrBlock.FindAllStringSubmatch(text, -1) {
		if match[1] != "" {
			heading = match[1]
			continue
		}

		indent := match[2]
		block := strings.ReplaceAll("\n"+match[3], "\n"+indent, "\n")
		examples[heading] = append(examples[heading], commandsIn(block)...)
	}
	return examples
}

// commandsIn takes each line as a command, but keeps a here-document with its command.
func commandsIn(block string) []string {
	return regexp.MustCompile(`(?m)^.*<<END\n(?s:.*?)^END$|^.+$`).FindAllString(block, -1)
}

// take returns the commands of a section, which then counts as read.
func (r *reader) take(heading string) []string {
	r.t.Helper()
	commands, found := r.unread[heading]
	if !found {
		r.t.Fatalf("the page has no examples left under %q", heading)
	}

	delete(r.unread, heading)
	return commands
}

// follow runs the commands of a section. Each must succeed.
func (r *reader) follow(heading string) {
	r.t.Helper()
	for _, command := range r.take(heading) {
		r.run(command)
	}
}

// followWithPause is like follow, but lets the background process end before the command that begins so.
// A command that moves data is refused until that process has exited.
func (r *reader) followWithPause(heading, beginning string) {
	r.t.Helper()
	for _, command := range r.take(heading) {
		if strings.HasPrefix(command, beginning) {
			r.awaitBackground()
		}
		r.run(command)
	}
}

// run requires a command to succeed, and returns its output. One that ends in & runs until the test ends.
func (r *reader) run(command string) string {
	r.t.Helper()
	begins := func(beginning string) bool { return strings.HasPrefix(command, beginning) }

	switch {
	case slices.ContainsFunc(notTyped, begins):
		return ""
	case begins("export ") || begins("unset "):
		r.settings = append(r.settings, command)
		return ""
	case strings.HasSuffix(command, "&"):
		r.shell("exec " + strings.TrimSuffix(command, "&"))
		return ""
	}
	return r.shell(command).exits(r.t, 0)
}

func (r *reader) shell(command string) *process {
	// DROVER_YES stands for the reader's "y".
	lines := slices.Concat([]string{"export DROVER_YES=true"}, r.settings, []string{command})
	script := strings.NewReplacer(r.standIns...).Replace(strings.Join(lines, "\n"))
	return start(r.t, "env", "-C", r.dir, "XDG_STATE_HOME="+r.path("state"), "sh", "-ec", script)
}

// find returns the first group of a pattern that the page must match.
func (r *reader) find(pattern string) string {
	r.t.Helper()
	match := regexp.MustCompile(pattern).FindStringSubmatch(r.text)
	if match == nil {
		r.t.Fatalf("the page has nothing that matches %s", pattern)
	}
	return match[1]
}

// makeDisks makes a plain folder in mnt for each name.
func (r *reader) makeDisks(names ...string) {
	for _, name := range names {
		check(r.t, os.MkdirAll(r.path("mnt", name), 0o755))
	}
}

// mountDisks gives each name a filesystem of 10 MiB in mnt.
func (r *reader) mountDisks(names ...string) {
	r.makeDisks(names...)
	for _, name := range names {
		at := r.path("mnt", name)
		check(r.t, unix.Mount(name, at, "tmpfs", 0, "size=10m"))
		r.t.Cleanup(func() {
			_ = unix.Unmount(at, unix.MNT_DETACH) // an example may have unmounted it
		})
	}
}

// wantFiles requires this many files to match a pattern in the test's folder.
func (r *reader) wantFiles(count int, pattern string) {
	r.t.Helper()
	found, err := filepath.Glob(r.path(pattern))
	check(r.t, err)
	if len(found) != count {
		r.t.Fatalf("%s matches %q, want %d files", pattern, found, count)
	}
}

// awaitBackground returns once the processes that --detach started have let go of their state folders.
func (r *reader) awaitBackground() {
	r.t.Helper()
	logs, err := filepath.Glob(r.path("state/drover/*/raft.db"))
	check(r.t, err)
	if len(logs) == 0 {
		r.t.Fatal("there is no state folder")
	}

	for _, path := range logs {
		log, err := os.Open(path)
		check(r.t, err)
		until(r.t, "the background process has ended", func() bool {
			return unix.Flock(int(log.Fd()), unix.LOCK_EX|unix.LOCK_NB) == nil
		})
		check(r.t, unix.Flock(int(log.Fd()), unix.LOCK_UN))
		check(r.t, log.Close())
	}
}

// stopBackground cancels what the examples have left running.
func (r *reader) stopBackground() {
	until(r.t, "no migration is unfinished", func() bool { return r.shell("droverctl cancel").wait() != 0 })
	r.awaitBackground()
}
