//go:build linux

package main

import (
	"errors"
	"fmt"
	"io/fs"
	"math/rand/v2"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// onFresh runs work with a new filesystem of this kind on each of the named folders, and no state.
func (b *bench) onFresh(kind string, names []string, work func() error) error {
	if len(names) == 0 {
		if err := os.RemoveAll(b.path("state")); err != nil {
			return err
		}
		return work()
	}

	point := b.path(names[0])
	image := point + ".img"
	if err := b.mountFresh(kind, point, image); err != nil {
		return err
	}

	err := b.onFresh(kind, names[1:], work)
	return errors.Join(err, unmount(point), os.RemoveAll(image))
}

// mountFresh makes the image only for ext4.
func (b *bench) mountFresh(kind, point, image string) error {
	if err := os.MkdirAll(point, 0o755); err != nil {
		return err
	}
	if kind == "tmpfs" {
		return b.do("mount", "-t", "tmpfs", "-o", "nr_inodes=0", "disk", point)
	}

	if err := b.do("mkfs.ext4", "-q", "-E", "lazy_itable_init=0,lazy_journal_init=0", image, "4G"); err != nil {
		return err
	}
	if err := b.do("mount", "-o", "loop", image, point); err != nil {
		return err
	}

	_ = os.Remove(filepath.Join(point, "lost+found")) // rsync would move it, and Drover would not
	return nil
}

// unmount waits for the filesystem's last user: a child of rsync's daemon can outlive both the client and the daemon.
func unmount(point string) error {
	deadline := time.Now().Add(10 * time.Second)
	for {
		err := syscall.Unmount(point, 0)
		if !errors.Is(err, syscall.EBUSY) || time.Now().After(deadline) {
			return os.NewSyscallError("unmount "+point, err)
		}
		time.Sleep(pollTime)
	}
}

func (b *bench) table(name, header string, rows ...string) error {
	return os.WriteFile(b.path(name), []byte(header+"\n"+strings.Join(rows, "\n")+"\n"), 0o644)
}

// fileSet is generated data: file n has sizes[n] bytes, and is in one of so many folders.
type fileSet struct {
	name    string
	sizes   []int
	folders int
	// order, if set, is that in which the files are written.
	order []int
}

var noise []byte

func writeFile(path string, size int) error {
	if len(noise) < size {
		noise = make([]byte, size)
		_, _ = rand.NewChaCha8([32]byte{}).Read(noise) // it never fails
	}
	return os.WriteFile(path, noise[:size], 0o644)
}

// settle returns once the files are on their device, and no longer count as being written.
func settle() {
	syscall.Sync()
	time.Sleep(1100 * time.Millisecond)
}

func (s *fileSet) write(root string) error {
	for folder := range min(s.folders, len(s.sizes)) {
		if err := os.Mkdir(filepath.Join(root, fmt.Sprint("d", folder)), 0o755); err != nil {
			return err
		}
	}

	for n := range s.sizes {
		if s.order != nil {
			n = s.order[n]
		}

		path := filepath.Join(root, fmt.Sprint("d", n%s.folders), fmt.Sprint("f", n))
		if err := writeFile(path, s.sizes[n]); err != nil {
			return err
		}
	}
	settle()
	return nil
}

// tally counts generated files.
type tally struct{ files, bytes int64 }

func (t *tally) add(size int64) {
	t.files++
	t.bytes += size
}

func tallyIn(root string) (found tally, err error) {
	err = filepath.WalkDir(root, func(_ string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() || entry.Name()[0] != 'f' {
			return err
		}

		info, err := entry.Info()
		if err != nil {
			return err
		}
		found.add(info.Size())
		return nil
	})
	return found, err
}

// checkMoved fails unless b has all the files, with their sizes, and a has none.
func (b *bench) checkMoved(s *fileSet) error {
	var want tally
	for _, size := range s.sizes {
		want.add(int64(size))
	}

	left, err := tallyIn(b.path("a"))
	if err != nil {
		return err
	}
	arrived, err := tallyIn(b.path("b"))
	if err != nil {
		return err
	}

	if left.files > 0 || arrived != want {
		return fmt.Errorf("%d files were left, and %+v arrived of %+v", left.files, arrived, want)
	}
	return nil
}
