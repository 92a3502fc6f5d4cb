package storage

import (
	"context"
	"errors"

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

// batch is one transfer's work on the receiving disk.
type batch struct {
	ctx     context.Context
	disk    *Disk
	source  Source
	options Options
	// pieces record their outcomes in arrivals.
	pieces   []inbound
	arrivals []Arrival

	// stagings has this batch's folder in each work area that it uses. That is one, but for subvolumes.
	stagings map[*workArea]*staging
	// batchSync is set if one sync of the filesystem replaces a sync of each file.
	batchSync bool
	// folders are staged directories, by the path that they will take.
	folders map[string]*stagedFolder

	// allowance is what may be written before the free space is looked at again, and blockSize what one write may waste.
	allowance, blockSize int64

	// current is the piece whose data is coming, and flushed the offset up to which its write-back has been started.
	current *inbound
	flushed int64
}

// staging is a folder of one batch's own, so a stale attempt can touch no other's files.
type staging struct {
	area *workArea
	name string
	// dir is opened before any write, so that SyncAll on it reports every later write-back error.
	dir vfs.File
	// defaults is the metadata that a new file in dir gets, by the mode that it was created with.
	defaults map[uint32]*attributes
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
	// staging is the one from which a rename leads to its place. plainRename is set if that may replace.
	staging     *staging
	plainRename bool
	// partial is set for ranges and seals.
	partial *partial

	// The staged file is name in dir. file is open while it is written, and if keptOpen until it is read back.
	dir      vfs.File
	name     string
	file     vfs.File
	keptOpen bool
	// allocated is set if the piece has been given all of its space already.
	allocated bool
	// written is where the last write ended, and inode the staged file that was verified.
	written int64
	inode   uint64
	// hadXattrs is set if the staged file had some before it got its source's. xattrs are those that it ends with.
	hadXattrs bool
	xattrs    []Xattr
}

// newBatch checks a transfer.
func (d *Disk) newBatch(ctx context.Context, pieces []Piece, source Source, options Options) (*batch, error) {
	if err := errors.Join(checkPieces(pieces), d.Check()); err != nil {
		return nil, err
	}

	b := &batch{
		ctx:       ctx,
		disk:      d,
		source:    source,
		options:   options,
		pieces:    make([]inbound, len(pieces)),
		arrivals:  make([]Arrival, len(pieces)),
		stagings:  map[*workArea]*staging{},
		batchSync: d.volume.BatchSync && len(pieces) > fewSyncs,
		folders:   map[string]*stagedFolder{},
	}
	for i := range pieces {
		b.pieces[i] = inbound{Piece: &pieces[i], Arrival: &b.arrivals[i]}
	}
	return b, nil
}

// stagingFor returns the folder in which to stage what goes into a directory, and makes that if need be.
func (b *batch) stagingFor(w *walker, path string) (*staging, error) {
	area, err := w.areaFor(path)
	if err != nil {
		return nil, err
	}
	if b.stagings[area] != nil {
		return b.stagings[area], nil
	}

	s := &staging{area: area, name: b.disk.uniqueName(), defaults: map[uint32]*attributes{}}
	s.dir, err = privateDir(area.stage, s.name)
	if err != nil {
		return nil, err
	}
	b.stagings[area] = s
	return s, nil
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

	for _, s := range b.stagings {
		if err := s.area.stage.Rmdir(s.name); err != nil {
			_ = removeAll(s.dir)
			_ = s.area.stage.Rmdir(s.name)
		}
		release(s.dir)
	}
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

// fail records the piece's first fault. A nil error is none.
func (in *inbound) fail(step string, err error) {
	if in.Fault == nil {
		in.Fault = failure(step, err)
	}
}
