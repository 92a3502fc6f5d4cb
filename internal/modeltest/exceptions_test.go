package modeltest

import (
	"slices"
	"strings"
)

// This file has all that the checks excuse. docs/safety.md names each case.

// mayMerge reports whether a version may have been deleted in favour of another
// replica. Both must have been settled when the migration began, and have had
// equal content, or equal sizes if the operator trusted them.
func (w *world) mayMerge(e *episode, lost entry) bool {
	if !e.start.has(lost) {
		return false
	}

	// A move is over once an application has removed its other end.
	if w.wasUnfinished(e, lost.name) && !e.wasRemoved(lost.name) {
		return false
	}

	// A copy with equal content counts as already there, also if an application has only just made it.
	copied := func(t touch) bool {
		return (t.kind == added || t.kind == replaced) && t.content == lost.version.content
	}
	if slices.ContainsFunc(e.touches[lost.name], copied) {
		return true
	}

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
