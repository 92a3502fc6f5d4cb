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

	// existing is one of the item's names that the disk holds already, and missing the others.
	existing string
	missing  []string
	// lacksDirectory is set if the disk lacks its directory, and folder if it is staged in the one that will become that.
	lacksDirectory bool
	folder         *stagedFolder
	// partial is set for ranges and seals.
	partial *partial

	// The staged file is name in dir. file is open while it is written, and if keptOpen until it is read back.
	dir      vfs.File
	name     string
	file     vfs.File
	keptOpen bool
	// written is where the last write ended, and inode the staged file that was verified.
	written int64
	inode   uint64
	// hadXattrs is set if the staged file had some before it got its source's. xattrs are those that it ends with.
	hadXattrs bool
	xattrs    []Xattr
}

// fail records the piece's first fault. A nil error is none.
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
	// pieces record their outcomes in arrivals.
	pieces   []inbound
	arrivals []Arrival

	// dir is this batch's own staging folder, so a stale attempt can touch no other's files.
	dir     vfs.File
	dirName string
	// batchSync is set if one sync of the filesystem replaces a sync of each file.
	batchSync bool
	// folders are staged directories, by the path that they will take.
	folders map[string]*stagedFolder
	// defaults is the metadata that a new file in dir gets, by the mode that it was created with.
	defaults map[uint32]*attributes

	// current is the piece whose data is coming, and flushed the offset up to which its write-back has been started.
	current *inbound
	flushed int64
}

// Receive takes in one transfer. When it returns, each whole piece without a
// fault is verified and durable under its real name, and each range is
// verified and durable in staging. On an error, any piece may or may not be;
// receiving it again is harmless.
func (d *Disk) Receive(ctx context.Context, pieces []Piece, source Source, options Options) ([]Arrival, error) {
	b, err := d.newBatch(ctx, pieces, source, options)
	if err != nil {
		return nil, err
	}
	defer b.cleanUp()

	b.findExisting()
	if err := b.fetch(b.wants()); err != nil {
		return nil, err
	}
	return b.complete()
}

// newBatch checks a transfer, and makes its staging folder.
func (d *Disk) newBatch(ctx context.Context, pieces []Piece, source Source, options Options) (*batch, error) {
	if err := errors.Join(checkPieces(pieces), d.Check()); err != nil {
		return nil, err
	}

	// Opened before any write, so that SyncAll on it reports every later write-back error.
	dirName := d.uniqueName()
	dir, err := privateDir(d.stage, dirName)
	if err != nil {
		return nil, fmt.Errorf("stage: %w", err)
	}

	b := &batch{
		ctx:       ctx,
		disk:      d,
		source:    source,
		options:   options,
		pieces:    make([]inbound, len(pieces)),
		arrivals:  make([]Arrival, len(pieces)),
		dir:       dir,
		dirName:   dirName,
		batchSync: d.volume.BatchSync && len(pieces) > fewSyncs,
		folders:   map[string]*stagedFolder{},
		defaults:  map[uint32]*attributes{},
	}
	for i := range pieces {
		b.pieces[i] = inbound{Piece: &pieces[i], Arrival: &b.arrivals[i]}
	}
	return b, nil
}

// complete runs the steps that make what was fetched part of the disk.
func (b *batch) complete() ([]Arrival, error) {
	steps := []func() error{
		b.stageFolders,
		b.syncStaged,
		b.verify,
		b.recheck,
		b.disk.Check,
		b.place,
	}

	for _, step := range steps {
		if err := b.ctx.Err(); err != nil {
			return nil, err
		}
		if err := step(); err != nil {
			return nil, err
		}
	}
	return b.arrivals, nil
}

// cleanUp ignores errors: the next Claim or Tidy clears what is left.
func (b *batch) cleanUp() {
	for i := range b.pieces {
		in := &b.pieces[i]
		if in.partial != nil {
			b.disk.closePartial(in.partial)
			continue
		}
		if in.file != nil {
			_ = in.close() // it was never placed
		}
	}
	b.closeFolders()

	if err := b.disk.stage.Rmdir(b.dirName); err != nil {
		_ = removeAll(b.dir)
		_ = b.disk.stage.Rmdir(b.dirName)
	}
	release(b.dir)
}

// each visits the pieces that have not failed, and records what fails them.
func (b *batch) each(step string, visit func(i int, in *inbound) error) {
	for i := range b.pieces {
		in := &b.pieces[i]
		if in.Fault == nil {
			in.fail(step, visit(i, in))
		}
	}
}

// findExisting finds which of the pieces' names and directories the disk has already.
func (b *batch) findExisting() {
	w := b.disk.walk()
	defer w.close()
	w.absent = map[string]bool{}

	b.each("stage", func(_ int, in *inbound) error {
		if b.options.VerifyMedia && !b.disk.volume.ReadsMedia {
			return faultf(Refused, "--verify media cannot get past the destination's own cache on %s; use --verify cache", b.disk.volume.Type)
		}
		return in.findExisting(w)
	})

	spelling := w.spelling()
	b.each("stage", func(_ int, in *inbound) error { return spelling.addExisting(in.Names) })
	b.each("stage", func(_ int, in *inbound) error {
		if err := spelling.checkNew(in.Names); err != nil {
			return err
		}

		path, _ := split(in.Names[0])
		_, err := w.dir(path)
		in.lacksDirectory = errors.Is(err, syscall.ENOENT)
		return nil
	})
}

var errNameTaken = &Fault{Code: Conflict, Reason: "the destination holds something different under this name"}

// findExisting fails if one of the item's names is taken by what cannot be a copy of it.
func (in *inbound) findExisting(w *walker) error {
	var existing vfs.Info
	in.missing = in.Names

	for _, name := range in.Names {
		info, err := w.lstat(name)
		if errors.Is(err, syscall.ENOENT) {
			continue
		}
		if err != nil {
			return err
		}

		if kindOf(&info) != in.Kind || (in.Ranged && info.Size != in.Size) {
			return errNameTaken
		}
		if in.existing != "" && !info.Same(&existing) {
			return faultf(Conflict, "the destination holds its hard-linked names as separate files")
		}

		existing = info
		in.existing = name
		in.missing = without(in.missing, name)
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

// errAbandoned stops a stream whose last piece has failed.
var errAbandoned = errors.New("nothing left to receive")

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

	in.dir = b.dir
	in.name = strconv.Itoa(i)
	return in.create()
}

func (in *inbound) createMode() uint32 {
	if len(in.header.Meta.Xattrs) > 0 {
		return 0o600 // setting a user xattr takes write permission
	}
	return in.header.Meta.Mode & 0o777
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

func (in *inbound) createSpecial() error {
	meta := &in.header.Meta
	fileType := meta.Mode & syscall.S_IFMT
	if fileType == syscall.S_IFLNK {
		return in.dir.Symlink(meta.Target, in.name)
	}

	err := in.dir.Mknod(in.name, fileType|0o600, meta.Rdev)
	if errors.Is(err, syscall.EPERM) {
		return faultf(Refused, "the destination's agent may not create this kind of node")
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
	in.fail("write", in.file.WriteAt(p, offset))
	in.written = offset + int64(len(p))

	b.startWriteback(in, start)
	return nil
}

// bounds returns the offsets between which a piece's data lies.
func (in *inbound) bounds() (start, end int64) {
	if in.Ranged {
		return in.Offset, in.Offset + in.Length
	}
	return 0, in.header.Size
}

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
	if in.file == nil || in.partial != nil {
		return nil
	}

	if in.Fault == nil {
		in.fail("stage", b.finishFile(in))
	}
	if in.Fault == nil && b.batchSync {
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

// keptFiles bounds the staged files that stay open, to save opening them again, to a share of the process's descriptors.
var keptFiles = func() *semaphore.Weighted {
	var limit syscall.Rlimit
	_ = syscall.Getrlimit(syscall.RLIMIT_NOFILE, &limit) // then none is kept
	return semaphore.NewWeighted(int64(min(limit.Cur/4, 16384)))
}()

func (in *inbound) close() error {
	if in.keptOpen {
		keptFiles.Release(1)
	}

	file := in.file
	in.file = nil
	in.keptOpen = false
	return file.Close()
}

// attributes returns a staged file's metadata, which is the same for all that a batch creates alike.
// If it is not, reading back finds that out.
func (b *batch) attributes(in *inbound) (*attributes, error) {
	alike := in.Kind == File && in.partial == nil
	known := b.defaults[in.createMode()]
	if alike && known != nil {
		return known, nil
	}

	found, err := attributesOf(in.file)
	if alike && err == nil {
		b.defaults[in.createMode()] = found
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
