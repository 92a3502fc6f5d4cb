package preview

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// Offline plans a request against a layout that was given, not scanned. Copies
// with a size below zero have none that is known.
func Offline(ctx context.Context, disks []planner.Disk, current []planner.Copy, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	plan, rows, err := Build(ctx, disks, current, request)
	if err != nil {
		return nil, err
	}
	response := Describe(disks, plan, request.ListTransfers)
	if request.ListTarget {
		response.Target = Columns(disks, rows)
	}
	return response, nil
}

// Build returns the plan that [Offline] describes, and its target as it is to be saved.
func Build(ctx context.Context, disks []planner.Disk, current []planner.Copy, request *droverv1.PlanRequest) (*planner.Plan, []planner.Row, error) {
	options, err := Options(request.Options)
	if err != nil {
		return nil, nil, err
	}
	sized := false
	for i := range current {
		c := &current[i]
		sized = sized || c.Size >= 0
		c.Size = max(c.Size, 0)
		c.Space, c.Links = c.Size, 1
	}
	// Without sizes there is nothing to pack by, and items count as equal.
	options.WholeItems = options.WholeItems || !sized
	rows, problems, err := rowsOf(ctx, disks, current, request.Goal, options)
	if err != nil {
		return nil, nil, err
	}
	options.Exact = request.Goal.GetTarget() == nil
	plan, err := planner.Build(ctx, disks, current, rows, options)
	if err != nil {
		return nil, nil, err
	}
	plan.Problems = append(problems, plan.Problems...)

	if options.Exact {
		rows = Savable(current, rows)
	}
	return plan, rows, nil
}

func rowsOf(ctx context.Context, disks []planner.Disk, current []planner.Copy, goal *droverv1.Goal, options planner.Options) ([]planner.Row, []planner.Problem, error) {
	index := map[string]int32{}
	for i := range disks {
		index[disks[i].Name] = int32(i)
	}
	if target := goal.GetTarget(); target != nil {
		rows, err := Rows(target, func(name string) (int32, bool) { i, ok := index[name]; return i, ok })
		return rows, nil, err
	}
	asked, drained := SelectionOf(goal), goal.GetDrain().GetDisks()
	var numbers []int32
	for _, name := range slices.Concat(drained, asked.GetTo()) {
		i, ok := index[name]
		if !ok {
			return nil, nil, fmt.Errorf("unknown disk %q", name)
		}
		numbers = append(numbers, i)
	}
	selection := Selection(asked)
	selection.To, selection.Merge = numbers[len(drained):], goal.GetDrain().GetMerge()
	selection.KeepFree, selection.TrustReplicas = options.KeepFree, options.TrustReplicas
	switch {
	case goal.GetDrain() != nil:
		return planner.Drain(ctx, disks, current, numbers[:len(drained)], selection)
	case goal.GetRebalance() != nil:
		return planner.Rebalance(ctx, disks, current, goal.GetRebalance().Tolerance/100, selection)
	}
	return nil, nil, errors.New("only a target, a drain or a rebalance can be planned offline")
}

// SelectionOf returns the selection of a drain or rebalance.
func SelectionOf(goal *droverv1.Goal) *droverv1.Selection {
	if goal.GetDrain() != nil {
		return goal.GetDrain().Selection
	}
	return goal.GetRebalance().GetSelection()
}

// Rows reads a target's columns. Number gives each disk's index, if it is known.
func Rows(target *droverv1.Target, number func(disk string) (int32, bool)) ([]planner.Row, error) {
	if len(target.Items) != len(target.Disks) || (len(target.Lines) != 0 && len(target.Lines) != len(target.Items)) {
		return nil, errors.New("the target's columns differ in length")
	}
	rows := make([]planner.Row, len(target.Items))
	for i, disk := range target.Disks {
		row, known := &rows[i], uint64(disk) < uint64(len(target.DiskNames))
		if row.Item, row.Line = string(target.Items[i]), int32(i+1); len(target.Lines) > 0 {
			row.Line = int32(target.Lines[i])
		}
		if !known {
			return nil, &planner.RowError{Line: row.Line, Item: row.Item, Err: planner.ErrUnknownDisk}
		} else if row.Disk, known = number(target.DiskNames[disk]); !known {
			return nil, &planner.RowError{Line: row.Line, Item: row.Item, Err: fmt.Errorf("unknown disk %q", target.DiskNames[disk])}
		}
	}
	return rows, nil
}
