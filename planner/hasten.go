package planner

import (
	"cmp"
	"context"
	"slices"

	"github.com/drover/drover/coloring"
)

// hastenSteps bounds the transfers that are looked at before the last comb begins.
const hastenSteps = 1 << 21

// hastener brings urgent transfers into early rounds without adding a round. It is a comb
// sort, in which two rounds exchange those chains of transfers that are in the wrong order.
type hastener struct {
	disks     []Disk
	transfers []Transfer
	// lateness is each transfer's turn, less the mean.
	lateness []float64
	rounds   [][]int32

	// These are kept from one exchange to the next only for their memory.
	both []int32
	ends []transferEnd
}

// transferEnd is one of the two slots that a transfer takes.
type transferEnd struct {
	disk int32
	// index is the transfer's in hastener.both, and inLater is 1 if it is in the later round.
	index, inLater int32
	// gain is what moving the transfer to the other round is worth.
	gain float64
}

// hasten rewrites a schedule so that transfers with a low turn come early.
func (b *builder) hasten(ctx context.Context, transfers []Transfer, turn func(Transfer) int32, schedule *coloring.Schedule) error {
	h := &hastener{disks: b.disks, transfers: transfers, rounds: make([][]int32, schedule.Rounds)}
	mean := 0.0
	for i := range transfers {
		mean += float64(turn(transfers[i])) / float64(len(transfers))
	}
	for i, round := range schedule.RoundOf {
		h.lateness = append(h.lateness, float64(turn(transfers[i]))-mean)
		h.rounds[round] = append(h.rounds[round], int32(i))
	}

	for steps, changed := 0, true; changed && steps < hastenSteps; {
		changed = false
		for gap := len(h.rounds) * 3 / 4; gap > 0; gap = gap * 3 / 4 {
			if err := ctx.Err(); err != nil {
				return err
			}
			for early := range len(h.rounds) - gap {
				changed = h.exchange(early, early+gap) || changed
			}
			steps += len(transfers)
		}
	}

	h.rounds = slices.DeleteFunc(h.rounds, func(round []int32) bool { return len(round) == 0 })
	schedule.Rounds = len(h.rounds)
	for round, members := range h.rounds {
		for _, i := range members {
			schedule.RoundOf[i] = int32(round)
		}
	}
	return nil
}

// exchange swaps each chain between two rounds where that brings lower turns forward, and reports whether it swapped any.
func (h *hastener) exchange(early, late int) (changed bool) {
	inEarly := len(h.rounds[early])
	h.both = append(append(h.both[:0], h.rounds[early]...), h.rounds[late]...)

	gains := make([]float64, len(h.both))
	h.ends = h.ends[:0]
	for index, i := range h.both {
		end := transferEnd{index: int32(index), gain: h.lateness[i]}
		if index >= inEarly {
			end.inLater = 1
			end.gain = -end.gain
		}
		gains[index] = end.gain

		for _, end.disk = range [2]int32{h.transfers[i].From, h.transfers[i].To} {
			h.ends = append(h.ends, end)
		}
	}

	chains := h.link()
	for index := range int32(len(h.both)) {
		if root := chains.root(index); root != index {
			gains[root] += gains[index]
		}
	}

	h.rounds[early] = h.rounds[early][:0]
	h.rounds[late] = h.rounds[late][:0]
	for index, i := range h.both {
		swaps := gains[chains.root(int32(index))] > 1e-6
		changed = changed || swaps

		round := late
		if (index < inEarly) != swaps {
			round = early
		}
		h.rounds[round] = append(h.rounds[round], i)
	}
	return changed
}

// link chains the transfers that would share a slot if both rounds were one. Any chain can change sides by itself.
func (h *hastener) link() sets {
	slices.SortFunc(h.ends, func(x, y transferEnd) int {
		return cmp.Or(cmp.Compare(x.disk, y.disk), cmp.Compare(x.inLater, y.inLater), cmp.Compare(y.gain, x.gain), cmp.Compare(x.index, y.index))
	})

	chains := newSets(len(h.both))
	for ends := range runs(h.ends, func(x, y transferEnd) bool { return x.disk == y.disk }) {
		later := slices.IndexFunc(ends, func(end transferEnd) bool { return end.inLater == 1 })
		for i := range len(ends) - h.disks[ends[0].disk].slots() {
			chains.join(ends[i].index, ends[later+i].index)
		}
	}
	return chains
}
