package execute

import (
	"cmp"
	"maps"
	"slices"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// addPass enters in the ledger each move of the plan that has left, or may have left, a copy behind.
func (k *Stock) addPass() (err error) {
	k.plan, err = k.executor.History.Plan(k.pass.Number)
	if err != nil {
		return err
	}
	notes, err := k.executor.History.Notes(k.pass.Number)
	if err != nil {
		return err
	}

	k.begun = statev1.NewBits(len(k.plan.Moves))
	k.undeleted = map[*ledger.Copy][][]byte{}
	k.missed = map[*ledger.Copy]bool{}
	made := k.findCopiesMade()
	hidden, err := k.findHiddenSurplus(notes.Deferred)
	if err != nil {
		return err
	}

	for i := range int32(len(k.plan.Moves)) {
		move := &k.plan.Moves[i]
		if k.pass.Arrived(i) || len(made[i]) > 0 || k.wasAuthorised(i) {
			k.begun.Add(i)
		}

		outOfSight := hidden[move.Names[0]]
		leavesCopy := len(made[i]) > 0 || (k.pass.Arrived(i) && len(outOfSight) > 0)
		if move.Kind == planner.Directory || (!leavesCopy && k.ledger.Find(move.Names...) == nil) {
			continue
		}

		entry := k.enter(i, made[i], outOfSight)
		k.noteUndeleted(i, entry)
		entry.Ancestry = cmp.Or(notes.Ancestries[uint32(i)], entry.Ancestry)
	}

	k.lookAtSpared()
	return nil
}

// findHiddenSurplus returns, by item, the offline disks whose copy an earlier pass was to delete.
// This pass has copied from another replica, so its own plan does not show that one is too many.
func (k *Stock) findHiddenSurplus(deferred []*statev1.Deferred) (map[string][]string, error) {
	awaited := map[string][]string{}
	for _, d := range deferred {
		awaited[string(d.Item)] = append(awaited[string(d.Item)], d.Disk)
	}
	delete(awaited, "")

	hidden := map[string][]string{}
	for pass := 1; pass < k.pass.Number && len(awaited) > 0; pass++ {
		plan, err := k.executor.History.Plan(pass)
		if err != nil {
			return nil, err
		}

		for i := range plan.Moves {
			move := &plan.Moves[i]
			item := move.Names[0]
			for _, disk := range awaited[item] {
				if slices.Contains(plan.Names(preview.Surplus(move.Route)), disk) {
					hidden[item] = append(hidden[item], disk)
				}
			}
		}
	}
	return hidden, nil
}

// lookAtSpared asks about the surplus copies whose delete may have begun, and that the ledger lacks.
// The look gives its name back to one that a kill has left beside its place.
func (k *Stock) lookAtSpared() {
	spared := map[int32][]*planner.Move{}
	for i := range int32(len(k.plan.Moves)) {
		move := &k.plan.Moves[i]
		mayHaveBegun := k.wasAuthorised(i) || k.pass.Settled.Has(i)
		if !mayHaveBegun || k.pass.Arrived(i) || move.Kind == planner.Directory || k.ledger.Find(move.Names...) != nil {
			continue
		}

		for _, disk := range preview.Surplus(move.Route) {
			spared[disk] = append(spared[disk], move)
		}
	}

	for disk, moves := range spared {
		namesOf := func(i int) [][]byte { return plans.NamesOf(moves[i]) }
		k.examiner.examine(k.ctx, k.plan.DiskNames[disk], len(moves), namesOf, func(int, sighting) {})
	}
}

func (k *Stock) noteUndeleted(i int32, entry *ledger.Move) {
	if k.pass.Arrived(i) || k.pass.Term == 0 || k.wasAuthorised(i) {
		return
	}

	move := &k.plan.Moves[i]
	for _, disk := range move.Route.Holders {
		c := ledger.On(entry, k.plan.DiskNames[disk])
		if c != nil {
			k.undeleted[c] = append(k.undeleted[c], plans.NamesOf(move)...)
		}
	}
}

// wasAuthorised reports whether a delete of a move was authorised, and has not been reported.
func (k *Stock) wasAuthorised(move int32) bool {
	return len(k.pass.Dossiers[uint32(move)].GetDeleting()) > 0
}

// madeCopy is a hop whose copy is, or may be, on its disk.
type madeCopy struct {
	hop      planner.Hop
	presence statev1.LedgerCopy_Presence
}

// findCopiesMade asks each destination about the moves that have not reached their target.
func (k *Stock) findCopiesMade() map[int32][]madeCopy {
	expected := map[int32][]int32{}
	for i := range int32(len(k.plan.Moves)) {
		if k.pass.Arrived(i) {
			continue
		}
		for _, hop := range k.plan.Moves[i].Route.Hops {
			expected[hop.To] = append(expected[hop.To], i)
		}
	}

	made := map[int32][]madeCopy{}
	for _, disk := range slices.Sorted(maps.Keys(expected)) {
		moves := expected[disk]
		namesOf := func(i int) [][]byte { return plans.NamesOf(&k.plan.Moves[moves[i]]) }

		k.examiner.examine(k.ctx, k.plan.DiskNames[disk], len(moves), namesOf, func(i int, seen sighting) {
			presence, possible := k.presenceOf(moves[i], disk, seen)
			if possible {
				route := k.plan.Moves[moves[i]].Route
				made[moves[i]] = append(made[moves[i]], madeCopy{route.Hops[hopTo(route, disk)], presence})
			}
		})
	}
	return made
}

// presenceOf goes by the disk's word, or else by the evidence.
func (k *Stock) presenceOf(move, disk int32, seen sighting) (presence statev1.LedgerCopy_Presence, possible bool) {
	switch {
	case seen.answered:
		return statev1.LedgerCopy_PRESENCE_SEEN, seen.isThere()
	case k.evidence(move, disk, statev1.Evidence_KIND_REMOVED) != nil:
		return 0, false
	case k.evidence(move, disk, statev1.Evidence_KIND_PLACED) != nil:
		return statev1.LedgerCopy_PRESENCE_SEEN, true
	case k.evidence(move, disk, statev1.Evidence_KIND_UNANSWERED) != nil:
		return statev1.LedgerCopy_PRESENCE_UNANSWERED, true
	}

	// An earlier leader may have ordered it, and fallen before it could say so.
	return statev1.LedgerCopy_PRESENCE_PLANNED, k.pass.Term != k.executor.Settings.Term
}

func (k *Stock) evidence(move, disk int32, kind statev1.Evidence_Kind) *statev1.Evidence {
	for _, e := range k.pass.Dossiers[uint32(move)].GetEvidence() {
		if e.Disk == disk && e.Kind == kind {
			return e
		}
	}
	return nil
}

// enter merges one move of the plan into the ledger.
func (k *Stock) enter(i int32, made []madeCopy, hiddenSurplus []string) *ledger.Move {
	move := &k.plan.Moves[i]
	route := move.Route
	surplus := preview.Surplus(route)
	arrived := k.pass.Arrived(i)

	entry := k.ledger.Open(move.Names)
	k.noteMissed(entry, route)
	entry.Kind = linkv1.Kind(move.Kind)
	entry.Migration = k.pass.Migration
	entry.Deleting = entry.Deleting || (arrived && len(surplus) > 0) || k.pass.Term == 0 || k.wasAuthorised(i)

	for _, disk := range route.Holders {
		ledger.Ensure(entry, k.plan.DiskNames[disk])
	}
	if arrived {
		for _, hop := range route.Hops {
			made = append(made, madeCopy{hop: hop})
		}
	}
	for _, c := range made {
		k.enterMade(entry, i, c)
	}
	k.bridgeRelays(entry, route, made)

	for _, disk := range hiddenSurplus {
		ledger.Ensure(entry, disk).Leaving = true
	}

	k.markLeaving(entry, route)
	for _, disk := range surplus {
		if arrived || k.evidence(i, disk, statev1.Evidence_KIND_REMOVED) != nil {
			ledger.Drop(entry, k.plan.DiskNames[disk])
		}
	}
	return entry
}

// noteMissed comes before the pass is entered, whose own deletes would hide that a source had gone.
func (k *Stock) noteMissed(entry *ledger.Move, route *planner.Route) {
	if !k.isOurs(entry) || entry.Deleting {
		return
	}

	holders := k.plan.Names(route.Holders)
	for _, c := range entry.Copies {
		source := ledger.On(entry, c.From)
		if source.GetLeaving() && !slices.Contains(holders, source.Disk) {
			k.missed[source] = true
		}
	}
}

func (k *Stock) enterMade(entry *ledger.Move, move int32, made madeCopy) {
	c := ledger.Ensure(entry, k.plan.DiskNames[made.hop.To])
	c.From = k.plan.DiskNames[made.hop.From]
	c.Presence = made.presence

	arrival := k.evidence(move, made.hop.To, statev1.Evidence_KIND_PLACED).GetArrival()
	if arrival == nil || arrival.Existed {
		return
	}
	c.Proof = copyProofOf(arrival)

	// A copy that was passed on has its own proof, or has none because it was found in its place.
	if plans.Relays(k.plan.Moves[move].Route, made.hop) {
		return
	}

	// The earliest version stands, so that any change since then shows.
	source := ledger.Ensure(entry, c.From)
	if source.Proof == nil {
		source.Proof = arrival.Source
	}

	// If its copies came from two versions, it has changed whichever it has now. No file matches an empty proof.
	if !link.SameState(source.Proof.Version, arrival.Source.Version) {
		source.Proof = &linkv1.Proof{}
	}
}

// markLeaving says which copies the route does not want. The plan did not see
// those outside it. There, a copy of Drover's making has been replaced by another.
func (k *Stock) markLeaving(entry *ledger.Move, route *planner.Route) {
	target := k.plan.Names(route.Target)
	surplus := k.plan.Names(preview.Surplus(route))

	// A drain keeps the copies on other disks without wanting them, so one that was too many still is.
	excess := 0
	if k.pass.Drains && entry.Wanted > 0 {
		excess = len(target) - int(entry.Wanted)
	}
	entry.Wanted = uint32(len(target))

	for _, c := range entry.Copies {
		switch {
		case slices.Contains(target, c.Disk) && c.Leaving && excess > 0:
			excess--
			entry.Wanted--
		case slices.Contains(target, c.Disk):
			c.Leaving = false
		case slices.Contains(surplus, c.Disk), ledger.Made(c):
			c.Leaving = true
		case !c.Leaving:
			entry.Wanted++
		}
	}
}
