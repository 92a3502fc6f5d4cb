package vfs

import (
	"errors"
	"sync"

	"golang.org/x/sys/unix"
)

var openFlags = [...]int{
	Read:      unix.O_RDONLY | unix.O_NONBLOCK | unix.O_NOATIME,
	Directory: unix.O_RDONLY | unix.O_DIRECTORY | unix.O_NOATIME,
	Inspect:   unix.O_PATH,
	Create:    unix.O_RDWR | unix.O_CREAT | unix.O_EXCL | unix.O_NOATIME,
	Update:    unix.O_RDWR | unix.O_NONBLOCK,
}

func (f *osFile) Open(name string, how How, mode uint32) (File, error) {
	return openAt(f.fd, name, openFlags[how]|unix.O_NOFOLLOW, mode)
}

var listBuffers = sync.Pool{New: func() any { return new([32 << 10]byte) }}

func (f *osFile) List(each func(name string) error) error {
	if _, err := unix.Seek(f.fd, 0, 0); err != nil {
		return err
	}
	buffer := listBuffers.Get().(*[32 << 10]byte)
	defer listBuffers.Put(buffer)
	var names []string
	for {
		n, err := unix.Getdents(f.fd, buffer[:])
		if errors.Is(err, unix.EINTR) {
			continue
		} else if err != nil || n == 0 {
			return err
		}
		_, _, names = unix.ParseDirent(buffer[:n], -1, names[:0])
		for _, name := range names {
			if err := each(name); err != nil {
				return err
			}
		}
	}
}

func (f *osFile) Mkdir(name string, mode uint32) error {
	return again(func() error { return unix.Mkdirat(f.fd, name, mode) })
}

func (f *osFile) Mknod(name string, mode uint32, rdev uint64) error {
	return again(func() error { return unix.Mknodat(f.fd, name, mode, int(rdev)) })
}

func (f *osFile) Symlink(target, name string) error {
	return again(func() error { return unix.Symlinkat(target, f.fd, name) })
}

func (f *osFile) Link(name string, to File, newName string) error {
	return again(func() error { return unix.Linkat(f.fd, name, to.(*osFile).fd, newName, 0) })
}

func (f *osFile) Rename(name string, to File, newName string) error {
	err := again(func() error { return unix.Renameat2(f.fd, name, to.(*osFile).fd, newName, unix.RENAME_NOREPLACE) })
	if !errors.Is(err, unix.EINVAL) && !errors.Is(err, unix.ENOSYS) {
		return err
	}
	return f.renameByLink(name, to, newName)
}

// renameByLink serves NFS, some FUSE and old ZFS, which lack RENAME_NOREPLACE.
func (f *osFile) renameByLink(name string, to File, newName string) error {
	info, err := f.Lstat(name)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		if err := f.Link(name, to, newName); err != nil {
			return err
		}
		return f.Unlink(name)
	}
	// Directories cannot be linked. Claim the name, then replace only that empty claim.
	if err := to.Mkdir(newName, 0o700); err != nil {
		return err
	}
	return f.Take(name, to, newName)
}

func (f *osFile) Take(name string, to File, newName string) error {
	return again(func() error { return unix.Renameat(f.fd, name, to.(*osFile).fd, newName) })
}

func (f *osFile) Unlink(name string) error {
	return again(func() error { return unix.Unlinkat(f.fd, name, 0) })
}

func (f *osFile) Rmdir(name string) error {
	return again(func() error { return unix.Unlinkat(f.fd, name, unix.AT_REMOVEDIR) })
}
