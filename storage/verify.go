package storage

import (
	"cmp"
	"errors"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

var errMismatch = &Fault{Code: Failed, Reason: "the copy read back differs from the source"}

// syncStaged makes durable what the batch has staged and not yet synced. A
// failed sync may have dropped any of the data, so it fails every piece.
func (b *batch) syncStaged() error {
	var err error
	if b.batchSync {
		err = b.dir.SyncAll()
	} else if b.hasSpecial() {
		err = b.dir.Sync() // symlinks and nodes cannot be opened for a sync of their own
	}
	b.each("sync", func(_ int, in *inbound) error {
		if in.Ranged && in.partial != nil {
			return b.disk.syncRange(in, err)
		}
		return err
	})
	return nil
}

func (b *batch) hasSpecial() bool {
	for i := range b.pieces {
		if b.pieces[i].Kind == Special {
			return true
		}
	}
	return false
}

// verify reads back what was staged, and reads what was there already.
func (b *batch) verify() error {
	w := b.disk.walk()
	defer w.close()
	b.each("read back", func(_ int, in *inbound) error {
		switch {
		case in.Kind == Directory, in.Ranged && in.twin != "":
			return nil // the seal compares a twin whole
		case in.twin != "":
			return b.verifyTwin(w, in)
		case in.Ranged:
			return b.verifyRange(in)
		}
		return b.verifyStaged(in)
	})
	return b.ctx.Err()
}

func (b *batch) verifyStaged(in *inbound) (err error) {
	how := vfs.Read
	if in.Kind == Special {
		how = vfs.Inspect
	}
	if in.dir == nil {
		return errors.New("the source sent no data")
	}
	file := in.file
	if in.kept {
		defer func() { err = cmp.Or(err, in.close()) }()
	} else if file, err = in.dir.Open(in.name, how, 0); err != nil {
		return err
	} else {
		defer release(file)
	}
	h := held{disk: b.disk, file: file}
	if h.info, err = file.Stat(); err != nil {
		return err
	} else if h.size() != in.header.Size {
		return errMismatch
	}
	// A sealed file's ranges were each read back as they came.
	if in.partial == nil {
		if digest, err := b.readBack(&h, 0, h.size()); err != nil {
			return err
		} else if digest != in.Source.Digest {
			return errMismatch
		}
	}
	return b.verifyMeta(in, &h)
}

func (b *batch) verifyMeta(in *inbound, h *held) error {
	meta := &in.header.Meta
	if in.hadXattrs || len(meta.Xattrs) > 0 {
		var err error
		in.xattrs, err = h.file.Xattrs()
		if err != nil {
			return err
		}
	}

	in.inode = h.info.Inode
	in.Copy = versionOf(&h.info, in.xattrs)

	if err := verifyAttributes(&h.info, meta, b.options.Waive); err != nil {
		return err
	}
	return verifyXattrs(in.xattrs, meta, b.options.Waive)
}

// readBack hashes synced data. Only then can eviction drop it, and the read reach the device.
func (b *batch) readBack(h *held, offset, length int64) (Digest, error) {
	if b.options.VerifyMedia && h.info.IsRegular() {
		h.file.Evict(offset, pageCeil(length))
	}
	digest, err := h.read(b.ctx, offset, length, nil)
	if errors.Is(err, errChanged) {
		err = errMismatch
	}
	return digest, err
}

// verifyTwin accepts a copy that was there already, if it is equal and can be made durable.
func (b *batch) verifyTwin(w *walker, in *inbound) error {
	// A writer that goes unseen here harms nothing: this copy stays.
	h, err := w.holdQuiet(b.ctx, &Item{Names: []string{in.twin}, Kind: in.Kind}, WaiveWriters)
	if err != nil {
		return atDestination(err)
	}
	defer h.close()
	if h.size() != in.Source.Size {
		return errNameTaken
	} else if err := h.makeDurable(); err != nil {
		return err
	}
	proof, err := h.hash(b.ctx, &b.options)
	if err != nil {
		return atDestination(err)
	} else if proof.Digest != in.Source.Digest {
		return errNameTaken
	}
	in.Existed, in.Copy, in.inode = true, proof.Version, h.info.Inode
	return nil
}

// makeDurable syncs a file that someone else wrote, before it counts as a copy.
// An earlier sync may have failed unseen, so its cached pages are not trusted.
func (h *held) makeDurable() error {
	if !h.info.IsRegular() {
		return nil
	}
	err := h.file.Sync()
	h.file.Evict(0, 0)
	return err
}

// atDestination keeps a fault of the existing copy from being read as the source's.
func atDestination(err error) error {
	if fault, ok := errors.AsType[*Fault](err); ok && fault.Code != Refused {
		return faultf(Failed, "the destination has a file of this name, and %s", fault.Reason)
	}
	return err
}

// recheck asks the source whether what was read is still what it holds.
func (b *batch) recheck() error {
	versions, some := make([]*Version, len(b.pieces)), false
	b.each("", func(i int, in *inbound) error {
		// The seal rechecks for all of a file's ranges.
		if !in.Ranged {
			versions[i], some = &in.Source.Version, true
		}
		return nil
	})
	if !some {
		return nil
	}
	faults, err := b.source.Recheck(b.ctx, versions)
	if err != nil {
		return err
	} else if len(faults) != len(versions) {
		return errMalformed
	}
	b.each("", func(i int, in *inbound) error {
		if faults[i] == nil {
			return nil
		} else if faults[i].Code == Gone && in.dir != nil {
			return b.quarantine(in)
		}
		return faults[i]
	})
	return nil
}

// quarantine keeps a staged copy whose source has vanished: it may be the last one.
func (b *batch) quarantine(in *inbound) error {
	kept, err := b.disk.putAside(in.dir, in.name, in.Names[0])
	if errors.Is(err, syscall.ENOENT) {
		return errGone
	} else if err != nil {
		return faultf(Gone, "it vanished during its move, and the copy could not be kept: %v", err)
	}
	return faultf(Gone, "it vanished during its move; the destination keeps the copy as %s", kept)
}
