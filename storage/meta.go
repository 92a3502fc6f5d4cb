package storage

import (
	"bytes"
	"errors"
	"slices"
	"strings"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

const (
	permissions = 0o7777
	setIDs      = syscall.S_ISUID | syscall.S_ISGID
)

var (
	errNotStored  = errors.New("the filesystem stored another value")
	errExtraXattr = errors.New("the filesystem added one")
)

// cannotKeep explains a metadata failure. A full or failing disk may recover; a refusal will not.
func cannotKeep(what string, err error) error {
	if causeOf(err) != 0 {
		return failure("set its "+what, err)
	}
	return faultf(Refused, "the destination cannot keep its %s (%v); --waive %s moves it regardless", what, err, what)
}

// isSystemLabel reports whether the system itself puts this xattr on new files, and lets nobody remove it.
func isSystemLabel(name string) bool {
	switch name {
	case "security.selinux", "security.ima", "security.evm", "system.nfs4_acl":
		return true
	}
	return strings.HasPrefix(name, "security.SMACK64") || strings.HasPrefix(name, "bcachefs_effective.")
}

// extraXattrs names those of a staged file's xattrs that its source lacks.
func extraXattrs(stored []Xattr, meta *Meta) (names []string) {
	for _, x := range stored {
		wanted := slices.ContainsFunc(meta.Xattrs, func(other Xattr) bool { return other.Name == x.Name })
		if !wanted && !isSystemLabel(x.Name) {
			names = append(names, x.Name)
		}
	}
	return names
}

// attributes is the metadata that a staged file has before it is given its source's.
// It may have inherited xattrs, or kept them from an older version of the source.
type attributes struct {
	info   vfs.Info
	xattrs []Xattr
}

func attributesOf(file vfs.File) (*attributes, error) {
	info, err := file.Stat()
	if err != nil {
		return nil, err
	}

	xattrs, err := file.Xattrs()
	if err != nil {
		return nil, err
	}
	return &attributes{info: info, xattrs: xattrs}, nil
}

// applyMeta gives a staged file its metadata. The order matters: chown clears
// setuid and capabilities, and an ACL changes the mode.
func applyMeta(file vfs.File, before *attributes, meta *Meta, waive Waiver) error {
	info := &before.info
	mode := meta.Mode & permissions

	if info.UID != meta.UID || info.GID != meta.GID {
		err := file.Chown(meta.UID, meta.GID)
		if err != nil && waive&WaiveOwner == 0 {
			return cannotKeep("owner", err)
		}
		if err != nil && !info.IsDir() {
			mode &^= setIDs // they would grant the wrong owner's rights
		}
	}

	if err := applyXattrs(file, before.xattrs, meta, waive); err != nil {
		return err
	}

	modeInDoubt := len(meta.Xattrs) > 0 || len(before.xattrs) > 0 || mode&setIDs != 0
	if !info.IsSymlink() && (modeInDoubt || info.Mode&permissions != mode) {
		err := file.Chmod(mode)
		if err != nil && waive&WaiveMode == 0 {
			return cannotKeep("mode", err)
		}
	}

	err := file.SetTimes(meta.Atime, meta.Mtime)
	if err != nil && waive&WaiveTimes == 0 {
		return cannotKeep("times", err)
	}
	return nil
}

func applyXattrs(file vfs.File, before []Xattr, meta *Meta, waive Waiver) error {
	for _, name := range extraXattrs(before, meta) {
		err := file.RemoveXattr(name)
		if err != nil && !errors.Is(err, syscall.ENODATA) && waive&WaiveXattrs == 0 {
			return cannotKeep("xattrs", err)
		}
	}

	for _, x := range meta.Xattrs {
		err := file.SetXattr(x)
		if err != nil && waive&WaiveXattrs == 0 {
			return cannotKeep("xattrs", err)
		}
	}
	return nil
}

// verifyAttributes catches filesystems that accept an owner, mode or time and store another.
func verifyAttributes(info *vfs.Info, meta *Meta, waive Waiver) error {
	mask := uint32(permissions)
	if info.UID != meta.UID || info.GID != meta.GID {
		if waive&WaiveOwner == 0 {
			return cannotKeep("owner", errNotStored)
		}
		mask &^= setIDs
	}

	if (info.Mode^meta.Mode)&mask != 0 && !info.IsSymlink() && waive&WaiveMode == 0 {
		return cannotKeep("mode", errNotStored)
	}
	if !info.Mtime.Equal(meta.Mtime) && waive&WaiveTimes == 0 {
		return cannotKeep("times", errNotStored)
	}
	return nil
}

// verifyXattrs requires the source's xattrs, and no others.
func verifyXattrs(stored []Xattr, meta *Meta, waive Waiver) error {
	if waive&WaiveXattrs != 0 {
		return nil
	}

	for _, want := range meta.Xattrs {
		equal := func(x Xattr) bool { return x.Name == want.Name && bytes.Equal(x.Value, want.Value) }
		if !slices.ContainsFunc(stored, equal) {
			return cannotKeep("xattrs", errNotStored)
		}
	}

	if len(extraXattrs(stored, meta)) > 0 {
		return cannotKeep("xattrs", errExtraXattr)
	}
	return nil
}
