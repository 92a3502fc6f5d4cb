package estimate

import (
	"math"
	"slices"

	"github.com/drover/drover/planner"
)

// batchSize is how many items of one route are compared together, first on one disk and then on the next.
const batchSize = 1024

// comparisons is the reading of copies that are deleted without having been sent.
type comparisons struct {
	// longest is the most seconds that those of one route take, and tail the most that follow the last transfer.
	longest, tail float64
}

// count adds the reading, which takes slots too, to a usage. It reports false if some of it has no stated limit.
func (c *comparisons) count(plan *planner.Plan, u *usage) (known bool) {
	type total struct{ items, bytes float64 }
	totals := map[*planner.Route]total{}
	for i := range plan.Moves {
		move := &plan.Moves[i]
		if len(move.Route.Target) < len(move.Route.Holders) {
			sum := totals[move.Route]
			totals[move.Route] = total{sum.items + 1, sum.bytes + float64(min(move.Size, move.Space))}
		}
	}

	for route, sum := range totals {
		var slowest, all float64
		for _, disk := range readers(route) {
			if bandwidth := u.throttles[disk].bandwidth; bandwidth > 0 {
				u.bytes[disk] += sum.bytes
				u.held[disk] += sum.bytes / bandwidth
				slowest = max(slowest, sum.bytes/bandwidth)
				all += sum.bytes / bandwidth
			}
		}
		if all == 0 && sum.bytes > 0 && len(route.Hops) == 0 {
			return false
		}

		if len(route.Hops) > 0 {
			c.tail = max(c.tail, all/sum.items)
		} else {
			c.longest = max(c.longest, slowest+(all-slowest)/math.Ceil(sum.items/batchSize))
		}
	}
	return true
}

// readers returns the disks whose copies no transfer has hashed: those that go unsent, and a survivor that is not new.
func readers(route *planner.Route) (disks []int32) {
	for _, holder := range route.Holders {
		sends := slices.ContainsFunc(route.Hops, func(hop planner.Hop) bool { return hop.From == holder })
		if !sends && !slices.Contains(route.Target, holder) {
			disks = append(disks, holder)
		}
	}

	if len(route.Hops) == 0 {
		disks = append(disks, route.Target[0])
	}
	return disks
}
