package modeltest

import (
	"maps"
	"path"
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
)

// This file has all that the checks excuse. docs/safety.md names each case.

// mayMerge reports whether a version may have been deleted in favour of another
// replica. Both must have been settled when the migration began, and have had
// equal content, or equal sizes if the operator trusted them.
func (w *world) mayMerge(e *episode, lost entry) bool {
	if !e.start.has(lost) && !e.start.has(e.beforeFolderRename(lost)) {
		return false
	}

	// A move is over once an application has removed its other end.
	if w.wasUnfinished(e, lost.name) && !e.wasRemoved(lost.name) && !w.wasRemovedBefore(e, lost.name) {
		return false
	}

	// A copy with equal content counts as already there, also if an application has only just made it.
	copied := func(t touch) bool {
		return (t.kind == added || t.kind == replaced) && t.content == lost.version.content
	}
	if slices.ContainsFunc(e.touches[lost.name], copied) {
		return true
	}

	// A name that the destination lacks is linked to the replica that it has under another of the file's names.
	for _, name := range e.start.linkedTo(lost) {
		if e.hadReplica(entry{name, lost.version}) {
			return true
		}
	}
	return false
}

// hadReplica reports whether the migration began with another version under this name that may stand in for it.
func (e *episode) hadReplica(lost entry) bool {
	for s := range e.start.holders(lost.name) {
		other := e.start[s][lost.name].version
		if other == lost.version {
			continue
		}
		if other.content == lost.version.content {
			return true
		}
		if e.trusting && other.content.size == lost.version.content.size {
			return true
		}
	}
	return false
}

// deleteIsInDoubt reports whether an application removed a source, and an
// interruption after the announcement hides whether Drover's own delete did that.
func (e *episode) deleteIsInDoubt(name string) bool {
	announced := e.announced[name]
	if announced == 0 || announced > e.interrupted {
		return false
	}
	return e.wasRemoved(name)
}

// lists reports whether the migration's problems name the item, or a disk with a copy of it that was offline at the end.
func (e *episode) lists(name string) bool {
	disks := e.start.holders(name).with(e.end.holders(name)).disks()
	for _, problem := range e.outcome.Problems {
		if string(problem.Item) == name {
			return true
		}

		named := func(disk string) bool { return strings.Contains(problem.Reason, disk) }
		if len(problem.Item) == 0 && e.agentKilled && slices.ContainsFunc(disks, named) {
			return true
		}
	}
	return false
}

// wasListedAsItIs reports whether an earlier migration left the item half moved, and this one gave it no new copy.
func (w *world) wasListedAsItIs(e *episode, name string) bool {
	fresh := e.end.holders(name).without(e.start.holders(name)).without(e.addedTo(name))
	return w.wasUnfinished(e, name) && len(fresh) == 0
}

// haveDiverged reports whether the ends of an earlier, listed move differ by now. They are then no duplicates.
func (w *world) haveDiverged(e *episode, name string) bool {
	contents := map[content]bool{}
	for s := range e.start.holders(name) {
		contents[e.start[s][name].content] = true
	}
	return w.wasUnfinished(e, name) && len(contents) > 1
}

// followRenamedFolder is for a file that Drover places, or puts back, just as an application renames
// its folder. The file goes with the folder, as it would if the rename had come a moment later.
func (w *world) followRenamedFolder(s *store, name string) {
	e := w.episode
	if e == nil {
		return
	}
	folder, renamed := e.renamed[place{s, path.Dir(name)}]
	if !renamed || len(e.touches[name]) > 0 {
		return
	}

	f := s.list()[name]
	w.record(s, listing{path.Join(folder, path.Base(name)): f}, listing{name: f})
}

// awaitsSweep reports whether an entry of the trash could not be put back after a kill, as an application
// had taken its name or its folder away. If its disk is away at the end, it waits for a later migration.
func (e *episode) awaitsSweep(s *store, trashed string) bool {
	if _, old := e.start[s][trashed]; old {
		return true
	}

	item := trashedItem(trashed)
	_, taken := e.end[s][item]
	for renamed, folder := range e.renamed {
		taken = taken || (renamed.store == s && folder == path.Dir(item))
	}
	return taken && e.agentKilled
}

// followLateReturn is for such an entry whose name is free at a later restart. It is put back then, as one more copy.
func (w *world) followLateReturn(s *store, name string, names map[string]bool) {
	if w.episode == nil {
		return
	}

	for old := range w.episode.start[s] {
		if inFolder(old, "trash") && trashedItem(old) == name && s.traced[old] && !names[old] {
			w.recordTouch(name, touch{store: s, kind: added, at: w.now()})
		}
	}
}

// isAsideUnderOldName reports whether a kill interrupted a delete just as an
// application renamed the folder. The file is set aside and listed under the name that it had.
func (e *episode) isAsideUnderOldName(lost entry) bool {
	old := e.beforeFolderRename(lost)
	aside := slices.Contains(e.end.aside(old.name), old.version)
	return aside && e.agentKilled && e.says(old.name, ".drover/aside")
}

// beforeFolderRename returns an entry under the name that it had before an application renamed its folder, if one did.
func (e *episode) beforeFolderRename(now entry) entry {
	for renamed, folder := range e.renamed {
		if renamed.name == path.Dir(now.name) {
			return entry{path.Join(folder, path.Base(now.name)), now.version}
		}
	}
	return now
}

// stillMade returns the stores that have the very file which a migration made. An undo may keep any other.
func (e *episode) stillMade(now layout, name string) storeSet {
	made := e.made(name)
	maps.DeleteFunc(made, func(s *store, _ bool) bool { return now[s][name].inode != e.end[s][name].inode })
	return made
}

// endsOldMove reports whether an item has a copy from a move that was listed as unfinished. Drover may
// end that move with the number of copies that it was to have, whatever applications have added since.
func (w *world) endsOldMove(e *episode, name string) bool {
	return slices.ContainsFunc(w.past, func(earlier *episode) bool {
		wanted := max(len(earlier.goal.rows[name]), 1)
		return len(e.leftBy(earlier, name)) > 0 && len(e.end.holders(name)) >= wanted
	})
}

// parkedEarlier returns the stores on which another migration left the item parked, and listed it. An undo may clear those.
func (w *world) parkedEarlier(e *episode, name string) storeSet {
	parked := storeSet{}
	for _, earlier := range w.past {
		parked = parked.with(e.leftBy(earlier, name).without(w.storesOf(earlier.goal.rows[name])))
	}
	return parked
}

// lostThroughView returns the stores with a view on which a migration put the item, and listed it as gone
// again. An undo knows a copy by its disk and name, so it takes one that is put there later for that one.
func (w *world) lostThroughView(undone *episode, name string) storeSet {
	if !undone.says(name, "is gone: someone removed it") {
		return nil
	}
	return w.viewed()
}

// says reports whether the migration lists the item with these words.
func (e *episode) says(name, words string) bool {
	return slices.ContainsFunc(e.outcome.Problems, func(problem *droverv1.Problem) bool {
		return string(problem.Item) == name && strings.Contains(problem.Reason, words)
	})
}

// leftBy returns the stores that began with a copy which an earlier migration made, in a move that it listed as unfinished.
func (e *episode) leftBy(earlier *episode, name string) storeSet {
	if earlier == e || !earlier.says(name, "its move is unfinished") {
		return nil
	}
	return earlier.stillMade(e.start, name)
}

// wasRemovedBefore reports whether an application took a copy away between the last migration and this one.
func (w *world) wasRemovedBefore(e *episode, name string) bool {
	for _, earlier := range slices.Backward(w.past) {
		if earlier != e {
			return len(earlier.end.holders(name).without(e.start.holders(name))) > 0
		}
	}
	return false
}
