package draft

import (
	"slices"

	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// earlierPasses is what a later pass has to know of those before.
type earlierPasses struct {
	history plans.History
	// pass is the last.
	pass plans.Pass
	last *plans.Plan
	// unannounced are the placements that the last pass inherited, and did not get to announce either.
	unannounced []plans.Placement
	// unsettled holds the last plan's moves that did not end, by each of their names.
	unsettled map[string]*planner.Move
	// deferred holds the disks that each item was waiting for, and unseen the disks that were never scanned.
	deferred map[string][]string
	unseen   map[string]bool
}

// readEarlierPasses returns nil if there has been none.
func readEarlierPasses(history plans.History) (*earlierPasses, error) {
	pass := history.LastPass()
	if pass.Number == 0 {
		return nil, nil
	}

	plan, err := history.Plan(pass.Number)
	if err != nil {
		return nil, err
	}
	notes, err := history.Notes(pass.Number)
	if err != nil {
		return nil, err
	}

	e := &earlierPasses{
		history:   history,
		pass:      pass,
		last:      plan,
		unsettled: unsettledMoves(plan, pass.Settled),
		deferred:  map[string][]string{},
		unseen:    map[string]bool{},
	}
	if !pass.Announced {
		e.unannounced = plans.Unannounced(pass.Migration, notes)
	}

	for _, waiting := range slices.Concat(notes.Deferred, notes.Held) {
		item := string(waiting.Item)
		if item == "" {
			e.unseen[waiting.Disk] = true
		} else {
			e.deferred[item] = append(e.deferred[item], waiting.Disk)
		}
	}
	return e, nil
}

func unsettledMoves(plan *plans.Plan, settled statev1.Bits) map[string]*planner.Move {
	moves := map[string]*planner.Move{}
	for i := range plan.Moves {
		if settled.Has(int32(i)) {
			continue
		}
		for _, name := range plan.Moves[i].Names {
			moves[name] = &plan.Moves[i]
		}
	}
	return moves
}

// awaits reports whether an item still had work to be done on it.
func (e *earlierPasses) awaits(item string) bool {
	return e.unsettled[item] != nil || e.deferred[item] != nil
}

// StillDeferred returns the items that had to wait for a disk in some pass, and have not ended since. The newest come first.
func StillDeferred(history plans.History) (deferred []*statev1.Deferred, err error) {
	for pass := history.LastPass().Number; pass > 0; pass-- {
		notes, err := history.Notes(pass)
		if err != nil {
			return nil, err
		}
		deferred = append(deferred, notes.Deferred...)
	}
	if len(deferred) == 0 {
		return nil, nil
	}

	earlier, err := readEarlierPasses(history)
	if err != nil {
		return nil, err
	}
	return slices.DeleteFunc(deferred, func(d *statev1.Deferred) bool { return !earlier.awaits(string(d.Item)) }), nil
}

// likelyHolder picks the offline disk on which an item that was not found probably is. e may be nil.
func (e *earlierPasses) likelyHolder(item string, offline []string) string {
	for _, disk := range e.lastKnownDisks(item) {
		if slices.Contains(offline, disk) {
			return disk
		}
	}
	return offline[0]
}

func (e *earlierPasses) lastKnownDisks(item string) []string {
	if e == nil {
		return nil
	}

	move := e.unsettled[item]
	if move == nil {
		return e.deferred[item]
	}
	return e.last.Names(slices.Concat(move.Route.Holders, move.Route.Target, preview.Surplus(move.Route)))
}

// carryOver accounts for what the pass before left unfinished and this one does not take up.
func (d *drafting) carryOver() {
	accounted := d.deferHiddenSurplus()
	for _, p := range d.draft.Problems {
		accounted[string(p.Item)] = true
	}

	e := d.earlier
	for i := range d.draft.Plan.Moves {
		for _, name := range d.draft.Plan.Moves[i].Names {
			delete(e.unsettled, name)
		}
	}

	d.forgetAbandoned()
	d.forgetNotArrived()

	// What needs no move and has no problem is at its target.
	d.draft.FoundMoves = statev1.NewBits(len(e.last.Moves))
	for i := range e.last.Moves {
		move := &e.last.Moves[i]
		for _, item := range move.Names {
			if e.unsettled[item] == nil || accounted[item] || d.listed[item] {
				continue
			}

			d.draft.FoundMoves.Add(int32(i))
			if move.Kind != planner.Directory {
				d.draft.Found = append(d.draft.Found, e.last.Placement(e.pass.Migration, item, move.Route, move.Route.Target))
			}
		}
	}
	d.noteUnannounced()
}

// forgetAbandoned strikes the items that the goal has chosen for again, and now leaves where they were.
func (d *drafting) forgetAbandoned() {
	if len(d.dropped) == 0 {
		return
	}

	e := d.earlier
	for _, c := range d.found.Copies {
		move := e.unsettled[c.Item]
		if move != nil && d.dropped[c.Item] && slices.Contains(e.last.Names(preview.Surplus(move.Route)), d.found.Disks[c.Disk].Name) {
			delete(e.unsettled, c.Item)
		}
	}
}

// forgetNotArrived strikes the items that the scan shows elsewhere than at their target.
// The goal may no longer want them, or another migration may have moved them.
func (d *drafting) forgetNotArrived() {
	e := d.earlier
	holders := map[string][]string{}
	for _, c := range d.found.Copies {
		if e.unsettled[c.Item] != nil {
			holders[c.Item] = append(holders[c.Item], d.found.Disks[c.Disk].Name)
		}
	}

	for item, disks := range holders {
		if !d.hasArrived(e.unsettled[item].Route, disks) {
			delete(e.unsettled, item)
		}
	}
}

// hasArrived reports whether an item that is on these disks has reached the end of its route in the last plan.
func (d *drafting) hasArrived(route *planner.Route, holders []string) bool {
	last := d.earlier.last
	surplus := last.Names(preview.Surplus(route))
	if slices.ContainsFunc(surplus, func(disk string) bool { return slices.Contains(holders, disk) }) {
		return false
	}

	// A source goes only after its copies have arrived, so its absence vouches for those that are out of sight.
	vouched := len(surplus) > 0 && !d.earlier.pass.GaveWay()
	for _, disk := range last.Names(route.Target) {
		presumed := vouched && d.isOffline(disk)
		if !presumed && !slices.Contains(holders, disk) {
			return false
		}
	}
	return true
}

// deferHiddenSurplus waits for the surplus copies on disks that are offline now: they
// are out of the scan's sight, but not gone. It returns all the items that are deferred.
func (d *drafting) deferHiddenSurplus() map[string]bool {
	awaited := map[goal.Placed]bool{}
	for _, waiting := range d.draft.Notes.Deferred {
		awaited[goal.Placed{Item: string(waiting.Item), Disk: waiting.Disk}] = true
	}

	// An item may wait for several disks, and must not forget one because another is back first.
	await := func(item string, disks []string) {
		for _, disk := range disks {
			one := goal.Placed{Item: item, Disk: disk}
			if d.isOffline(disk) && !awaited[one] {
				awaited[one] = true
				d.addDeferred(item, disk)
			}
		}
	}

	e := d.earlier
	for item, disks := range e.deferred {
		if !d.listed[item] {
			await(item, disks)
		}
	}
	for item, move := range e.unsettled {
		await(item, e.last.Names(preview.Surplus(move.Route)))
	}

	deferred := map[string]bool{}
	for one := range awaited {
		deferred[one.Item] = true
	}
	return deferred
}

func (d *drafting) isOffline(disk string) bool {
	number := d.found.Number(disk)
	return d.found.Disks[number].Unavailable
}
