package machine

import (
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

// storedAs returns a state in the form that logs and snapshots have it.
func storedAs(state State) *statev1.Migration {
	return map[State]*statev1.Migration{
		Open:       {},
		Pausing:    {Paused: true},
		Paused:     {Paused: true, Halted: true},
		Cancelling: {Cancelling: true},
		Done:       {Outcome: statev1.Migration_OUTCOME_DONE},
		Incomplete: {Outcome: statev1.Migration_OUTCOME_INCOMPLETE},
		Cancelled:  {Outcome: statev1.Migration_OUTCOME_CANCELLED},
	}[state]
}

func TestEveryTriggerInEveryState(t *testing.T) {
	// By trigger, where the product's table is by state.
	changes := map[trigger]map[State]State{
		pauseAsked:     {Open: Pausing},
		pauseConfirmed: {Pausing: Paused, Paused: Paused},
		resumeAsked:    {Pausing: Open, Paused: Open},
		cancelAsked:    {Open: Cancelling, Pausing: Cancelling, Paused: Cancelling},
		cancelEnded:    {Cancelling: Cancelled},
		endedWhole:     {Open: Done},
		endedShort:     {Open: Incomplete},
		distrusted:     {Open: Pausing, Paused: Pausing},
	}

	for by, outcomes := range changes {
		for from := Open; from <= Cancelled; from++ {
			want, isAllowed := outcomes[from]
			if !isAllowed {
				want = from
			}
			m := storedAs(from)

			allowed := change(m, by)

			if allowed != isAllowed || StateOf(m) != want || !proto.Equal(m, storedAs(want)) {
				t.Errorf("trigger %d in state %d: got %v and %t, want state %d and %t", by, from, m, allowed, want, isAllowed)
			}
		}
	}
}

func TestOnlyAnOutcomeFinishesAMigration(t *testing.T) {
	for state := Open; state <= Cancelled; state++ {
		ended := state == Done || state == Incomplete || state == Cancelled
		if Unfinished(storedAs(state)) == ended {
			t.Errorf("state %d: unfinished is %t", state, ended)
		}
	}
}

func TestLaterStateWinsWhereSeveralAreStored(t *testing.T) {
	m := &statev1.Migration{Paused: true, Halted: true, Cancelling: true}
	if got := StateOf(m); got != Cancelling {
		t.Errorf("got state %d, want Cancelling", got)
	}

	m.Outcome = statev1.Migration_OUTCOME_CANCELLED
	if got := StateOf(m); got != Cancelled {
		t.Errorf("got state %d, want Cancelled", got)
	}
}
