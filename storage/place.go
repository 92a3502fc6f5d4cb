package storage

import (
	"errors"
	"strconv"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// stagedFolder is a directory that waits in staging with its metadata, so
// that it is never seen under its real name with the wrong owner or ACL.
type stagedFolder struct {
	name  string
	fault *Fault
}

// stageFolders prepares each directory that a piece needs and the disk lacks.
func (b *batch) stageFolders() error {
	w := b.disk.walk()
	defer w.close()
	b.folders = map[string]stagedFolder{}
	var missing []string
	b.each("look for its directory", func(_ int, in *inbound) error {
		if in.Ranged {
			return nil
		}
		for _, name := range in.missing {
			for path := folderOf(name, in.Kind); ; path, _ = split(path) {
				if _, known := b.folders[path]; known {
					break
				} else if _, err := w.dir(path); err == nil {
					break
				} else if !errors.Is(err, syscall.ENOENT) {
					return err
				}
				b.folders[path] = stagedFolder{name: "d" + strconv.Itoa(len(missing))}
				missing = append(missing, path)
			}
		}
		return nil
	})
	if len(missing) == 0 {
		return nil
	}
	metas, err := b.source.Folders(b.ctx, missing)
	if err != nil {
		return err
	} else if len(metas) != len(missing) {
		return errMalformed
	}
	for i, path := range missing {
		folder := b.folders[path]
		if fault := failure("stage", b.stageFolder(folder.name, metas[i])); fault != nil {
			folder.fault = faultf(fault.Code, "directory %q: %s", path, fault.Reason)
			b.folders[path] = folder
		}
	}
	return nil
}

func (b *batch) stageFolder(name string, source *Meta) error {
	if source == nil {
		return faultf(Failed, "the source cannot read it")
	} else if err := b.dir.Mkdir(name, 0o700); err != nil {
		return err
	}
	dir, err := b.dir.Open(name, vfs.Directory, 0)
	if err != nil {
		return err
	}
	defer release(dir)
	meta := *source
	// An agent that is not root has to be able to fill it; Tidy sets the exact mode.
	meta.Mode |= 0o700
	info, err := dir.Stat()
	if err != nil {
		return err
	} else if err := applyMeta(dir, &info, &meta, b.options.Waive); err != nil {
		return err
	} else if info, err = dir.Stat(); err != nil {
		return err
	}
	if source.Mode != meta.Mode {
		meta.Xattrs = nil // the wider mode shows in its ACL
	}
	if err := verifyMeta(dir, &info, &meta, b.options.Waive); err != nil || b.batchSync {
		return err
	}
	return dir.Sync()
}

// ensure opens a directory, first moving it and its ancestors out of staging if need be.
func (b *batch) ensure(w *walker, path string) (vfs.File, error) {
	dir, err := w.dir(path)
	folder, staged := b.folders[path]
	if !staged || !errors.Is(err, syscall.ENOENT) {
		return dir, err
	} else if folder.fault != nil {
		return nil, folder.fault
	}
	above, base := split(path)
	parent, err := b.ensure(w, above)
	if err != nil {
		return nil, err
	}
	if err := b.dir.Rename(folder.name, parent, base); err != nil && !errors.Is(err, syscall.EEXIST) {
		return nil, err
	}
	return w.dir(path)
}

// place gives each verified piece its real names, and makes those durable.
func (b *batch) place() error {
	w := b.disk.walk()
	defer w.close()
	placed := false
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
	intact := info.Inode == in.inode && in.Copy.looksSame(&info)
	if in.twin == "" {
		intact = info.Inode == in.inode && (in.Kind != File || info.Size == in.header.Size)
	}
	if !intact {
		return faultf(Failed, "the new copy was changed as it arrived")
	}
	// A twin keeps the version that was hashed, even if our links have moved its ctime.
	if in.twin == "" {
		in.Copy = versionOf(&info, in.header.Meta.Xattrs)
	}
	return nil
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
