package planner

import (
	"cmp"
	"context"
	"slices"
)

// relaying is the Algorithm of a plan in which new copies send too. A colouring cannot make one transfer wait for another.
const relaying = "relay"

// packByDepth returns the transfers in an order that has each after those that supply it.
// A transfer holds only hops that are equally far from the original.
func (b *builder) packByDepth(ctx context.Context, seconds float64) (all []Transfer, err error) {
	var byDepth [][]leg
	depth := make([]int, len(b.disks))
	for i := range b.plan.Moves {
		route := b.plan.Moves[i].Route
		for _, holder := range route.Holders {
			depth[holder] = 0
		}

		for _, hop := range route.Hops {
			if depth[hop.From] == len(byDepth) {
				byDepth = append(byDepth, nil)
			}
			byDepth[depth[hop.From]] = append(byDepth[depth[hop.From]], leg{int32(i), hop.From, hop.To})
			depth[hop.To] = depth[hop.From] + 1
		}
	}

	for _, legs := range byDepth {
		transfers, err := b.pack(ctx, legs, nil, seconds)
		if err != nil {
			return nil, err
		}
		slices.SortStableFunc(transfers, b.compareFirstHops)
		all = append(all, transfers...)
	}
	return all, nil
}

func (b *builder) compareFirstHops(x, y Transfer) int {
	move := x.Pieces[0].Move
	if other := y.Pieces[0].Move; move != other {
		byPlatter := cmp.Compare(b.orderOf(leg{move, x.From, x.To}), b.orderOf(leg{other, y.From, y.To}))
		return cmp.Or(byPlatter, cmp.Compare(move, other))
	}

	hops := b.plan.Moves[move].Route.Hops
	return cmp.Compare(hopTo(hops, x.To), hopTo(hops, y.To))
}

// calendar knows the rounds in which each disk has a free slot.
type calendar struct {
	disks []Disk
	used  map[diskRound]int
	// later leads from a full round towards the next that is not.
	later map[diskRound]int32
}

type diskRound struct{ disk, round int32 }

// firstFree returns the first round, from the given one on, in which a disk has a free slot.
func (c *calendar) firstFree(disk, round int32) int32 {
	free := round
	for c.later[diskRound{disk, free}] > 0 {
		free = c.later[diskRound{disk, free}]
	}

	// The next search skips the same rounds in one step.
	for round < free {
		next := c.later[diskRound{disk, round}]
		c.later[diskRound{disk, round}] = free
		round = next
	}
	return free
}

// book takes a slot on both ends of a hop, in the first round from earliest on that has them.
func (c *calendar) book(hop Hop, earliest int32) int32 {
	round := c.firstFree(hop.From, earliest)
	for c.firstFree(hop.To, round) != round {
		round = c.firstFree(hop.From, c.firstFree(hop.To, round))
	}

	for _, disk := range []int32{hop.From, hop.To} {
		key := diskRound{disk, round}
		c.used[key]++
		if c.used[key] == c.disks[disk].slots() {
			c.later[key] = round + 1
		}
	}
	return round
}

// fitInOrder gives each transfer the first round in which its disks are free and its source has what it sends.
func (b *builder) fitInOrder(transfers []Transfer) {
	type copyOn struct{ move, disk int32 }
	ready := map[copyOn]int32{}
	c := &calendar{disks: b.disks, used: map[diskRound]int{}, later: map[diskRound]int32{}}

	// searched holds, for each pair of disks, a stretch of rounds that has no room for it.
	type stretch struct{ start, end int32 }
	searched := map[Hop]stretch{}

	b.plan.Rounds = 0
	for i := range transfers {
		t := &transfers[i]
		var earliest int32
		for _, piece := range t.Pieces {
			earliest = max(earliest, ready[copyOn{piece.Move, t.From}])
		}

		hop := Hop{t.From, t.To}
		full := searched[hop]
		if earliest < full.start || earliest > full.end {
			full = stretch{earliest, earliest}
		}
		t.Round = c.book(hop, full.end)
		searched[hop] = stretch{full.start, t.Round}

		for _, piece := range t.Pieces {
			made := copyOn{piece.Move, t.To}
			ready[made] = max(ready[made], t.Round+1)
		}
		b.plan.Rounds = max(b.plan.Rounds, int(t.Round)+1)
	}

	slices.SortStableFunc(transfers, func(x, y Transfer) int { return cmp.Compare(x.Round, y.Round) })
	b.plan.Transfers = transfers
	b.plan.Algorithm = relaying
}
