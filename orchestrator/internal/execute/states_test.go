package execute

import (
	"slices"
	"testing"
)

func TestMoveEndsOnlyOnceAndNotWhileItIsFreed(t *testing.T) {
	phases := []movePhase{moveCopying, moveFreeing, moveEnding}
	allowed := [][2]movePhase{{moveCopying, moveFreeing}, {moveFreeing, moveCopying}, {moveCopying, moveEnding}}

	checkTransitions(t, phases, allowed, func(from, to movePhase) (movePhase, bool) {
		state := moveState{phase: from}
		entered := state.enter(to)
		return state.phase, entered
	})
}

func TestCopyIsSealedOnlyOnceAndNeverSentAgain(t *testing.T) {
	phases := []copyPhase{copySending, copySealing, copyPlaced, copyFailed}
	allowed := [][2]copyPhase{
		{copySending, copySealing}, {copySending, copyPlaced}, {copySending, copyFailed},
		{copySealing, copyPlaced}, {copySealing, copyFailed},
		{copyPlaced, copyFailed}, {copyFailed, copyPlaced},
	}

	checkTransitions(t, phases, allowed, func(from, to copyPhase) (copyPhase, bool) {
		state := copyState{phase: from}
		entered := state.enter(to)
		return state.phase, entered
	})
}

// checkTransitions tries every pair of phases. One that is not allowed has to change nothing.
func checkTransitions[Phase ~int](t *testing.T, phases []Phase, allowed [][2]Phase, enter func(from, to Phase) (Phase, bool)) {
	for _, from := range phases {
		for _, to := range phases {
			isAllowed := slices.Contains(allowed, [2]Phase{from, to})
			want := from
			if isAllowed {
				want = to
			}

			got, entered := enter(from, to)
			if got != want || entered != isAllowed {
				t.Errorf("from %d to %d: got %d and %t, want %d and %t", from, to, got, entered, want, isAllowed)
			}
		}
	}
}
