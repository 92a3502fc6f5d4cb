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

	// No choice stands after giving way. An empty list would say that the goal has chosen to move nothing.
	if d.earlier.pass.GaveWay() {
		return nil, nil
	}

	chosen, surplus, err := d.readChoices()
	if err != nil {
		return nil, err
	}

	if d.scope.ChoosesAfresh && len(d.dropped) > 0 {
		for item := range d.earlier.unsettled {
			d.dropped[item] = true
		}
		return nil, nil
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
		if slices.ContainsFunc(chosen[item], d.isDrained) && !d.scope.KeepsSource {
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

	// What was chosen before another migration went first could undo that one's work. The ledger has what it left half done.
	for pass := d.earlier.pass.GaveWayAfter + 1; pass <= d.earlier.pass.Number; pass++ {
		plan, err := d.earlier.history.Plan(pass)
		if err != nil {
			return nil, nil, err
		}

		for i := range plan.Moves {
			d.readChoice(plan, &plan.Moves[i], pass == d.earlier.pass.Number, chosen, surplus)
		}
	}
	return chosen, surplus, nil
}

func (d *drafting) readChoice(plan *plans.Plan, move *planner.Move, isLast bool, chosen map[string][]string, surplus map[goal.Placed]bool) {
	// The goal chooses again where its destination has gone.
	lost := slices.ContainsFunc(move.Route.Hops, func(hop planner.Hop) bool {
		return !plans.Parks(move.Route, hop) && d.isClosed(plan.DiskNames[hop.To])
	})

	for _, item := range move.Names {
		for _, disk := range preview.Surplus(move.Route) {
			surplus[goal.Placed{Item: item, Disk: plan.DiskNames[disk]}] = true
		}

		if lost && isLast && d.earlier.unsettled[item] != nil {
			d.dropped[item] = true
		}
		if lost || d.listed[item] || d.dropped[item] {
			delete(chosen, item)
		} else {
			chosen[item] = plan.Names(move.Route.Target)
		}
	}
}

func (d *drafting) isClosed(name string) bool {
	disk := &d.found.Disks[d.found.Number(name)]
	return disk.Unavailable || disk.Cordoned || disk.ReadOnly
}

// dropChoicesWithoutRoom has the goal choose again for the items whose destination has filled up since it was chosen.
func (d *drafting) dropChoicesWithoutRoom() {
	if d.earlier == nil || !d.scope.Picks() {
		return
	}

	for _, p := range d.draft.Plan.Problems {
		if p.NoRoom {
			d.dropped[p.Item] = true
		}
	}
}

func (d *drafting) isDrained(disk string) bool { return slices.Contains(d.scope.Drained, disk) }
