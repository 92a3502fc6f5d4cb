package agent

import (
	"context"
	"errors"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// orders is the agent as the leader sees it.
type orders struct{ *Agent }

// carryOut runs work on the order's disk, unless the order is stale or a duplicate.
func (a *Agent) carryOut(ctx context.Context, order *linkv1.Order, how admission, work func(*worker, job) error) error {
	w, err := a.workerFor(order)
	if err != nil {
		return err
	}
	return w.run(ctx, order, how, func(j job) error { return work(w, j) })
}

func (o orders) Prepare(ctx context.Context, request *linkv1.PrepareRequest) (*linkv1.Empty, error) {
	w, err := o.workerFor(request.Order)
	if err != nil {
		return nil, err
	}
	return &linkv1.Empty{}, withCode(w.prepare(ctx, request))
}

func (o orders) Ping(_ context.Context, request *linkv1.PingRequest) (*linkv1.Empty, error) {
	if request.Session != o.session {
		return nil, connect.NewError(connect.CodeFailedPrecondition, errors.New("another agent answers there"))
	}
	return &linkv1.Empty{}, nil
}

func (o orders) Revoke(ctx context.Context, order *linkv1.Order) (*linkv1.Empty, error) {
	return &linkv1.Empty{}, o.carryOut(ctx, order, begin, func(*worker, job) error { return nil })
}

func (o orders) Tidy(ctx context.Context, request *linkv1.TidyRequest) (*linkv1.TidyResponse, error) {
	created := make([]storage.Folder, len(request.Created))
	for i, f := range request.Created {
		created[i] = storage.Folder{Name: string(f.Name), Mode: f.Mode, Atime: link.TimeFrom(f.Atime), Mtime: link.TimeFrom(f.Mtime)}
	}

	response := &linkv1.TidyResponse{}
	report := func(faults map[string]*storage.Fault) {
		for name, fault := range faults {
			response.Failed = append(response.Failed, &linkv1.Unscanned{Name: []byte(name), Reason: link.Text(fault.Reason)})
		}
	}

	err := o.carryOut(ctx, request.Order, begin, func(_ *worker, j job) error {
		j.disk.Discard(texts(request.Discard))

		var emptied []string
		emptied, response.Restamped = sortEmptied(j.disk, request)
		faults, err := j.disk.Tidy(j.ctx, created, emptied, j.options)
		report(faults)
		if err != nil || !request.ClearStaging {
			return err
		}

		if err := j.disk.ClearStaging(); err != nil {
			return err
		}
		faults, err = j.disk.SweepTrash()
		report(faults)
		return err
	})
	return response, err
}

// sortEmptied holds back the directories whose mode or owner has changed since the scan. That change would be lost with them.
func sortEmptied(disk *storage.Disk, request *linkv1.TidyRequest) (unchanged []string, restamped [][]byte) {
	for i, name := range request.Emptied {
		if i < len(request.Stamps) && disk.Restamped(string(name), storage.Stamp(request.Stamps[i])) {
			restamped = append(restamped, name)
		} else {
			unchanged = append(unchanged, string(name))
		}
	}
	return unchanged, restamped
}

func (o orders) Preflight(ctx context.Context, request *linkv1.PreflightRequest) (*linkv1.PreflightResponse, error) {
	w, err := o.worker(request.Disk)
	if err != nil {
		return nil, err
	}

	names := texts(request.Folders)
	folders := make([]storage.Piece, len(names))
	for i, name := range names {
		folders[i].Item = storage.Item{Names: []string{name}, Kind: storage.Directory}
	}

	response := &linkv1.PreflightResponse{}
	err = w.run(ctx, nil, unfenced, func(j job) error {
		obstacles, err := j.disk.Obstacles(j.ctx, itemsFrom(request.Arriving), storage.Options{Subvolumes: request.Subvolumes})
		if err != nil {
			return err
		}
		response.Obstacles = faultsTo(obstacles).Faults

		metas, err := j.disk.Source(folders, j.options).Folders(j.ctx, names)
		response.Folders = metasTo(metas)
		return err
	})
	return response, err
}
