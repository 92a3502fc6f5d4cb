package storage

import (
	"errors"
	"strconv"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// stagedFolder is a directory that waits in staging with its metadata, so
// that it is never seen under its real name with the wrong owner or ACL.
// Files may wait in it under their own names; one rename then places them all.
type stagedFolder struct {
	name string
	// dir is open if the folder takes files, and files counts the attempts to create one.
	dir   vfs.File
	files int
	// needed is set if the disk still lacked it after the data had come, and placed once it has its real name.
	needed, placed bool
	fault          *Fault
}

func (b *batch) folder(path string) *stagedFolder {
	if b.folders[path] == nil {
		b.folders[path] = &stagedFolder{name: "d" + strconv.Itoa(len(b.folders))}
	}
	return b.folders[path]
}

func (f *stagedFolder) fail(path string, err error) {
	if fault := failure("stage", err); fault != nil {
		f.fault = faultf(fault.Code, "directory %q: %s", path, fault.Reason)
	}
}

// createInFolder creates a file in the folder that will become its directory, and reports whether it did.
// The folder has no default ACL until all files are made. A failure shows again when the file is staged alone.
func (b *batch) createInFolder(in *inbound) bool {
	if !b.batchSync || !in.homeless || in.Kind != File || len(in.Names) > 1 {
		return false
	}
	path, base := split(in.Names[0])
	folder := b.folder(path)
	var err error
	if folder.dir == nil {
		if !keptFiles.TryAcquire(1) {
			return false
		} else if folder.dir, err = b.makeFolder(folder); err != nil {
			keptFiles.Release(1)
			return false
		}
	}
	folder.files++
	if in.file, err = folder.dir.Open(base, vfs.Create, in.createMode()); err != nil {
		return false
	}
	in.folder, in.dir, in.name = folder, folder.dir, base
	return true
}

func (b *batch) makeFolder(folder *stagedFolder) (vfs.File, error) {
	if err := b.dir.Mkdir(folder.name, 0o700); err != nil && !errors.Is(err, syscall.EEXIST) {
		return nil, err
	}
	return b.dir.Open(folder.name, vfs.Directory, 0)
}

func (b *batch) closeFolders() {
	for _, folder := range b.folders {
		if folder.dir != nil {
			release(folder.dir)
			keptFiles.Release(1)
		}
	}
}

// stageFolders prepares each directory that a piece needs and the disk lacks.
func (b *batch) stageFolders() error {
	w := b.disk.walk()
	defer w.close()
	var missing []string
	b.each("look for its directory", func(_ int, in *inbound) error {
		if in.Ranged {
			return nil
		}
		for _, name := range in.missing {
			for path := folderOf(name, in.Kind); ; path, _ = split(path) {
				if known := b.folders[path]; known != nil && known.needed {
					break
				} else if _, err := w.dir(path); err == nil {
					break
				} else if !errors.Is(err, syscall.ENOENT) {
					return err
				}
				b.folder(path).needed = true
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
		b.folders[path].fail(path, b.stageFolder(b.folders[path], metas[i]))
	}
	return nil
}

func (b *batch) stageFolder(folder *stagedFolder, source *Meta) (err error) {
	if source == nil {
		return faultf(Failed, "the source cannot read it")
	}
	dir := folder.dir
	if dir == nil {
		if dir, err = b.makeFolder(folder); err != nil {
			return err
		}
		defer release(dir)
	}
	meta := *source
	// An agent that is not root has to be able to fill it; Tidy sets the exact mode.
	meta.Mode |= 0o700
	before, err := attributesOf(dir)
	if err != nil {
		return err
	}
	if err := applyMeta(dir, before, &meta, b.options.Waive); err != nil {
		return err
	}

	after, err := attributesOf(dir)
	if err != nil {
		return err
	}
	if err := verifyAttributes(&after.info, &meta, b.options.Waive); err != nil {
		return err
	}
	// A wider mode shows in the ACL, which then cannot be compared.
	if source.Mode == meta.Mode {
		if err := verifyXattrs(after.xattrs, &meta, b.options.Waive); err != nil {
			return err
		}
	}

	if b.batchSync {
		return nil
	}
	return dir.Sync()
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
			folder.fail(path, folder.keepOnly(verified[folder]))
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
	if err == nil && len(unseen) > 0 {
		err = errors.New("a staged file is missing")
	}
	for _, name := range others {
		if err == nil {
			err = f.dir.Unlink(name)
		}
	}
	if err != nil {
		return err
	}
	return f.dir.Sync()
}

// ensure opens a directory, first moving it and its ancestors out of staging if need be.
func (b *batch) ensure(w *walker, path string) (vfs.File, error) {
	dir, err := w.dir(path)
	folder := b.folders[path]
	if folder == nil || !folder.needed || !errors.Is(err, syscall.ENOENT) {
		return dir, err
	} else if folder.fault != nil {
		return nil, folder.fault
	}
	above, base := split(path)
	parent, err := b.ensure(w, above)
	if err != nil {
		return nil, err
	}
	err = b.dir.Rename(folder.name, parent, base)
	if folder.placed = err == nil; err != nil && !errors.Is(err, syscall.EEXIST) {
		return nil, err
	}
	return w.dir(path)
}
