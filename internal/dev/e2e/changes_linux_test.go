package e2e

import (
	"errors"
	"fmt"
	"os"
	"strings"
	"syscall"
	"testing"
)

// In these tests, an application changes something between a copy and its delete.

func TestAnEditSurvivesAReplanThatTrustsReplicas(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/file", []byte("draft"))
	hook := s.gate()
	hook.interrupt("drain", "a", "--trust-replicas")
	s.overwrite("disks/a/file", "final")

	// Another option makes another plan.
	hook.ctl("drain", "a", "--trust-replicas", "--verify", "media").wait()

	items := s.texts("disks")
	if items["a/file"] != "final" && items["b/file"] != "final" {
		t.Errorf("the edit is lost: the disks have %q", items)
	}
}

func TestAChmodSurvivesAReplan(t *testing.T) {
	s := plainSite(t, "a", "b")
	source := s.write("disks/a/file", []byte("secret"))
	hook := s.gate()
	hook.interrupt("drain", "a")
	check(t, os.Chmod(source, 0o600))

	home := "disks/b/file"
	if hook.ctl("drain", "a", "--verify", "media").wait() != 0 {
		home = "disks/a/file"
	}

	if mode := s.stat(home).Mode & 0o777; mode != 0o600 {
		t.Errorf("%s has mode %o", home, mode)
	}
}

func TestRenamedAndDeletedSourcesDoNotComeBack(t *testing.T) {
	s := plainSite(t, "a", "b")
	s.write("disks/a/before/file", []byte("renamed"))
	deleted := s.write("disks/a/deleted", []byte("deleted"))
	hook := s.gate()
	drain := hook.hold("drain", "a")
	drain.await(t, "both are copied", func() bool { return s.has("disks/b/before/file") && s.has("disks/b/deleted") })

	check(t, os.Rename(s.path("disks/a/before"), s.path("disks/a/after")))
	check(t, os.Remove(deleted))
	hook.open()
	drain.wait()

	home := "b/after/file"
	if s.has("disks/a/after/file") {
		home = "a/after/file"
	}
	s.wantItems("disks", map[string]string{home: "renamed"})
}

func TestAnEditBetweenTwoCopiesLeavesNoStaleReplica(t *testing.T) {
	s := plainSite(t, "a", "b", "c", "d")

	// The ballast holds up b and d, so that c gets the file first.
	s.table("disks.csv", "disk,path,slots,bandwidth", "a,disks/a,4,", "b,disks/b,1,500KB/s", "c,disks/c,1,", "d,disks/d,1,500KB/s")
	s.write("disks/a/ballast", noise(1, 1_500_000))
	s.write("disks/a/file", []byte("draft"))
	target := s.table("target.csv", "item,disk", "ballast,b", "ballast,d", "file,b", "file,c", "file,d")
	hook := s.gate()

	submit := hook.ctl("submit", target)
	submit.await(t, "the first copy", func() bool { return s.has("disks/c/file") || s.has("disks/b/file") || s.has("disks/d/file") })
	s.overwrite("disks/a/file", "final")
	hook.open()

	homes := []string{"b", "c", "d"}
	if submit.wait() != 0 {
		homes = []string{"a"}
	}
	items := s.texts("disks")
	for _, disk := range homes {
		if text := items[disk+"/file"]; text != "final" {
			t.Errorf("%s has %q", disk, text)
		}
	}
}

func TestACopyThatIsReportedAsSetAsideExists(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/b", "-t", "tmpfs", "-o", "nr_inodes=50", "disk")
	s.write("disks/a/file", []byte("draft"))
	hook := s.gate()
	drain := hook.hold("drain", "a")

	// With no inode left, b cannot make the folder for the outdated copy.
	s.overwrite("disks/a/file", "final")
	for i := 0; ; i++ {
		err := os.WriteFile(s.path("disks/b", fmt.Sprint(i)), nil, 0o644)
		if errors.Is(err, syscall.ENOSPC) {
			break
		}
		check(t, err)
	}
	hook.open()
	drain.wait()

	if reason := s.listed(1)["file"]; strings.Contains(reason, ".drover/") && !s.keeps("draft") {
		t.Errorf("the outdated copy is gone, yet the report says: %s", reason)
	}
	if !s.keeps("final") {
		t.Error("the edit is lost")
	}
}

func TestADrainFailsIfASubvolumeAppears(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/a", s.format(t, "btrfs")...)
	s.write("disks/a/file", []byte("data"))
	hook := s.gate()
	drain := hook.hold("drain", "a")

	start(t, "btrfs", "subvolume", "create", s.path("disks/a/volume")).exits(t, 0)
	s.write("disks/a/volume/unseen", []byte("still here"))
	hook.open()

	drain.exits(t, 1, "volume")
}

func TestUndoLeavesAReplicaThatWasMadeLater(t *testing.T) {
	s := plainSite(t, "a", "b", "c")
	s.write("disks/a/file", []byte("data"))
	s.ctl("drain", "a", "--to", "b").exits(t, 0)
	s.write("disks/c/file", []byte("data"))

	s.ctl("undo", "1").exits(t, 0)

	s.wantItems("disks", map[string]string{"a/file": "data", "c/file": "data"})
}
