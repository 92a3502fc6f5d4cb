package storage

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/storage/internal/vfs"
)

var errMismatch = &Fault{Code: Failed, Cause: Damaged, Reason: "the copy read back differs from the source"}

// syncStaged makes durable what the batch has staged and not yet synced. A
// failed sync may have dropped any of the data, so it fails every piece.
func (b *batch) syncStaged() error {
	err := b.syncShared()

	// The last range is the last to reach the device, so the journal's commit for it serves the others too.
	for i := range slices.Backward(b.pieces) {
		in := &b.pieces[i]
		if in.Fault == nil && in.Ranged && in.partial != nil {
			in.fail("sync", b.disk.syncRange(in, err))
		}
		in.fail("sync", err)
	}
	return nil
}

// syncShared makes the one sync that serves several pieces, if any does.
func (b *batch) syncShared() error {
	for _, staging := range b.stagings {
		var err error
		if b.batchSync {
			err = staging.dir.SyncAll()
		} else if b.hasSpecial() {
			err = staging.dir.Sync() // symlinks and nodes cannot be opened for a sync of their own
		}
		if err != nil {
			return err
		}
	}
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
		case in.Kind == Directory:
			return nil
		case in.Ranged && in.existing != "":
			return nil // the seal compares an existing copy whole
		case in.existing != "":
			return b.verifyExisting(w, in)
		case in.Ranged:
			return b.verifyRange(in.partial, Range{Offset: in.Offset, Length: in.Length, Digest: in.Source.Digest})
		}
		return b.verifyStaged(in)
	})
	return b.ctx.Err()
}

// verifyExisting accepts a copy that was there already, if it is equal and can be made durable.
func (b *batch) verifyExisting(w *walker, in *inbound) error {
	// A writer that goes unseen here harms nothing: this copy stays.
	h, err := w.holdQuiet(b.ctx, &Item{Names: []string{in.existing}, Kind: in.Kind}, WaiveWriters)
	if err != nil {
		return atDestination(err)
	}
	defer h.close()

	if h.size() != in.Source.Size {
		return errNameTaken
	}
	if err := h.makeDurable(); err != nil {
		return err
	}

	proof, err := h.hash(b.ctx, &b.options)
	if err != nil {
		return atDestination(err)
	}
	if proof.Digest != in.Source.Digest {
		return errNameTaken
	}

	in.Existed = true
	in.Copy = proof.Version
	in.inode = h.info.Inode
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
	fault, ok := errors.AsType[*Fault](err)
	if ok && fault.Code != Refused {
		return faultf(Failed, "the destination has a file of this name, and %s", fault.Reason)
	}
	return err
}

func (b *batch) verifyStaged(in *inbound) error {
	if in.dir == nil {
		return errors.New("the source sent no data")
	}
	if in.keptOpen {
		err := b.verifyFile(in, in.file)
		closeErr := in.close()
		return cmp.Or(err, closeErr)
	}

	how := vfs.Read
	if in.Kind == Special {
		how = vfs.Inspect
	}
	file, err := in.dir.Open(in.name, how, 0)
	if err != nil {
		return err
	}
	defer release(file)

	return b.verifyFile(in, file)
}

func (b *batch) verifyFile(in *inbound, file vfs.File) error {
	info, err := file.Stat()
	if err != nil {
		return err
	}
	h := held{disk: b.disk, file: file, info: info}
	if h.size() != in.header.Size {
		return errMismatch
	}

	// A sealed file's ranges were each read back as they came.
	if in.partial == nil {
		if err := b.readBack(&h, Range{Length: h.size(), Digest: in.Source.Digest}); err != nil {
			return err
		}
	}
	return b.verifyMeta(in, &h)
}

// readBack fails unless a range has its digest. The data must be synced: only then can eviction drop it, and the read reach the device.
func (b *batch) readBack(h *held, want Range) error {
	if b.options.VerifyMedia && h.info.IsRegular() {
		h.file.Evict(want.Offset, pageCeil(want.Length))
	}

	digest, err := b.digestOf(h, want.Offset, want.Length)
	if errors.Is(err, errChanged) {
		return errMismatch
	}
	if err != nil {
		return err
	}
	if digest != want.Digest {
		return errMismatch
	}
	return nil
}

// digestOf reads a staged range. A hard disk stands idle meanwhile, so several cores share the work.
// They do so only in the page cache, as they would make the disk seek.
func (b *batch) digestOf(h *held, offset, length int64) (Digest, error) {
	inHurry := b.disk.Rotational() && b.options.GiveWay == nil
	if !inHurry || length <= sharedPart || !h.file.Cached(offset, length) {
		return h.read(b.ctx, offset, length, b.options.givingWay(b.ctx))
	}
	return h.readInParts(b.ctx, offset, length)
}

const (
	// A range is cut into parts of sharedPart bytes, and up to maxReaders of those are read at once.
	sharedPart = 8 << 20
	maxReaders = 4
)

// readInParts gives the same digest as read, since the digests of parts add up.
func (h *held) readInParts(ctx context.Context, offset, length int64) (Digest, error) {
	parts := make([]Digest, (length+sharedPart-1)/sharedPart)
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(maxReaders)
	for i := range parts {
		start := int64(i) * sharedPart
		group.Go(func() (err error) {
			parts[i], err = h.read(ctx, offset+start, min(sharedPart, length-start), nil)
			return err
		})
	}
	err := group.Wait()

	var whole Digest
	for _, part := range parts {
		whole.add(part)
	}
	return whole, err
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
