package e2e

import (
	"os"
	"testing"
)

func TestANameOnTwoBranchesOfAnInnerPoolStays(t *testing.T) {
	s := mountSite(t, "")
	s.write("branches/1/twice", []byte("shown"))
	s.write("branches/2/twice", []byte("hidden"))
	s.write("branches/2/once", []byte("plain"))
	check(t, os.Symlink("shown", s.path("branches/1/link")))
	check(t, os.Symlink("hidden", s.path("branches/2/link")))
	s.pool(t, "inner", "", "branches/1", "branches/2")
	s.pool(t, "disks/a", "", "inner", "branches/3")

	s.ctl("drain", "a", "--waive", "writers").exits(t, 1, "2 branches")

	s.wantItems("branches", map[string]string{"1/twice": "shown", "2/twice": "hidden"})
	s.wantItems("disks/b", map[string]string{"once": "plain"})
	if !s.has("branches/2/link") {
		t.Error("the hidden symlink is gone")
	}
}

func TestAWriterBehindTwoPoolsKeepsItsFile(t *testing.T) {
	s := mountSite(t, "")
	log, err := os.OpenFile(s.write("branches/1/log", []byte("early")), os.O_WRONLY|os.O_APPEND, 0)
	check(t, err)
	s.pool(t, "inner", "", "branches/1")
	s.pool(t, "disks/a", "", "inner")

	s.ctl("drain", "a", "--waive", "writers").exits(t, 1, "open for writing")

	check(t, log.Close())
	s.wantItems("branches", map[string]string{"1/log": "early"})
}

func TestAPoolLeavesADiskInsideItsBranchAlone(t *testing.T) {
	s := mountSite(t, "")
	s.write("branches/1/media/film", []byte("film"))
	start(t, "droverctl", "disks", "--disk", "media="+s.path("branches/1/media"), "--state", s.path("other state")).exits(t, 0)
	s.pool(t, "disks/a", "", "branches/1")

	s.ctl("drain", "a", "--waive", "writers").exits(t, 1, "another Drover disk")

	if !s.has("branches/1/media/.drover/disk") {
		t.Error("the disk has lost its marker")
	}
	s.wantItems("branches", map[string]string{"1/media/film": "film"})
}
