package execute

import "slices"

// This file has every state of a move and of its copies, and every way between them.

// movePhase is where a move stands in a run. One that has ended is in the pass's Settled instead.
type movePhase int

const (
	// moveCopying lasts while copies are made, or waited for.
	moveCopying movePhase = iota
	// moveFreeing deletes the source of an item that has been parked.
	moveFreeing
	// moveEnding deletes the surplus copies, or else sets stale ones aside and lists the item.
	moveEnding
)

// A deletion in either phase may also end the move.
var moveTransitions = map[movePhase][]movePhase{
	moveCopying: {moveFreeing, moveEnding},
	moveFreeing: {moveCopying},
}

// copyPhase is where the making of one new copy stands.
type copyPhase int

const (
	copySending copyPhase = iota
	// copySealing makes a file of the ranges. If they were lost, it stays so until a new pass.
	copySealing
	copyPlaced
	copyFailed
)

// A copy that was placed fails when it is found to be stale. One that failed with
// the parked copy before it is placed after all if it was on its way by then.
var copyTransitions = map[copyPhase][]copyPhase{
	copySending: {copySealing, copyPlaced, copyFailed},
	copySealing: {copyPlaced, copyFailed},
	copyPlaced:  {copyFailed},
	copyFailed:  {copyPlaced},
}

// enter changes the move's phase, and reports whether its present one allows that.
func (m *moveState) enter(next movePhase) bool { return transition(moveTransitions, &m.phase, next) }

// enter changes the copy's phase, and reports whether its present one allows that.
func (c *copyState) enter(next copyPhase) bool { return transition(copyTransitions, &c.phase, next) }

func transition[Phase comparable](table map[Phase][]Phase, phase *Phase, next Phase) bool {
	allowed := slices.Contains(table[*phase], next)
	if allowed {
		*phase = next
	}
	return allowed
}

// itemState is how far a move gets in one deletion. The only way is from the first to the second.
type itemState int

const (
	itemUnderWay itemState = iota
	// itemStopped ends short of its target.
	itemStopped
)

// announcement is what a deletion has told applications of an item. The states follow each other in this order.
type announcement int

const (
	unannounced announcement = iota
	announced
	// announcementStands means that the new place holds although the item stopped.
	announcementStands
)
