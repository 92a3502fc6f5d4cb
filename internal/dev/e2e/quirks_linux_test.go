package e2e

import (
	"errors"
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"
)

func TestASymlinkKeepsItsAccessTime(t *testing.T) {
	s := plainSite(t, "a", "b")
	link := s.path("disks/a/link")
	old := unix.Timespec{Sec: 1_500_000_000}
	check(t, os.Symlink("nowhere", link))
	check(t, unix.UtimesNanoAt(unix.AT_FDCWD, link, []unix.Timespec{old, old}, unix.AT_SYMLINK_NOFOLLOW))

	s.ctl("drain", "a").exits(t, 0)

	if got := s.stat("disks/b/link").Atim; got != old {
		t.Errorf("the atime is %v, want %v", got, old)
	}
}

func TestAFileInheritsNoAttributeFromBtrfs(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/b", s.format(t, "btrfs")...)
	check(t, unix.Setxattr(s.path("disks/b"), "btrfs.compression", []byte("zstd"), 0))
	s.write("disks/a/file", []byte(strings.Repeat("data", 100)))

	s.ctl("drain", "a").exits(t, 0)

	if _, err := unix.Getxattr(s.path("disks/b/file"), "btrfs.compression", nil); !errors.Is(err, unix.ENODATA) {
		t.Errorf("reading the root's attribute on the file gives %v, want that there is none", err)
	}
	s.ctl("undo").exits(t, 0)
}
