package storage

import (
	"errors"
	"strconv"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// wants says how much of each piece the source has to send.
func (b *batch) wants() []Want {
	wants := make([]Want, len(b.pieces))
	b.each("stage", func(i int, in *inbound) (err error) {
		if in.existing != "" {
			wants[i].Need = NeedDigest
			return nil
		}
		if in.Ranged {
			wants[i], err = b.openRange(in)
		}
		return err
	})
	return wants
}

// errAbandoned stops a stream whose last piece has failed.
var errAbandoned = errors.New("nothing left to receive")

// fetch streams the pieces from the source into staging. The source calls Begin, Data and End.
func (b *batch) fetch(wants []Want) error {
	for i := range b.pieces {
		if b.pieces[i].Fault != nil {
			wants[i].Need = NeedNothing
		}
	}

	err := b.source.Send(b.ctx, wants, b)
	if err != nil && !errors.Is(err, errAbandoned) {
		return err
	}

	b.each("receive", func(_ int, in *inbound) error {
		if !in.ended || in.header == nil {
			return errors.New("the source sent nothing for it")
		}
		return nil
	})
	return nil
}

// Begin implements Sink.
func (b *batch) Begin(i int, header *Header) error {
	if i < 0 || i >= len(b.pieces) || b.current != nil || b.pieces[i].ended {
		return errMalformed
	}

	in := &b.pieces[i]
	in.header = header
	in.Source = Proof{Version: header.Version, Size: header.Size, Hashed: true}
	b.current = in
	b.flushed = in.Offset

	if in.Fault == nil && header.Data && in.Kind != Directory {
		in.fail("stage", b.prepareFile(i, in))
		b.allocate(in)
	}
	return nil
}

// prepareFile makes the place that a piece's data is written to.
func (b *batch) prepareFile(i int, in *inbound) error {
	if in.partial != nil {
		return in.partial.clear(in.Piece)
	}
	if in.existing != "" {
		return nil
	}

	created := b.createInFolder(in)
	if created {
		return nil
	}

	in.dir = in.staging.dir
	in.name = strconv.Itoa(i)
	return in.create()
}

func (in *inbound) create() (err error) {
	if in.Kind == File {
		in.file, err = in.dir.Open(in.name, vfs.Create, in.createMode())
		return err
	}

	if err := in.createSpecial(); err != nil {
		return err
	}
	in.file, err = in.dir.Open(in.name, vfs.Inspect, 0)
	return err
}

func (in *inbound) createMode() uint32 {
	if len(in.header.Meta.Xattrs) > 0 {
		return 0o600 // setting a user xattr takes write permission
	}
	return in.header.Meta.Mode & 0o777
}

func (in *inbound) createSpecial() error {
	meta := &in.header.Meta
	fileType := meta.Mode & syscall.S_IFMT

	var err error
	if fileType == syscall.S_IFLNK {
		err = in.dir.Symlink(meta.Target, in.name)
	} else {
		err = in.dir.Mknod(in.name, fileType|0o600, meta.Rdev)
	}

	if isUnsupported(err) {
		return faultf(Refused, "the destination or its agent cannot create this kind of node")
	}
	return err
}

// Data implements Sink.
func (b *batch) Data(offset int64, p []byte) error {
	in := b.current
	if in == nil {
		return errMalformed
	}
	start, end := in.bounds()
	if offset < start || int64(len(p)) > end-offset {
		return errMalformed
	}

	if in.Fault != nil && in == &b.pieces[len(b.pieces)-1] {
		return errAbandoned
	}
	if in.Fault != nil || in.file == nil {
		return nil
	}

	if err := b.options.pace(b.ctx, len(p)); err != nil {
		return err
	}
	in.fail("write", b.write(in, p, offset))
	in.written = offset + int64(len(p))

	b.startWriteback(in, start)
	return nil
}

func (b *batch) write(in *inbound, p []byte, offset int64) error {
	if !in.allocated {
		if err := b.spend(int64(len(p))); err != nil {
			return err
		}
	}
	return in.file.WriteAt(p, offset)
}

// bounds returns the offsets between which a piece's data lies.
func (in *inbound) bounds() (start, end int64) {
	if in.Ranged {
		return in.Offset, in.Offset + in.Length
	}
	return 0, in.header.Size
}

const (
	// writebackStep is how much is written before the device is told to start on it.
	writebackStep = 8 << 20
	// cacheWindow bounds how much of one file stays in the page cache.
	cacheWindow = 256 << 20
)

// startWriteback keeps a large file from filling the page cache.
func (b *batch) startWriteback(in *inbound, start int64) {
	pending := in.written - b.flushed
	if pending < writebackStep || b.disk.volume.InMemory {
		return
	}

	in.file.StartWriteback(b.flushed, pending)
	if b.flushed-cacheWindow >= start {
		in.file.Evict(b.flushed-cacheWindow, pending)
	}
	b.flushed = in.written
}

// startLastWriteback has the device store a file while the next ones are read, and not only when the batch syncs.
// Small files wait for that sync, which writes them all in one sweep.
func (b *batch) startLastWriteback(in *inbound) {
	if in.written >= chunkSize && !b.disk.volume.InMemory {
		in.file.StartWriteback(b.flushed, 0)
	}
}

// End implements Sink.
func (b *batch) End(i int, digest Digest, fault *Fault) error {
	if i < 0 || i >= len(b.pieces) {
		return errMalformed
	}
	in := &b.pieces[i]
	if in.ended || (b.current != nil && b.current != in) {
		return errMalformed
	}

	b.current = nil
	in.ended = true
	in.Source.Digest = digest
	if in.Fault == nil {
		in.Fault = fault
	}
	if in.file == nil {
		return nil
	}
	if in.partial != nil {
		b.startLastWriteback(in)
		return nil
	}

	if in.Fault == nil {
		in.fail("stage", b.finishFile(in))
	}
	if in.Fault == nil && b.batchSync {
		b.startLastWriteback(in)
		in.keptOpen = keptFiles.TryAcquire(1)
	}
	if in.keptOpen {
		return nil
	}

	// Close is where NFS and some FUSE filesystems report a failed write.
	in.fail("close", in.close())
	if in.Fault != nil {
		_ = in.dir.Unlink(in.name) // its space may be what the next piece needs
	}
	return nil
}

// finishFile sets a staged file's length and metadata, and syncs it unless the batch will.
func (b *batch) finishFile(in *inbound) error {
	if in.written != in.header.Size {
		if err := in.file.Truncate(in.header.Size); err != nil {
			return err
		}
	}

	before, err := b.attributes(in)
	if err != nil {
		return err
	}
	in.hadXattrs = len(before.xattrs) > 0
	if err := applyMeta(in.file, before, &in.header.Meta, b.options.Waive); err != nil {
		return err
	}

	if b.batchSync || in.Kind != File {
		return nil
	}
	if err := in.file.Sync(); err != nil {
		return failure("sync", err)
	}
	return nil
}

// attributes returns a staged file's metadata, which is the same for all that a batch creates alike.
// If it is not, reading back finds that out.
func (b *batch) attributes(in *inbound) (*attributes, error) {
	alike := in.Kind == File && in.partial == nil
	known := in.staging.defaults[in.createMode()]
	if alike && known != nil {
		return known, nil
	}

	found, err := attributesOf(in.file)
	if alike && err == nil {
		in.staging.defaults[in.createMode()] = found
	}
	return found, err
}

func (in *inbound) close() error {
	if in.keptOpen {
		keptFiles.Release(1)
	}

	file := in.file
	in.file = nil
	in.keptOpen = false
	return file.Close()
}
