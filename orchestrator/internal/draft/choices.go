package draft

import (
	"maps"
	"slices"

	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/planner"
)

// earlierChoices returns the rows that earlier passes chose for a goal that picks its items, or nil if
// there were none. They stand, or an item that was caught on two disks would pass for two replicas.
func (d *drafting) earlierChoices() ([]planner.Row, error) {
	if d.earlier == nil || !d.scope.Picks() {
		return nil, nil
	}

	chosen, surplus, err := d.readChoices()
	if err != nil {
		return nil, err
	}

	// A plan knows nothing of the disks that were offline at the time, so its target must not cost them their copies.
	for _, c := range d.found.Copies {
		disk := d.found.Disks[c.Disk].Name
		keep := chosen[c.Item]
		if keep == nil || surplus[goal.Placed{Item: c.Item, Disk: disk}] || d.isParked(c.Item, disk) || slices.Contains(keep, disk) {
			continue
		}
		chosen[c.Item] = append(keep, disk)

		// The source of an older, unfinished move is no replica, so that item is chosen anew.
		if ledger.On(d.request.Ledger.Find(c.Item), disk).GetLeaving() {
			delete(chosen, c.Item)
		}
	}

	rows := []planner.Row{}
	for _, item := range slices.Sorted(maps.Keys(chosen)) {
		// A copy on a drained disk that the earlier pass could not see needs a destination of its own.
		if slices.ContainsFunc(chosen[item], d.isDrained) {
			continue
		}
		for _, disk := range chosen[item] {
			rows = append(rows, planner.Row{Item: item, Disk: d.found.Number(disk)})
		}
	}
	return rows, nil
}

// readChoices returns each item's newest target, and every copy that some pass was to delete.
func (d *drafting) readChoices() (chosen map[string][]string, surplus map[goal.Placed]bool, err error) {
	chosen = map[string][]string{}
	surplus = map[goal.Placed]bool{}

	for pass := 1; pass <= d.earlier.count; pass++ {
		plan, err := d.earlier.history.Plan(pass)
		if err != nil {
			return nil, nil, err
		}

		for i := range plan.Moves {
			d.readChoice(plan, &plan.Moves[i], chosen, surplus)
		}
	}
	return chosen, surplus, nil
}

func (d *drafting) readChoice(plan *plans.Plan, move *planner.Move, chosen map[string][]string, surplus map[goal.Placed]bool) {
	// A drain chooses again where its destination has gone.
	lost := len(d.scope.Drained) > 0 && slices.ContainsFunc(move.Route.Hops, func(hop planner.Hop) bool {
		return !plans.Parks(move.Route, hop) && d.isOffline(plan.DiskNames[hop.To])
	})

	for _, item := range move.Names {
		for _, disk := range preview.Surplus(move.Route) {
			surplus[goal.Placed{Item: item, Disk: plan.DiskNames[disk]}] = true
		}

		if lost || d.listed[item] {
			delete(chosen, item)
		} else {
			chosen[item] = plan.Names(move.Route.Target)
		}
	}
}

func (d *drafting) isDrained(disk string) bool { return slices.Contains(d.scope.Drained, disk) }
