package e2e

import (
	"os"
	"testing"
)

// swapSite has two full disks, whose files can only change places by way of disk p.
func swapSite(t *testing.T) (s *site, target string) {
	s = plainSite(t, "a", "b", "p")
	s.table("disks.csv", "disk,path,capacity", "a,disks/a,5MB", "b,disks/b,5MB", "p,disks/p,50MB")
	s.write("disks/a/east/file", noise(1, 4_000_000))
	s.write("disks/b/west/file", noise(2, 4_000_000))
	return s, s.table("target.csv", "item,disk", "east/file,b", "west/file,a")
}

func TestAnItemThatCannotArriveIsNotParked(t *testing.T) {
	s, target := swapSite(t)
	s.write("disks/b/east", []byte("a file, where a directory is needed"))
	before := s.hashes()

	if s.ctl("submit", target).wait() == 0 {
		t.Error("the migration is reported as done")
	}

	s.wantHashes(before)
}

func TestDirectoriesAreNotCopiedFromAParkingDisk(t *testing.T) {
	needs(t, "root, to give files away", os.Getuid() == 0)
	s, target := swapSite(t)
	s.own("disks/a/east", 1001)
	s.own("disks/b/west", 1002)
	s.write("disks/p/east/resident", nil)
	s.write("disks/p/west/resident", nil)

	s.ctl("submit", target).exits(t, 0)

	s.wantOwned("disks/b/east", 1001)
	s.wantOwned("disks/a/west", 1002)
}
