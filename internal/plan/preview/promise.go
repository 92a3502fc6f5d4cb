package preview

import (
	"fmt"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/estimate"
	"github.com/drover/drover/planner"
)

// AddEstimate completes a plan's description with its time, and what sets that.
func AddEstimate(r *droverv1.PlanResponse, disks []planner.Disk, plan *planner.Plan, options *droverv1.Options) {
	e := estimate.Of(disks, plan, estimate.Options{TrustReplicas: options.GetTrustReplicas(), StrictRounds: options.GetStrictRounds()})
	r.Seconds = e.Seconds
	r.Limit = e.Limit
}

// SpreadWarnings says how many items that leave draining disks end on fewer hosts, or racks, than they are on now.
func SpreadWarnings(disks []planner.Disk, plan *planner.Plan) (warnings []string) {
	items := map[*planner.Route]int64{}
	for i := range plan.Moves {
		items[plan.Moves[i].Route] += Items(&plan.Moves[i])
	}

	for _, domain := range []struct {
		plural string
		of     func(disk int32) string
	}{
		{"hosts", func(disk int32) string { return disks[disk].Host }},
		{"racks", func(disk int32) string { return disks[disk].Rack }},
	} {
		var narrowed int64
		for route, n := range items {
			if leavesDraining(disks, route) && narrows(route, domain.of) {
				narrowed += n
			}
		}

		if narrowed > 0 {
			warnings = append(warnings, fmt.Sprintf("%d of the items would end on fewer %s than now, as no room was found that keeps their copies apart", narrowed, domain.plural))
		}
	}
	return warnings
}

func leavesDraining(disks []planner.Disk, route *planner.Route) bool {
	return slices.ContainsFunc(Surplus(route), func(disk int32) bool { return disks[disk].Draining })
}

// narrows leaves out the domains that go with copies which are merged, since the operator asked for that.
func narrows(route *planner.Route, domainOf func(disk int32) string) bool {
	count := func(disks []int32) int {
		domains := map[string]bool{}
		for _, disk := range disks {
			domains[domainOf(disk)] = true
		}
		return len(domains)
	}

	merged := max(len(route.Holders)-len(route.Target), 0)
	return count(route.Target) < count(route.Holders)-merged
}
