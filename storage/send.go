package storage

import (
	"context"
	"errors"
	"syscall"
)

// Piece is the part of an item that one transfer carries.
type Piece struct {
	Item
	// Ranged pieces carry Length bytes from Offset of a file of Size bytes, and
	// end with a [Disk.Seal]. Others carry the whole item, whatever its size is now.
	Ranged               bool
	Offset, Length, Size int64
}

// Need is how much of a piece the receiver asks for.
type Need uint8

// Every need but NeedNothing also brings the piece's header.
const (
	NeedData     Need = iota
	NeedDigest        // the receiver holds the name already
	NeedIfDiffer      // the data, unless its digest is Want.Have
	NeedHeader
	NeedNothing
)

// Want is the receiver's request for one piece.
type Want struct {
	Need Need
	Have Digest
}

// Header describes the version of an item that is being read.
type Header struct {
	Meta    Meta
	Version Version
	Size    int64
	// Data is set if the piece's bytes follow.
	Data bool
	// Dense is set if the file was found to have no holes. Very small and very large files are not looked at.
	Dense bool
}

// Sink takes pieces in order. Each has one End, after a Begin and its data
// unless it failed first. What is never passed to Data is a hole.
type Sink interface {
	Begin(piece int, header *Header) error
	Data(offset int64, p []byte) error
	End(piece int, digest Digest, fault *Fault) error
}

// Source is the sending end of one transfer, as its receiver sees it.
type Source interface {
	// Send takes one want for each piece of the transfer.
	Send(ctx context.Context, wants []Want, sink Sink) error
	// Recheck says, for each piece with a version, whether that is still the one on the disk.
	Recheck(ctx context.Context, versions []*Version) ([]*Fault, error)
	// Folders describes directories at or above the pieces; nil where one cannot be read.
	Folders(ctx context.Context, names []string) ([]*Meta, error)
}

// Source returns the sending end of a transfer from this disk.
func (d *Disk) Source(pieces []Piece, options Options) Source {
	return &sender{disk: d, pieces: pieces, options: options}
}

type sender struct {
	disk    *Disk
	pieces  []Piece
	options Options
}

var errMalformed = errors.New("the request does not match the transfer")

func checkPieces(pieces []Piece) error {
	for i := range pieces {
		p := &pieces[i]
		if err := p.check(); err != nil {
			return err
		}
		if p.Ranged && !p.validRange() {
			return errMalformed
		}
	}
	return nil
}

func (p *Piece) validRange() bool {
	return p.Kind == File && p.Offset >= 0 && p.Offset%digestBlock == 0 && p.Length >= 0 && p.Length <= p.Size-p.Offset
}

func (item *Item) check() error {
	if len(item.Names) == 0 || item.Kind > Special {
		return errMalformed
	}
	return nil
}

// sinkError is the receiver's failure, which ends the transfer, not just one piece.
type sinkError struct{ error }

func (s *sender) Send(ctx context.Context, wants []Want, sink Sink) error {
	if len(wants) != len(s.pieces) {
		return errMalformed
	}
	if err := errors.Join(checkPieces(s.pieces), s.disk.Check()); err != nil {
		return err
	}

	w := s.disk.walkWith(&s.options)
	defer w.close()

	for i, want := range wants {
		if want.Need == NeedNothing {
			continue
		}

		digest, err := s.send(ctx, w, i, want, sink)
		stopped, ok := errors.AsType[sinkError](err)
		if ok {
			return stopped.error
		}
		s.disk.noteReadError(err)
		if ctx.Err() != nil {
			return ctx.Err()
		}
		if err := sink.End(i, digest, readFailure("read the source", err)); err != nil {
			return err
		}
	}
	return nil
}

func (s *sender) send(ctx context.Context, w *walker, i int, want Want, sink Sink) (digest Digest, err error) {
	piece := &s.pieces[i]
	h, err := w.holdQuiet(ctx, &piece.Item, s.options.Waive)
	if err != nil {
		return digest, err
	}
	defer h.close()

	header, err := h.header(piece)
	if err != nil {
		return digest, err
	}
	part := Range{Length: header.Size}
	if piece.Ranged {
		part = Range{Offset: piece.Offset, Length: piece.Length}
	}

	header.Data = want.Need == NeedData
	if want.Need == NeedDigest || want.Need == NeedIfDiffer {
		digest, err = h.readPaced(ctx, &s.options, part.Offset, part.Length, nil)
		if err != nil {
			return digest, err
		}
		header.Data = want.Need == NeedIfDiffer && digest != want.Have
	}

	if err := sink.Begin(i, &header); err != nil {
		return digest, sinkError{err}
	}
	if !header.Data {
		return digest, nil
	}

	return h.readPaced(ctx, &s.options, part.Offset, part.Length, func(offset int64, p []byte) error {
		if err := sink.Data(offset, p); err != nil {
			return sinkError{err}
		}
		return nil
	})
}

const socketReason = "it is a socket, which works only where its program made it"

// header describes the held item, unless it cannot be sent as this piece.
func (h *held) header(piece *Piece) (Header, error) {
	if h.info.Type() == syscall.S_IFSOCK {
		return Header{}, faultf(Refused, socketReason)
	}
	if piece.Ranged && h.size() != piece.Size {
		return Header{}, errChanged
	}

	meta, err := h.meta()
	if err != nil {
		return Header{}, err
	}
	return Header{Meta: meta, Version: versionOf(&h.info, meta.Xattrs), Size: h.size(), Dense: h.isDense()}, nil
}

// isDense asks only about a file whose space a receiver might allocate at once.
func (h *held) isDense() bool {
	if !isWorthAllocating(h.size()) {
		return false
	}

	sparse, err := hasHoles(h.file, h.size())
	return err == nil && !sparse
}

func (s *sender) Recheck(_ context.Context, versions []*Version) ([]*Fault, error) {
	if len(versions) != len(s.pieces) {
		return nil, errMalformed
	}
	w := s.disk.walk()
	defer w.close()
	faults := make([]*Fault, len(versions))
	for i, version := range versions {
		if version != nil && s.pieces[i].Kind != Directory {
			faults[i] = readFailure("recheck the source", w.untouched(s.pieces[i].Names, version))
		}
	}
	// Last, so that an unmounted disk is never taken for one whose files are gone.
	return faults, s.disk.Check()
}

// untouched fails unless every name is still that version.
func (w *walker) untouched(names []string, version *Version) error {
	for _, name := range names {
		info, err := w.lstat(name)
		if errors.Is(err, syscall.ENOENT) {
			return errGone
		}
		if err != nil {
			return err
		}
		if !version.untouched(&info) {
			return errChanged
		}
	}
	return nil
}

func (s *sender) Folders(_ context.Context, names []string) ([]*Meta, error) {
	granted := map[string]bool{}
	for i := range s.pieces {
		for _, name := range s.pieces[i].Names {
			for path := folderOf(name, s.pieces[i].Kind); path != "" && !granted[path]; path, _ = split(path) {
				granted[path] = true
			}
		}
	}

	w := s.disk.walk()
	defer w.close()

	metas := make([]*Meta, len(names))
	for i, name := range names {
		if !granted[name] {
			return nil, errMalformed
		}
		metas[i] = w.folderMeta(name)
	}
	return metas, nil
}

// folderMeta returns nil for a directory that cannot be read.
func (w *walker) folderMeta(name string) *Meta {
	h, err := w.hold(name, Directory, 0)
	if err != nil {
		return nil
	}
	defer h.close()

	meta, err := h.meta()
	if err != nil {
		return nil
	}
	return &meta
}

// folderOf is the deepest directory that an item needs.
func folderOf(name string, kind Kind) string {
	if kind != Directory {
		name, _ = split(name)
	}
	return name
}
