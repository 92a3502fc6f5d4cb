package storage

import (
	"errors"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// abilities are what placing a file takes, and some filesystems lack. They are tried out before any data is copied.
type abilities struct {
	links bool
	// safeRename is a rename that fails if the new name is taken.
	safeRename bool
}

// checkAbilities refuses an item that the disk could stage, but not place.
func (b *batch) checkAbilities(in *inbound) error {
	volume := &b.disk.volume
	if in.Kind == Directory || len(in.missing) == 0 || (volume.Coherent && volume.StableInodes) {
		return nil
	}

	can, err := b.disk.tryAbilities(in.staging.dir)
	if err != nil {
		return err
	}

	if len(in.Names) > 1 && !can.links {
		return faultf(Refused, "it has several names, and the destination has no hard links on %s", volume.Type)
	}
	if can.safeRename {
		return nil
	}
	if b.options.Waive&WaiveRename == 0 {
		return faultf(Refused, "on %s, the destination has neither hard links nor a no-replace rename, so placing it could replace a new file; "+
			"--waive rename moves it regardless", volume.Type)
	}

	in.plainRename = true
	return nil
}

// tryAbilities works in a batch's staging folder, which is cleared afterwards. It does so once.
func (d *Disk) tryAbilities(dir vfs.File) (abilities, error) {
	known := d.abilities.Load()
	if known != nil {
		return *known, nil
	}

	name := "try-" + d.uniqueName()
	file, err := dir.Open(name, vfs.Create, 0o600)
	if err != nil {
		return abilities{}, err
	}
	release(file)

	linkErr := dir.Link(name, dir, name+"-link")
	renameErr := dir.Rename(name, dir, name+"-renamed")
	for _, err := range []error{linkErr, renameErr} {
		if err != nil && !isUnsupported(err) {
			return abilities{}, err
		}
	}

	can := abilities{links: linkErr == nil, safeRename: renameErr == nil}
	d.abilities.Store(&can)
	return can, nil
}

func isUnsupported(err error) bool {
	return errors.Is(err, syscall.EPERM) || errors.Is(err, syscall.ENOSYS) || errors.Is(err, syscall.ENOTSUP)
}

// renameIfFree stands in for a safe rename. It can replace a file that is made between its two calls.
func (d *Disk) renameIfFree(from vfs.File, name string, to vfs.File, newName string) error {
	d.renaming.Lock()
	defer d.renaming.Unlock()

	_, err := d.lstat(to, newName)
	if err == nil {
		return syscall.EEXIST
	}
	if !errors.Is(err, syscall.ENOENT) {
		return err
	}
	return from.Take(name, to, newName)
}

// cannotPlace explains the failures of a rename or a link that another try would only repeat.
func (d *Disk) cannotPlace(err error) error {
	switch {
	case errors.Is(err, syscall.EXDEV) && d.volume.Pool:
		return faultf(Refused, "the pool's policy allows no rename from Drover's folder to its directory; give the pool with --pool, which writes to its branches")
	case errors.Is(err, syscall.EXDEV):
		return faultf(Refused, "its place on the destination is in another subvolume or quota project than its staging, or than its other names")
	case errors.Is(err, syscall.EINVAL), errors.Is(err, syscall.EILSEQ), errors.Is(err, syscall.ENAMETOOLONG):
		return faultf(Refused, "the destination does not take its name on %s: %v", d.volume.Type, err)
	}
	return err
}
