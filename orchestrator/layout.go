package orchestrator

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/planner"
)

// layoutPage bounds the copies in one message.
const layoutPage = 4096

// wholeLayout is a scan of every disk, in order of item and disk.
type wholeLayout struct {
	found *scan.Result
	// unseen has a problem for all that the scan could not see.
	unseen []*droverv1.Problem
}

func (l *leader) scanWhole(ctx context.Context, scope scan.Scope) (*wholeLayout, error) {
	found, err := l.scanner.Scan(ctx, scope)
	if err != nil {
		return nil, err
	}
	slices.SortFunc(found.Copies, func(a, b planner.Copy) int {
		return cmp.Or(strings.Compare(a.Item, b.Item), cmp.Compare(a.Disk, b.Disk))
	})

	whole := &wholeLayout{found: found}
	for _, disk := range found.Disks {
		if disk.Unavailable {
			whole.unseen = append(whole.unseen, problem.With("", l.fleet.DescribeOffline(disk.Name)))
		}
	}
	for _, u := range found.Unscanned {
		whole.unseen = append(whole.unseen, u.Problem)
	}
	return whole, nil
}

func (c control) Layout(ctx context.Context, request *droverv1.LayoutRequest, stream *connect.ServerStream[droverv1.LayoutResponse]) error {
	whole, err := leading(ctx, c, scan.Scope{Subvolumes: request.Subvolumes, Times: request.Times}, (*leader).scanWhole)
	if err != nil {
		return err
	}

	for copies := range slices.Chunk(whole.found.Copies, layoutPage) {
		response := &droverv1.LayoutResponse{}
		for _, one := range copies {
			response.Items = append(response.Items, []byte(one.Item))
			response.Disks = append(response.Disks, whole.found.Disks[one.Disk].Name)
			response.Sizes = append(response.Sizes, one.Size)

			if request.Times {
				response.Times = appendTimes(response.Times, one.Times)
			}
		}

		if err := stream.Send(response); err != nil {
			return err
		}
	}
	return stream.Send(&droverv1.LayoutResponse{Problems: whole.unseen})
}

func appendTimes(column []int64, times *planner.Times) []int64 {
	if times == nil {
		return append(column, planner.NoTime, planner.NoTime, planner.NoTime)
	}
	return append(column, times.Mtime, times.Atime, times.Ctime)
}

func (c control) SyncDirectory(ctx context.Context, request *droverv1.SyncDirectoryRequest) (*droverv1.SyncDirectoryResponse, error) {
	return leading(ctx, c, request, (*leader).syncDirectory)
}

func (l *leader) syncDirectory(ctx context.Context, _ *droverv1.SyncDirectoryRequest) (*droverv1.SyncDirectoryResponse, error) {
	store := l.directory()
	if store == nil {
		return nil, problem.Impossible("there is no directory to publish to; give --etcd to the servers")
	}

	// A scan is a true picture only while nothing moves, so none may start until it is published.
	release, held := l.driver.Hold()
	if !held {
		return nil, problem.Impossible("a migration or another sync is running; pause it, or wait for its end")
	}
	defer release()

	whole, err := l.scanWhole(ctx, scan.Scope{Subvolumes: true})
	if err != nil {
		return nil, err
	}
	if len(whole.unseen) > 0 {
		return nil, problem.Impossible("the whole layout cannot be seen: %q %s", whole.unseen[0].Item, whole.unseen[0].Reason)
	}

	placements := whole.placements()
	if err := store.Replace(ctx, l.term(), placements); err != nil {
		return nil, problem.Aborted("publish to %s: %v", store.Name(), err)
	}
	return &droverv1.SyncDirectoryResponse{Items: int64(len(placements))}, nil
}

// directory returns the last announcer that is one, or nil.
func (l *leader) directory() (found Directory) {
	for _, announcer := range l.node.config.Announcers {
		if d, ok := announcer.(Directory); ok {
			found = d
		}
	}
	return found
}

func (w *wholeLayout) placements() (placements []Placement) {
	for _, c := range w.found.Copies {
		if c.Kind == planner.Directory {
			continue
		}
		if len(placements) == 0 || placements[len(placements)-1].Item != c.Item {
			placements = append(placements, Placement{Item: c.Item})
		}

		last := &placements[len(placements)-1]
		last.Disks = append(last.Disks, w.found.Disks[c.Disk].Name)
	}
	return placements
}
