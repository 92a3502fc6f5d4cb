package planning

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/planner"
)

// Remote is the [Solver] that asks a server. A failure that is not the input's fault is a *connect.Error.
type Remote struct {
	Client droverv1.PlanningServiceClient
}

// uncoded gives an error about the input the form that it has from [Local].
func uncoded(err error) error {
	coded, ok := errors.AsType[*connect.Error](err)
	if !ok || coded.Code() != connect.CodeInvalidArgument {
		return err
	}
	for _, detail := range coded.Details() {
		value, _ := detail.Value() // an unknown detail is none
		if e, ok := value.(*droverv1.BadEntry); ok {
			return &EntryError{e.List, int(e.Index), e.Reason}
		}
	}
	return errors.New(coded.Message())
}

// checkEntries spares building a request that a server would refuse.
func checkEntries(entries int) error {
	if entries > maxEntries {
		return connect.NewError(connect.CodeResourceExhausted, errManyEntries)
	}
	return nil
}

func narrow(n int) int32 { return int32(min(n, math.MaxInt32)) }

func (g Graph) pairs() []*droverv1.PairRow {
	pairs := make([]*droverv1.PairRow, len(g.Edges))
	for i, e := range g.Edges {
		pairs[i] = &droverv1.PairRow{From: g.Names[e.U], To: g.Names[e.V]}
	}
	return pairs
}

// Schedule implements [Solver].
func (r Remote) Schedule(ctx context.Context, g Graph, algorithm coloring.Algorithm) (*coloring.Schedule, error) {
	if err := checkEntries(len(g.Names) + len(g.Edges)); err != nil {
		return nil, err
	}
	request, number := &droverv1.ScheduleRequest{Transfers: g.pairs(), Algorithm: string(algorithm)}, map[string]int{}
	for v, name := range g.Names {
		number[name], request.Disks = v, append(request.Disks, &droverv1.DiskRow{Disk: name, Slots: new(narrow(g.Limits[v]))})
	}
	answer, err := r.Client.Schedule(ctx, request)
	if err != nil {
		return nil, uncoded(err)
	} else if err := coloring.ValidateSchedule(g.Limits, g.Edges, answer.RoundOf, int(answer.Rounds)); err != nil {
		return nil, connect.NewError(connect.CodeInternal, fmt.Errorf("the server's schedule does not fit: %w", err))
	}
	s := &coloring.Schedule{Rounds: int(answer.Rounds), LowerBound: int(answer.LowerBound), Algorithm: coloring.Algorithm(answer.Algorithm), RoundOf: answer.RoundOf}
	for _, name := range answer.Bottleneck {
		s.Bottleneck = append(s.Bottleneck, number[name])
	}
	return s, nil
}

// AssignChannels implements [Solver].
func (r Remote) AssignChannels(ctx context.Context, g Graph, channels int, options coloring.ChannelOptions) (*coloring.Assignment, error) {
	if err := checkEntries(len(g.Names) + len(g.Edges)); err != nil {
		return nil, err
	}
	request := &droverv1.AssignChannelsRequest{
		Links: g.pairs(), Channels: narrow(channels), Algorithm: string(options.Algorithm), Seed: options.Seed, TimeLimitSeconds: options.TimeLimit.Seconds(),
	}
	for v, name := range g.Names {
		request.Nodes = append(request.Nodes, &droverv1.NodeRow{Node: name, Radios: narrow(g.Limits[v])})
	}
	a, err := r.Client.AssignChannels(ctx, request)
	if err != nil {
		return nil, uncoded(err)
	}
	return &coloring.Assignment{Conflicts: a.Conflicts, LowerBound: a.LowerBound, Algorithm: coloring.Algorithm(a.Algorithm), ChannelOf: a.ChannelOf}, nil
}

// Plan implements [Solver].
func (r Remote) Plan(ctx context.Context, disks []planner.Disk, current []planner.Copy, asked *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	target := asked.Goal.GetTarget()
	if err := checkEntries(len(disks) + len(current) + len(target.GetItems())); err != nil {
		return nil, err
	}
	request := &droverv1.PlanOfflineRequest{Options: asked.Options, OmitTransfers: !asked.ListTransfers, ListTarget: asked.ListTarget}
	for _, d := range disks {
		request.Disks = append(request.Disks, &droverv1.DiskRow{
			Disk: d.Name, Slots: new(narrow(max(d.Slots, 1))), Bandwidth: d.Bandwidth, Capacity: d.Capacity, Host: d.Host, Rack: d.Rack,
			Cordoned: d.Cordoned, HostBandwidth: d.HostBandwidth,
		})
	}
	for _, c := range current {
		row := layoutRow(c.Item, disks[c.Disk].Name)
		writeTimes(row, c.Times)
		if request.Current = append(request.Current, row); c.Size >= 0 {
			row.Size = new(c.Size)
		}
	}
	if err := writeGoal(request, asked.Goal); err != nil {
		return nil, err
	}
	answer, err := r.Client.PlanOffline(ctx, request)
	if err != nil {
		return nil, blameRow(uncoded(err), target)
	}

	hasNewColumn := func(d planner.Disk) bool { return d.Cordoned || d.HostBandwidth > 0 }
	if answer.Protocol < 2 && (goal.NeedsProtocol2(asked.Goal, nil) || slices.ContainsFunc(disks, hasNewColumn)) {
		return nil, errors.New("the server runs an older Drover, which does not know this goal, cordons, host bandwidths, --keep-source or --disk-files; upgrade it, or plan without --server")
	}

	// The caller has read the rows from a file, and warns of them by their lines.
	answer.Warnings = slices.DeleteFunc(answer.Warnings, func(warning string) bool { return strings.HasPrefix(warning, aboutCurrent) })

	plan := planOf(answer)
	if !asked.ListTarget {
		return plan, nil
	}

	rows, err := rowsOf(answer.Target, disks)
	if err != nil {
		return nil, err
	}
	if target == nil {
		// An older server also lists the rows that cannot be saved.
		rows = preview.Savable(current, rows)
	}
	plan.Target = preview.Columns(disks, rows)
	return plan, nil
}

// blameRow turns an error about an entry of the target into one about its line, as [Local] gives.
func blameRow(err error, target *droverv1.Target) error {
	e, ok := errors.AsType[*EntryError](err)
	if !ok || e.List != targetList || e.Index >= len(target.GetLines()) {
		return err
	}

	item := string(target.Items[e.Index])
	cause := strings.TrimPrefix(e.Reason, fmt.Sprintf("item %q: ", item))
	return &planner.RowError{Line: int32(target.Lines[e.Index]), Item: item, Err: errors.New(cause)}
}

// rowsOf reads the target in a server's answer.
func rowsOf(listed []*droverv1.LayoutRow, disks []planner.Disk) ([]planner.Row, error) {
	numbers := map[string]int32{}
	for i := range disks {
		numbers[disks[i].Name] = int32(i)
	}

	rows := make([]planner.Row, len(listed))
	for i, row := range listed {
		disk, known := numbers[row.Disk]
		if !known {
			return nil, connect.NewError(connect.CodeInternal, fmt.Errorf("the server's target names the unknown disk %q", row.Disk))
		}
		rows[i] = planner.Row{Item: itemOf(row.Item, row.ItemBase64), Disk: disk}
	}
	return rows, nil
}

// planOf undoes what PlanOffline does to a plan, but for its target.
func planOf(r *droverv1.PlanOfflineResponse) *droverv1.PlanResponse {
	p := &droverv1.PlanResponse{
		Rounds: r.Rounds, LowerBound: r.LowerBound, Algorithm: r.Algorithm, Bottleneck: r.Bottleneck, Items: r.Items, Bytes: r.Bytes,
		TransferCount: r.TransferCount, Deletes: r.Deletes, Parked: r.Parked, Seconds: r.EstimatedSeconds,
		Limit: r.Limit, Warnings: r.Warnings, Findings: r.Findings,
	}
	for _, d := range r.Disks {
		p.Disks = append(p.Disks, &droverv1.DiskLoad{
			Name: d.Disk, Slots: d.Slots, Bandwidth: d.Bandwidth, Capacity: d.Capacity,
			Now: d.Now, Peak: d.Peak, End: d.End, BytesIn: d.BytesIn, BytesOut: d.BytesOut, Transfers: d.Transfers,
		})
	}
	for _, problem := range r.Problems {
		p.Problems = append(p.Problems, &droverv1.Problem{Item: []byte(itemOf(problem.Item, problem.ItemBase64)), Reason: problem.Reason})
	}
	for _, t := range r.Transfers {
		items := t.ItemsBase64
		if len(items) == 0 {
			for _, item := range t.Items {
				items = append(items, []byte(item))
			}
		}
		p.Transfers = append(p.Transfers, &droverv1.Transfer{Round: t.Round, From: t.From, To: t.To, Bytes: t.Bytes, Items: items})
	}
	return p
}
