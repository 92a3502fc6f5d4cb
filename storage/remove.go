package storage

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

// Remove deletes each claimed copy, if it is still the proven version and
// nobody has it open for writing. A copy that is gone already counts as
// removed. The caller vouches that an equal copy is durable elsewhere.
func (d *Disk) Remove(ctx context.Context, claims []Claim, options Options) ([]*Fault, error) {
	return d.take(ctx, claims, &options, func(trashed, _ string) error { return d.trash.Unlink(trashed) })
}

// SetAside moves each claimed copy into .drover/aside, under the same conditions as [Disk.Remove].
func (d *Disk) SetAside(ctx context.Context, claims []Claim, options Options) ([]*Fault, error) {
	return d.take(ctx, claims, &options, func(trashed, name string) error {
		_, err := d.putAside(d.trash, trashed, name)
		return err
	})
}

func (d *Disk) take(ctx context.Context, claims []Claim, options *Options, dispose func(trashed, name string) error) ([]*Fault, error) {
	if err := d.Check(); err != nil {
		return nil, err
	}
	w := d.walk()
	defer w.close()
	faults := make([]*Fault, len(claims))
	for i := range claims {
		if err := errors.Join(ctx.Err(), claims[i].check()); err != nil {
			return nil, err
		} else if claims[i].Kind == Directory {
			faults[i] = failure("delete", w.removeEmpty(claims[i].Names[0]))
		} else {
			faults[i] = failure("delete", w.take(ctx, &claims[i], options, dispose))
		}
	}
	if err := errors.Join(w.sync(), ctx.Err()); err != nil {
		return nil, fmt.Errorf("sync deletes: %w", err)
	}
	return faults, nil
}

// writing changes a directory's entries. If the directory is read-only and
// ours, as in a Go module cache, it is made writable for that one call.
func (d *Disk) writing(dir vfs.File, change func() error) error {
	refusal := change()
	if !errors.Is(refusal, syscall.EACCES) {
		return refusal
	}
	d.unlocking.Lock()
	defer d.unlocking.Unlock()
	info, err := dir.Stat()
	// A chmod can clear setgid for good.
	if err != nil || info.Mode&(0o200|syscall.S_ISGID) != 0 || dir.Chmod(info.Mode&permissions|0o200) != nil {
		return refusal
	}
	err = change()
	_ = dir.Chmod(info.Mode & permissions) // the caller has to know what became of the entry
	return err
}

// removeEmpty leaves a directory that has entries: it now carries those.
func (w *walker) removeEmpty(name string) error {
	dir, base, err := w.parent(name)
	if err == nil {
		err = w.disk.writing(dir, func() error { return dir.Rmdir(base) })
	}
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ENOTEMPTY) || errors.Is(err, syscall.EEXIST) {
		return nil
	}
	return err
}

// take renames a copy's names into the trash before it disposes of them. An
// unlink by name could hit a file saved over it since the check; a rename can be undone.
func (w *walker) take(ctx context.Context, claim *Claim, options *Options, dispose func(trashed, name string) error) error {
	var h held
	err := error(errGone)
	names := claim.Names
	// An interrupted attempt may have removed the first names.
	for ; len(names) > 0; names = names[1:] {
		if h, err = w.hold(names[0], claim.Kind, options.Waive); !errors.Is(err, errGone) {
			break
		}
	}
	if errors.Is(err, errGone) {
		return nil
	} else if err != nil {
		return err
	}
	defer h.close()
	if err := h.matches(ctx, &claim.Proof, options); err != nil {
		return err
	}
	trashed := make([]string, len(names))
	for i, name := range names {
		if trashed[i], err = w.toTrash(name, &claim.Proof.Version); err != nil {
			break
		}
	}
	if err == nil && h.disturbed() {
		err = errBusy
	}
	var after error
	for i, name := range trashed {
		if name != "" && err == nil {
			after = errors.Join(after, dispose(name, names[i]))
		} else if name != "" {
			after = errors.Join(after, w.restore(name, names[i]))
		}
	}
	if after != nil && err != nil {
		return after
	}
	// Once its names are gone the copy is removed; Tidy frees what a failed unlink left.
	return err
}

// matches fails unless the held file is the proven one. A ctime that has
// moved, as after we unlinked one of its names, costs a second read.
func (h *held) matches(ctx context.Context, proof *Proof, options *Options) error {
	if proof.Version.untouched(&h.info) {
		return nil
	} else if !proof.Hashed || !proof.Version.looksSame(&h.info) {
		return errChanged
	}
	now, err := h.hash(ctx, options)
	if err == nil && (now.Digest != proof.Digest || !now.Version.sameXattrs(proof.Version)) {
		return errChanged
	}
	return err
}

// toTrash names the entry after the version that it should be, for recoverTrash.
func (w *walker) toTrash(name string, version *Version) (trashed string, err error) {
	dir, base, err := w.parent(name)
	if err == nil {
		trashed = hex.EncodeToString(version[:16]) + "-" + w.disk.uniqueName()
		err = w.disk.writing(dir, func() error { return dir.Take(base, w.disk.trash, trashed) })
	}
	if errors.Is(err, syscall.ENOENT) {
		return "", nil
	} else if err != nil {
		return "", err
	}
	info, err := w.disk.trash.Lstat(trashed)
	if err == nil && !version.looksSame(&info) {
		err = errChanged
	}
	return trashed, err
}

func (w *walker) restore(trashed, name string) error {
	dir, base, err := w.parent(name)
	if err == nil {
		err = w.disk.writing(dir, func() error { return w.disk.trash.Rename(trashed, dir, base) })
	}
	if err == nil {
		return nil
	}
	kept, err := w.disk.putAside(w.disk.trash, trashed, name)
	if err != nil {
		kept = homeName + "/" + trashName + "/" + trashed
	}
	return faultf(Refused, "it changed as it was being deleted and could not be put back; it is kept as %s", kept)
}

// recoverTrash ends the deletes that a crash interrupted, and keeps whatever is not the version that was checked.
func (d *Disk) recoverTrash() error {
	return d.trash.List(func(name string) error {
		info, err := d.trash.Lstat(name)
		if err != nil {
			return err
		}
		version := versionOf(&info, nil)
		if strings.HasPrefix(name, hex.EncodeToString(version[:16])+"-") {
			return d.trash.Unlink(name)
		}
		_, err = d.putAside(d.trash, name, name)
		return err
	})
}

// putAside moves an entry of ours to .drover/aside/TIME-RANDOM/ITEM, and returns that path.
func (d *Disk) putAside(from vfs.File, fromName, item string) (string, error) {
	path := asideName + "/" + time.Now().UTC().Format("20060102T150405Z") + "-" + rand.Text()[:6] + "/" + item
	above, base := split(path)
	chain := []vfs.File{d.home}
	for part := range strings.SplitSeq(above, "/") {
		dir, err := privateDir(chain[len(chain)-1], part)
		if err != nil {
			return "", err
		}
		defer release(dir)
		chain = append(chain, dir)
	}
	// The way to the file has to be durable before its old name goes.
	last := chain[len(chain)-1]
	for _, dir := range chain[:len(chain)-1] {
		if err := dir.Sync(); err != nil {
			return "", err
		}
	}
	if err := from.Rename(fromName, last, base); err != nil {
		return "", err
	}
	return homeName + "/" + path, last.Sync()
}
