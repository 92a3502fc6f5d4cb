package vfs

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync"

	"github.com/moby/sys/mountinfo"
	"golang.org/x/sys/unix"
)

// kernel is the running kernel's version as 100*major+minor, or 0.
var kernel = sync.OnceValue(func() int {
	var name unix.Utsname
	if unix.Uname(&name) != nil {
		return 0
	}

	var major, minor int
	if _, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor); err != nil {
		return 0
	}
	return 100*major + minor
})

// The first kernels whose syncfs reports failed write-back, and a failed journal commit or device flush.
const (
	syncfsReportsWrites  = 508
	syncfsReportsCommits = 517
)

// SyncAll follows syncfs with an fsync, which reports the failures that older kernels drop.
func (f *osFile) SyncAll() error {
	if err := again(func() error { return unix.Syncfs(f.fd) }); err != nil {
		return err
	}

	if kernel() < syncfsReportsCommits {
		// With nothing to commit, an fsync may not reach the device. This changes only the ctime.
		_ = again(func() error { return unix.Fchown(f.fd, -1, -1) })
	}
	return f.Sync()
}

func (f *osFile) statfs() (unix.Statfs_t, error) {
	var s unix.Statfs_t
	err := again(func() error { return unix.Fstatfs(f.fd, &s) })
	return s, err
}

func (f *osFile) Volume() (Volume, error) {
	s, err := f.statfs()
	if err != nil {
		return Volume{}, err
	}
	info, err := f.Stat()
	if err != nil {
		return Volume{}, err
	}

	v := Volume{Type: nativeTypes[uint32(s.Type)], NameMax: int(s.Namelen)}
	f.describeMount(&v, info.Mount)
	findDrives(&v, &info)
	if v.Type == "" {
		v.Type = "an unknown filesystem"
	}

	// XFS gives its device's number, which another boot can change.
	if v.Type != "xfs" {
		v.Serial = uint64(uint32(s.Fsid.Val[0]))<<32 | uint64(uint32(s.Fsid.Val[1]))
	}

	var system unix.Stat_t
	v.System = unix.Stat("/", &system) == nil && system.Dev == info.Device

	v.Traits = traitsOf(v.Type)
	if kernel() < syncfsReportsWrites && !v.InMemory {
		v.BatchSync = false
	}
	return v, nil
}

// nativeTypes serves where the list of mounts lacks the disk, as in a chroot.
// The list comes first, because 9p passes on the number of its server's filesystem.
var nativeTypes = map[uint32]string{
	unix.EXT4_SUPER_MAGIC:  "ext4",
	unix.XFS_SUPER_MAGIC:   "xfs",
	unix.BTRFS_SUPER_MAGIC: "btrfs",
	unix.TMPFS_MAGIC:       "tmpfs",
}

// mountByID returns nil if the list of mounts lacks it.
func mountByID(id uint64) *mountinfo.Info {
	mounts, err := mountinfo.GetMounts(func(m *mountinfo.Info) (skip, stop bool) {
		found := uint64(m.ID) == id
		return !found, found
	})
	if err != nil || len(mounts) == 0 {
		return nil
	}
	return mounts[0]
}

// describeMount fills in the type and the backing folders of the mount with this ID.
func (f *osFile) describeMount(v *Volume, id uint64) {
	mount := mountByID(id)
	if mount == nil {
		return
	}
	v.Type = mount.FSType

	path, err := os.Readlink(f.procPath())
	if err != nil {
		return
	}
	below := filepath.Join(mount.Root, strings.TrimPrefix(path, mount.Mountpoint))
	v.Origin = filepath.Join(fmt.Sprintf("%d:%d", mount.Major, mount.Minor), below)

	if v.Type == "overlay" {
		v.Backing = overlayLayers(mount.VFSOptions, below)
		return
	}
	if v.Type != "fuse" && !strings.HasPrefix(v.Type, "fuse.") {
		return
	}

	// A pool can be mounted under any subtype, so it is asked.
	v.Backing = mergerfsBranches(mount.Mountpoint, path, below)
	if len(v.Backing) > 0 {
		v.Type = "fuse.mergerfs"
	}
}
