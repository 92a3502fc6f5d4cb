package storage

import (
	"errors"
	"fmt"
	"path/filepath"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// A pool, an overlay or an export shows files that other paths lead to as
// well, and another disk's .drover folder among them. Such a view must neither
// rewrite that disk's marker nor clear its staging.

// identify reads the marker, and decides whether the disk is a view.
func (d *Disk) identify() (err error) {
	d.view = d.volume.Pool
	d.marker, err = d.currentMarker(d.root)
	if err != nil {
		return err
	}

	// Behind a server, a marker that was written for another directory may still be that directory's.
	foreign := d.marker.ID != "" && !d.marker.belongsIn(&d.rootInfo)
	if foreign && !d.volume.Coherent {
		d.view = true
	}
	return nil
}

// currentMarker reads the marker that gives this disk its identity.
func (d *Disk) currentMarker(root vfs.File) (marker, error) {
	if !d.volume.Pool {
		m, err := readMarker(root, homeName)

		// A dying disk is not given up for a marker that can no longer be read.
		if causeOf(err) == Damaged && d.ReadOnly() {
			return d.marker, nil
		}
		return m, err
	}

	own, err := readMarker(root, homeName, viewName)
	if err != nil || own.ID != "" {
		return own, err
	}

	// The first release kept a pool's marker where its branches keep theirs.
	shown, err := readMarker(root, homeName)
	if err != nil || !shown.belongsIn(&d.rootInfo) {
		return marker{}, err
	}
	return shown, nil
}

// needsMarker reports whether the marker has to be written, or written again for this directory.
func (d *Disk) needsMarker() (bool, error) {
	if !d.volume.Pool {
		return !d.view && !d.marker.belongsIn(&d.rootInfo), nil
	}

	own, err := readMarker(d.root, homeName, viewName)
	return !own.belongsIn(&d.rootInfo), err
}

// adoptOldWork takes over the staged ranges and the trash that the first release kept for a pool.
// An entry that cannot be moved stays where it is.
func (d *Disk) adoptOldWork(own *ownFolders) {
	if !d.view || d.ID() == "" {
		return
	}

	for name, to := range map[string]vfs.File{partialName: own.partial, trashName: own.trash} {
		from, err := own.home.Open(name, vfs.Directory, 0)
		if err != nil {
			continue
		}
		_ = from.List(func(entry string) error {
			if name == partialName || unnamedTrash.MatchString(entry) {
				_ = from.Take(entry, to, entry)
			}
			return nil
		})
		release(from)
	}
}

// Backing is a branch of a pool, or a layer of an overlay.
type Backing struct {
	Path string
	// Disks are the IDs in the markers at Path and above it.
	Disks []string
}

// Backing returns the folders whose files show at Path too; none if Path cannot be opened.
func (c Config) Backing() []Backing { return c.backing(0) }

// maxStacking bounds the views of views that are followed.
const maxStacking = 4

func (c Config) backing(depth int) (all []Backing) {
	root, err := c.fs().OpenRoot(c.Path)
	if err != nil {
		return nil
	}
	defer release(root)

	volume, err := root.Volume()
	if err != nil || depth == maxStacking {
		return nil
	}

	for _, folder := range volume.Backing {
		behind := Config{Path: folder.Path, FS: c.FS}
		all = append(all, Backing{Path: folder.Path, Disks: behind.disksAbove()})
		all = append(all, behind.backing(depth+1)...)
	}
	return all
}

func (c Config) disksAbove() (ids []string) {
	for path := c.Path; ; path = filepath.Dir(path) {
		id := c.diskAt(path)
		if id != "" {
			ids = append(ids, id)
		}
		if path == filepath.Dir(path) {
			return ids
		}
	}
}

// diskAt returns the ID of the disk whose root is at path, or "".
func (c Config) diskAt(path string) string {
	dir, err := c.fs().OpenRoot(path)
	if err != nil {
		return ""
	}
	defer release(dir)

	info, err := dir.Stat()
	if err != nil {
		return ""
	}
	return nestedDisk(dir, &info)
}

// diskIn returns the ID of the disk whose root is one of this disk's directories, or "".
// A view gives directories other inode numbers, so a marker that it shows is checked on the folders behind it.
func (d *Disk) diskIn(name string, dir vfs.File, info *vfs.Info) string {
	id := nestedDisk(dir, info)
	if id != "" || len(d.volume.Backing) == 0 {
		return id
	}
	if _, err := dir.Lstat(homeName); err != nil {
		return ""
	}

	for _, folder := range d.config.Backing() {
		id := d.config.diskAt(filepath.Join(folder.Path, name))
		if id != "" {
			return id
		}
	}
	return ""
}

// addLayers opens the writable folders behind the disk. One that is out of this process's sight is done without.
// It also follows a folder that is a view itself, since that passes on neither leases nor syncs.
func (d *Disk) addLayers(folders []vfs.Backing, depth int) {
	if depth == maxStacking {
		return
	}

	for _, folder := range folders {
		if !folder.Writable {
			continue
		}
		layer, err := Open(Config{Path: folder.Path, FS: d.config.FS})
		if err != nil {
			continue
		}

		d.layers = append(d.layers, layer)
		d.addLayers(layer.volume.Backing, depth+1)
	}
}

// makeOnBranches makes a folder of ours on each branch, since a pool renames a file only into a
// directory that the file's own branch has. If this fails, so does the rename, and the item is listed.
func (d *Disk) makeOnBranches(parts []string) {
	if !d.volume.Pool {
		return
	}

	for _, branch := range d.layers {
		chain, err := makeChain(branch.root, parts)
		if err == nil {
			releaseAll(chain)
		}
	}
}

// syncBranches serves a pool, which passes on no sync of a directory.
func (d *Disk) syncBranches() error {
	if !d.volume.Pool {
		return nil
	}

	for _, branch := range d.layers {
		if err := branch.root.SyncAll(); err != nil {
			return fmt.Errorf("branch %s: %w", branch.config.Path, err)
		}
	}
	return nil
}

// checkLayers fails if a file is open for writing in a folder behind the disk, where the disk's own leases do not reach.
func (w *walker) checkLayers(name string) error {
	if w.layers == nil {
		for _, layer := range w.disk.layers {
			w.layers = append(w.layers, layer.walk())
		}
	}

	for _, layer := range w.layers {
		h, err := layer.hold(name, File, WaiveWriters)
		if hasCode(err, Busy) {
			return err
		}
		if err == nil {
			h.close()
		}
	}
	return nil
}

var errPoolIsSilent = faultf(Refused, "its pool cannot say whether the name hides a second file; name the pool's branches as disks, or give --waive hidden")

// checkAlone fails unless a name in a pool stands for one file. Deleting it would delete the others unread.
func (d *Disk) checkAlone(dir vfs.File, base string, waive Waiver) error {
	if !d.volume.Pool {
		return nil
	}

	branches, err := dir.Branches(base)
	switch {
	case errors.Is(err, syscall.ENOENT):
		return errGone
	case err != nil && waive&WaiveHidden == 0:
		return errPoolIsSilent
	case branches > 1:
		return faultf(Refused, "%d branches of its pool have this name, and the pool shows only one; name the branches as disks instead", branches)
	}
	return nil
}
