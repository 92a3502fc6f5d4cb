package cli

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"

	"connectrpc.com/connect"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/planning"
	"github.com/drover/drover/internal/plan/table"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/planner"
	"github.com/drover/drover/storage"
)

// solve asks the cluster if there is one, and otherwise works here. Copies is the size of the layout, if there is one.
func solve[T any](ctx context.Context, a *app, copies int, ask func(planning.Solver) (*T, error)) (*T, error) {
	var solver planning.Solver = planning.Local{}
	if a.remote() {
		cluster, done, err := a.cluster()
		if err != nil {
			return nil, err
		}
		defer done()
		solver = planning.Remote{Client: droverv1.NewPlanningServiceClient(cluster, link.ClusterURL, link.Plain)}
	}

	_, stop := a.line.begin(ctx, progress.Planning, copies)
	answer, err := ask(solver)
	stop()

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
	if a.disks.Table == "" {
		return nil, badf("--disks FILE is required")
	}
	rows, err := table.Disks(a.source(a.disks.Table))
	disks := &offlineDisks{a.source(a.disks.Table).Name(), rows, make(map[string]int32, len(rows))}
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

// located returns the disks' names and paths. A relative path starts at the table's folder.
func (d *offlineDisks) located(file string) (disks []agent.Disk) {
	for _, row := range d.rows {
		path := row.Path
		if path != "" && !filepath.IsAbs(path) {
			path = filepath.Join(filepath.Dir(file), path)
		}
		disks = append(disks, agent.Disk{Name: row.Name, Storage: storage.Config{Path: path}})
	}
	return disks
}

func (m *move) planOffline(ctx context.Context, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	listed, err := m.readDisks()
	if err != nil {
		return nil, err
	}
	disks := make([]planner.Disk, len(listed.rows))
	for i, row := range listed.rows {
		disks[i] = planner.Disk{Name: row.Name, Host: row.Host, Rack: row.Rack, Slots: row.Slots, Bandwidth: row.Bandwidth, Capacity: row.Capacity, Cordoned: row.Cordoned}
		disks[i].HostBandwidth = row.HostBandwidth
	}
	located := listed.located(m.disks.Table)
	useNames(request.Goal, located)

	var current []planner.Copy
	var missing table.MissingSizes
	readLayout := table.Layout
	if request.Goal.GetTier() != nil {
		readLayout = table.TimedLayout
	}
	reading, stop := m.line.begin(ctx, progress.Reading, 0)
	err = readLayout(m.source(m.current), func(row table.Placement) error {
		reading.Add(1, 0)
		disk, err := listed.find(row.Disk)
		if err != nil {
			disk, err = listed.find(nameOf(located, row.Disk))
		}
		if err == nil && row.Item == "." {
			return planning.ErrWholeDisk
		}
		missing.Add(row.Line, row.Item, row.Size)
		current = append(current, planner.Copy{Item: row.Item, Disk: disk, Size: row.Size, Times: row.Times})
		return err
	})
	stop()
	if err != nil {
		return nil, err
	}
	if warning := missing.Warning(); warning != "" {
		m.warn(fmt.Sprintf("%s:%d: %s", m.source(m.current).Name(), missing.First, warning))
	}

	warnings, err := goal.CheckPatterns(goal.SelectionOf(request.Goal), goal.Names(current))
	if err != nil {
		return nil, settings.BadInput(err)
	}
	plan, err := solve(ctx, m.app, len(current), func(s planning.Solver) (*droverv1.PlanResponse, error) { return s.Plan(ctx, disks, current, request) })
	if err != nil {
		return nil, err
	}

	plan.Warnings = append(warnings, plan.Warnings...)
	return plan, nil
}
