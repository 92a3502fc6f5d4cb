package machine

import "github.com/drover/drover/orchestrator/internal/statev1"

// State is where a migration stands. Only [change] moves it from one to another.
type State int

// The states. A migration that is Open has its turn, or waits for it in the queue.
const (
	Open State = iota
	// Pausing lasts until the agents have confirmed that their work has ended.
	Pausing
	Paused
	Cancelling
	Done
	Incomplete
	Cancelled
)

// trigger is something that happens to a migration.
type trigger int

const (
	pauseAsked trigger = iota
	pauseConfirmed
	resumeAsked
	cancelAsked
	cancelEnded
	endedWhole
	endedShort
	// distrusted means that the disks may be ahead of this state.
	distrusted
)

// transitions lists every change of state. A trigger that a state does not list changes nothing.
var transitions = map[State]map[trigger]State{
	Open: {
		pauseAsked:  Pausing,
		distrusted:  Pausing,
		cancelAsked: Cancelling,
		endedWhole:  Done,
		endedShort:  Incomplete,
	},
	Pausing: {
		pauseConfirmed: Paused,
		resumeAsked:    Open,
		cancelAsked:    Cancelling,
	},
	Paused: {
		pauseConfirmed: Paused, // by a later leader
		distrusted:     Pausing,
		resumeAsked:    Open,
		cancelAsked:    Cancelling,
	},
	Cancelling: {
		cancelEnded: Cancelled,
	},
}

// change applies a trigger, and reports whether the migration's state allowed it.
func change(m *statev1.Migration, by trigger) bool {
	next, allowed := transitions[StateOf(m)][by]
	if !allowed {
		return false
	}

	// The stored form is these four fields.
	m.Outcome = outcomes[next]
	m.Paused = next == Pausing || next == Paused
	m.Halted = next == Paused
	m.Cancelling = next == Cancelling
	return true
}

var outcomes = map[State]statev1.Migration_Outcome{
	Done:       statev1.Migration_OUTCOME_DONE,
	Incomplete: statev1.Migration_OUTCOME_INCOMPLETE,
	Cancelled:  statev1.Migration_OUTCOME_CANCELLED,
}

// StateOf reads a migration's state from its stored form.
func StateOf(m *statev1.Migration) State {
	switch {
	case m.Outcome == statev1.Migration_OUTCOME_DONE:
		return Done
	case m.Outcome == statev1.Migration_OUTCOME_INCOMPLETE:
		return Incomplete
	case m.Outcome == statev1.Migration_OUTCOME_CANCELLED:
		return Cancelled
	case m.Cancelling:
		return Cancelling
	case m.Halted:
		return Paused
	case m.Paused:
		return Pausing
	}
	return Open
}

// Unfinished reports whether a migration is queued, running or paused.
func Unfinished(m *statev1.Migration) bool { return m.Outcome == statev1.Migration_OUTCOME_UNFINISHED }
