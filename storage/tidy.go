package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"syscall"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

// Folder is a directory that a migration created, with the mode and times
// that its source had before any file was deleted from it.
type Folder struct {
	Name         string
	Mode         uint32
	Atime, Mtime time.Time
}

// tidyBatch bounds the directories that are open at once.
const tidyBatch = 1024

// Tidy removes the emptied directories that are empty indeed, and then gives
// the created ones their final mode and times. Both go deepest first. It
// returns the directories that it could not finish.
func (d *Disk) Tidy(ctx context.Context, created []Folder, emptied []string, options Options) (map[string]*Fault, error) {
	if err := d.Check(); err != nil {
		return nil, err
	}
	if d.config.ReadOnly {
		return nil, errReadOnly
	}
	faults := map[string]*Fault{}

	emptied = slices.Clone(emptied)
	slices.Sort(emptied)
	slices.Reverse(emptied)
	err := inBatches(ctx, d, emptied, func(w *walker, name string) {
		if err := w.removeEmpty(name); err != nil {
			faults[name] = failure("remove the emptied directory", err)
		}
	})
	if err != nil {
		return nil, err
	}

	created = slices.Clone(created)
	slices.SortStableFunc(created, func(a, b Folder) int { return len(b.Name) - len(a.Name) })
	err = inBatches(ctx, d, created, func(w *walker, folder Folder) {
		if err := w.finishFolder(&folder, options.Waive); err != nil {
			faults[folder.Name] = failure("finish the directory", err)
		}
	})
	return faults, err
}

func inBatches[T string | Folder](ctx context.Context, d *Disk, all []T, visit func(*walker, T)) error {
	for batch := range slices.Chunk(all, tidyBatch) {
		w := d.walk()
		for _, one := range batch {
			visit(w, one)
		}
		err := w.sync()
		w.close()

		if err := errors.Join(err, ctx.Err()); err != nil {
			return fmt.Errorf("sync directories: %w", err)
		}
	}
	return nil
}

func (w *walker) finishFolder(folder *Folder, waive Waiver) error {
	if err := checkName(folder.Name); err != nil {
		return err
	}

	dir, err := w.dir(folder.Name)
	_, isFault := errors.AsType[*Fault](err)
	if isFault || errors.Is(err, syscall.ENOENT) {
		return nil // its items never came, and are listed
	}
	if err != nil {
		return err
	}
	info, err := dir.Stat()
	if err != nil {
		return err
	}

	// Any mode but the one that it was staged with was set by someone else, and stays.
	mode := folder.Mode & permissions
	staged := mode | 0o700
	if info.Mode&permissions == staged && staged != mode {
		err := dir.Chmod(mode)
		if err != nil && waive&WaiveMode == 0 {
			return cannotKeep("mode", err)
		}
	}

	err = dir.SetTimes(folder.Atime, folder.Mtime)
	if err != nil && waive&WaiveTimes == 0 {
		return cannotKeep("times", err)
	}
	return nil
}

// ClearStaging deletes everything that is staged. No transfer may be under way.
func (d *Disk) ClearStaging() error {
	d.mu.Lock()
	clear(d.partials)
	d.mu.Unlock()

	if d.ReadOnly() {
		return nil
	}
	if err := errors.Join(d.clearStage(), d.inWork(partialName, removeAll), d.removeAreas()); err != nil {
		return fmt.Errorf("clear staging: %w", err)
	}
	return nil
}

// Stamp stands for a directory's mode and owner.
type Stamp uint64

func stampOf(info *vfs.Info) Stamp {
	// No stamp is 0, as the mode has the bits of the type.
	return Stamp(info.Mode) | Stamp(info.UID*0x9e3779b1^info.GID)<<32
}

// Restamped reports whether a directory no longer has the stamp that a scan gave it. It is false for the stamp 0.
func (d *Disk) Restamped(name string, stamp Stamp) bool {
	if stamp == 0 {
		return false
	}

	w := d.walk()
	defer w.close()

	info, err := w.lstat(name)
	return err == nil && info.IsDir() && stampOf(&info) != stamp
}

// removeEmpty leaves a directory that has entries: it now carries those.
func (w *walker) removeEmpty(name string) error {
	// An rmdir would remove an empty subvolume, with its quota and its settings.
	sub, err := w.subvolumeFor(name)
	if err == nil && sub.path == name {
		return nil
	}
	if err != nil && !hasCode(err, Conflict) {
		return err
	}

	dir, base, err := w.parent(name)
	if err == nil {
		err = w.disk.whileWritable(dir, func() error { return dir.Rmdir(base) })
	}

	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENOTEMPTY) || errors.Is(err, syscall.EEXIST) {
		return nil
	}
	return err
}

// remakeFolder brings back an empty directory, unless it is there.
func (w *walker) remakeFolder(name string, meta *Meta) error {
	parent, base, err := w.parent(name)
	if err != nil {
		return err
	}

	err = w.disk.whileWritable(parent, func() error { return parent.Mkdir(base, 0o700) })
	if errors.Is(err, syscall.EEXIST) {
		return nil
	}
	if err != nil {
		return err
	}

	dir, err := parent.Open(base, vfs.Directory, 0)
	if err != nil {
		return err
	}
	defer release(dir)

	before, err := attributesOf(dir)
	if err != nil {
		return err
	}
	return applyMeta(dir, before, meta, WaiveOwner|WaiveMode|WaiveTimes|WaiveXattrs)
}
