package execute

import (
	"cmp"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/planner"
)

// emptying is what a plan takes off one disk.
type emptying struct {
	// planned counts the items, and left those that are still there. stays is set once one has failed to leave.
	planned, left int64
	stays         bool
	// last is the last transfer that the disk waits for.
	last int
}

// countLeaving comes before any move is counted as settled.
func (r *Run) countLeaving() {
	r.emptying = make([]emptying, len(r.disks))
	for i := range r.plan.Moves {
		move := &r.plan.Moves[i]
		for _, disk := range r.deletions.factsOf(move.Route).surplus {
			r.emptying[disk].planned += preview.Items(move)
			r.emptying[disk].left += preview.Items(move)
		}
	}

	for t := range r.plan.Transfers {
		var route *planner.Route
		for _, piece := range r.plan.Transfers[t].Pieces {
			if r.plan.Moves[piece.Move].Route == route {
				continue
			}

			route = r.plan.Moves[piece.Move].Route
			for _, disk := range r.deletions.factsOf(route).surplus {
				r.emptying[disk].last = t
			}
		}
	}
}

// settle counts a move that has ended.
func (r *Run) settle(move *planner.Move, arrived bool) {
	r.observer.Settle(move, arrived)

	for _, disk := range r.deletions.factsOf(move.Route).surplus {
		if arrived {
			r.emptying[disk].left -= preview.Items(move)
		} else {
			r.emptying[disk].stays = true
		}
	}
}

// forecastEmptying lists the disks that give items away, given the seconds that the whole run has left.
func (r *Run) forecastEmptying(whole *float64) (list []*droverv1.Emptying) {
	var disks []int
	for disk, e := range r.emptying {
		if e.planned > 0 {
			disks = append(disks, disk)
		}
	}
	slices.SortStableFunc(disks, func(a, b int) int { return cmp.Compare(r.emptying[a].last, r.emptying[b].last) })

	for _, disk := range disks {
		e := r.emptying[disk]
		one := &droverv1.Emptying{Disk: r.plan.DiskNames[disk], ItemsLeft: e.left}
		if whole != nil && e.left > 0 && !e.stays {
			one.SecondsLeft = new(*whole * r.shareUntil(e.last))
		}
		list = append(list, one)
	}
	return list
}

// shareUntil is the part of the time left that passes until a transfer has ended. Only an ordered plan keeps to its order.
func (r *Run) shareUntil(transfer int) float64 {
	left := r.queue.Left()
	if !r.plan.Ordered || left == 0 {
		return 1
	}

	after := len(r.plan.Transfers) - 1 - transfer
	return float64(max(left-after, 1)) / float64(left)
}
