package agent

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// Transfer fetches the granted pieces to one of this agent's disks.
func (o orders) Transfer(ctx context.Context, request *linkv1.TransferRequest) (*linkv1.TransferResponse, error) {
	grant := &linkv1.Grant{}
	err := proto.Unmarshal(request.Ticket.GetGrant(), grant)
	if err != nil || len(grant.Pieces) == 0 {
		return nil, connect.NewError(connect.CodeInvalidArgument, errGarbled)
	}

	pieces := piecesFrom(grant.Pieces)
	source := o.sourceOf(request, grant, pieces)

	var arrivals []storage.Arrival
	err = o.carryOut(ctx, request.Order, begin, func(w *worker, j job) (err error) {
		if j.oldLeader && (w.Cordoned || w.HostBandwidth > 0) {
			return errOldLeader // it knows of neither
		}

		source := j.guest.receiving(source)
		if grant.Seal {
			arrivals, err = j.seal(request, pieces[0].Item, source)
			return j.checkAfterFaults(err, arrivals)
		}
		return w.inSlot(j, func() error {
			arrivals, err = j.disk.Receive(j.ctx, pieces, source, j.optionsFor(grant, j.lanes.in))
			return j.checkAfterFaults(err, arrivals)
		})
	})

	// Storage gives no arrivals unless it has come as far as placing. A stale order may repeat one that has.
	if err != nil && arrivals == nil && !errors.Is(err, errStale) {
		return nil, link.Unplaced(err)
	}
	return arrivalsTo(arrivals), err
}

func (o orders) sourceOf(request *linkv1.TransferRequest, grant *linkv1.Grant, pieces []storage.Piece) storage.Source {
	var source storage.Source = &localSource{agent: o.Agent, grant: grant, pieces: pieces}
	if grant.Order.GetSession() != o.session {
		endpoint := link.Endpoint{Address: request.SourceAddress, Credential: request.SourceCredential}
		source = &remoteSource{peer: o.config.Peer(endpoint), ticket: request.Ticket}
	}

	if len(request.Folders) > 0 {
		return parkedSource{Source: source, origins: request.Folders}
	}
	return source
}

func (j job) seal(request *linkv1.TransferRequest, item storage.Item, source storage.Source) ([]storage.Arrival, error) {
	ranges := make([]storage.Range, len(request.Ranges))
	for i, r := range request.Ranges {
		ranges[i] = storage.Range{Offset: r.Offset, Length: r.Length, Digest: digestFrom(r.Digest)}
	}

	arrival, err := j.disk.Seal(j.ctx, item, versionFrom(request.Version), ranges, source, j.options)
	if err != nil {
		return nil, err
	}
	return []storage.Arrival{arrival}, nil
}

// checkAfterFaults keeps a disk that went away in mid-transfer from counting against its items.
func (j job) checkAfterFaults(err error, arrivals []storage.Arrival) error {
	if err != nil {
		return err
	}

	for i := range arrivals {
		if arrivals[i].Fault != nil {
			return j.disk.Check()
		}
	}
	return nil
}
