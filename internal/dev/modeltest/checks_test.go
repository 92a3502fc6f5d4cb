package modeltest

import (
	"cmp"
	"maps"
	"regexp"
	"slices"
)

// check holds the disks against the ledger after an episode. The caller holds the world's lock.
func (w *world) check(e *episode) {
	for _, problem := range e.outcome.Problems {
		w.logf("listed: %q: %s", problem.Item, problem.Reason)
		w.ledger.listed[string(problem.Item)] = true
	}

	w.checkNothingLost(e)
	w.checkReports(e)
	w.checkLeftovers(e)
	w.checkDrained(e)

	unfinished := map[string]halfMove{}
	for _, name := range e.end.items() {
		w.checkNotStale(e, name)
		w.checkArrived(e, name)
		w.checkReplicated(e, name)
		w.checkUndo(e, name)
		w.checkNotParked(e, name)

		move, halfMoved := w.checkCopies(e, name)
		if halfMoved {
			unfinished[name] = move
		}
	}
	w.ledger.unfinished = unfinished
}

// checkNothingLost looks for each version that an application last wrote.
func (w *world) checkNothingLost(e *episode) {
	for written := range w.ledger.written {
		if e.end.has(written) {
			continue
		}
		delete(w.ledger.written, written)

		aside := slices.Contains(e.end.aside(written.name), written.version)
		switch {
		case aside && w.ledger.listed[written.name]:
		case w.mayMerge(e, written), e.isAsideUnderOldName(written):
		case aside:
			w.t.Errorf("hidden: %s %v is set aside, and not listed", written.name, written.version)
		default:
			w.t.Errorf("lost: %s %v", written.name, written.version)
		}
	}
}

// checkReports requires that a copy which is said to be set aside exists.
func (w *world) checkReports(e *episode) {
	for _, problem := range e.outcome.Problems {
		if len(problem.Item) == 0 {
			continue
		}

		for _, mention := range asidePath.FindAllString(problem.Reason, -1) {
			// A full path may have another of the file's hard-linked names.
			item := cmp.Or(asideItem(mention), string(problem.Item))
			if len(e.end.aside(item)) == 0 {
				w.t.Errorf("untrue: no copy of %s is set aside, but the report says: %s", item, problem.Reason)
			}
		}
	}
}

var asidePath = regexp.MustCompile(`\.drover/aside[\w/-]*`)

func (w *world) checkLeftovers(e *episode) {
	for s, found := range e.end {
		for name := range found {
			if inFolder(name, "stage") || (inFolder(name, "trash") && !e.awaitsSweep(s, name)) {
				w.t.Errorf("left over: %s on %s", name, s.name)
			}
		}
	}
}

// checkDrained requires that a drain which is done left only what applications added once its last scan had begun.
func (w *world) checkDrained(e *episode) {
	drained := e.goal.drained
	if drained == nil || e.outcome.State != "done" {
		return
	}

	late := func(t touch) bool {
		return t.store == drained.store && t.kind == added && t.at > e.scanned[drained.Name]
	}
	for name := range e.end[drained.store] {
		if isItem(name) && !slices.ContainsFunc(e.touches[name], late) {
			w.t.Errorf("not drained: the drain is done, and %s is still on %s", name, drained.Name)
		}
	}
}

// checkArrived requires that an item which applications left alone is where a migration that is done should have put it.
func (w *world) checkArrived(e *episode, name string) {
	// A disk that was away during a scan may have a copy that the migration never saw.
	if e.outcome.State != "done" || e.agentKilled || len(e.touches[name]) > 0 || e.goal.undone != nil {
		return
	}
	holders := e.end.holders(name)

	if rows := e.goal.rows[name]; rows != nil {
		if !maps.Equal(holders, w.storesOf(rows)) {
			w.t.Errorf("not arrived: the migration is done, and %s is on %v, not on %v", name, holders.disks(), rows)
		}
		return
	}
	before := e.start.holders(name)
	if len(holders) < len(before) && !w.wasUnfinished(e, name) && len(w.viewed()) == 0 && !w.endsOldMove(e, name) {
		w.t.Errorf("too few: %s was on %v, and is on %v", name, before.disks(), holders.disks())
	}
}

// checkReplicated requires that a replicate deletes nothing, and that one which is done has made enough copies.
func (w *world) checkReplicated(e *episode, name string) {
	if e.goal.copies == 0 || len(e.touches[name]) > 0 {
		return
	}

	holders := e.end.holders(name)
	if gone := e.start.holders(name).without(holders); len(gone) > 0 {
		w.t.Errorf("deleted: a replicate took %s off %v", name, gone.disks())
	}
	if e.outcome.State == "done" && !e.agentKilled && len(holders.disks()) < e.goal.copies {
		w.t.Errorf("too few: the replicate is done, and %s is only on %v", name, holders.disks())
	}
}

// checkUndo requires that an undo removed no copy but those that its migration made.
func (w *world) checkUndo(e *episode, name string) {
	undone := e.goal.undone
	if undone == nil || len(e.touches[name])+len(undone.touches[name]) > 0 || w.wasUnfinished(e, name) {
		return
	}

	gone := e.start.holders(name).without(e.end.holders(name))
	others := gone.without(undone.made(name)).without(w.parkedEarlier(e, name)).without(w.lostThroughView(undone, name))
	if len(others) > 0 {
		w.t.Errorf("undone too much: %s is gone from %v, where migration %d did not put it", name, others.disks(), undone.id)
	}
}

// checkNotStale is for an item with one copy, which was to leave its disk, and which
// applications changed or removed there. No older version may stay in sight unlisted.
func (w *world) checkNotStale(e *episode, name string) {
	sources := e.start.holders(name)
	touches := e.touches[name]
	if len(sources.disks()) != 1 || len(touches) == 0 || e.lists(name) || e.goal.copies > 0 {
		return
	}
	elsewhere := func(t touch) bool { return !sources[t.store] || t.kind == added }
	if slices.ContainsFunc(touches, elsewhere) || len(sources.without(w.storesOf(e.goal.rows[name]))) == 0 {
		return
	}
	if e.deleteIsInDoubt(name) {
		return
	}

	for s := range e.end.holders(name) {
		// An application may have changed the file under a hard-linked name, before this one arrived.
		found := e.end[s][name].version
		isCurrent := func(linked string) bool { return w.ledger.written[entry{linked, found}] }
		if !isCurrent(name) && !slices.ContainsFunc(e.end.linkedTo(entry{name, found}), isCurrent) {
			w.t.Errorf("stale: %s %v is on %s unlisted, though its source changed or went", name, found, s.name)
		}
	}
}
