package e2e

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"
)

// interruptedSample is the disks and the state folder of a drain of a, in which release 60795ae was killed.
// Its hook had accepted one call and was then down. The items had come this far:
//
//	dir/f0          on b, and in a's trash, just before the unlink
//	dir/f1, dir/f2  on both disks, waiting for the hook
//	dir/f3, large   on a, and partly staged on b
const interruptedSample = "testdata/60795ae/interrupted.tar.gz"

// interruptedItems gives the sample's items as they should be on disk b. Each block of 64 KiB repeats one byte.
func interruptedItems() hashes {
	want := hashes{}
	for i, item := range []string{"dir/f0", "dir/f1", "dir/f2", "dir/f3", "large"} {
		blocks := 80
		if item == "large" {
			blocks = 640
		}

		var data []byte
		for block := range blocks {
			data = append(data, bytes.Repeat([]byte{byte((i+block)%251 + 1)}, 64<<10)...)
		}
		want["b/"+item] = sha256.Sum256(data)
	}
	return want
}

func interruptedSite(t *testing.T) *site {
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b")
	start(t, "tar", "-x", "--no-same-owner", "-f", interruptedSample, "-C", s.dir).exits(t, 0)

	// The release named a trashed file after its inode, and unlinked it at the next start if that still matched.
	trashed, err := filepath.Glob(s.path("disks/a/.drover/trash/*"))
	check(t, err)
	info, err := os.Lstat(trashed[0])
	check(t, err)
	inode := hex.EncodeToString(binary.LittleEndian.AppendUint64(nil, info.Sys().(*syscall.Stat_t).Ino))
	name := inode + filepath.Base(trashed[0])[len(inode):]
	check(t, os.Rename(trashed[0], s.path("disks/a/.drover/trash", name)))
	return s
}

func TestAMoveThatAReleaseLeftHalfDoneCarriesOn(t *testing.T) {
	s := interruptedSite(t)

	// The unpacked files have new inodes and ctimes, so this build may take them as changed and list them.
	resume := s.ctl("resume", "--hook", "true")
	if resume.wait() != 0 {
		resume.exits(t, 1, "Migration 1")
		s.ctl("drain", "a", "--hook", "true").exits(t, 0)
	}

	got := s.hashes()
	maps.DeleteFunc(got, func(name string, _ [sha256.Size]byte) bool { return strings.Contains(name, "/.drover/aside/") })
	if !maps.Equal(got, interruptedItems()) {
		t.Errorf("the disks have %v, want each item whole and only on b", slices.Sorted(maps.Keys(got)))
	}
}

func TestWhatAReleaseLeftInTheTrashMayBeTheLastCopy(t *testing.T) {
	s := interruptedSite(t)
	check(t, os.Remove(s.path("disks/b/dir/f0")))

	s.ctl("resume", "--hook", "true").wait()

	kept := slices.Collect(maps.Values(s.hashes()))
	for item, hash := range interruptedItems() {
		if !slices.Contains(kept, hash) {
			t.Errorf("%s is lost", item)
		}
	}
}
