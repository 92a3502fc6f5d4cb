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
	// left is the file's version when its last user closed it.
	left Version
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

func (d *Disk) openPartial(item string, create bool) (*partial, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	name := partialFile(item)
	p := d.partials[name]
	if p == nil {
		p = &partial{name: name}
	}
	if p.users == 0 {
		file, err := d.partial.Open(name, vfs.Update, 0)
		if errors.Is(err, syscall.EACCES) {
			// An interrupted seal gave it a read-only mode.
			err = errors.Join(d.partial.Unlink(name), syscall.ENOENT)
		}
		if create && errors.Is(err, syscall.ENOENT) {
			file, err = d.partial.Open(name, vfs.Create, 0o600)
		}
		if err != nil {
			return nil, err
		}
		info, err := file.Stat()
		if err == nil && info.Links > 1 {
			// An interrupted seal linked it into the disk: writing would alter that copy.
			err = errors.Join(d.partial.Unlink(name), syscall.ENOENT)
		}
		if err != nil {
			release(file)
			return nil, err
		}
		if p.file = file; !p.left.untouched(&info) {
			p.verified = map[int64]Range{}
			p.named.Store(false)
		}
	}
	p.users++
	d.partials[name] = p
	return p, nil
}

func (d *Disk) closePartial(p *partial) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if p.users--; p.users > 0 {
		return
	}
	info, err := p.file.Stat()
	p.left = versionOf(&info, nil)
	release(p.file) // every write was synced or has failed
	if now, lookErr := d.partial.Lstat(p.name); (err != nil || lookErr != nil || !now.Same(&info)) && d.partials[p.name] == p {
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
	for offset, end := piece.Offset, piece.Offset+piece.Length; offset < end; offset += chunkSize {
		if err := p.file.WriteAt(blank[:min(chunkSize, end-offset)], offset); err != nil {
			return err
		}
	}
	return nil
}

// openRange prepares for one range. Data left by an earlier attempt is kept
// only if the source finds that it has the same digest.
func (b *batch) openRange(in *inbound) (want Want, err error) {
	if in.partial, err = b.disk.openPartial(in.Names[0], true); err != nil {
		return want, err
	}
	in.file = in.partial.file
	h := held{disk: b.disk, file: in.file}
	if h.info, err = in.file.Stat(); err != nil {
		return want, err
	} else if h.info.Size != in.Size {
		if err := in.file.Truncate(in.Size); err != nil {
			return want, err
		}
	}
	if in.partial.hasData(in.Piece) {
		want.Need = NeedIfDiffer
		in.file.Evict(in.Offset, pageCeil(in.Length)) // the cache may hold what a failed sync dropped
		want.Have, err = h.read(b.ctx, in.Offset, in.Length, nil)
	}
	return want, err
}

// syncRange makes a range durable. After a failed sync, the cache can show data that the device never got.
func (d *Disk) syncRange(in *inbound, batchErr error) error {
	if err := errors.Join(batchErr, in.file.Sync()); err != nil {
		d.discard(in.partial)
		return err
	} else if in.partial.named.Load() {
		return nil
	}
	err := d.partial.Sync()
	in.partial.named.Store(err == nil)
	return err
}

func (b *batch) verifyRange(in *inbound) error {
	return b.checkRange(in.partial, Range{Offset: in.Offset, Length: in.Length, Digest: in.Source.Digest})
}

func (b *batch) checkRange(p *partial, r Range) error {
	h := held{disk: b.disk, file: p.file, info: vfs.Info{Mode: syscall.S_IFREG}}
	if digest, err := b.readBack(&h, r.Offset, r.Length); err != nil {
		return err
	} else if digest != r.Digest {
		return errMismatch
	}
	p.setVerified(r, true)
	return nil
}

var errLost = &Fault{Code: Lost, Reason: "its staged ranges were lost or damaged"}

// Seal completes a file whose ranges have all been received from one version
// of the source, in order of offset. The source has the item as its only piece.
func (d *Disk) Seal(ctx context.Context, item Item, version Version, ranges []Range, source Source, options Options) (Arrival, error) {
	var whole Proof
	for _, r := range ranges {
		if r.Offset != whole.Size || r.Offset%digestBlock != 0 || r.Length <= 0 {
			return Arrival{}, errMalformed
		}
		whole.Size += r.Length
		whole.Digest.add(r.Digest)
	}
	arrivals, err := d.inBatch(ctx, []Piece{{Item: item}}, source, options, func(b *batch) error {
		b.survey(func(_ int, in *inbound) error { return b.gather(in, ranges) })
		if err := b.fetch([]Want{{Need: NeedHeader}}); err != nil {
			return err
		}
		in := &b.pieces[0]
		switch {
		case in.Fault != nil && in.Fault.Code == Gone && in.dir != nil:
			in.Fault = failure("", b.quarantine(in))
		case in.Fault == nil && (in.Source.Version != version || in.Source.Size != whole.Size):
			in.Fault = errChanged
		case in.Fault == nil && in.partial != nil:
			if in.fail("stage", b.finishFile(in)); in.Fault != nil {
				d.discard(in.partial)
			}
		}
		in.Source.Digest = whole.Digest
		return nil
	})
	if err != nil {
		return Arrival{}, err
	}
	return arrivals[0], nil
}

// gather checks that the staging file holds the ranges, reading those that this process has not.
func (b *batch) gather(in *inbound, ranges []Range) (err error) {
	if in.twin != "" {
		return nil
	}
	if in.partial, err = b.disk.openPartial(in.Names[0], false); errors.Is(err, syscall.ENOENT) {
		return errLost
	} else if err != nil {
		return err
	}
	for _, r := range ranges {
		if in.partial.isVerified(r) {
			continue
		} else if err := b.checkRange(in.partial, r); errors.Is(err, errMismatch) {
			return errLost
		} else if err != nil {
			return err
		}
	}
	in.file, in.dir, in.name, in.written = in.partial.file, b.disk.partial, in.partial.name, -1
	return nil
}

// Discard frees the staged ranges of items that will not be completed.
func (d *Disk) Discard(names []string) {
	for _, name := range names {
		if p, err := d.openPartial(name, false); err == nil {
			d.discard(p)
			d.closePartial(p)
		}
	}
}
