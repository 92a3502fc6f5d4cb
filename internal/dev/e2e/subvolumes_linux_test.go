package e2e

import (
	"os"
	"testing"
)

func (s *site) subvolume(t *testing.T, names ...string) {
	for _, name := range names {
		start(t, "btrfs", "subvolume", "create", s.path("disks", name)).exits(t, 0)
	}
}

func TestFilesGoIntoAndOutOfSubvolumes(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/a", s.format(t, "btrfs")...)
	s.mount("disks/b", s.format(t, "btrfs")...)
	s.subvolume(t, "a/films", "a/music", "a/music/nested", "a/unused", "b/films")

	// The subvolumes number these files' inodes alike.
	for _, share := range []string{"films", "music"} {
		s.write("disks/a/"+share+"/first", []byte(share))
		check(t, os.Link(s.path("disks/a", share, "first"), s.path("disks/a", share, "second")))
		s.plant("disks/a/"+share, "tree")
	}
	s.write("disks/a/films/large", noise(1, 40<<20))
	s.write("disks/a/music/nested/song", []byte("song"))
	s.write("disks/a/top", []byte("top"))
	before := s.hashes()
	films := describe(t, s.path("disks/a/films"))

	s.ctl("drain", "a", "--include", "/films").exits(t, 1, "--subvolumes")
	s.ctl("drain", "a", "--subvolumes").exits(t, 0)

	s.wantTree(t, "disks/b/films", films)
	s.wantItems("disks/a", nil)
	for _, name := range []string{"films", "music", "music/nested", "unused"} {
		start(t, "btrfs", "subvolume", "show", s.path("disks/a", name)).exits(t, 0)
	}

	s.ctl("undo").exits(t, 0)
	s.wantHashes(before)
	s.wantTree(t, "disks/a/films", films)
}

func TestSnapshotsAndOtherMountsAreNeverEntered(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/a", s.format(t, "btrfs")...)
	s.subvolume(t, "a/films")
	s.write("disks/a/films/film", []byte("film"))
	start(t, "btrfs", "subvolume", "snapshot", "-r", s.path("disks/a/films"), s.path("disks/a/daily")).exits(t, 0)
	s.mount("disks/a/other", "-t", "tmpfs", "disk")
	s.write("disks/a/other/file", []byte("other"))

	s.ctl("drain", "a", "--subvolumes").exits(t, 1, "read-only snapshot", "mount point")

	s.wantItems("disks", map[string]string{"a/daily/film": "film", "a/other/file": "other", "b/films/film": "film"})
}

func TestASubvolumeReceivesNothingWithoutTheFlag(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/b", s.format(t, "btrfs")...)
	s.subvolume(t, "b/films")
	s.write("disks/a/films/film", []byte("film"))

	s.ctl("drain", "a").exits(t, 1, "--subvolumes")

	s.wantItems("disks", map[string]string{"a/films/film": "film"})
}

func TestAStaleCopyInASubvolumeIsSetAsideThere(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/b", s.format(t, "btrfs")...)
	s.subvolume(t, "b/films")
	s.write("disks/a/films/film", []byte("old"))
	g := s.gate()
	moving := g.hold("drain", "a", "--subvolumes")

	s.overwrite("disks/a/films/film", "new")
	g.open()
	moving.exits(t, 1)

	if s.has("disks/b/films/film") || !s.keeps("old") || !s.keeps("new") {
		t.Errorf("the disks have %q", s.texts("disks"))
	}
}
