package storage

import (
	"errors"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// A btrfs subvolume or a ZFS dataset below the root shares the disk's space, but no rename
// leads into it. So one that receives files gets staging of its own, for the length of a migration.

const (
	// subvolumeHome is Drover's folder in the root of a subvolume.
	subvolumeHome = ".drover-work"
	// subvolumeNotes, in the work folder, has a symlink to each subvolume with such a folder.
	subvolumeNotes = "subvolumes"
)

// subvolume is the disk's root if its path is "".
type subvolume struct {
	path string
	info vfs.Info
}

// contains reports whether an inode that was found in one of the subvolume's directories is part of it.
func (s *subvolume) contains(info *vfs.Info) bool {
	// On overlayfs, files report another device than their directory.
	otherMount := info.Mount != 0 && info.Mount != s.info.Mount
	return !otherMount && (!info.IsDir() || info.Device == s.info.Device)
}

func (d *Disk) wholeDisk() *subvolume { return &subvolume{info: d.rootInfo} }

// enter returns the subvolume that an open directory is part of. It refuses one that is not part of the disk.
func (d *Disk) enter(around *subvolume, dir vfs.File, info *vfs.Info, path string, allowed bool) (*subvolume, error) {
	if around.contains(info) || !d.volume.HasSubvolumes {
		return around, d.checkOnDisk(around, info, path)
	}

	kind, err := dir.Subvolume(d.root)
	switch {
	case err != nil:
		return nil, err
	case kind == vfs.Foreign:
		return nil, errNotOnDisk(path)
	case kind == vfs.Snapshot:
		return nil, faultf(Refused, "%q is a read-only snapshot or subvolume, which Drover never enters", path)
	case !allowed:
		return nil, faultf(Refused, "%q is a subvolume or dataset; --subvolumes takes it in", path)
	}
	return &subvolume{path: path, info: *info}, nil
}

// checkOnDisk refuses an inode that is reached through the disk but is not part of it.
func (d *Disk) checkOnDisk(around *subvolume, info *vfs.Info, path string) error {
	if !around.contains(info) {
		return errNotOnDisk(path)
	}

	home := d.homeInfo.Load()
	if (home != nil && info.Same(home)) || around.isHome(path) {
		return faultf(Refused, "%q is Drover's own folder", path)
	}
	return nil
}

func errNotOnDisk(path string) error {
	return faultf(Refused, "%q is a mount point or subvolume, not part of the disk", path)
}

func (s *subvolume) isHome(path string) bool {
	above, base := split(path)
	return s.path != "" && above == s.path && base == subvolumeHome
}

// subvolumeFor returns the subvolume that a directory is in, or would be made in.
func (w *walker) subvolumeFor(path string) (*subvolume, error) {
	if !w.disk.volume.HasSubvolumes {
		return w.top, nil
	}

	_, err := w.dir(path)
	if errors.Is(err, syscall.ENOENT) {
		above, _ := split(path)
		return w.subvolumeFor(above)
	}
	return w.around(path), err
}

// workArea is where files wait on their way into one subvolume.
type workArea struct {
	// path is that of home.
	path                 string
	home, stage, partial vfs.File
}

func (a *workArea) makeStaging(in vfs.File) (err error) {
	a.stage, err = privateDir(in, stageName)
	if err != nil {
		return err
	}
	a.partial, err = privateDir(in, partialName)
	return err
}

func (a *workArea) close() { releaseAll([]vfs.File{a.partial, a.stage, a.home}) }

// areaFor returns the work area from which a rename leads into a directory, which need not exist yet.
func (w *walker) areaFor(path string) (*workArea, error) {
	sub, err := w.subvolumeFor(path)
	if err != nil {
		return nil, err
	}
	d := w.disk
	own, err := d.furnish()
	if err != nil {
		return nil, err
	}
	if sub.path == "" {
		return &own.workArea, nil
	}

	d.furnishing.Lock()
	defer d.furnishing.Unlock()
	if d.areas[sub.path] != nil {
		return d.areas[sub.path], nil
	}

	area := &workArea{path: sub.path + "/" + subvolumeHome}
	if err := area.makeIn(w.dirs[sub.path], sub.path, own); err != nil {
		area.close()
		return nil, err
	}
	d.areas[sub.path] = area
	return area, nil
}

func (a *workArea) makeIn(root vfs.File, path string, own *ownFolders) error {
	// Noted first, so that it is cleared away also after a crash.
	notes, err := privateDir(own.work, subvolumeNotes)
	if err != nil {
		return err
	}
	defer release(notes)

	err = notes.Symlink(path, partialFile(path))
	if err != nil && !errors.Is(err, syscall.EEXIST) {
		return err
	}

	a.home, err = privateDir(root, subvolumeHome)
	if err != nil {
		return err
	}
	if err := a.makeStaging(a.home); err != nil {
		return err
	}
	return errors.Join(removeAll(a.stage), syncEach(notes, a.home, root))
}

// openAreas returns the work areas that this process has used.
func (d *Disk) openAreas() (areas []*workArea) {
	d.furnishing.Lock()
	defer d.furnishing.Unlock()

	if d.own != nil {
		areas = append(areas, &d.own.workArea)
	}
	for _, area := range d.areas {
		areas = append(areas, area)
	}
	return areas
}

// removeAreas removes the staging of every subvolume. No transfer may be under way.
func (d *Disk) removeAreas() error {
	d.furnishing.Lock()
	defer d.furnishing.Unlock()

	for _, area := range d.areas {
		area.close()
	}
	clear(d.areas)

	return d.inWork(subvolumeNotes, func(notes vfs.File) error {
		return notes.List(func(note string) error {
			if err := d.removeNotedArea(notes, note); err != nil {
				return err
			}
			return notes.Unlink(note)
		})
	})
}

func (d *Disk) removeNotedArea(notes vfs.File, note string) error {
	link, err := notes.Open(note, vfs.Inspect, 0)
	if err != nil {
		return err
	}
	defer release(link)

	path, err := link.Readlink()
	if err != nil {
		return err
	}

	// One that is gone, or is no subvolume any more, has nothing of ours.
	w := d.walk()
	defer w.close()
	if checkName(path) != nil {
		return nil
	}
	root, err := w.dir(path)
	if err != nil || w.around(path).path != path {
		return nil
	}
	home, err := root.Open(subvolumeHome, vfs.Directory, 0)
	if err != nil {
		return nil
	}
	defer release(home)

	for _, name := range []string{stageName, partialName} {
		err := removeEntry(home, name)
		if err != nil && !errors.Is(err, syscall.ENOENT) {
			return err
		}
	}
	_ = root.Rmdir(subvolumeHome) // it stays if copies have been set aside in it
	return nil
}
