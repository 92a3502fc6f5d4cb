package agent

import (
	"context"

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

func (o orders) Revoke(ctx context.Context, order *linkv1.Order) (*linkv1.Empty, error) {
	return &linkv1.Empty{}, o.carryOut(ctx, order, begin, func(*worker, job) error { return nil })
}

// scanPage is the bytes of names after which a page of a scan is sent.
const scanPage = 128 << 10

func (o orders) Scan(ctx context.Context, request *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error {
	w, err := o.worker(request.Disk)
	if err != nil {
		return err
	}

	return w.run(ctx, nil, unfenced, func(j job) error {
		page := &linkv1.ScanResponse{}
		for _, folder := range w.Storage.Backing() {
			page.Backing = append(page.Backing, &linkv1.Backing{Path: []byte(folder.Path), Disks: folder.Disks})
		}

		size := 0
		err := j.disk.Scan(j.ctx, texts(request.Roots), func(e *storage.Entry) error {
			addEntry(page, e)
			size += len(e.Name) + len(e.Pinned) + 8
			if size < scanPage {
				return nil
			}

			full := page
			page = &linkv1.ScanResponse{}
			size = 0
			return each(full)
		})
		if err != nil {
			return err
		}

		staged, err := j.disk.Staged()
		if err != nil {
			return err
		}
		page.Total, page.Free, err = j.disk.Usage()
		if err != nil {
			return err
		}
		page.Free += staged
		return each(page)
	})
}

func addEntry(page *linkv1.ScanResponse, e *storage.Entry) {
	if e.Pinned != "" {
		page.Pinned = append(page.Pinned, &linkv1.Pinned{Name: []byte(e.Name), Reason: link.Text(e.Pinned), Waiver: uint32(e.Unpin)})
	}

	switch {
	case e.Fault != nil:
		page.Unscanned = append(page.Unscanned, &linkv1.Unscanned{Name: []byte(e.Name), Reason: link.Text(e.Fault.Reason), Nested: link.Text(e.Nested)})
	case e.Nested != "":
		page.Unscanned = append(page.Unscanned, &linkv1.Unscanned{Name: []byte(e.Name), Reason: "is the root of another Drover disk", Nested: link.Text(e.Nested)})
	case e.Kind == storage.Directory:
		page.Folders = append(page.Folders, &linkv1.Folder{Name: []byte(e.Name), Mode: e.Mode, Atime: link.TimeOf(e.Atime), Mtime: link.TimeOf(e.Mtime), Filled: e.Filled})
	default:
		page.Names = append(page.Names, e.Name...)
		page.NameLengths = append(page.NameLengths, uint32(len(e.Name)))
		page.Kinds = append(page.Kinds, linkv1.Kind(e.Kind))
		page.Links = append(page.Links, e.Links)
		page.Sizes = append(page.Sizes, e.Size)
		page.Spaces = append(page.Spaces, e.Space)
		page.Inodes = append(page.Inodes, e.Inode)
	}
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
		faults, err := j.disk.Tidy(j.ctx, created, texts(request.Emptied), j.options)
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
		obstacles, err := j.disk.Obstacles(j.ctx, itemsFrom(request.Arriving))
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
