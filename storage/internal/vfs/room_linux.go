package vfs

import (
	"os"
	"path/filepath"
	"slices"
	"strings"

	"golang.org/x/sys/unix"
)

// usualBlock is assumed where statfs gives the best size for a write, and not the unit of space.
const usualBlock = 4096

func (f *osFile) Room() (Room, error) {
	s, err := f.statfs()
	if err != nil {
		return Room{}, err
	}
	info, err := f.Stat()
	if err != nil {
		return Room{}, err
	}

	unit := int64(s.Frsize) //nolint:unconvert // it is narrower on some architectures
	room := Room{
		Total:     int64(s.Blocks-s.Bfree+s.Bavail) * unit,
		Free:      int64(s.Bavail) * unit,
		BlockSize: blockSize(&s, &info),
		ReadOnly:  s.Flags&unix.ST_RDONLY != 0 || stoppedWriting(&s, info.Device),
	}

	// Elsewhere, a small directory lives in its inode or in a shared tree.
	if info.Allocated > 0 {
		room.FolderSize = room.BlockSize
	}

	if s.Files > s.Ffree {
		room.UsedInodes = int64(min(s.Files-s.Ffree, 1<<60))
	}

	// Other filesystems make inodes as they need them, and the numbers of FUSE servers often mean nothing.
	switch uint32(s.Type) {
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.F2FS_SUPER_MAGIC:
		room.CountsInodes = s.Files > 0
		room.FreeInodes = int64(min(s.Ffree, 1<<60))
	}
	return room, nil
}

// stoppedWriting reports whether ext4 has made itself read-only after an error. Newer kernels leave that out of statfs.
func stoppedWriting(s *unix.Statfs_t, device uint64) bool {
	if uint32(s.Type) != unix.EXT4_SUPER_MAGIC {
		return false
	}

	// The list of mounts has it too, but can be long.
	path, err := os.Readlink(deviceDirectory(device))
	if err != nil {
		return false
	}

	options, err := os.ReadFile("/proc/fs/ext4/" + filepath.Base(path) + "/options")
	return err == nil && slices.Contains(strings.Fields(string(options)), "emergency_ro")
}

func blockSize(s *unix.Statfs_t, root *Info) int64 {
	unit := int64(s.Frsize) //nolint:unconvert // as above

	switch uint32(s.Type) {
	case unix.EXT4_SUPER_MAGIC:
		// With bigalloc, space comes in clusters, which statfs does not give. All three are whole clusters.
		all := root.Allocated | int64(s.Bfree)*unit | int64(s.Blocks)*unit
		cluster := all & -all
		if root.Allocated > root.Size && cluster >= 4*unit {
			return cluster
		}
		return unit

	case unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.TMPFS_MAGIC, unix.MSDOS_SUPER_MAGIC, unix.EXFAT_SUPER_MAGIC:
		return unit

	case unix.FUSE_SUPER_MAGIC:
		// A server that has a device to itself is mounted with that device's number.
		if unix.Major(root.Device) != 0 {
			return unit
		}
	}
	return min(unit, usualBlock)
}
