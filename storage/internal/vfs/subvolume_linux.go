package vfs

import (
	"slices"
	"strings"
	"unsafe"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// From linux/btrfs.h and linux/btrfs_tree.h.
const (
	btrfsGetSubvolumeFlags = 0x80089419
	btrfsReadOnly          = 1 << 1
	btrfsRootInode         = 256
)

func (f *osFile) Subvolume(root File) (SubvolumeKind, error) {
	info, err := f.Stat()
	if err != nil {
		return Foreign, err
	}
	rootInfo, err := root.Stat()
	if err != nil {
		return Foreign, err
	}

	if info.Mount != rootInfo.Mount {
		return datasetKind(mountByID(rootInfo.Mount), mountByID(info.Mount)), nil
	}
	if info.Inode != btrfsRootInode {
		return Foreign, nil
	}

	var flags uint64
	_, _, errno := unix.Syscall(unix.SYS_IOCTL, uintptr(f.fd), btrfsGetSubvolumeFlags, uintptr(unsafe.Pointer(&flags)))
	switch {
	case errno == unix.ENOTTY:
		return Foreign, nil
	case errno != 0:
		return Foreign, errno
	case flags&btrfsReadOnly != 0:
		return Snapshot, nil
	}
	return Live, nil
}

// datasetKind judges a mount below a disk's root. ZFS gives "pool/dataset" or "pool/dataset@snapshot" as a mount's source.
func datasetKind(root, below *mountinfo.Info) SubvolumeKind {
	if root == nil || below == nil || root.FSType != "zfs" || below.FSType != "zfs" {
		return Foreign
	}

	// The last two are bind mounts.
	if poolOf(root) != poolOf(below) || below.Root != "/" || below.Source == root.Source {
		return Foreign
	}
	if strings.Contains(below.Source, "@") || (isReadOnly(below) && !isReadOnly(root)) {
		return Snapshot
	}
	return Live
}

func poolOf(mount *mountinfo.Info) string {
	dataset, _, _ := strings.Cut(mount.Source, "@")
	pool, _, _ := strings.Cut(dataset, "/")
	return pool
}

func isReadOnly(mount *mountinfo.Info) bool {
	return slices.Contains(strings.Split(mount.Options+","+mount.VFSOptions, ","), "ro")
}
