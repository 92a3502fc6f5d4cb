package storage

import (
	"errors"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// place gives each verified piece its real names, and makes those durable.
func (b *batch) place() error {
	w := b.disk.walk()
	defer w.close()

	b.purgeFolders()

	needsSync := false
	b.each("rename", func(_ int, in *inbound) error {
		if in.Ranged {
			return nil
		}
		needsSync = true
		return b.disk.cannotPlace(b.placeItem(w, in))
	})
	if !needsSync {
		return nil
	}

	err := w.sync()
	b.each("sync its directory", func(int, *inbound) error { return err })
	return nil
}

// purgeFolders leaves nothing but verified files in the staged folders, also after a power cut.
// A folder for which that fails is not placed.
func (b *batch) purgeFolders() {
	verified := map[*stagedFolder][]string{}
	b.each("", func(_ int, in *inbound) error {
		if in.folder != nil {
			verified[in.folder] = append(verified[in.folder], in.name)
		}
		return nil
	})

	for path, folder := range b.folders {
		if folder.needed && folder.fault == nil && folder.files != len(verified[folder]) {
			err := folder.keepOnly(verified[folder])
			folder.fail(path, err)
		}
	}
}

// keepOnly goes by the listing: where case is folded, a failed file's name may lead to a good one.
func (f *stagedFolder) keepOnly(names []string) error {
	unseen := make(map[string]bool, len(names))
	for _, name := range names {
		unseen[name] = true
	}

	var others []string
	err := f.dir.List(func(name string) error {
		if !unseen[name] {
			others = append(others, name)
		}
		delete(unseen, name)
		return nil
	})
	if err != nil {
		return err
	}
	if len(unseen) > 0 {
		return errors.New("a staged file is missing")
	}

	for _, name := range others {
		if err := f.dir.Unlink(name); err != nil {
			return err
		}
	}
	return f.dir.Sync()
}

func (b *batch) placeItem(w *walker, in *inbound) error {
	if in.Kind == Directory {
		in.Existed = in.existing != ""
		_, err := b.placeFolder(w, in.Names[0])
		return err
	}

	if in.folder != nil {
		path, _ := split(in.Names[0])
		_, err := b.placeFolder(w, path)
		if err != nil {
			return err
		}
		if in.folder.placed {
			return nil // it came with its folder, and is still the version that was read back
		}
	}
	return b.placeFile(w, in)
}

func (b *batch) placeFile(w *walker, in *inbound) error {
	err := b.addNames(w, in)
	if errors.Is(err, syscall.EEXIST) {
		// The next attempt compares the two.
		return faultf(Failed, "its name was taken on the destination during the copy")
	}
	if err != nil {
		return err
	}

	// The walker syncs the directories that it has opened.
	for _, name := range in.Names {
		if _, _, err := w.parent(name); err != nil {
			return err
		}
	}

	info, err := w.lstat(in.Names[0])
	if err != nil {
		return err
	}
	if !b.disk.sameAfterRename(in.Copy, &info) {
		return faultf(Failed, "the new copy was changed as it arrived")
	}

	// An existing copy keeps the version that was hashed, even if our links have moved its ctime.
	if in.existing == "" {
		in.Copy = versionOf(&info, in.xattrs)
	}
	if len(in.missing) == 0 {
		return nil
	}
	return w.syncName(in)
}

// addNames gives a file all of its missing names, or none. A staged file leaves staging with the last.
func (b *batch) addNames(w *walker, in *inbound) error {
	from, fromName, err := in.location(w)
	if err != nil {
		return err
	}

	for n, name := range in.missing {
		add := from.Link
		if in.existing == "" && n == len(in.missing)-1 {
			add = b.renameFrom(from, in)
		}

		path, base := split(name)
		dir, err := b.placeFolder(w, path)
		if err == nil {
			err = add(fromName, dir, base)
		}
		if err != nil {
			w.removeLinks(in.missing[:n], in.inode)
			return err
		}
	}
	return nil
}

func (b *batch) renameFrom(from vfs.File, in *inbound) func(name string, to vfs.File, newName string) error {
	if !in.plainRename {
		return from.Rename
	}
	return func(name string, to vfs.File, newName string) error {
		return b.disk.renameIfFree(from, name, to, newName)
	}
}

// location says where the verified copy is.
func (in *inbound) location(w *walker) (dir vfs.File, name string, err error) {
	if in.existing != "" {
		return w.parent(in.existing)
	}
	return in.dir, in.name, nil
}

// placeFolder opens a directory, first moving it and its ancestors out of staging if need be.
func (b *batch) placeFolder(w *walker, path string) (vfs.File, error) {
	dir, err := w.dir(path)
	folder := b.folders[path]
	if folder == nil || !folder.needed || !errors.Is(err, syscall.ENOENT) {
		return dir, err
	}
	if folder.fault != nil {
		return nil, folder.fault
	}

	above, base := split(path)
	parent, err := b.placeFolder(w, above)
	if err != nil {
		return nil, err
	}

	err = folder.staging.dir.Rename(folder.name, parent, base)
	folder.placed = err == nil
	if err != nil && !errors.Is(err, syscall.EEXIST) {
		return nil, err
	}
	return w.dir(path)
}

// removeLinks takes back the links of a group that could not be placed whole.
func (w *walker) removeLinks(names []string, inode uint64) {
	for _, name := range names {
		info, err := w.lstat(name)
		if err != nil || info.Inode != inode || info.Links <= 1 {
			continue
		}

		dir, base, _ := w.parent(name)
		_ = dir.Unlink(base) // what stays is a complete copy
	}
}

// sameAfterRename reports whether a file that we have renamed or linked is otherwise still this version.
func (d *Disk) sameAfterRename(version Version, info *vfs.Info) bool {
	if d.volume.StableInodes {
		return version.looksSame(info)
	}
	return version.sameAttributes(versionOf(info, nil))
}

// syncName serves where the sync of a directory may never reach the storage. A
// journalling filesystem behind commits a file's new name with the file.
func (w *walker) syncName(in *inbound) error {
	if w.disk.volume.SyncsDirectories || in.Kind != File {
		return nil
	}

	dir, base, err := w.parent(in.Names[0])
	if err != nil {
		return err
	}
	return syncFile(dir, base)
}

func syncFile(dir vfs.File, base string) error {
	file, err := dir.Open(base, vfs.Read, 0)
	if err != nil {
		return err
	}
	defer release(file)
	return file.Sync()
}
