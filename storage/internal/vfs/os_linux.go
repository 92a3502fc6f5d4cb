package vfs

import (
	"bytes"
	"errors"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"
)

// OS is the real filesystem.
type OS struct{}

// osFile is a bare descriptor: os.File would add a poller registration and a
// finalizer to each of millions of short-lived opens.
type osFile struct {
	fd int
	// pathOnly descriptors reject most calls, which then go through /proc.
	pathOnly bool
}

// OpenRoot implements FS.
func (OS) OpenRoot(path string) (File, error) {
	return openAt(unix.AT_FDCWD, path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_NOATIME, 0)
}

func openAt(dir int, name string, flags int, mode uint32) (File, error) {
	for {
		fd, err := unix.Openat(dir, name, flags|unix.O_CLOEXEC|unix.O_NOCTTY, mode)
		switch {
		case err == nil:
			return &osFile{fd: fd, pathOnly: flags&unix.O_PATH != 0}, nil
		case errors.Is(err, unix.EPERM) && flags&unix.O_NOATIME != 0:
			flags &^= unix.O_NOATIME // only the owner may ask for it
			if flags&unix.O_EXCL != 0 {
				// Where new files get another owner, as on SMB, the refusal comes after the file is made.
				_ = unix.Unlinkat(dir, name, 0)
			}
		case !errors.Is(err, unix.EINTR):
			return nil, err
		}
	}
}

// ReserveDescriptors grows the process's table of descriptors in one step. Otherwise the kernel
// doubles it as it fills, and each time holds up every open for some milliseconds.
func ReserveDescriptors(count int) {
	highest, err := unix.FcntlInt(uintptr(unix.Stderr), unix.F_DUPFD_CLOEXEC, count)
	if err == nil {
		_ = unix.Close(highest) // the table does not shrink
	}
}

// again repeats a call that a signal interrupted, as happens on FUSE and NFS.
func again(call func() error) error {
	for {
		if err := call(); !errors.Is(err, unix.EINTR) {
			return err
		}
	}
}

func (f *osFile) procPath() string { return "/proc/self/fd/" + strconv.Itoa(f.fd) }

func (f *osFile) Close() error { return unix.Close(f.fd) }
func (f *osFile) Sync() error  { return again(func() error { return unix.Fsync(f.fd) }) }
func (f *osFile) Lock() error  { return unix.Flock(f.fd, unix.LOCK_EX|unix.LOCK_NB) }

func (f *osFile) Stat() (Info, error) {
	info, err := f.statx("", unix.AT_EMPTY_PATH|unix.AT_STATX_FORCE_SYNC)
	if err != nil || info.Mount != 0 {
		return info, err
	}

	info.Mount, err = f.mountID()
	return info, err
}

// mountID is for kernels before 5.8, whose statx does not give it.
func (f *osFile) mountID() (uint64, error) {
	text, err := os.ReadFile("/proc/self/fdinfo/" + strconv.Itoa(f.fd))
	if err != nil {
		// Not wrapped: a missing /proc must not pass for a missing file.
		return 0, errors.New("this kernel needs /proc to tell mounts apart: " + err.Error())
	}

	_, rest, _ := strings.Cut(string(text), "mnt_id:")
	line, _, _ := strings.Cut(rest, "\n")
	return strconv.ParseUint(strings.TrimSpace(line), 10, 64)
}

func (f *osFile) Lstat(name string) (Info, error) {
	return f.statx(name, unix.AT_SYMLINK_NOFOLLOW|unix.AT_NO_AUTOMOUNT)
}

func (f *osFile) statx(name string, flags int) (Info, error) {
	if strings.IndexByte(name, 0) >= 0 {
		return Info{}, unix.EINVAL
	}
	// A third of all calls are this one, and unix.Statx would copy each name to the heap.
	path := append(append(make([]byte, 0, 128), name...), 0)
	var s unix.Statx_t
	for errno := unix.EINTR; errno != 0; {
		_, _, errno = syscall.Syscall6(unix.SYS_STATX, uintptr(f.fd), uintptr(unsafe.Pointer(&path[0])), uintptr(flags),
			unix.STATX_BASIC_STATS|unix.STATX_BTIME|unix.STATX_MNT_ID, uintptr(unsafe.Pointer(&s)), 0)
		if errno == unix.ENOSYS {
			return f.fstatat(name, flags&^unix.AT_STATX_FORCE_SYNC)
		}
		if errno != 0 && errno != unix.EINTR {
			return Info{}, errno
		}
	}
	at := func(t unix.StatxTimestamp) time.Time { return time.Unix(t.Sec, int64(t.Nsec)) }
	return Info{
		Device: unix.Mkdev(s.Dev_major, s.Dev_minor), Mount: s.Mnt_id,
		Inode: s.Ino, Rdev: unix.Mkdev(s.Rdev_major, s.Rdev_minor),
		Size: int64(s.Size), Allocated: int64(s.Blocks) * 512,
		Mode: uint32(s.Mode), UID: s.Uid, GID: s.Gid, Links: s.Nlink,
		Atime: at(s.Atime), Mtime: at(s.Mtime), Ctime: at(s.Ctime), Born: at(s.Btime).UnixNano(),
		Immutable: s.Attributes&unix.STATX_ATTR_IMMUTABLE != 0, AppendOnly: s.Attributes&unix.STATX_ATTR_APPEND != 0,
	}, nil
}

// fstatat serves kernels before 4.11. It gives no creation time, mount or chattr flags.
func (f *osFile) fstatat(name string, flags int) (Info, error) {
	var s unix.Stat_t
	if err := again(func() error { return unix.Fstatat(f.fd, name, &s, flags) }); err != nil {
		return Info{}, err
	}

	return Info{
		Device:    s.Dev,
		Inode:     s.Ino,
		Rdev:      s.Rdev,
		Size:      s.Size,
		Allocated: s.Blocks * 512,
		Mode:      s.Mode,
		UID:       s.Uid,
		GID:       s.Gid,
		Links:     uint32(s.Nlink),
		Atime:     time.Unix(s.Atim.Unix()),
		Mtime:     time.Unix(s.Mtim.Unix()),
		Ctime:     time.Unix(s.Ctim.Unix()),
	}, nil
}

func (f *osFile) Chown(uid, gid uint32) error {
	return again(func() error { return unix.Fchownat(f.fd, "", int(uid), int(gid), unix.AT_EMPTY_PATH) })
}

func (f *osFile) Chmod(mode uint32) error {
	if f.pathOnly {
		return unix.Chmod(f.procPath(), mode)
	}
	return again(func() error { return unix.Fchmod(f.fd, mode) })
}

func (f *osFile) SetTimes(atime, mtime time.Time) error {
	var times [2]unix.Timespec
	for i, t := range [2]time.Time{atime, mtime} {
		if t.Equal(KeepTime) {
			times[i].Nsec = unix.UTIME_OMIT
			continue
		}

		var err error
		if times[i], err = unix.TimeToTimespec(t); err != nil {
			return err
		}
	}

	if !f.pathOnly {
		return again(func() error { return f.futimens(&times) })
	}

	err := unix.UtimesNanoAt(f.fd, "", times[:], unix.AT_EMPTY_PATH)
	if errors.Is(err, unix.EINVAL) { // before Linux 5.8
		return unix.UtimesNano(f.procPath(), times[:])
	}
	return err
}

// futimens gives no path at all, which spares the kernel the lookup of an empty one. Package unix has no such call.
func (f *osFile) futimens(times *[2]unix.Timespec) error {
	_, _, errno := syscall.Syscall6(unix.SYS_UTIMENSAT, uintptr(f.fd), 0, uintptr(unsafe.Pointer(times)), 0, 0, 0)
	if errno != 0 {
		return errno
	}
	return nil
}

// sized calls a function that reports the length it needs when given no buffer.
func sized(call func([]byte) (int, error)) ([]byte, error) {
	for {
		n, err := call(nil)
		if err != nil || n == 0 {
			return nil, err
		}
		buffer := make([]byte, n)
		if n, err = call(buffer); !errors.Is(err, unix.ERANGE) {
			return buffer[:max(n, 0)], err
		}
	}
}

func (f *osFile) Xattrs() ([]Xattr, error) {
	names, err := sized(func(p []byte) (int, error) {
		if f.pathOnly {
			return unix.Listxattr(f.procPath(), p)
		}
		return unix.Flistxattr(f.fd, p)
	})
	if errors.Is(err, unix.ENOTSUP) || (err == nil && len(names) == 0) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	var all []Xattr
	for name := range strings.SplitSeq(string(bytes.TrimSuffix(names, []byte{0})), "\x00") {
		if strings.HasPrefix(name, "trusted.SGI_ACL_") {
			continue // XFS lists its private form of an ACL beside the portable one
		}
		value, err := sized(func(p []byte) (int, error) {
			if f.pathOnly {
				return unix.Getxattr(f.procPath(), name, p)
			}
			return unix.Fgetxattr(f.fd, name, p)
		})
		if err != nil {
			return nil, err
		}
		all = append(all, Xattr{Name: name, Value: value})
	}
	slices.SortFunc(all, func(a, b Xattr) int { return strings.Compare(a.Name, b.Name) })
	return all, nil
}

func (f *osFile) SetXattr(x Xattr) error {
	if f.pathOnly {
		return unix.Setxattr(f.procPath(), x.Name, x.Value, 0)
	}
	return unix.Fsetxattr(f.fd, x.Name, x.Value, 0)
}

func (f *osFile) RemoveXattr(name string) error {
	if f.pathOnly {
		return unix.Removexattr(f.procPath(), name)
	}
	return unix.Fremovexattr(f.fd, name)
}

func (f *osFile) Readlink() (string, error) {
	buffer := make([]byte, unix.PathMax)
	n, err := unix.Readlinkat(f.fd, "", buffer)
	if err != nil {
		return "", err
	}
	return string(buffer[:n]), nil
}

func (f *osFile) ReadAt(p []byte, offset int64) (int, error) {
	done := 0
	for done < len(p) {
		n, err := unix.Pread(f.fd, p[done:], offset+int64(done))
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil || n == 0 {
			return done, err
		}
		done += n
	}
	return done, nil
}

func (f *osFile) WriteAt(p []byte, offset int64) error {
	for len(p) > 0 {
		n, err := unix.Pwrite(f.fd, p, offset)
		if errors.Is(err, unix.EINTR) {
			continue
		}
		if err != nil {
			return err
		}
		if n == 0 {
			return unix.EIO
		}
		p, offset = p[n:], offset+int64(n)
	}
	return nil
}

func (f *osFile) Truncate(size int64) error {
	return again(func() error { return unix.Ftruncate(f.fd, size) })
}

func (f *osFile) Extent(offset int64) (start, end int64, err error) {
	if start, err = unix.Seek(f.fd, offset, unix.SEEK_DATA); err == nil {
		end, err = unix.Seek(f.fd, start, unix.SEEK_HOLE)
	}
	if errors.Is(err, unix.ENXIO) {
		return -1, -1, nil
	}
	return start, end, err
}

func (f *osFile) Punch(offset, length int64) error {
	return again(func() error {
		return unix.Fallocate(f.fd, unix.FALLOC_FL_PUNCH_HOLE|unix.FALLOC_FL_KEEP_SIZE, offset, length)
	})
}

func (f *osFile) Allocate(offset, length int64) error {
	return again(func() error { return unix.Fallocate(f.fd, unix.FALLOC_FL_KEEP_SIZE, offset, length) })
}

func (f *osFile) StartWriteback(offset, length int64) {
	_ = unix.SyncFileRange(f.fd, offset, length, unix.SYNC_FILE_RANGE_WRITE)
}

func (f *osFile) Evict(offset, length int64) {
	_ = unix.Fadvise(f.fd, offset, length, unix.FADV_DONTNEED)
}

// Lease makes the kernel send SIGIO when a writer arrives, which Go ignores.
func (f *osFile) Lease() error {
	_, err := unix.FcntlInt(uintptr(f.fd), unix.F_SETLEASE, unix.F_RDLCK)
	return err
}

func (f *osFile) LeaseHeld() bool {
	held, err := unix.FcntlInt(uintptr(f.fd), unix.F_GETLEASE, 0)
	return err == nil && held == unix.F_RDLCK
}
