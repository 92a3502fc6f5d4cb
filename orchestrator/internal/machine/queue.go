package machine

import (
	"cmp"
	"math"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// A migration that has begun a pass may have left moves half done. So it keeps the turn, even
// when another is to go first, until the leader has entered those in the ledger. It then gives way.

// Head returns the migration whose turn it is, or nil.
func Head(state *statev1.State) *statev1.Migration {
	return cmp.Or(first(state, hasOpenPass), foremost(state))
}

// MustGiveWay reports whether the head keeps the turn only until its pass is closed.
func MustGiveWay(state *statev1.State) bool {
	head := Head(state)
	return head != foremost(state) && StateOf(head) != Cancelling
}

// Queue returns the IDs of the unfinished migrations, in their order.
func Queue(state *statev1.State) (ids []uint64) {
	head := Head(state)
	if head == nil {
		return nil
	}

	ids = append(ids, head.Id)
	for _, m := range slices.SortedFunc(slices.Values(state.Migrations), byPrecedence) {
		if Unfinished(m) && m != head {
			ids = append(ids, m.Id)
		}
	}
	return ids
}

func hasOpenPass(m *statev1.Migration) bool {
	return Unfinished(m) && len(m.Plans) > int(m.GaveWayAfter)
}

func foremost(state *statev1.State) (best *statev1.Migration) {
	for _, m := range state.Migrations {
		if Unfinished(m) && (best == nil || byPrecedence(m, best) < 0) {
			best = m
		}
	}
	return best
}

// byPrecedence puts a cancellation first, since it is brief and someone waits for it.
// The newest urgent migration comes next, and the rest follow in the order of their submission.
func byPrecedence(a, b *statev1.Migration) int {
	rank := func(m *statev1.Migration) uint64 {
		if StateOf(m) == Cancelling {
			return math.MaxUint64
		}
		return m.Urgency
	}
	return cmp.Or(cmp.Compare(rank(b), rank(a)), cmp.Compare(a.Id, b.Id))
}

// putFirst makes a migration more urgent than all others.
func (m *Machine) putFirst(urgent *statev1.Migration) {
	var highest uint64
	for _, other := range m.state.Migrations {
		highest = max(highest, other.Urgency)
	}

	urgent.Urgency = highest + 1
	m.reorder()
}

// reorder follows each change of precedence.
func (m *Machine) reorder() {
	head := Head(m.state)
	if MustGiveWay(m.state) {
		replan(head)
	}

	// No agent works on a queued migration, so none has to confirm its pause.
	for _, queued := range m.state.Migrations {
		if queued != head && StateOf(queued) == Pausing {
			change(queued, pauseConfirmed)
		}
	}
}

func (m *Machine) giveWay(head *statev1.Migration, pass uint32, event *droverv1.Event) error {
	if int(pass) != len(head.Plans) || !MustGiveWay(m.state) {
		return ErrVoid
	}

	head.GaveWayAfter = pass
	record(head, event)
	m.reorder()
	return nil
}
