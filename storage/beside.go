package storage

import (
	"errors"
	"strings"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// A full disk may have no trash, and no rename leads out of a subvolume. There, a copy waits
// for its witness beside its own place, under a name that takes no block and no inode.
// After a crash, whatever next scans that directory or misses the item puts it back.

const besidePrefix = ".drover-deleting."

var errLeftBeside = faultf(Refused, "a delete was interrupted, and left this file, which cannot get its name back; rename or remove it")

// takeBeside is take without the trash.
func (t *trashed) takeBeside(from vfs.File, base string) error {
	entry := besidePrefix + base

	// Only Drover makes such names, so one that is free now stays free.
	_, err := t.disk.lstat(from, entry)
	if err == nil {
		return faultf(Refused, "an interrupted delete has left an older file as %s; rename or remove that", entry)
	}
	if !errors.Is(err, syscall.ENOENT) {
		return err
	}

	t.disk.setBeside(t.item, true)
	t.beside = true
	return t.rename(from, base, from, entry)
}

// setBeside keeps a delete that is under way from passing for one that was interrupted.
func (d *Disk) setBeside(item string, underWay bool) {
	d.puttingBack.Lock()
	defer d.puttingBack.Unlock()

	if underWay {
		d.beside[item] = true
	} else {
		delete(d.beside, item)
	}
}

// recoverBeside puts back what an interrupted delete has left of an item in dir. It reports whether there was anything.
func (d *Disk) recoverBeside(dir vfs.File, item string) (recovered bool, err error) {
	d.puttingBack.Lock()
	defer d.puttingBack.Unlock()

	_, base := split(item)
	entry := besidePrefix + base
	if d.beside[item] {
		return false, nil
	}

	_, err = d.lstat(dir, entry)
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENAMETOOLONG) {
		return false, nil
	}
	if err != nil {
		return false, err
	}

	if d.config.ReadOnly || d.putBack(dir, entry, dir, base) != nil {
		return false, errLeftBeside
	}
	return true, dir.Sync()
}

// recoverMissing comes before the conclusion that an item is gone.
func (w *walker) recoverMissing(names []string) error {
	for _, name := range names {
		if err := w.recoverIfMissing(name); err != nil {
			return err
		}
	}
	return nil
}

func (w *walker) recoverIfMissing(name string) error {
	dir, base, err := w.parent(name)
	if errors.Is(err, syscall.ENOENT) || hasCode(err, Conflict) {
		return nil
	}
	if err != nil {
		return err
	}

	_, err = w.disk.lstat(dir, base)
	if !errors.Is(err, syscall.ENOENT) {
		return err
	}

	_, err = w.disk.recoverBeside(dir, name)
	return err
}

// itemBeside returns the item that a name stands for, if it is that of a copy which waits beside its place.
func itemBeside(name string) (item string, waits bool) {
	_, base := split(name)
	original, waits := strings.CutPrefix(base, besidePrefix)
	return name[:len(name)-len(base)] + original, waits && original != "" && original != "." && original != ".."
}
