package storage

import (
	"cmp"
	"errors"
	"strings"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// A full disk may have no trash, and no rename leads out of a subvolume. There, a copy waits
// for its witness beside its own place, under a name that takes no block and no inode.
// After a crash, whatever next scans that directory or misses the item puts it back.
//
// If its directory has no room for that name, it waits under a short one, there or in the
// disk's root. That is a hash of the item, so only a look for the item can put it back.

const (
	besidePrefix = ".drover-deleting."
	hashedPrefix = ".drover-deleting#"
)

var errLeftBeside = faultf(Refused, "a delete was interrupted, and left this file under Drover's name for it; "+
	"resume or cancel that migration, or else rename or remove the file")

// waitingPlace is a name under which a copy can wait.
type waitingPlace struct {
	dir   vfs.File
	entry string
}

// waitingPlaces returns them for an item in dir, the best first.
func (d *Disk) waitingPlaces(dir vfs.File, item string) []waitingPlace {
	path, base := split(item)
	hashed := hashedName(item)

	var places []waitingPlace
	if len(besidePrefix+base) <= cmp.Or(d.volume.NameMax, 255) {
		places = append(places, waitingPlace{dir, besidePrefix + base})
	}
	places = append(places, waitingPlace{dir, hashed})
	if path != "" {
		places = append(places, waitingPlace{d.root, hashed})
	}
	return places
}

func hashedName(item string) string { return hashedPrefix + partialFile(item)[:20] }

// takeBeside is take without the trash.
func (t *trashed) takeBeside(from vfs.File, base string) (err error) {
	t.disk.setBeside(t.item, true)
	t.beside = true

	for _, place := range t.disk.waitingPlaces(from, t.item) {
		err = t.takeTo(from, base, place)
		noRoom := isFull(err) || errors.Is(err, syscall.ENAMETOOLONG)
		if t.dir != nil || !noRoom {
			return err
		}
	}
	return err
}

func (t *trashed) takeTo(from vfs.File, base string, place waitingPlace) error {
	// Only Drover makes such names, so one that is free now stays free.
	_, err := t.disk.lstat(place.dir, place.entry)
	if err == nil {
		return faultf(Refused, "an interrupted delete has left an older file as %s; rename or remove that", place.entry)
	}
	if !errors.Is(err, syscall.ENOENT) {
		return err
	}
	return t.rename(from, base, place.dir, place.entry)
}

// setBeside keeps a delete that is under way from passing for one that was interrupted.
func (d *Disk) setBeside(item string, underWay bool) {
	d.puttingBack.Lock()
	defer d.puttingBack.Unlock()

	if underWay {
		d.beside[hashedName(item)] = true
	} else {
		delete(d.beside, hashedName(item))
	}
}

// recoverBeside puts back what an interrupted delete has left of an item in dir. It reports whether there was anything.
func (d *Disk) recoverBeside(dir vfs.File, item string) (recovered bool, err error) {
	d.puttingBack.Lock()
	defer d.puttingBack.Unlock()

	if d.beside[hashedName(item)] {
		return false, nil
	}

	for _, place := range d.waitingPlaces(dir, item) {
		_, err := d.lstat(place.dir, place.entry)
		if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENAMETOOLONG) {
			continue
		}
		if err != nil {
			return false, err
		}

		_, base := split(item)
		if d.config.ReadOnly || d.putBack(place.dir, place.entry, dir, base) != nil {
			return false, errLeftBeside
		}
		return true, syncEach(dir, place.dir)
	}
	return false, nil
}

// isLeftHashed reports whether a hashed name is there, and no delete is at work on it.
func (d *Disk) isLeftHashed(dir vfs.File, entry string) bool {
	d.puttingBack.Lock()
	defer d.puttingBack.Unlock()

	_, err := d.lstat(dir, entry)
	return !d.beside[entry] && !errors.Is(err, syscall.ENOENT)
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
