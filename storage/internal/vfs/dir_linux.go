package vfs

import (
	"bytes"
	"encoding/binary"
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
	return f.ListInodes(func(name string, _ uint64) error { return each(name) })
}

func (f *osFile) ListInodes(each func(name string, inode uint64) error) error {
	if _, err := unix.Seek(f.fd, 0, 0); err != nil {
		return err
	}
	buffer := listBuffers.Get().(*[32 << 10]byte)
	defer listBuffers.Put(buffer)

	for {
		n, err := unix.Getdents(f.fd, buffer[:])
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || n == 0 {
			return err
		}
		if err := eachEntry(buffer[:n], each); err != nil {
			return err
		}
	}
}

// eachEntry reads the records of getdents64. Each has an inode number, an offset, its length, a type and a name that ends in NUL.
// A record with inode 0 counts too: old XFS and some FUSE servers give that for real files.
func eachEntry(records []byte, each func(name string, inode uint64) error) error {
	const lengthAt, nameAt = 16, 19

	for len(records) > 0 {
		inode := binary.NativeEndian.Uint64(records)
		length := binary.NativeEndian.Uint16(records[lengthAt:])
		name, _, _ := bytes.Cut(records[nameAt:length], []byte{0})
		records = records[length:]

		if string(name) == "." || string(name) == ".." {
			continue
		}
		if err := each(string(name), inode); err != nil {
			return err
		}
	}
	return nil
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
	return f.renameWithoutFlag(name, to, newName)
}

// renameWithoutFlag serves NFS, some FUSE and old ZFS, which lack RENAME_NOREPLACE.
func (f *osFile) renameWithoutFlag(name string, to File, newName string) error {
	info, err := f.Lstat(name)
	if err != nil {
		return err
	}
	if info.IsDir() {
		return f.renameDirectory(info.Device, name, to, newName)
	}

	if err := f.Link(name, to, newName); err != nil {
		return err
	}
	return f.Unlink(name)
}

// placingLocks holds a mutex for each device. It keeps one transfer from
// replacing a directory that another has just placed and not yet filled.
var placingLocks sync.Map

// renameDirectory uses a plain rename, since directories cannot be linked. That
// replaces nothing but an empty directory, and only one made since the look before it.
func (f *osFile) renameDirectory(device uint64, name string, to File, newName string) error {
	stored, _ := placingLocks.LoadOrStore(device, &sync.Mutex{})
	lock := stored.(*sync.Mutex)
	lock.Lock()
	defer lock.Unlock()

	_, err := to.Lstat(newName)
	if err == nil {
		return unix.EEXIST
	}
	if !errors.Is(err, unix.ENOENT) {
		return err
	}

	err = f.Take(name, to, newName)
	if errors.Is(err, unix.ENOTEMPTY) || errors.Is(err, unix.ENOTDIR) {
		return unix.EEXIST
	}
	return err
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

func (f *osFile) MayChange() error {
	return again(func() error { return unix.Faccessat2(f.fd, ".", unix.W_OK, unix.AT_EACCESS) })
}

// casefoldFlag is FS_CASEFOLD_FL, which ext4, f2fs and tmpfs set on single directories.
const casefoldFlag = 0x40000000

func (f *osFile) FoldsCase() bool {
	flags, err := unix.IoctlGetUint32(f.fd, unix.FS_IOC_GETFLAGS)
	return err == nil && flags&casefoldFlag != 0
}
