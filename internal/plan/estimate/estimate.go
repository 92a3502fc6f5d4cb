// Package estimate says how long a plan takes within the stated bandwidths, and what holds it back.
// It counts what an agent's throttle counts: data without its holes, and the reading of copies that are compared.
package estimate

import (
	"math"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// Options are those of the run.
type Options struct{ TrustReplicas, StrictRounds bool }

// Estimate is zero if some of the work has no stated limit.
type Estimate struct {
	Seconds float64
	Limit   *droverv1.Limit
}

// Of estimates a plan.
func Of(disks []planner.Disk, plan *planner.Plan, options Options) Estimate {
	if !slices.ContainsFunc(disks, func(d planner.Disk) bool { return d.Bandwidth > 0 || d.HostBandwidth > 0 }) {
		return Estimate{}
	}

	c := newCluster(disks)
	all := c.newUsage()

	flows := make([]flow, len(plan.Transfers))
	for i := range plan.Transfers {
		flows[i] = c.flowOf(plan, &plan.Transfers[i])
		if math.IsInf(flows[i].speed, 1) {
			return Estimate{}
		}
		all.add(&flows[i])
	}

	copying, _ := all.tightest()
	slowdown := c.slowdown(plan, flows, options.StrictRounds || hasChains(plan))

	var comparing comparisons
	if !options.TrustReplicas && !comparing.count(plan, all) {
		return Estimate{}
	}

	// The rehearsal may beat the time for which slots are held, as a throttle saves up while its disk waits.
	throttled, _ := all.tightestThrottle()
	held, limit := all.tightest()
	busiest := max(throttled, held*min(slowdown, 1))

	return Estimate{Seconds: max(busiest, copying*slowdown+comparing.tail, comparing.longest), Limit: limit}
}

// Payload is the bytes of some pieces that a throttle counts. Data is taken to be spread evenly through a sparse file.
func Payload(plan *planner.Plan, pieces []planner.Piece) (bytes int64) {
	for _, piece := range pieces {
		move := &plan.Moves[piece.Move]
		if move.Space >= move.Size {
			bytes += piece.Length
		} else {
			bytes += int64(float64(piece.Length) * float64(move.Space) / float64(move.Size))
		}
	}
	return bytes
}

// hasChains reports whether some transfers wait for others, as only their rounds tell.
func hasChains(plan *planner.Plan) bool {
	return slices.ContainsFunc(plan.Moves, func(m planner.Move) bool {
		return slices.ContainsFunc(m.Route.Hops, func(hop planner.Hop) bool { return !slices.Contains(m.Route.Holders, hop.From) })
	})
}
