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
	transfers, err := b.pack(ctx, legs, seconds)
	if err != nil {
		return err
	}
	schedule, err := b.color(ctx, transfers)
	if err != nil {
		return err
	}
	b.arrange(transfers, schedule)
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
	b.plan.Disks = loads
	return ctx.Err()
}

// fitTarget checks that each receiving disk ends within its limit. A lenient plan gives up moves to
// a disk until it does, which may in turn overfill the disks that keep those items.
func (b *builder) fitTarget(context.Context) error {
	moves := b.plan.Moves
	left, incoming := make([]int64, len(b.disks)), make([]int64, len(b.disks))
	count := func(m *Move, space int64) {
		for _, hop := range m.Route.Hops {
			left[hop.To] -= space
			incoming[hop.To] += space
		}
		for d := range m.Route.losers() {
			left[d] += space
		}
	}
	for i := range moves {
		count(&moves[i], moves[i].Space)
	}
	short := func(d int32) int64 {
		if incoming[d] == 0 {
			return 0
		}
		return -left[d] - b.plan.Disks[d].Room
	}
	var over []int32
	for d := range int32(len(b.disks)) {
		if short(d) > 0 {
			over = append(over, d)
		}
	}
	if len(over) == 0 {
		return nil
	}
	if !b.Lenient {
		worst := slices.MaxFunc(over, func(x, y int32) int { return cmp.Compare(short(x), short(y)) })
		return &SpaceError{Disk: b.disks[worst].Name, Short: short(worst)}
	}
	arriving := make([][]int32, len(b.disks))
	for _, l := range listLegs(moves) {
		arriving[l.to] = append(arriving[l.to], l.move)
	}
	for i := 0; i < len(over); i++ {
		d := over[i]
		// Largest first, which gives up the fewest items.
		if list := arriving[d]; short(d) > 0 {
			slices.SortStableFunc(list, func(x, y int32) int { return cmp.Compare(moves[x].Space, moves[y].Space) })
		}
		for short(d) > 0 {
			last := len(arriving[d]) - 1
			m := &moves[arriving[d][last]]
			if arriving[d] = arriving[d][:last]; m.Route == nil {
				continue
			}
			count(m, -m.Space)
			for loser := range m.Route.losers() {
				if short(loser) > 0 && !slices.Contains(over[i+1:], loser) {
					over = append(over, loser)
				}
			}
			b.giveUp(m, d)
		}
	}
	b.dropGivenUp()
	return nil
}

// giveUp turns a move into a problem, for want of room on a disk.
func (b *builder) giveUp(m *Move, disk int32) {
	b.problem(m.Names, -1, "no room on disk %s", b.disks[disk].Name)
	m.Route = nil
}

// dropGivenUp removes those moves, and renumbers the pieces to match.
func (b *builder) dropGivenUp() {
	index := make([]int32, len(b.plan.Moves))
	kept := b.plan.Moves[:0]
	for i, m := range b.plan.Moves {
		if index[i] = int32(len(kept)); m.Route != nil {
			kept = append(kept, m)
		}
	}
	b.plan.Moves = kept
	for _, t := range b.plan.Transfers {
		for i := range t.Pieces {
			t.Pieces[i].Move = index[t.Pieces[i].Move]
		}
	}
}
