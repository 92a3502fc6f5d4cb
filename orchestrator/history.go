package orchestrator

import (
	"maps"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Targets that are worked out from stored plans. A plan knows nothing of the
// disks that were offline at the time, so such a target must not cost them their copies.

func planBlobs(m *statev1.Migration) (blobs []string) {
	for _, plan := range m.Plans {
		blobs = append(blobs, plan.PlanBlob)
	}
	return blobs
}

// eachMove visits every item of some plans, and says whether it is met for the first time.
func (l *leader) eachMove(blobs []string, visit func(plan *loadedPlan, route *planner.Route, item string, first bool)) error {
	seen := map[string]bool{}
	for n, blob := range blobs {
		plan, err := l.loadPlan(blob)
		if err != nil {
			return err
		}
		for i := range plan.Moves {
			for _, item := range plan.Moves[i].Names {
				if visit(plan, plan.Moves[i].Route, item, !seen[item]); n < len(blobs)-1 {
					seen[item] = true
				}
			}
		}
	}
	return nil
}

// placed is one item on one disk.
type placed struct{ item, disk string }

func targetOf(rows []placed) *droverv1.Target {
	target, numbers := &droverv1.Target{}, map[string]uint32{}
	for _, row := range rows {
		if _, ok := numbers[row.disk]; !ok {
			numbers[row.disk], target.DiskNames = uint32(len(numbers)), append(target.DiskNames, row.disk)
		}
		target.Items, target.Disks = append(target.Items, []byte(row.item)), append(target.Disks, numbers[row.disk])
	}
	return target
}

// earlierChoices returns the rows that earlier passes of a drain or rebalance chose.
// They stand, or an item that was caught on two disks would pass for two replicas.
func (d *drafting) earlierChoices(l *leader) ([]planner.Row, error) {
	s, drained := d.survey, d.request.goal.GetDrain().GetDisks()
	holders := map[string][]int32{}
	for _, c := range s.copies {
		holders[c.Item] = append(holders[c.Item], c.Disk)
	}
	chosen, touched := map[string][]string{}, map[placed]bool{}
	newestFirst := slices.Clone(d.earlier.blobs)
	slices.Reverse(newestFirst)
	err := l.eachMove(newestFirst, func(plan *loadedPlan, route *planner.Route, item string, newest bool) {
		for _, disk := range preview.Surplus(route) {
			touched[placed{item, plan.disks[disk]}] = true
		}
		// A drain chooses again where its destination has gone.
		lost := drained != nil && slices.ContainsFunc(route.Hops, func(hop planner.Hop) bool {
			return slices.Contains(route.Target, hop.To) && s.disks[s.diskIndex(plan.disks[hop.To])].Unavailable
		})
		if newest && !lost && !d.request.listed[item] {
			chosen[item] = plan.names(route.Target)
		}
	})
	rows := []planner.Row{}
	for _, item := range slices.Sorted(maps.Keys(chosen)) {
		keep := chosen[item]
		for _, disk := range holders[item] {
			if name := s.disks[disk].Name; !touched[placed{item, name}] && !ledger.Stray(d.carried.Find(item), name) && !slices.Contains(keep, name) {
				keep = append(keep, name)
			}
		}
		// A copy on a drained disk that the earlier pass could not see needs a destination of its own.
		if slices.ContainsFunc(keep, func(name string) bool { return slices.Contains(drained, name) }) {
			continue
		}
		// Nor could it see the source of an older, unfinished move, which is no replica.
		unseenSource := func(name string) bool { return ledger.On(d.carried.Find(item), name).GetLeaving() }
		if slices.ContainsFunc(keep[len(chosen[item]):], unseenSource) {
			continue
		}
		for _, name := range keep {
			rows = append(rows, planner.Row{Item: item, Disk: s.diskIndex(name)})
		}
	}
	return rows, err
}
