package cli

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/planning"
	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/planner"
)

// solve asks the cluster if there is one, and otherwise works here.
func solve[T any](ctx context.Context, a *app, ask func(planning.Solver) (*T, error)) (*T, error) {
	var solver planning.Solver = planning.Local{}
	if a.remote() {
		cluster, done, err := a.cluster()
		if err != nil {
			return nil, err
		}
		defer done()
		solver = planning.Remote{Client: droverv1.NewPlanningServiceClient(cluster, link.ClusterURL, link.Plain)}
	}
	answer, err := ask(solver)
	if ctx.Err() != nil {
		return nil, ctx.Err()
	} else if code := connect.CodeOf(err); code == connect.CodeResourceExhausted || code == connect.CodeDeadlineExceeded {
		return nil, fmt.Errorf("%s; without --server there is no such limit", link.Message(err))
	} else if _, failed := errors.AsType[*connect.Error](err); failed {
		return nil, err
	}
	return answer, settings.BadInput(err)
}

// checkFormat vets --format. The format json is --json.
func (a *app) checkFormat(format string, formats []string) error {
	if !slices.Contains(formats, format) {
		return badf("--format %q: want one of %s", format, strings.Join(formats, ", "))
	} else if a.json && format != "summary" && format != "json" {
		return badf("give --json or --format %s, not both", format)
	}
	a.json = a.json || format == "json"
	return nil
}

// offlineDisks is the disks table, read without looking at any disk.
type offlineDisks struct {
	file   string
	rows   []table.Disk
	number map[string]int32
}

func (a *app) readDisks() (*offlineDisks, error) {
	if a.disksFile == "" {
		return nil, badf("--disks FILE is required")
	}
	rows, err := table.Disks(a.source(a.disksFile))
	disks := &offlineDisks{a.source(a.disksFile).Name(), rows, make(map[string]int32, len(rows))}
	for i, row := range rows {
		disks.number[row.Name], rows[i].Slots = int32(i), max(row.Slots, 1)
	}
	return disks, err
}

func (d *offlineDisks) find(name string) (int32, error) {
	if i, known := d.number[name]; known {
		return i, nil
	}
	return 0, fmt.Errorf("unknown disk %q; %s does not list it", name, d.file)
}

func (m *move) planOffline(ctx context.Context, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	listed, err := m.readDisks()
	if err != nil {
		return nil, err
	}
	disks := make([]planner.Disk, len(listed.rows))
	for i, row := range listed.rows {
		disks[i] = planner.Disk{Name: row.Name, Host: row.Host, Rack: row.Rack, Slots: row.Slots, Bandwidth: row.Bandwidth, Capacity: row.Capacity}
	}
	var current []planner.Copy
	err = table.Layout(m.source(m.current), func(row table.Placement) error {
		disk, err := listed.find(row.Disk)
		if err == nil && row.Item == "." {
			return planning.ErrWholeDisk
		}
		current = append(current, planner.Copy{Item: row.Item, Disk: disk, Size: row.Size})
		return err
	})
	if err != nil {
		return nil, err
	}
	return solve(ctx, m.app, func(s planning.Solver) (*droverv1.PlanResponse, error) { return s.Plan(ctx, disks, current, request) })
}
