package e2e

import (
	"os"
	"testing"

	"golang.org/x/sys/unix"
)

// Disk a is the first branch of the pool b, which nothing shows: the pool names it by a path that only its own process can follow.
func TestAHiddenTwinDoesNotPassForTheSurvivor(t *testing.T) {
	s := mountSite(t, "")
	needsProgram(t, "mergerfs")
	needsProgram(t, "unshare")

	s.write("disks/a/file", []byte("shown"))
	s.write("branch/file", []byte("other"))
	check(t, os.Symlink("shown", s.path("disks/a/link")))
	check(t, os.Symlink("other", s.path("branch/link")))

	// The pool's mount reaches this process, and the bind mount of its branch does not.
	s.mount("disks/b", "--bind", "--make-shared", s.path("disks/b"))
	s.mount("private", "-t", "tmpfs", "--make-private", "private")
	check(t, os.Mkdir(s.path("private/a"), 0o755))
	const script = `mount --bind "$0/disks/a" "$0/private/a" && mergerfs -o minfreespace=1M "$0/private/a:$0/branch" "$0/disks/b"`
	start(t, "unshare", "--mount", "--propagation", "unchanged", "sh", "-c", script, s.dir).exits(t, 0)
	t.Cleanup(func() { check(t, unix.Unmount(s.path("disks/b"), unix.MNT_DETACH)) })

	// Set within one step of the clock, these leave the twins with equal ctimes too.
	times := []unix.Timespec{{Sec: 1_600_000_000}, {Sec: 1_600_000_000}}
	for _, name := range []string{"disks/a/file", "branch/file", "disks/a/link", "branch/link"} {
		check(t, unix.UtimesNanoAt(unix.AT_FDCWD, s.path(name), times, unix.AT_SYMLINK_NOFOLLOW))
	}

	s.ctl("submit", s.table("target.csv", "item,disk", "file,b", "link,b")).exits(t, 1)

	s.wantItems("disks/a", map[string]string{"file": "shown"})
	if !s.has("disks/a/link") {
		t.Error("the symlink is gone")
	}
}
