package planner

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
)

// builder holds the state of one call of Build.
type builder struct {
	*layout
	Options
	rows []Row
	// rowContinues marks the rows that have the name of the one before.
	rowContinues []bool
	// rowOf holds, for each item, the first of its rows or unnamed.
	rowOf []int32
	// names backs the Names of all moves.
	names  []string
	routes routes
	plan   *Plan
	// folderBytes is what new directories take on each disk.
	folderBytes []int64
}

// Build plans the way from the current layout to the target. Items that the target does not name
// are left alone. It sorts current and target in place, and trims a leading "./" and a final slash
// from the target's names.
//
// A bad row gets a [*RowError] and a target that cannot fit a [*SpaceError]. Items that cannot move
// for other reasons are listed in [Plan.Problems]. If ctx ends first, its error is returned.
func Build(ctx context.Context, disks []Disk, current []Copy, target []Row, options Options) (*Plan, error) {
	l, err := newLayout(ctx, disks, current, options.KeepFree)
	if err != nil {
		return nil, err
	}
	if err := l.checkRows(ctx, target); err != nil {
		return nil, err
	}
	l.sorter = sorter{}
	b := &builder{layout: l, Options: options, rows: target, plan: &Plan{Disks: make([]Load, len(disks))}}
	b.routes.byHash = map[uint64]*Route{}
	for d := range disks {
		b.plan.Disks[d] = Load{Now: l.used[d], Room: l.room(d, options.KeepFree)}
	}
	for _, step := range []func(context.Context) error{b.match, b.findMoves, b.fitTarget, b.schedule} {
		if err := step(ctx); err != nil {
			return nil, err
		}
	}
	slices.SortStableFunc(b.plan.Problems, func(x, y Problem) int { return cmp.Compare(x.Item, y.Item) })
	return b.plan, nil
}

// schedule colours the transfers, and falls back on rationing space if those rounds overfill a disk.
func (b *builder) schedule(ctx context.Context) error {
	legs := listLegs(b.plan.Moves)
	if err := b.chooseSources(ctx, legs); err != nil {
		return err
	}
	seconds := 1.0
	if len(legs) > 0 {
		seconds = b.pieceSeconds(legs)
	}
	if err := b.planRounds(ctx, legs, seconds); err != nil {
		return err
	}
	if err := b.relay(ctx, seconds); err != nil {
		return err
	}

	loads, err := replayPlan(b.disks, b.plan)
	if errors.Is(err, errOverfull) {
		if err := b.ration(ctx, seconds); err != nil {
			return err
		}
		loads, err = replayPlan(b.disks, b.plan)
	}
	if err != nil {
		return fmt.Errorf("internal error: the plan is invalid: %w", err)
	}

	for d, bytes := range b.folderBytes {
		loads[d].Peak += bytes
		loads[d].End += bytes
	}
	b.plan.Disks = loads
	return ctx.Err()
}
