package preview

import (
	"context"
	"errors"
	"fmt"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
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

	// Without sizes there is nothing to pack by, and items count as equal.
	sized := fillSizes(current)
	options.WholeItems = options.WholeItems || !sized

	choice, err := choose(ctx, request.Goal, goal.Layout{Disks: disks, Copies: current, Options: options})
	if err != nil {
		return nil, nil, err
	}

	options.Exact = choice.Exact
	options.Lenient = choice.Lenient
	plan, err := planner.Build(ctx, disks, current, choice.Rows, options)
	if err != nil {
		return nil, nil, err
	}
	plan.Problems = append(choice.Problems, plan.Problems...)

	if choice.Exact {
		return plan, Savable(current, choice.Rows), nil
	}
	return plan, choice.Rows, nil
}

// fillSizes gives each copy what a scan would have, and reports whether any had a size.
func fillSizes(copies []planner.Copy) (sized bool) {
	for i := range copies {
		c := &copies[i]
		sized = sized || c.Size >= 0

		c.Size = max(c.Size, 0)
		c.Space = c.Size
		c.Links = 1
	}
	return sized
}

func choose(ctx context.Context, message *droverv1.Goal, layout goal.Layout) (goal.Choice, error) {
	asked, err := goal.New(message)
	if err != nil {
		return goal.Choice{}, err
	}

	standings := goal.Standings{}
	layout.Numbers = map[string]int32{}
	for i, disk := range layout.Disks {
		standings[disk.Name] = goal.Ready
		layout.Numbers[disk.Name] = int32(i)
	}

	if err := asked.Validate(standings); err != nil {
		return goal.Choice{}, err
	}
	return asked.Choose(ctx, layout)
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
