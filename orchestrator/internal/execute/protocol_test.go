package execute

import (
	"context"
	"errors"
	"slices"
	"testing"

	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// This file tests the order of the delete protocol's steps. deletion_test.go has the rules within them.

var plainMove = []string{
	"copy a>b",
	"commit placed b",
	"announce f on b, not a",
	"grace",
	"authorise a",
	"confirm b",
	"delete a",
	"commit outcome",
}

func TestOrderOfSteps(t *testing.T) {
	tests := []struct {
		name    string
		route   *planner.Route
		arrange func(*world)
		steps   []string
	}{
		{name: "a move", route: moveToB, steps: plainMove},
		{
			name:  "a copy deletes nothing, and so needs no grace",
			route: copyToB,
			steps: []string{"copy a>b", "commit placed b", "announce f on ab", "commit outcome"},
		},
		{
			name:  "a replica is read before it is announced",
			route: dropReplica,
			steps: slices.Concat([]string{"read a", "read b"}, plainMove[2:]),
		},
		{
			name:    "the grace period holds without listeners",
			route:   moveToB,
			arrange: func(w *world) { w.noListeners = true },
			steps:   plainMove,
		},
		{
			name:    "listeners are told without a grace period",
			route:   moveToB,
			arrange: func(w *world) { w.settings.DeleteGrace = 0 },
			steps:   slices.Concat(plainMove[:3], plainMove[4:]),
		},
		{
			name:  "with neither, nothing is announced",
			route: moveToB,
			arrange: func(w *world) {
				w.noListeners = true
				w.settings.DeleteGrace = 0
			},
			steps: slices.Concat(plainMove[:2], plainMove[4:]),
		},
		{
			name:    "a directory is not announced",
			route:   moveToB,
			arrange: func(w *world) { w.plan.Moves[0].Kind = planner.Directory },
			steps:   slices.Concat(plainMove[:2], plainMove[4:]),
		},
		{
			name:    "each name of a hard-linked file is announced",
			route:   moveToB,
			arrange: (*world).hardLink,
			steps:   slices.Concat(plainMove[:3], []string{"announce g on b, not a"}, plainMove[3:]),
		},
		{
			name:    "a stale copy is disowned and listed before it is set aside",
			route:   moveToB,
			arrange: func(w *world) { w.before("delete a", w.file("a").edit) },
			steps: slices.Concat(plainMove[:7], []string{
				"commit failed b", "announce f on a, not b", "grace", "list", "set aside b", "remark", "commit outcome",
			}),
		},
		{
			name:    "a copy that fails is neither announced nor followed by a delete",
			route:   moveToB,
			arrange: func(w *world) { w.faultOnce("copy a>b", conflict) },
			steps:   []string{"copy a>b", "commit failed b", "discard b", "commit outcome"},
		},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			inWorld(t, test.route, func(w *world) {
				if test.arrange != nil {
					test.arrange(w)
				}

				w.dispatchUntil(AllSettled)

				w.wantExactly(test.steps...)
			})
		})
	}
}

var errNoQuorum = errors.New("no quorum")

// dispatchFailing checks that a step which fails is the run's last.
func (w *world) dispatchFailing(step string) {
	w.t.Helper()
	w.failOnce(step, errNoQuorum)

	_, err := w.dispatch()

	if !errors.Is(err, errNoQuorum) {
		w.t.Errorf("the run ended with %v", err)
	}
	if w.steps[len(w.steps)-1] != step {
		w.t.Errorf("the run went on after %q: %q", step, w.steps)
	}
}

func TestNextLeaderEndsAMoveWhoseCommitFailed(t *testing.T) {
	for _, step := range []string{"commit placed b", "announce f on b, not a", "authorise a", "commit outcome"} {
		t.Run(step, func(t *testing.T) {
			inWorld(t, moveToB, func(w *world) {
				w.dispatchFailing(step)

				w.dispatchUntil(AllSettled)

				w.wantOn("f", "b")
				w.wantListed("f", "")
			})
		})
	}
}

func TestNothingIsSetAsideWithoutAWord(t *testing.T) {
	for _, step := range []string{"commit failed b", "announce f on a, not b", "list"} {
		t.Run(step, func(t *testing.T) {
			inWorld(t, moveToB, func(w *world) {
				w.before("delete a", w.file("a").edit)

				w.dispatchFailing(step)

				w.wantOn("f", "ab")
			})
		})
	}
}

func TestNextLeaderDoesNotAnnounceACopyThatWasSetAside(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.before("delete a", w.file("a").edit)
		w.dispatchFailing("remark")
		w.steps = nil

		w.dispatchUntil(AllSettled)

		w.wantOn("f", "a")
		w.wantNever("announce", "delete")
	})
}

func TestRunThatHasEndedAuthorisesNothing(t *testing.T) {
	inWorld(t, dropReplica, func(w *world) {
		w.before("read b", func() { w.cancel() })

		_, err := w.dispatch()

		if !errors.Is(err, context.Canceled) {
			w.t.Errorf("the run ended with %v", err)
		}
		w.wantExactly("read a", "read b")
	})
}

func TestItemThatStopsDoesNotHoldUpTheOthers(t *testing.T) {
	for _, step := range []string{"read a", "confirm b", "delete a"} {
		t.Run(step, func(t *testing.T) {
			inWorld(t, dropReplica, func(w *world) {
				w.addMove("other", dropReplica)
				w.faultOnce(step, refused)

				w.dispatchUntil(AllSettled)

				w.wantOn("f", "ab")
				w.wantOn("other", "b")
				w.wantListed("other", "")
				w.wantCount("delete a", 1)
			})
		})
	}
}

func TestOnlyTheItemThatFailedIsTriedAgain(t *testing.T) {
	inWorld(t, dropReplica, func(w *world) {
		w.addMove("other", dropReplica)
		w.faultAlways("delete a", failed)
		w.failAlways("revoke a", errUnreachable)

		w.dispatchUntil(AllSettled)

		w.wantListed("f", "unreachable")
		w.wantListed("other", "")
	})
}

func TestGracePassesIfAnyOfTheItemsLeavesADisk(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.addMove("other", moveToB)
		w.copiedEarlier("a", "b")
		w.addEvidence(&statev1.Evidence{
			Move: 1, Disk: numberOf("b"), Kind: statev1.Evidence_KIND_PLACED,
			Arrival: w.copyFile("a", "b", [][]byte{[]byte("other")}),
		})
		w.file("a").edit()
		delete(w.files, place{"b", "other"})

		w.dispatchUntil(AllSettled)

		w.wantInOrder("announce f on a, not b", "announce other on a", "grace", "set aside b")
	})
}
