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
	placed := false
	b.purgeFolders()
	b.each("rename", func(_ int, in *inbound) (err error) {
		if in.Ranged {
			return nil
		}
		placed = true
		if in.Kind == Directory {
			in.Existed = in.twin != ""
			_, err = b.ensure(w, in.Names[0])
			return err
		}
		return b.placeFile(w, in)
	})
	if !placed {
		return nil
	}
	err := w.sync()
	b.each("sync its directory", func(int, *inbound) error { return err })
	return nil
}

func (b *batch) placeFile(w *walker, in *inbound) (err error) {
	if in.folder != nil {
		path, _ := split(in.Names[0])
		if _, err := b.ensure(w, path); err != nil || in.folder.placed {
			return err // it came with its folder, and is still the version that was read back
		}
	}
	from, fromName := in.dir, in.name
	if in.twin != "" {
		if from, fromName, err = w.parent(in.twin); err != nil {
			return err
		}
	}
	for n, name := range in.missing {
		path, base := split(name)
		var dir vfs.File
		if dir, err = b.ensure(w, path); err == nil && in.twin == "" && n == len(in.missing)-1 {
			err = from.Rename(fromName, dir, base)
		} else if err == nil {
			err = from.Link(fromName, dir, base)
		}
		if err != nil {
			w.unplace(in.missing[:n], in.inode)
			break
		}
	}
	if errors.Is(err, syscall.EEXIST) {
		// The next attempt compares the two.
		return faultf(Failed, "its name was taken on the destination during the copy")
	} else if err != nil {
		return err
	}
	for _, name := range in.Names {
		if _, _, err := w.parent(name); err != nil { // so that its directory is synced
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

	// A twin keeps the version that was hashed, even if our links have moved its ctime.
	if in.twin != "" {
		return nil
	}
	in.Copy = versionOf(&info, in.xattrs)
	return w.syncName(in)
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
	file, err := dir.Open(base, vfs.Read, 0)
	if err != nil {
		return err
	}
	defer release(file)
	return file.Sync()
}

// unplace takes back the links of a group that could not be placed whole.
func (w *walker) unplace(names []string, inode uint64) {
	for _, name := range names {
		if info, err := w.lstat(name); err == nil && info.Inode == inode && info.Links > 1 {
			dir, base, _ := w.parent(name)
			_ = dir.Unlink(base) // what stays is a complete copy
		}
	}
}
