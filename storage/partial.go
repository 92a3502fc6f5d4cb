package storage

import (
	"context"
	"encoding/hex"
	"errors"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/zeebo/xxh3"

	"github.com/drover/drover/storage/internal/vfs"
)

// Range is a part of a large file that has been received.
type Range struct {
	Offset, Length int64
	Digest         Digest
}

// partial is the staging file of a large item, shared by its ranges.
type partial struct {
	name string
	// file is open while users is above zero. Both are guarded by Disk.mu.
	file  vfs.File
	users int
	// closedAs is the file's version when its last user closed it.
	closedAs Version
	// named is set once this file's name is known to be durable.
	named atomic.Bool

	mu sync.Mutex
	// verified holds what this process has read back and nobody has touched since.
	verified map[int64]Range
}

// partialFile has a fixed length, so that no item's name makes it too long.
func partialFile(item string) string {
	hash := xxh3.HashString128(item).Bytes()
	return hex.EncodeToString(hash[:])
}

// openPartial opens an item's staging file, or joins those who have it open.
func (d *Disk) openPartial(item string, create bool) (*partial, error) {
	d.mu.Lock()
	defer d.mu.Unlock()

	name := partialFile(item)
	p := d.partials[name]
	if p == nil {
		p = &partial{name: name}
	}
	if p.users == 0 {
		if err := p.open(d.partial, create); err != nil {
			return nil, err
		}
	}

	p.users++
	d.partials[name] = p
	return p, nil
}

// open is for the first user. What was known of the file holds only if nothing has touched it since the last one.
func (p *partial) open(dir vfs.File, create bool) error {
	file, err := dir.Open(p.name, vfs.Update, 0)
	if errors.Is(err, syscall.EACCES) {
		// An interrupted seal gave it a read-only mode.
		err = errors.Join(dir.Unlink(p.name), syscall.ENOENT)
	}
	if create && errors.Is(err, syscall.ENOENT) {
		file, err = dir.Open(p.name, vfs.Create, 0o600)
	}
	if err != nil {
		return err
	}

	info, err := file.Stat()
	if err == nil && info.Links > 1 {
		// An interrupted seal linked it into the disk: writing would alter that copy.
		err = errors.Join(dir.Unlink(p.name), syscall.ENOENT)
	}
	if err != nil {
		release(file)
		return err
	}

	p.file = file
	if !p.closedAs.untouched(&info) {
		p.verified = map[int64]Range{}
		p.named.Store(false)
	}
	return nil
}

func (d *Disk) closePartial(p *partial) {
	d.mu.Lock()
	defer d.mu.Unlock()

	p.users--
	if p.users > 0 {
		return
	}

	info, err := p.file.Stat()
	p.closedAs = versionOf(&info, nil)
	release(p.file) // every write was synced or has failed

	now, lookErr := d.partial.Lstat(p.name)
	stillStaged := err == nil && lookErr == nil && now.Same(&info)
	if !stillStaged && d.partials[p.name] == p {
		delete(d.partials, p.name)
	}
}

// discard drops a partial file. Its other users write on into the void, and the seal finds that out.
func (d *Disk) discard(p *partial) {
	d.mu.Lock()
	defer d.mu.Unlock()

	if d.partials[p.name] == p {
		delete(d.partials, p.name)
		_ = d.partial.Unlink(p.name) // or else Tidy will
	}
}

func (p *partial) setVerified(r Range, verified bool) {
	p.mu.Lock()
	defer p.mu.Unlock()
	if verified {
		p.verified[r.Offset] = r
	} else {
		delete(p.verified, r.Offset)
	}
}

func (p *partial) isVerified(r Range) bool {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.verified[r.Offset] == r
}

// hasData reports whether an earlier attempt wrote into the piece's range.
func (p *partial) hasData(piece *Piece) bool {
	start, _, err := p.file.Extent(piece.Offset)
	return err != nil || (start >= 0 && start < piece.Offset+piece.Length)
}

// clear zeroes a range that is about to be written again, since holes are not sent.
func (p *partial) clear(piece *Piece) error {
	p.setVerified(Range{Offset: piece.Offset}, false)
	if !p.hasData(piece) {
		return nil
	}

	err := p.file.Punch(piece.Offset, piece.Length)
	if !errors.Is(err, syscall.ENOTSUP) {
		return err
	}

	blank := make([]byte, chunkSize)
	end := piece.Offset + piece.Length
	for offset := piece.Offset; offset < end; offset += chunkSize {
		if err := p.file.WriteAt(blank[:min(chunkSize, end-offset)], offset); err != nil {
			return err
		}
	}
	return nil
}

// openRange prepares for one range. Data left by an earlier attempt is kept
// only if the source finds that it has the same digest.
func (b *batch) openRange(in *inbound) (Want, error) {
	p, err := b.disk.openPartial(in.Names[0], true)
	if err != nil {
		return Want{}, err
	}
	in.partial = p
	in.file = p.file

	info, err := in.file.Stat()
	if err != nil {
		return Want{}, err
	}
	if info.Size != in.Size {
		if err := in.file.Truncate(in.Size); err != nil {
			return Want{}, err
		}
	}
	if !p.hasData(in.Piece) {
		return Want{Need: NeedData}, nil
	}

	in.file.Evict(in.Offset, pageCeil(in.Length)) // the cache may hold what a failed sync dropped
	h := held{disk: b.disk, file: in.file, info: info}
	have, err := h.read(b.ctx, in.Offset, in.Length, nil)
	return Want{Need: NeedIfDiffer, Have: have}, err
}

// syncRange makes a range durable. After a failed sync, the cache can show data that the device never got.
func (d *Disk) syncRange(in *inbound, batchErr error) error {
	if err := errors.Join(batchErr, in.file.Sync()); err != nil {
		d.discard(in.partial)
		return err
	}
	if in.partial.named.Load() {
		return nil
	}

	err := d.partial.Sync()
	in.partial.named.Store(err == nil)
	return err
}

func (b *batch) verifyRange(p *partial, r Range) error {
	h := held{disk: b.disk, file: p.file, info: vfs.Info{Mode: syscall.S_IFREG}}
	if err := b.readBack(&h, r); err != nil {
		return err
	}

	p.setVerified(r, true)
	return nil
}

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

// checkRanges checks that the staging file holds the ranges, reading those that this process has not.
func (b *batch) checkRanges(in *inbound, ranges []Range) error {
	if in.existing != "" {
		return nil
	}

	p, err := b.disk.openPartial(in.Names[0], false)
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
	in.dir = b.disk.partial
	in.name = p.name
	in.written = -1 // not known, so its length is set
	return nil
}

// Discard frees the staged ranges of items that will not be completed.
func (d *Disk) Discard(names []string) {
	for _, name := range names {
		p, err := d.openPartial(name, false)
		if err != nil {
			continue
		}

		d.discard(p)
		d.closePartial(p)
	}
}
