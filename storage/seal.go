package storage

import (
	"context"
	"errors"
	"syscall"
)

var errLost = &Fault{Code: Lost, Reason: "its staged ranges were lost or damaged"}

// Seal completes a file whose ranges have all been received from one version
// of the source, in order of offset. The source has the item as its only piece.
func (d *Disk) Seal(ctx context.Context, item Item, version Version, ranges []Range, source Source, options Options) (Arrival, error) {
	whole, err := joinRanges(ranges)
	if err != nil {
		return Arrival{}, err
	}

	b, err := d.newBatch(ctx, []Piece{{Item: item}}, source, options)
	if err != nil {
		return Arrival{}, err
	}
	defer b.cleanUp()

	b.findExisting()
	b.each("stage", func(_ int, in *inbound) error { return b.checkRanges(in, ranges) })
	if err := b.fetch([]Want{{Need: NeedHeader}}); err != nil {
		return Arrival{}, err
	}

	in := &b.pieces[0]
	in.Source.Digest = whole.Digest
	in.Fault = b.finishSealed(in, version, whole.Length)

	arrivals, err := b.complete()
	if err != nil {
		return Arrival{}, err
	}
	return arrivals[0], nil
}

// joinRanges returns the one range that the given ones add up to.
func joinRanges(ranges []Range) (Range, error) {
	var whole Range
	for _, r := range ranges {
		if r.Offset != whole.Length || r.Offset%digestBlock != 0 || r.Length <= 0 {
			return Range{}, errMalformed
		}
		whole.Length += r.Length
		whole.Digest.add(r.Digest)
	}
	return whole, nil
}

// checkRanges checks that the staging file holds the ranges, reading those that this process has not.
func (b *batch) checkRanges(in *inbound, ranges []Range) error {
	if in.existing != "" {
		return nil
	}

	p, err := b.disk.openPartial(in.staging.area, in.Names[0], false)
	if errors.Is(err, syscall.ENOENT) {
		return errLost
	}
	if err != nil {
		return err
	}
	in.partial = p

	for _, r := range ranges {
		if p.isVerified(r) {
			continue
		}

		err := b.verifyRange(p, r)
		if errors.Is(err, errMismatch) {
			return errLost
		}
		if err != nil {
			return err
		}
	}

	in.file = p.file
	in.dir = p.dir
	in.name = p.name
	in.written = -1 // not known, so its length is set
	return nil
}

// finishSealed gives the file its metadata, if the source is still the version that the ranges came from.
func (b *batch) finishSealed(in *inbound, version Version, size int64) *Fault {
	if in.Fault != nil && in.Fault.Code == Gone && in.dir != nil {
		return b.keepAside(in)
	}
	if in.Fault != nil {
		return in.Fault
	}
	if in.Source.Version != version || in.Source.Size != size {
		return errChanged
	}
	if in.partial == nil {
		return nil
	}

	if err := b.finishFile(in); err != nil {
		b.disk.discard(in.partial)
		return failure("stage", err)
	}
	return nil
}
