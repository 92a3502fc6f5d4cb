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
	// It is name in staging.
	staging *staging
	name    string
	// dir is open if the folder takes files, and files counts the attempts to create one.
	dir   vfs.File
	files int
	// needed is set if the disk still lacked it after the data had come, and placed once it has its real name.
	needed, placed bool
	fault          *Fault
}

// createInFolder creates a file in the folder that will become its directory, and reports whether it did.
// The folder has no default ACL until all files are made. A failure shows again when the file is staged alone.
func (b *batch) createInFolder(in *inbound) bool {
	if !b.batchSync || !in.lacksDirectory || in.Kind != File || len(in.Names) > 1 {
		return false
	}

	path, base := split(in.Names[0])
	folder := b.folder(path, in.staging)
	b.openFolder(folder)
	if folder.dir == nil {
		return false
	}

	folder.files++
	file, err := folder.dir.Open(base, vfs.Create, in.createMode())
	if err != nil {
		return false
	}

	in.folder = folder
	in.dir = folder.dir
	in.name = base
	in.file = file
	return true
}

// openFolder makes a folder ready to take files, if it can, and if there is a descriptor to spare.
func (b *batch) openFolder(folder *stagedFolder) {
	if folder.dir != nil {
		return
	}
	spare := keptFiles.TryAcquire(1)
	if !spare {
		return
	}

	dir, err := folder.make()
	if err != nil {
		keptFiles.Release(1)
		return
	}
	folder.dir = dir
}

// stageFolders prepares each directory that a piece needs and the disk lacks.
func (b *batch) stageFolders() error {
	missing := b.missingFolders()
	if len(missing) == 0 {
		return nil
	}

	metas, err := b.source.Folders(b.ctx, missing)
	if err != nil {
		return err
	}
	if len(metas) != len(missing) {
		return errMalformed
	}

	for i, path := range missing {
		folder := b.folders[path]
		err := b.stageFolder(folder, metas[i])
		folder.fail(path, err)
	}
	return nil
}

// missingFolders marks the directories that the disk lacks as needed, and returns their paths.
func (b *batch) missingFolders() (missing []string) {
	w := b.disk.walk()
	defer w.close()

	b.each("look for its directory", func(_ int, in *inbound) error {
		if in.Ranged {
			return nil
		}

		for _, name := range in.missing {
			paths, err := b.markMissing(w, folderOf(name, in.Kind), in.staging)
			missing = append(missing, paths...)
			if err != nil {
				return err
			}
		}
		return nil
	})
	return missing
}

// markMissing goes up from path, until a directory exists or has been marked already.
func (b *batch) markMissing(w *walker, path string, in *staging) (marked []string, err error) {
	for {
		known := b.folders[path]
		if known != nil && known.needed {
			return marked, nil
		}
		_, err := w.dir(path)
		if !errors.Is(err, syscall.ENOENT) {
			return marked, err
		}

		b.folder(path, in).needed = true
		marked = append(marked, path)
		path, _ = split(path)
	}
}

func (b *batch) stageFolder(folder *stagedFolder, source *Meta) (err error) {
	if source == nil {
		return faultf(Failed, "the source cannot read it")
	}

	dir := folder.dir
	if dir == nil {
		dir, err = folder.make()
		if err != nil {
			return err
		}
		defer release(dir)
	}

	if err := copyFolderMeta(dir, source, b.options.Waive); err != nil {
		return err
	}
	if b.batchSync {
		return nil
	}
	return dir.Sync()
}

// copyFolderMeta gives a staged directory its source's metadata, and reads that back.
func copyFolderMeta(dir vfs.File, source *Meta, waive Waiver) error {
	// An agent that is not root has to be able to fill it; Tidy sets the exact mode.
	meta := *source
	meta.Mode |= 0o700

	before, err := attributesOf(dir)
	if err != nil {
		return err
	}
	if err := applyMeta(dir, before, &meta, waive); err != nil {
		return err
	}

	after, err := attributesOf(dir)
	if err != nil {
		return err
	}
	if err := verifyAttributes(&after.info, &meta, waive); err != nil {
		return err
	}

	// A wider mode shows in the ACL, which then cannot be compared.
	if source.Mode != meta.Mode {
		return nil
	}
	return verifyXattrs(after.xattrs, &meta, waive)
}

func (b *batch) folder(path string, in *staging) *stagedFolder {
	if b.folders[path] == nil {
		b.folders[path] = &stagedFolder{staging: in, name: "d" + strconv.Itoa(len(b.folders))}
	}
	return b.folders[path]
}

func (f *stagedFolder) make() (vfs.File, error) {
	err := f.staging.dir.Mkdir(f.name, 0o700)
	if err != nil && !errors.Is(err, syscall.EEXIST) {
		return nil, err
	}
	return f.staging.dir.Open(f.name, vfs.Directory, 0)
}

func (f *stagedFolder) fail(path string, err error) {
	fault := failure("stage", err)
	if fault != nil {
		f.fault = faultf(fault.Code, "directory %q: %s", path, fault.Reason)
		f.fault.Cause = fault.Cause
	}
}

func (b *batch) closeFolders() {
	for _, folder := range b.folders {
		if folder.dir != nil {
			release(folder.dir)
			keptFiles.Release(1)
		}
	}
}
