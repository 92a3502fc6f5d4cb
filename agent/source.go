package agent

import (
	"context"
	"crypto/hmac"
	"errors"
	"io"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// localSource is the sending end of a granted transfer from one of this agent's disks.
type localSource struct {
	agent  *Agent
	grant  *linkv1.Grant
	pieces []storage.Piece
}

func (s *localSource) Send(ctx context.Context, wants []storage.Want, sink storage.Sink) error {
	// The sink's own error goes back as it is, for its owner to recognise.
	var sendErr error
	err := s.send(ctx, wants, func(ctx context.Context, source storage.Source) error {
		sendErr = source.Send(ctx, wants, sink)
		return sendErr
	})
	if sendErr != nil {
		return sendErr
	}
	return err
}

func (s *localSource) send(ctx context.Context, wants []storage.Want, send func(context.Context, storage.Source) error) error {
	return s.agent.carryOut(ctx, s.grant.Order, begin, func(w *worker, j job) error {
		if j.oldLeader && w.HostBandwidth > 0 {
			return errOldLeader // it does not say which transfers use the link
		}

		source := j.guest.sending(j.disk.Source(s.pieces, j.optionsFor(s.grant, j.lanes.out)))
		work := func() error { return send(j.ctx, source) }
		if s.grant.Seal && len(wants) == 1 && wants[0].Need >= storage.NeedHeader {
			return work()
		}
		if err := w.inSlot(j, work); err != nil {
			return err
		}

		s.agent.startReadAhead(s.grant)
		return nil
	})
}

func (s *localSource) Recheck(ctx context.Context, versions []*storage.Version) (faults []*storage.Fault, err error) {
	err = s.agent.carryOut(ctx, s.grant.Order, follow, func(_ *worker, j job) error {
		faults, err = j.disk.Source(s.pieces, j.options).Recheck(j.ctx, versions)
		return err
	})
	return faults, err
}

func (s *localSource) Folders(ctx context.Context, names []string) (metas []*storage.Meta, err error) {
	err = s.agent.carryOut(ctx, s.grant.Order, follow, func(_ *worker, j job) error {
		metas, err = j.disk.Source(s.pieces, j.options).Folders(j.ctx, names)
		return err
	})
	return metas, err
}

// peer is the agent as another agent sees it.
type peer struct{ *Agent }

var errNotGranted = connect.NewError(connect.CodePermissionDenied, errors.New("the leader has not granted this transfer to this credential"))

// checkTicket returns a ticket's grant, if the leader signed that for the caller.
func (p peer) checkTicket(ctx context.Context, ticket *linkv1.Ticket) (*linkv1.Grant, error) {
	if !hmac.Equal(ticket.GetMac(), link.Sign(p.key, ticket.GetGrant())) {
		return nil, errNotGranted
	}

	grant := &linkv1.Grant{}
	if err := proto.Unmarshal(ticket.GetGrant(), grant); err != nil {
		return nil, errNotGranted
	}
	if grant.Reader != link.CallerOf(ctx).Name {
		return nil, errNotGranted
	}
	return grant, nil
}

// grantedSource returns the sending end of a ticket's transfer.
func (p peer) grantedSource(ctx context.Context, ticket *linkv1.Ticket) (*localSource, error) {
	grant, err := p.checkTicket(ctx, ticket)
	if err != nil {
		return nil, err
	}
	return &localSource{agent: p.Agent, grant: grant, pieces: piecesFrom(grant.Pieces)}, nil
}

func (p peer) Read(ctx context.Context, request *linkv1.ReadRequest, stream io.Writer) error {
	local, err := p.grantedSource(ctx, request.Ticket)
	if err != nil {
		return err
	}

	wants := make([]storage.Want, len(request.Needs))
	for i, need := range request.Needs {
		wants[i] = storage.Want{Need: storage.Need(need), Have: digestFrom(request.Have[uint32(i)])}
	}

	return local.send(ctx, wants, func(ctx context.Context, source storage.Source) error {
		frames := newFrameWriter(ctx, stream)
		return frames.close(source.Send(ctx, wants, frames))
	})
}

func (p peer) Recheck(ctx context.Context, request *linkv1.RecheckRequest) (*linkv1.ClaimsResponse, error) {
	local, err := p.grantedSource(ctx, request.Ticket)
	if err != nil {
		return nil, err
	}

	versions := make([]*storage.Version, len(request.Versions))
	for i, version := range request.Versions {
		if len(version) > 0 {
			versions[i] = new(versionFrom(version))
		}
	}

	faults, err := local.Recheck(ctx, versions)
	return faultsTo(faults), err
}

func (p peer) Folders(ctx context.Context, request *linkv1.FoldersRequest) (*linkv1.FoldersResponse, error) {
	local, err := p.grantedSource(ctx, request.Ticket)
	if err != nil {
		return nil, err
	}
	metas, err := local.Folders(ctx, texts(request.Names))
	return &linkv1.FoldersResponse{Metas: metasTo(metas)}, err
}

// remoteSource is the sending end of a transfer from another agent.
type remoteSource struct {
	peer   link.Peer
	ticket *linkv1.Ticket
}

func (s *remoteSource) Send(ctx context.Context, wants []storage.Want, sink storage.Sink) error {
	request := &linkv1.ReadRequest{Ticket: s.ticket, Needs: make([]byte, len(wants)), Have: map[uint32][]byte{}}
	for i, want := range wants {
		request.Needs[i] = byte(want.Need)
		if want.Need == storage.NeedIfDiffer {
			request.Have[uint32(i)] = want.Have[:]
		}
	}

	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	watchdog := time.AfterFunc(silenceTime, cancel)
	defer watchdog.Stop()

	stream, err := s.peer.Open(ctx, request)
	if err != nil {
		return err
	}
	defer func() { _ = stream.Close() }() // the frames say whether it was complete

	return readFrames(watchedReader{stream, watchdog}, sink)
}

// watchedReader runs a timer only while it waits for the peer.
type watchedReader struct {
	reader   io.Reader
	watchdog *time.Timer
}

func (r watchedReader) Read(p []byte) (int, error) {
	r.watchdog.Reset(silenceTime)
	defer r.watchdog.Stop()
	return r.reader.Read(p)
}

func (s *remoteSource) Recheck(ctx context.Context, versions []*storage.Version) ([]*storage.Fault, error) {
	request := &linkv1.RecheckRequest{Ticket: s.ticket, Versions: make([][]byte, len(versions))}
	for i, version := range versions {
		if version != nil {
			request.Versions[i] = version[:]
		}
	}

	response, err := s.peer.Recheck(ctx, request)
	if err != nil {
		return nil, err
	}
	return faultsFrom(response, len(versions)), nil
}

func (s *remoteSource) Folders(ctx context.Context, names []string) ([]*storage.Meta, error) {
	request := &linkv1.FoldersRequest{Ticket: s.ticket}
	for _, name := range names {
		request.Names = append(request.Names, []byte(name))
	}

	response, err := s.peer.Folders(ctx, request)
	if err != nil {
		return nil, err
	}

	metas := make([]*storage.Meta, len(names))
	for i := range metas {
		meta, err := metaFrom(response.Metas[uint32(i)])
		if err == nil {
			metas[i] = &meta
		}
	}
	return metas, nil
}

// parkedSource is a source that holds its items only in passing. New directories copy those of the items' origins.
type parkedSource struct {
	storage.Source
	origins []*linkv1.FolderMeta
}

func (s parkedSource) Folders(ctx context.Context, names []string) ([]*storage.Meta, error) {
	metas, err := s.Source.Folders(ctx, names)
	if err != nil || len(metas) != len(names) {
		return metas, err
	}

	origins := map[string]*linkv1.Meta{}
	for _, folder := range s.origins {
		origins[string(folder.Name)] = folder.Meta
	}

	for i, name := range names {
		if origins[name] == nil {
			continue
		}
		meta, err := metaFrom(origins[name])
		if err != nil {
			return nil, err
		}
		metas[i] = &meta
	}
	return metas, nil
}
