package storage

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"syscall"

	"golang.org/x/sync/semaphore"

	"github.com/drover/drover/storage/internal/vfs"
)

// Arrival is the outcome of one piece.
type Arrival struct {
	Fault *Fault
	// Source proves what was read. For a range, the digest is that range's.
	Source Proof
	// Copy is the version of the new copy, durable under its real name. A range has none.
	Copy Version
	// Existed is set if equal content was there already.
	Existed bool
}

// inbound is one piece on its way in.
type inbound struct {
	*Piece
	*Arrival
	header *Header
	ended  bool
	// The staged file is name in dir; file is open while it is written, and if kept until it is read back.
	dir  vfs.File
	name string
	file vfs.File
	kept bool
	// homeless is set if the disk lacks its directory, and folder if it is staged in the one that will become that.
	homeless bool
	folder   *stagedFolder
	// partial is set for ranges and seals.
	partial *partial
	// twin is one of the item's names that the disk holds already, and missing the others.
	twin    string
	missing []string
	// written is where the last write ended, and inode the staged file that was verified.
	written int64
	inode   uint64
	// hadXattrs is set if the staged file had some before it got its source's. xattrs are those that it ends with.
	hadXattrs bool
	xattrs    []Xattr
}

func (in *inbound) fail(step string, err error) {
	if in.Fault == nil {
		in.Fault = failure(step, err)
	}
}

// batch is one transfer's work on the receiving disk.
type batch struct {
	ctx     context.Context
	disk    *Disk
	source  Source
	options Options
	// dir is this batch's own staging folder, so a stale attempt can touch no other's files.
	dir     vfs.File
	dirName string
	pieces  []inbound
	// batchSync is set if one sync of the filesystem replaces a sync of each file.
	batchSync bool
	// folders are staged directories, by the path that they will take.
	folders map[string]*stagedFolder
	// born is the metadata that a new file in dir gets, by the mode that it was created with.
	born map[uint32]*attributes

	current *inbound
	flushed int64
}

// Receive takes in one transfer. When it returns, each whole piece without a
// fault is verified and durable under its real name, and each range is
// verified and durable in staging. On an error, any piece may or may not be;
// receiving it again is harmless.
func (d *Disk) Receive(ctx context.Context, pieces []Piece, source Source, options Options) ([]Arrival, error) {
	return d.inBatch(ctx, pieces, source, options, func(b *batch) error {
		wants := make([]Want, len(pieces))
		b.survey(func(i int, in *inbound) (err error) {
			if in.twin != "" {
				wants[i].Need = NeedDigest
			} else if in.Ranged {
				wants[i], err = b.openRange(in)
			}
			return err
		})
		return b.fetch(wants)
	})
}

// inBatch runs stage, and then the steps that make what it staged part of the disk.
func (d *Disk) inBatch(ctx context.Context, pieces []Piece, source Source, options Options, stage func(*batch) error) ([]Arrival, error) {
	if err := errors.Join(checkPieces(pieces), d.Check()); err != nil {
		return nil, err
	}
	arrivals := make([]Arrival, len(pieces))
	b := &batch{
		ctx: ctx, disk: d, source: source, options: options, dirName: d.uniqueName(),
		pieces: make([]inbound, len(pieces)), batchSync: d.volume.BatchSync && len(pieces) > fewSyncs,
		folders: map[string]*stagedFolder{}, born: map[uint32]*attributes{},
	}
	for i := range pieces {
		b.pieces[i] = inbound{Piece: &pieces[i], Arrival: &arrivals[i]}
	}
	var err error
	// Opened before any write, so that SyncAll on it reports every later write-back error.
	if b.dir, err = privateDir(d.stage, b.dirName); err != nil {
		return nil, fmt.Errorf("stage: %w", err)
	}
	defer b.cleanUp()
	if err := stage(b); err != nil {
		return nil, err
	}
	for _, step := range []func() error{b.stageFolders, b.syncStaged, b.verify, b.recheck, d.Check, b.place} {
		if err := ctx.Err(); err != nil {
			return nil, err
		} else if err := step(); err != nil {
			return nil, err
		}
	}
	return arrivals, nil
}

// cleanUp ignores errors: the next Claim or Tidy clears what is left.
func (b *batch) cleanUp() {
	for i := range b.pieces {
		if in := &b.pieces[i]; in.partial != nil {
			b.disk.closePartial(in.partial)
		} else if in.file != nil {
			_ = in.close() // it was never placed
		}
	}
	b.closeFolders()
	if b.disk.stage.Rmdir(b.dirName) != nil {
		_ = removeAll(b.dir)
		_ = b.disk.stage.Rmdir(b.dirName)
	}
	release(b.dir)
}

// each visits the pieces that have not failed, and records what fails them.
func (b *batch) each(step string, visit func(i int, in *inbound) error) {
	for i := range b.pieces {
		if in := &b.pieces[i]; in.Fault == nil {
			in.fail(step, visit(i, in))
		}
	}
}

// survey finds which names are taken, then lets prepare act on that.
func (b *batch) survey(prepare func(i int, in *inbound) error) {
	w := b.disk.walk()
	defer w.close()
	w.absent = map[string]bool{}

	b.each("stage", func(_ int, in *inbound) error {
		if b.options.VerifyMedia && !b.disk.volume.ReadsMedia {
			return faultf(Refused, "--verify media cannot get past the destination's own cache on %s; use --verify cache", b.disk.volume.Type)
		}
		return in.findTwin(w)
	})

	spelling := w.spelling()
	b.each("stage", func(_ int, in *inbound) error { return spelling.addExisting(in.Names) })
	b.each("stage", func(i int, in *inbound) error {
		if err := spelling.checkNew(in.Names); err != nil {
			return err
		}

		path, _ := split(in.Names[0])
		_, err := w.dir(path)
		in.homeless = errors.Is(err, syscall.ENOENT)
		return prepare(i, in)
	})
}

var errNameTaken = &Fault{Code: Conflict, Reason: "the destination holds something different under this name"}

func (in *inbound) findTwin(w *walker) error {
	var twin vfs.Info
	in.missing = in.Names
	for _, name := range in.Names {
		info, err := w.lstat(name)
		switch {
		case errors.Is(err, syscall.ENOENT):
			continue
		case err != nil:
			return err
		case kindOf(&info) != in.Kind, in.Ranged && info.Size != in.Size:
			return errNameTaken
		case in.twin != "" && !info.Same(&twin):
			return faultf(Conflict, "the destination holds its hard-linked names as separate files")
		}
		in.twin, twin, in.missing = name, info, without(in.missing, name)
	}
	return nil
}

func without(names []string, name string) (rest []string) {
	for _, n := range names {
		if n != name {
			rest = append(rest, n)
		}
	}
	return rest
}

// fetch streams the pieces from the source into staging.
func (b *batch) fetch(wants []Want) error {
	for i := range b.pieces {
		if b.pieces[i].Fault != nil {
			wants[i].Need = NeedNothing
		}
	}
	if err := b.source.Send(b.ctx, wants, b); err != nil && !errors.Is(err, errAbandoned) {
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

// errAbandoned stops a stream whose last piece has failed.
var errAbandoned = errors.New("nothing left to receive")

// Begin implements Sink.
func (b *batch) Begin(i int, header *Header) error {
	if i < 0 || i >= len(b.pieces) || b.current != nil || b.pieces[i].ended {
		return errMalformed
	}
	in := &b.pieces[i]
	b.current, b.flushed, in.header = in, in.Offset, header
	in.Source = Proof{Version: header.Version, Size: header.Size, Hashed: true}
	switch {
	case in.Fault != nil, !header.Data, in.Kind == Directory:
	case in.partial != nil:
		in.fail("stage", in.partial.clear(in.Piece))
	case in.twin == "" && !b.createInFolder(in):
		in.dir, in.name = b.dir, strconv.Itoa(i)
		in.fail("stage", in.create())
	}
	return nil
}

func (in *inbound) createMode() uint32 {
	if len(in.header.Meta.Xattrs) > 0 {
		return 0o600 // setting a user xattr takes write permission
	}
	return in.header.Meta.Mode & 0o777
}

func (in *inbound) create() (err error) {
	meta := &in.header.Meta
	switch fileType := meta.Mode & syscall.S_IFMT; {
	case in.Kind == File:
		in.file, err = in.dir.Open(in.name, vfs.Create, in.createMode())
		return err
	case fileType == syscall.S_IFLNK:
		err = in.dir.Symlink(meta.Target, in.name)
	default:
		if err = in.dir.Mknod(in.name, fileType|0o600, meta.Rdev); errors.Is(err, syscall.EPERM) {
			return faultf(Refused, "the destination's agent may not create this kind of node")
		}
	}
	if err == nil {
		in.file, err = in.dir.Open(in.name, vfs.Inspect, 0)
	}
	return err
}

const (
	// writebackStep is how much is written before the device is told to start on it.
	writebackStep = 8 << 20
	// cacheWindow bounds how much of one file stays in the page cache.
	cacheWindow = 256 << 20
)

// Data implements Sink.
func (b *batch) Data(offset int64, p []byte) error {
	in := b.current
	if in == nil {
		return errMalformed
	}
	start, end := int64(0), in.header.Size
	if in.Ranged {
		start, end = in.Offset, in.Offset+in.Length
	}
	if offset < start || int64(len(p)) > end-offset {
		return errMalformed
	} else if in.Fault != nil && in == &b.pieces[len(b.pieces)-1] {
		return errAbandoned
	} else if in.Fault != nil || in.file == nil {
		return nil
	} else if err := b.options.pace(b.ctx, len(p)); err != nil {
		return err
	}
	in.fail("write", in.file.WriteAt(p, offset))
	written := offset + int64(len(p))
	in.written = written
	if n := written - b.flushed; n >= writebackStep && !b.disk.volume.InMemory {
		in.file.StartWriteback(b.flushed, n)
		if b.flushed-cacheWindow >= start {
			in.file.Evict(b.flushed-cacheWindow, n)
		}
		b.flushed = written
	}
	return nil
}

// End implements Sink.
func (b *batch) End(i int, digest Digest, fault *Fault) error {
	if i < 0 || i >= len(b.pieces) || (b.current != nil && b.current != &b.pieces[i]) || b.pieces[i].ended {
		return errMalformed
	}
	in := &b.pieces[i]
	b.current, in.ended, in.Source.Digest = nil, true, digest
	if in.Fault == nil {
		in.Fault = fault
	}
	if in.file == nil || in.partial != nil {
		return nil
	}
	if in.Fault == nil {
		in.fail("stage", b.finishFile(in))
	}
	if in.Fault == nil && b.batchSync && keptFiles.TryAcquire(1) {
		in.kept = true
		return nil
	}
	// Close is where NFS and some FUSE filesystems report a failed write.
	if in.fail("close", in.close()); in.Fault != nil {
		_ = in.dir.Unlink(in.name) // its space may be what the next piece needs
	}
	return nil
}

// keptFiles bounds the staged files that stay open, to save opening them again, to a share of the process's descriptors.
var keptFiles = func() *semaphore.Weighted {
	var limit syscall.Rlimit
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // then none is kept
	return semaphore.NewWeighted(int64(min(limit.Cur/4, 16384)))
}()

func (in *inbound) close() error {
	if in.kept {
		keptFiles.Release(1)
	}
	file := in.file
	in.file, in.kept = nil, false
	return file.Close()
}

// attributes returns a staged file's metadata, which is the same for all that a batch creates alike.
// If it is not, reading back finds that out.
func (b *batch) attributes(in *inbound) (*attributes, error) {
	alike := in.Kind == File && in.partial == nil
	if known := b.born[in.createMode()]; alike && known != nil {
		return known, nil
	}

	found, err := attributesOf(in.file)
	if alike && err == nil {
		b.born[in.createMode()] = found
	}
	return found, err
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
