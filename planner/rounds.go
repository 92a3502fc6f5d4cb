package planner

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/drover/drover/coloring"
)

// multigraph returns the transfers in the form that package coloring takes.
func multigraph(disks []Disk, transfers []Transfer) (slots []int, edges []coloring.Edge) {
	slots, edges = make([]int, len(disks)), make([]coloring.Edge, len(transfers))
	for d := range disks {
		slots[d] = disks[d].slots()
	}
	for i := range transfers {
		edges[i] = coloring.Edge{U: transfers[i].From, V: transfers[i].To}
	}
	return slots, edges
}

// planRounds packs the legs and colours the transfers. The urgent ones come as early as that number of rounds allows.
func (b *builder) planRounds(ctx context.Context, legs []leg, seconds float64) error {
	turns := b.turns()
	turn := func(Transfer) int32 { return 0 }
	if turns != nil {
		b.plan.Ordered = b.orderIsFree(legs)
		turn = func(t Transfer) int32 { return turns[t.Pieces[0].Move] }

		// Between any two disks, the order is always free.
		slices.SortFunc(legs, func(x, y leg) int {
			return cmp.Or(cmp.Compare(turns[x.move], turns[y.move]), cmp.Compare(x.move, y.move), cmp.Compare(x.to, y.to))
		})
	}

	transfers, err := b.pack(ctx, legs, turns, seconds)
	if err != nil {
		return err
	}
	schedule, err := b.color(ctx, transfers)
	if err != nil {
		return err
	}

	if b.plan.Ordered {
		if err := b.hasten(ctx, transfers, turn, schedule); err != nil {
			return err
		}
	}
	b.arrange(transfers, turn, schedule)
	return nil
}

// color schedules transfers without regard to space, and records the bound in the plan.
func (b *builder) color(ctx context.Context, transfers []Transfer) (*coloring.Schedule, error) {
	slots, edges := multigraph(b.disks, transfers)
	schedule, err := coloring.ScheduleTransfers(ctx, slots, edges, coloring.Auto)
	if err != nil {
		return nil, fmt.Errorf("schedule transfers: %w", err)
	}
	b.plan.LowerBound, b.plan.Bottleneck = schedule.LowerBound, nil
	for _, d := range schedule.Bottleneck {
		b.plan.Bottleneck = append(b.plan.Bottleneck, int32(d))
	}
	return schedule, nil
}

// arrange puts the packed transfers in the plan, by round. Those of one pair are interchangeable, so
// it deals out their rounds to make each slot read on through its own stretch of the pair's files in each turn.
func (b *builder) arrange(transfers []Transfer, turn func(Transfer) int32, schedule *coloring.Schedule) {
	next := make([]int, schedule.Rounds+1)
	for _, round := range schedule.RoundOf {
		next[round+1]++
	}
	for round := range schedule.Rounds {
		next[round+1] += next[round]
	}
	sorted := make([]Transfer, len(transfers))
	roundOf := schedule.RoundOf
	for pair := range runs(transfers, func(x, y Transfer) bool { return x.From == y.From && x.To == y.To }) {
		slices.Sort(roundOf[:len(pair)])
		streams := min(b.disks[pair[0].From].slots(), b.disks[pair[0].To].slots())

		for alike := range runs(pair, func(x, y Transfer) bool { return turn(x) == turn(y) }) {
			stretch := (len(alike) + streams - 1) / streams
			for step := range stretch {
				for i := step; i < len(alike); i += stretch {
					round := roundOf[0]
					roundOf = roundOf[1:]
					alike[i].Round = round
					sorted[next[round]] = alike[i]
					next[round]++
				}
			}
		}
	}
	b.plan.Transfers, b.plan.Rounds, b.plan.Algorithm = sorted, schedule.Rounds, string(schedule.Algorithm)
}
