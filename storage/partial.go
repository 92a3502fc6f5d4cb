package storage

import (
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
	// It is name in dir.
	dir  vfs.File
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

// openRange prepares for one range. Data left by an earlier attempt is kept
// only if the source finds that it has the same digest.
func (b *batch) openRange(in *inbound) (Want, error) {
	p, err := b.disk.openPartial(in.staging.area, in.Names[0], true)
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
	have, err := h.read(b.ctx, in.Offset, in.Length, b.options.givingWay(b.ctx))
	return Want{Need: NeedIfDiffer, Have: have}, err
}

// openPartial opens an item's staging file, or joins those who have it open.
func (d *Disk) openPartial(area *workArea, item string, create bool) (*partial, error) {
	d.mu.Lock()
	defer d.mu.Unlock()

	name := partialFile(item)
	p := d.partials[name]
	if p == nil || p.dir != area.partial {
		p = &partial{dir: area.partial, name: name}
	}
	if p.users == 0 {
		if err := p.open(p.dir, create); err != nil {
			return nil, err
		}
	}

	p.users++
	d.partials[name] = p
	return p, nil
}

// partialFile has a fixed length, so that no item's name makes it too long.
func partialFile(item string) string {
	hash := xxh3.HashString128(item).Bytes()
	return hex.EncodeToString(hash[:])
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

// hasData reports whether an earlier attempt wrote into the piece's range.
func (p *partial) hasData(piece *Piece) bool {
	start, _, err := p.file.Extent(piece.Offset)
	return err != nil || (start >= 0 && start < piece.Offset+piece.Length)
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

	err := in.partial.dir.Sync()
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

// Discard frees the staged ranges of items that will not be completed.
func (d *Disk) Discard(names []string) {
	for _, area := range d.openAreas() {
		for _, name := range names {
			p, err := d.openPartial(area, name, false)
			if err != nil {
				continue
			}

			d.discard(p)
			d.closePartial(p)
		}
	}
}

// discard drops a partial file. Its other users write on into the void, and the seal finds that out.
func (d *Disk) discard(p *partial) {
	d.mu.Lock()
	defer d.mu.Unlock()

	if d.partials[p.name] == p {
		delete(d.partials, p.name)
		_ = p.dir.Unlink(p.name) // or else Tidy will
	}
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

	now, lookErr := p.dir.Lstat(p.name)
	stillStaged := err == nil && lookErr == nil && now.Same(&info)
	if !stillStaged && d.partials[p.name] == p {
		delete(d.partials, p.name)
	}
}
