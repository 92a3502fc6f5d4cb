package agent

import (
	"context"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// orders is the agent as the leader sees it.
type orders struct{ *Agent }

func (a *Agent) obey(ctx context.Context, order *linkv1.Order, how admission, work func(*worker, job) error) error {
	w, err := a.addressed(order)
	if err != nil {
		return err
	}
	return w.run(ctx, order, how, func(j job) error { return work(w, j) })
}

func (o orders) Prepare(ctx context.Context, request *linkv1.PrepareRequest) (*linkv1.Empty, error) {
	w, err := o.addressed(request.Order)
	if err != nil {
		return nil, err
	}
	return &linkv1.Empty{}, coded(w.prepare(ctx, request))
}

func (o orders) Revoke(ctx context.Context, order *linkv1.Order) (*linkv1.Empty, error) {
	return &linkv1.Empty{}, o.obey(ctx, order, begin, func(*worker, job) error { return nil })
}

// scanPage is the bytes of names after which a page of a scan is sent.
const scanPage = 128 << 10

func (o orders) Scan(ctx context.Context, request *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error {
	w, err := o.worker(request.Disk)
	if err != nil {
		return err
	}
	return w.run(ctx, nil, unfenced, func(j job) error {
		page, size := &linkv1.ScanResponse{}, 0
		err := j.disk.Scan(j.ctx, texts(request.Roots), func(e *storage.Entry) error {
			addEntry(page, e)
			if size += len(e.Name) + 8; size < scanPage {
				return nil
			}
			full := page
			page, size = &linkv1.ScanResponse{}, 0
			return each(full)
		})
		if err != nil {
			return err
		}
		staged, err := j.disk.Staged()
		if err != nil {
			return err
		} else if page.Total, page.Free, err = j.disk.Usage(); err != nil {
			return err
		}
		page.Free += staged
		return each(page)
	})
}

func addEntry(page *linkv1.ScanResponse, e *storage.Entry) {
	switch {
	case e.Fault != nil:
		page.Unscanned = append(page.Unscanned, &linkv1.Unscanned{Name: []byte(e.Name), Reason: link.Text(e.Fault.Reason), Nested: link.Text(e.Nested)})
	case e.Nested != "":
		page.Unscanned = append(page.Unscanned, &linkv1.Unscanned{Name: []byte(e.Name), Reason: "is the root of another Drover disk", Nested: link.Text(e.Nested)})
	case e.Kind == storage.Directory:
		page.Folders = append(page.Folders, &linkv1.Folder{Name: []byte(e.Name), Mode: e.Mode, Atime: timeTo(e.Atime), Mtime: timeTo(e.Mtime), Filled: e.Filled})
	default:
		page.Names, page.NameLengths = append(page.Names, e.Name...), append(page.NameLengths, uint32(len(e.Name)))
		page.Kinds, page.Links = append(page.Kinds, linkv1.Kind(e.Kind)), append(page.Links, e.Links)
		page.Sizes, page.Spaces, page.Inodes = append(page.Sizes, e.Size), append(page.Spaces, e.Space), append(page.Inodes, e.Inode)
	}
}

func (o orders) Transfer(ctx context.Context, request *linkv1.TransferRequest) (response *linkv1.TransferResponse, err error) {
	grant := &linkv1.Grant{}
	if err := proto.Unmarshal(request.Ticket.GetGrant(), grant); err != nil || len(grant.Pieces) == 0 {
		return nil, connect.NewError(connect.CodeInvalidArgument, errGarbled)
	}
	pieces := piecesFrom(grant)
	var source storage.Source = &localSource{agent: o.Agent, grant: grant, pieces: pieces}
	if grant.Order.GetSession() != o.session {
		endpoint := link.Endpoint{Address: request.SourceAddress, Credential: request.SourceCredential}
		source = &remoteSource{peer: o.config.Peer(endpoint), ticket: request.Ticket}
	}
	err = o.obey(ctx, request.Order, begin, func(w *worker, j job) error {
		if grant.Seal {
			ranges := make([]storage.Range, len(request.Ranges))
			for i, r := range request.Ranges {
				ranges[i] = storage.Range{Offset: r.Offset, Length: r.Length, Digest: digestFrom(r.Digest)}
			}
			arrival, err := j.disk.Seal(j.ctx, pieces[0].Item, versionFrom(request.Version), ranges, source, j.options)
			response = arrivalsTo([]storage.Arrival{arrival})
			return j.blame(err, arrival)
		}
		return w.inSlot(j.ctx, func() error {
			arrivals, err := j.disk.Receive(j.ctx, pieces, source, j.options)
			response = arrivalsTo(arrivals)
			return j.blame(err, arrivals...)
		})
	})
	return response, err
}

// blame keeps a disk that went away in mid-transfer from counting against its items.
func (j job) blame(err error, arrivals ...storage.Arrival) error {
	for i := range arrivals {
		if err == nil && arrivals[i].Fault != nil {
			return j.disk.Check()
		}
	}
	return err
}

func (o orders) Prove(ctx context.Context, request *linkv1.ClaimsRequest) (response *linkv1.ClaimsResponse, err error) {
	items := make([]storage.Item, len(request.Claims))
	for i, claim := range request.Claims {
		items[i] = itemFrom(claim.Names, claim.Kind)
	}
	err = o.obey(ctx, request.Order, begin, func(_ *worker, j job) error {
		proven, err := j.disk.Prove(j.ctx, items, request.Hash, j.options)
		response = faultsTo(nil)
		for i := range proven {
			if response.Proofs = append(response.Proofs, proofTo(&proven[i].Proof)); proven[i].Fault != nil {
				response.Faults[uint32(i)] = faultTo(proven[i].Fault)
			}
		}
		return err
	})
	return response, err
}

type claimsMethod func(*storage.Disk, context.Context, []storage.Claim, storage.Options) ([]*storage.Fault, error)

func (o orders) onClaims(ctx context.Context, request *linkv1.ClaimsRequest, method claimsMethod) (*linkv1.ClaimsResponse, error) {
	var faults []*storage.Fault
	err := o.obey(ctx, request.Order, begin, func(_ *worker, j job) (err error) {
		faults, err = method(j.disk, j.ctx, claimsFrom(request), j.options)
		return err
	})
	return faultsTo(faults), err
}

func (o orders) Confirm(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return o.onClaims(ctx, request, (*storage.Disk).Confirm)
}

func (o orders) Remove(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return o.onClaims(ctx, request, (*storage.Disk).Remove)
}

func (o orders) SetAside(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return o.onClaims(ctx, request, (*storage.Disk).SetAside)
}

func (o orders) Tidy(ctx context.Context, request *linkv1.TidyRequest) (*linkv1.TidyResponse, error) {
	created := make([]storage.Folder, len(request.Created))
	for i, f := range request.Created {
		created[i] = storage.Folder{Name: string(f.Name), Mode: f.Mode, Atime: timeFrom(f.Atime), Mtime: timeFrom(f.Mtime)}
	}
	response := &linkv1.TidyResponse{}
	return response, o.obey(ctx, request.Order, begin, func(_ *worker, j job) error {
		j.disk.Discard(texts(request.Discard))
		faults, err := j.disk.Tidy(j.ctx, created, texts(request.Emptied), j.options)
		for name, fault := range faults {
			response.Failed = append(response.Failed, &linkv1.Unscanned{Name: []byte(name), Reason: link.Text(fault.Reason)})
		}
		if err == nil && request.ClearStaging {
			err = j.disk.ClearStaging()
		}
		return err
	})
}
