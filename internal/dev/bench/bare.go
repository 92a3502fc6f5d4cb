//go:build linux

package main

import (
	"errors"
	"os"
	"path/filepath"
	"slices"
	"time"

	"golang.org/x/sync/errgroup"
	"golang.org/x/sys/unix"
)

// The bare mover is a yardstick for small files. It does the least that survives a power cut: it copies,
// syncs and unlinks. It has no plan, hash, read-back, lease or trash, and keeps no owner or xattr.
const (
	bareWorkers = 4
	// bareBatch folders of the small files hold about as many as one of Drover's transfers.
	bareBatch = 8
)

func (b *bench) bareMover() mover {
	return mover{name: "only copy, sync, unlink", move: b.moveBare}
}

func (b *bench) moveBare() (usage, error) {
	began := time.Now()
	folders, err := os.ReadDir(b.path("a"))
	if err != nil {
		return usage{}, err
	}

	var group errgroup.Group
	group.SetLimit(bareWorkers)
	for batch := range slices.Chunk(folders, bareBatch) {
		group.Go(func() error { return b.moveFolders(batch) })
	}

	err = group.Wait()
	return usage{seconds: time.Since(began).Seconds()}, err
}

func (b *bench) moveFolders(folders []os.DirEntry) error {
	var copied []string
	for _, folder := range folders {
		paths, err := copyFolder(b.path("a", folder.Name()), b.path("b", folder.Name()))
		if err != nil {
			return err
		}
		copied = append(copied, paths...)
	}

	if err := syncFilesystem(b.path("b")); err != nil {
		return err
	}

	for _, path := range copied {
		if err := unix.Unlink(path); err != nil {
			return err
		}
	}
	return syncFilesystem(b.path("a"))
}

// copyFolder returns the paths of the files that it has read.
func copyFolder(from, to string) (paths []string, err error) {
	files, err := os.ReadDir(from)
	if err != nil {
		return nil, err
	}
	if err := os.Mkdir(to, 0o755); err != nil {
		return nil, err
	}

	buffer := make([]byte, 64<<10)
	for _, file := range files {
		path := filepath.Join(from, file.Name())
		if err := copySmallFile(path, filepath.Join(to, file.Name()), buffer); err != nil {
			return nil, err
		}
		paths = append(paths, path)
	}
	return paths, nil
}

// copySmallFile uses bare descriptors, since package os would add calls of its own. The file must fit the buffer.
func copySmallFile(from, to string, buffer []byte) error {
	source, err := unix.Open(from, unix.O_RDONLY|unix.O_NOATIME, 0)
	if err != nil {
		return err
	}
	size, err := unix.Read(source, buffer)
	if err := errors.Join(err, unix.Close(source)); err != nil {
		return err
	}

	target, err := unix.Open(to, unix.O_WRONLY|unix.O_CREAT|unix.O_EXCL, 0o644)
	if err != nil {
		return err
	}
	_, err = unix.Write(target, buffer[:size])
	return errors.Join(err, unix.Close(target))
}

func syncFilesystem(path string) error {
	root, err := unix.Open(path, unix.O_RDONLY, 0)
	if err != nil {
		return err
	}
	return errors.Join(unix.Syncfs(root), unix.Close(root))
}
