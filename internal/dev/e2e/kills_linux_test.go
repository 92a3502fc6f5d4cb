package e2e

import (
	"fmt"
	"os"
	"testing"
)

func TestAKillInTheMiddleOfADeletePutsTheFileBack(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/dir/file", []byte("data"))
	s.killAfterRename(t, "disks/a/dir", func() bool { return !s.has("disks/a/dir/file") }, "drain", "a")

	s.ctl("disks").exits(t, 0)
	s.wantItems("disks", map[string]string{"a/dir/file": "data", "b/dir/file": "data"})

	s.ctl("drain", "a").exits(t, 0)
	s.wantItems("disks", map[string]string{"b/dir/file": "data"})
}

func TestACancelAfterAKillLeavesNoDuplicateUnlisted(t *testing.T) {
	s := plainSite(t, "a", "b")
	var items []string
	for i := range 10 {
		item := fmt.Sprint("dir/f", i)
		s.write("disks/a/"+item, []byte(item))
		items = append(items, item)
	}
	s.killAfterRename(t, "disks/b", func() bool { return s.has("disks/b/dir") }, "drain", "a")

	s.ctl("cancel").exits(t, 0)

	listed := s.listed(1)
	for _, item := range items {
		onSource := s.has("disks/a/" + item)
		onTarget := s.has("disks/b/" + item)
		if !onSource && !onTarget {
			t.Errorf("%s is lost", item)
		}
		if onSource && onTarget && listed[item] == "" {
			t.Errorf("%s is on both disks, and not listed", item)
		}
	}
}

func TestAKillWhileADirectoryIsPlacedWithAPlainRename(t *testing.T) {
	needs(t, "root, to give files away", os.Getuid() == 0)
	s := plainSite(t, "a", "b")
	s.write("disks/a/home/file", []byte("data"))
	s.own("disks/a/home", 1234)
	s.ctl("disks").exits(t, 0)

	// This is how NFS and FUSE refuse RENAME_NOREPLACE.
	plainOnly := []string{"-P", s.path("disks/b"), "-e", "inject=renameat2:error=EINVAL"}
	killed := append([]string{"-e", "inject=?renameat:error=EIO:signal=KILL"}, plainOnly...)
	s.traced(t, killed, "drain", "a").wait()
	s.traced(t, plainOnly, "drain", "a").exits(t, 0)

	s.wantOwned("disks/b/home", 1234)
	s.wantItems("disks", map[string]string{"b/home/file": "data"})
}
