package storage

import (
	"errors"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

const permissions = 0o7777

// cannotKeep explains a metadata failure. A full or failing disk may recover; a refusal will not.
func cannotKeep(what string, err error) error {
	if errors.Is(err, syscall.EIO) || errors.Is(err, syscall.ENOSPC) || errors.Is(err, syscall.EDQUOT) {
		return faultf(Failed, "set its %s: %v", what, err)
	}
	return faultf(Refused, "the destination cannot keep its %s (%v); --waive %s moves it regardless", what, err, what)
}

var errNotStored = errors.New("the filesystem stored another value")

// applyMeta gives a staged file, which has the owner and mode of info, its metadata. The order matters: chown clears
// setuid and capabilities, and an ACL changes the mode.
func applyMeta(file vfs.File, info *vfs.Info, meta *Meta, waive Waiver) error {
	mode, stale := meta.Mode&permissions, len(meta.Xattrs) > 0
	if info.UID != meta.UID || info.GID != meta.GID {
		if err := file.Chown(meta.UID, meta.GID); err != nil && waive&WaiveOwner == 0 {
			return cannotKeep("owner", err)
		} else if err != nil && !info.IsDir() {
			mode &^= syscall.S_ISUID | syscall.S_ISGID // they would grant the wrong owner's rights
		}
	}
	for _, x := range meta.Xattrs {
		if err := file.SetXattr(x); err != nil && waive&WaiveXattrs == 0 {
			return cannotKeep("xattrs", err)
		}
	}
	if info.Type() != syscall.S_IFLNK && (stale || info.Mode&permissions != mode) {
		if err := file.Chmod(mode); err != nil && waive&WaiveMode == 0 {
			return cannotKeep("mode", err)
		}
	}
	if err := file.SetTimes(meta.Atime, meta.Mtime); err != nil && waive&WaiveTimes == 0 {
		return cannotKeep("times", err)
	}
	return nil
}

// verifyMeta catches filesystems that accept a value and store another.
func verifyMeta(file vfs.File, info *vfs.Info, meta *Meta, waive Waiver) error {
	mask := uint32(permissions)
	if info.UID != meta.UID || info.GID != meta.GID {
		if waive&WaiveOwner == 0 {
			return cannotKeep("owner", errNotStored)
		}
		mask &^= syscall.S_ISUID | syscall.S_ISGID
	}
	if (info.Mode^meta.Mode)&mask != 0 && info.Type() != syscall.S_IFLNK && waive&WaiveMode == 0 {
		return cannotKeep("mode", errNotStored)
	}
	if !info.Mtime.Equal(meta.Mtime) && waive&WaiveTimes == 0 {
		return cannotKeep("times", errNotStored)
	}
	if len(meta.Xattrs) == 0 || waive&WaiveXattrs != 0 {
		return nil
	}
	stored, err := file.Xattrs()
	if err != nil {
		return err
	}
	values := make(map[string]string, len(stored))
	for _, x := range stored {
		values[x.Name] = string(x.Value)
	}
	for _, x := range meta.Xattrs {
		if value, ok := values[x.Name]; !ok || value != string(x.Value) {
			return cannotKeep("xattrs", errNotStored)
		}
	}
	return nil
}
