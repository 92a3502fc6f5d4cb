package orchestrator

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// usageLife is how long a scan's measure of a capped disk is shown without a new one.
const usageLife = time.Second

func (c control) ListDisks(ctx context.Context, request *droverv1.ListDisksRequest) (*droverv1.ListDisksResponse, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.ListDisksResponse, error) {
		if err := l.settle(ctx); err != nil {
			return nil, err
		}
		response, draining, capped := &droverv1.ListDisksResponse{}, l.draining(), []string{}
		for _, record := range l.disks() {
			if record.Capacity > 0 && time.Since(l.registry.status(record.Name).scanned) > usageLife {
				capped = append(capped, record.Name)
			}
		}
		if request.Scan && len(capped) > 0 {
			if _, err := l.survey(ctx, scope{only: capped}); err != nil {
				return nil, err
			}
		}
		for _, record := range l.disks() {
			response.Disks = append(response.Disks, l.describeDisk(record, draining[record.Name]))
		}
		return response, nil
	})
}

func (l *leader) describeDisk(record *statev1.Disk, draining bool) *droverv1.Disk {
	status := l.registry.status(record.Name)
	d := &droverv1.Disk{
		Name: record.Name, Id: record.Id, Path: record.Path, Host: record.Host, Rack: record.Rack,
		Slots: record.SlotsInForce(), Bandwidth: record.BandwidthInForce(0), Trouble: status.trouble, Draining: draining,
	}
	if status.contact != nil {
		d.Online, d.Agent, d.ActiveTransfers = true, status.contact.endpoint.Address, status.report.Active
		d.Capacity, d.Used = status.report.Total, status.report.Total-status.report.Free
	}
	// Under a cap, only a scan can say how much of it is used.
	if record.Capacity > 0 {
		d.Capacity, d.Used = record.Capacity, status.used
	}
	return d
}

func (c control) SetDisk(ctx context.Context, request *droverv1.SetDiskRequest) (*droverv1.Disk, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.Disk, error) {
		cmd, err := command(ctx, request.RequestId, "changed disk %s", request.Name)
		if err != nil {
			return nil, err
		} else if request.Slots != nil && (*request.Slots < 1 || *request.Slots > maxSlots) {
			return nil, invalidf("slots must be from 1 to %d", maxSlots)
		} else if request.GetBandwidth() < 0 {
			return nil, invalidf("bandwidth cannot be negative")
		}
		cmd.Kind = &statev1.Command_SetDisk{SetDisk: request}
		if _, err := l.ask(cmd); err != nil {
			return nil, err
		} else if record := l.disk(request.Name); record != nil {
			return l.describeDisk(record, l.draining()[request.Name]), nil
		}
		return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("no disk is named %q", request.Name))
	})
}

func (c control) ForgetDisk(ctx context.Context, request *droverv1.ForgetDiskRequest) (*droverv1.ForgetDiskResponse, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.ForgetDiskResponse, error) {
		cmd, err := command(ctx, request.RequestId, "forgot disk %s", request.Name)
		if err != nil {
			return nil, err
		} else if _, seen := l.machine.Seen(request.RequestId); seen {
			return &droverv1.ForgetDiskResponse{}, nil
		} else if err := l.settle(ctx); err != nil {
			return nil, err
		} else if l.registry.status(request.Name).contact != nil {
			return nil, impossiblef("disk %s is online; take it out of its agent's table first", request.Name)
		}
		cmd.Kind = &statev1.Command_ForgetDisk{ForgetDisk: request.Name}
		_, err = l.ask(cmd)
		return &droverv1.ForgetDiskResponse{}, err
	})
}

// surveyWhole scans every disk, in order of item and disk, and returns a problem for all that it could not see.
func (l *leader) surveyWhole(ctx context.Context) (*survey, []*droverv1.Problem, error) {
	found, err := l.survey(ctx, scope{})
	if err != nil {
		return nil, nil, err
	}
	var problems []*droverv1.Problem
	for _, disk := range found.disks {
		if disk.Unavailable {
			problems = append(problems, problemOf("", l.describeOffline(disk.Name)))
		}
	}
	for _, u := range found.unscanned {
		problems = append(problems, u.problem)
	}
	slices.SortFunc(found.copies, func(a, b planner.Copy) int { return cmp.Or(strings.Compare(a.Item, b.Item), int(a.Disk-b.Disk)) })
	return found, problems, nil
}

func (c control) Layout(ctx context.Context, _ *droverv1.LayoutRequest, stream *connect.ServerStream[droverv1.LayoutResponse]) error {
	_, err := leading(ctx, c, func(ctx context.Context, l *leader) (struct{}, error) {
		found, problems, err := l.surveyWhole(ctx)
		if err != nil {
			return struct{}{}, err
		}
		for copies := range slices.Chunk(found.copies, 4096) {
			page := &droverv1.LayoutResponse{}
			for _, c := range copies {
				page.Items, page.Disks, page.Sizes = append(page.Items, []byte(c.Item)), append(page.Disks, found.disks[c.Disk].Name), append(page.Sizes, c.Size)
			}
			if err := stream.Send(page); err != nil {
				return struct{}{}, err
			}
		}
		return struct{}{}, stream.Send(&droverv1.LayoutResponse{Problems: problems})
	})
	return err
}

func (c control) SyncDirectory(ctx context.Context, _ *droverv1.SyncDirectoryRequest) (*droverv1.SyncDirectoryResponse, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.SyncDirectoryResponse, error) {
		var directory Directory
		for _, a := range l.node.config.Announcers {
			if d, ok := a.(Directory); ok {
				directory = d
			}
		}
		if directory == nil {
			return nil, impossiblef("there is no directory to publish to; give --etcd to the servers")
		}
		// A scan is a true picture only while nothing moves, so none may start until it is published.
		if !l.syncing.TryLock() {
			return nil, impossiblef("a migration or another sync is running; pause it, or wait for its end")
		}
		defer l.syncing.Unlock()
		found, problems, err := l.surveyWhole(ctx)
		if err != nil {
			return nil, err
		} else if len(problems) > 0 {
			return nil, impossiblef("the whole layout cannot be seen: %q %s", problems[0].Item, problems[0].Reason)
		}
		var placements []Placement
		for _, c := range found.copies {
			disk, n := found.disks[c.Disk].Name, len(placements)
			if c.Kind == planner.Directory {
				continue
			} else if n > 0 && placements[n-1].Item == c.Item {
				placements[n-1].Disks = append(placements[n-1].Disks, disk)
			} else {
				placements = append(placements, Placement{Item: c.Item, Disks: []string{disk}})
			}
		}
		if err := directory.Replace(ctx, l.office(), placements); err != nil {
			return nil, connect.NewError(connect.CodeAborted, fmt.Errorf("publish to %s: %w", directory.Name(), err))
		}
		return &droverv1.SyncDirectoryResponse{Items: int64(len(placements))}, nil
	})
}
