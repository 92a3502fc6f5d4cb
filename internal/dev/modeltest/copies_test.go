package modeltest

import "maps"

// surplus returns the stores that end with a copy which neither a row of the goal nor an application asked for.
func (w *world) surplus(e *episode, name string) storeSet {
	return e.end.holders(name).without(w.storesOf(e.goal.rows[name])).without(e.addedTo(name))
}

// checkNotParked requires that an item on a third disk is listed. Only a goal with rows says which disks those are.
func (w *world) checkNotParked(e *episode, name string) {
	if e.goal.rows[name] == nil || w.wasUnfinished(e, name) || e.lists(name) {
		return
	}

	parked := w.surplus(e, name).without(e.start.holders(name))
	if len(parked) > 0 {
		w.t.Errorf("parked: %s is on %v unlisted, which is neither its origin nor its target", name, parked.disks())
	}
}

// checkCopies requires that an item with too many copies is listed, and reports whether it is left half moved.
func (w *world) checkCopies(e *episode, name string) (move halfMove, halfMoved bool) {
	before := e.start.holders(name)
	holders := e.end.holders(name)
	carried := w.wasUnfinished(e, name)

	move = halfMove{had: len(before.disks()), wanted: len(before.disks())}
	if carried {
		move = w.ledger.unfinished[name]
	}
	allowed := move.wanted

	// A target may raise the number of copies, but not while a copy that it has no row for is still there.
	rows := e.goal.rows[name]
	move.wanted = max(move.wanted, len(rows))
	arrived := rows != nil && len(w.surplus(e, name)) == 0
	if arrived {
		allowed = move.wanted
	}

	// A replicate may add a copy for each host that the item is not on.
	if e.goal.copies > 0 {
		allowed = max(allowed, len(before.disks())) + e.goal.copies - 1
	}

	for _, t := range e.touches[name] {
		if t.kind == added {
			allowed += len(t.store.disks)
			move = move.plus(len(t.store.disks))
		}
	}

	if len(holders) <= allowed {
		return move, carried && !arrived && maps.Equal(before, holders)
	}
	if !e.lists(name) && !w.wasListedAsItIs(e, name) && !w.haveDiverged(e, name) {
		w.t.Errorf("duplicate: %s is on %v unlisted, and should have %d copies", name, holders.disks(), allowed)
	}
	return move, true
}

// wasUnfinished reports whether an earlier migration left the item half moved, and it still was so when this one began.
func (w *world) wasUnfinished(e *episode, name string) bool {
	move, unfinished := w.ledger.unfinished[name]
	return unfinished && len(e.start.holders(name)) > move.had
}
