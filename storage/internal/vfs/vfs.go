// Package vfs is the seam between storage and the filesystem. Every call
// takes one path component relative to an open directory and follows no
// symlink, so no name can lead out of a disk. Errors are syscall.Errno values.
package vfs

import (
	"syscall"
	"time"
)

// FS opens the roots of disks.
type FS interface {
	// OpenRoot opens a directory by its configured path, following symlinks.
	OpenRoot(path string) (File, error)
}

// How says what a name is opened for.
type How int

const (
	Read      How = iota // never blocks, and leaves atime alone where it may
	Directory            // fails on anything else
	Inspect              // attributes only: safe on devices, FIFOs and symlinks
	Create               // fails if the name exists
	Update               // read and write an existing file
)

// File is an open file of any type.
type File interface {
	Attributes
	Content
	Entries
	// Sync makes a file's content and attributes, or a directory's entries, durable.
	Sync() error
	// SyncAll syncs the whole filesystem, and reports write-back errors since this File was opened.
	SyncAll() error
	Volume() (Volume, error)
	Room() (Room, error)
	// Subvolume judges a directory that has another device or mount than the one above it.
	Subvolume(root File) (SubvolumeKind, error)
	// Lock takes an exclusive lock until Close, or fails with EWOULDBLOCK.
	Lock() error
	Close() error
}

// Attributes reads and sets an inode's metadata.
type Attributes interface {
	// Stat asks the filesystem itself, where Lstat may answer from the kernel's cache.
	Stat() (Info, error)
	Chown(uid, gid uint32) error
	Chmod(mode uint32) error
	// SetTimes leaves the mtime alone if it is given as [KeepTime].
	SetTimes(atime, mtime time.Time) error
	// Xattrs are sorted by name. A filesystem without them has none.
	Xattrs() ([]Xattr, error)
	SetXattr(Xattr) error
	RemoveXattr(name string) error
	Readlink() (string, error)
}

// KeepTime is a time that no filesystem reports.
var KeepTime = time.Unix(-1<<62, 1)

// Content reads and writes a regular file.
type Content interface {
	// ReadAt returns fewer bytes than asked only at the end of the file.
	ReadAt(p []byte, offset int64) (int, error)
	WriteAt(p []byte, offset int64) error
	Truncate(size int64) error
	// Extent returns the first run of data at or after offset; start is -1 if there is none.
	Extent(offset int64) (start, end int64, err error)
	Punch(offset, length int64) error
	// Allocate gives a range its blocks, and leaves the file's size and content as they are.
	Allocate(offset, length int64) error
	// Position returns where on its device the file's data begins, or 0 if it has no place there yet.
	Position() (uint64, error)
	// Cached reports whether all of a range is known to be in the page cache.
	Cached(offset, length int64) bool
	// StartWriteback and Evict are advice, and promise nothing.
	StartWriteback(offset, length int64)
	Evict(offset, length int64)
	// Lease fails with EAGAIN while anyone has the file open for writing.
	Lease() error
	// LeaseHeld is false once a writer has tried to open the file since Lease.
	LeaseHeld() bool
}

// Entries reads and changes a directory.
type Entries interface {
	Open(name string, how How, mode uint32) (File, error)
	Lstat(name string) (Info, error)
	// List calls each for every name, holding only a buffer of them at a time.
	List(each func(name string) error) error
	// ListInodes is List with the inode number that the directory gives for each name.
	ListInodes(each func(name string, inode uint64) error) error
	Mkdir(name string, mode uint32) error
	Mknod(name string, mode uint32, rdev uint64) error
	Symlink(target, name string) error
	Link(name string, to File, newName string) error
	// Rename never replaces a file or a directory with entries: it fails with EEXIST.
	Rename(name string, to File, newName string) error
	// Take renames in one atomic step on every filesystem, to a name that the caller knows is free.
	Take(name string, to File, newName string) error
	Unlink(name string) error
	Rmdir(name string) error
	// MayChange fails if this process may not add or remove entries.
	MayChange() error
	// FoldsCase reports whether this directory, unlike its filesystem, ignores case.
	FoldsCase() bool
	// Branches counts the branches of a pool that have this name. It fails with ENOTSUP if the pool does not say.
	Branches(name string) (int, error)
}

// Info is what stat tells of an inode.
type Info struct {
	// Device and Mount tell mounts apart now; neither survives a reboot.
	// Before Linux 5.8, only Stat gives the mount, and Lstat leaves it 0.
	Device, Mount       uint64
	Inode, Rdev         uint64
	Size, Allocated     int64
	Mode, UID, GID      uint32
	Links               uint32
	Atime, Mtime, Ctime time.Time
	// Born is the creation time in Unix nanoseconds, or 0 where none is kept.
	Born int64
	// Immutable and AppendOnly are chattr's flags i and a.
	Immutable, AppendOnly bool
}

// Type is the file type part of the mode.
func (i *Info) Type() uint32 { return i.Mode & syscall.S_IFMT }

// IsDir reports whether the inode is a directory.
func (i *Info) IsDir() bool { return i.Type() == syscall.S_IFDIR }

// IsRegular reports whether the inode is a regular file.
func (i *Info) IsRegular() bool { return i.Type() == syscall.S_IFREG }

// IsSymlink reports whether the inode is a symbolic link.
func (i *Info) IsSymlink() bool { return i.Type() == syscall.S_IFLNK }

// Same reports whether both describe one inode.
func (i *Info) Same(o *Info) bool { return i.Device == o.Device && i.Inode == o.Inode }

// SameMount reports whether both were reached through one mount.
func (i *Info) SameMount(o *Info) bool { return i.Mount == o.Mount && i.Device == o.Device }

// Xattr is one extended attribute. POSIX ACLs are stored as these.
type Xattr struct {
	Name  string
	Value []byte
}
