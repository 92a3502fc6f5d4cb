package vfs

import (
	"fmt"
	"os"
	"sync"

	"golang.org/x/sys/unix"
)

// syncfsReportsErrors holds from Linux 5.8.
var syncfsReportsErrors = sync.OnceValue(func() bool {
	var name unix.Utsname
	var major, minor int
	if unix.Uname(&name) != nil {
		return false
	}
	_, err := fmt.Sscanf(unix.ByteSliceToString(name.Release[:]), "%d.%d", &major, &minor)
	return err == nil && (major > 5 || major == 5 && minor >= 8)
})

func (f *osFile) Volume() (Volume, error) {
	var s unix.Statfs_t
	if err := again(func() error { return unix.Fstatfs(f.fd, &s) }); err != nil {
		return Volume{}, err
	}
	block := int64(s.Frsize) //nolint:unconvert // it is narrower on some architectures
	v := Volume{Total: int64(s.Blocks-s.Bfree+s.Bavail) * block, Free: int64(s.Bavail) * block}
	switch uint32(s.Type) {
	case unix.TMPFS_MAGIC, unix.RAMFS_MAGIC:
		v.BatchSync, v.InMemory = true, true
		return v, nil
	case unix.EXT4_SUPER_MAGIC, unix.XFS_SUPER_MAGIC, unix.BTRFS_SUPER_MAGIC, unix.F2FS_SUPER_MAGIC:
		v.BatchSync = syncfsReportsErrors()
	case unix.NFS_SUPER_MAGIC, unix.CIFS_SUPER_MAGIC, unix.SMB2_SUPER_MAGIC, unix.CEPH_SUPER_MAGIC:
		v.Remote = true
	}
	info, err := f.Stat()
	v.Rotational = err == nil && rotational(info.Device)
	return v, err
}

// rotational asks sysfs, where a partition's queue is its parent's.
func rotational(device uint64) bool {
	base := fmt.Sprintf("/sys/dev/block/%d:%d/", unix.Major(device), unix.Minor(device))
	for _, path := range []string{"queue/rotational", "../queue/rotational"} {
		if text, err := os.ReadFile(base + path); err == nil {
			return len(text) > 0 && text[0] == '1'
		}
	}
	return false
}
