package execute

import (
	"fmt"
	"testing"

	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

func TestMoveEndsOnceAllItsCopiesHave(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "both arrive", route: moveToBAndC,
			arrange: func(w *world) { w.faultOnce("copy a>c", busy) },
			on:      "bc", steps: []string{"commit placed c", "announce f on bc, not a", "delete a"},
		},
		{
			name: "one fails", route: moveToBAndC,
			arrange: func(w *world) { w.faultAlways("copy a>c", conflict) },
			on:      "ab", reason: "CODE_CONFLICT (from a to c)",
			steps: []string{"announce f on ab", "discard c"}, never: []string{"authorise", "discard b"},
		},
		{
			name: "the first arrived under an earlier leader", route: moveToBAndC,
			arrange: func(w *world) { w.copiedEarlier("a", "b") },
			on:      "bc", never: []string{"copy a>b"},
		},
		{
			name: "evidence of no move or hop of the plan is ignored", route: moveToB,
			arrange: func(w *world) {
				w.addEvidence(&statev1.Evidence{Move: 5, Kind: statev1.Evidence_KIND_PLACED})
				w.addEvidence(&statev1.Evidence{Disk: numberOf("c"), Kind: statev1.Evidence_KIND_PLACED})
			},
			on: "b",
		},
		{
			name: "an empty file has no ranges to seal", route: moveToBAndC,
			arrange: func(w *world) {
				w.makeEmpty()
				w.faultOnce("copy a>c", busy)
			},
			on: "bc", never: []string{"seal"},
		},
	})
}

func TestParking(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "the source goes first, and the parked copy last", route: parkOnP,
			on: "b", never: []string{"examine", "describe", "read"},
			steps: []string{
				"commit placed p", "announce f on p, not a", "confirm p", "delete a", "commit removed a",
				"announce f on b, not p", "confirm b", "delete p", "commit outcome",
			},
		},
		{
			name: "a source that is in the target stays", route: route("a", "ab", "a>p", "p>b"),
			on: "ab", never: []string{"delete a"},
		},
		{
			name: "a source stays until its other copies are made", route: route("a", "bc", "a>p", "a>c", "p>b"),
			arrange: func(w *world) { w.faultOnce("copy a>c", busy) },
			on:      "bc", steps: []string{"commit placed c", "authorise ap"},
		},
		{
			name: "a source stays if one of its other copies fails", route: route("a", "bc", "a>p", "a>c", "p>b"),
			arrange: func(w *world) {
				w.faultOnce("copy a>c", conflict)
				w.faultOnce("copy p>b", busy)
			},
			on: "abp", reason: "(from a to c)", never: []string{"authorise"},
		},
		{
			name: "a parked copy that fails ends the hop after it", route: parkOnP,
			arrange: func(w *world) { w.faultOnce("copy a>p", conflict) },
			on:      "a", reason: "(from a to p)", never: []string{"copy p>b", "authorise"},
		},
		{
			name: "the item stays parked if the last hop fails", route: parkOnP,
			arrange: func(w *world) { w.faultOnce("copy p>b", conflict) },
			on:      "p", reason: "(from p to b)", steps: []string{"commit removed a", "announce f on p"},
		},
		{
			name: "a parked copy that is written to is the item's home", route: parkOnP,
			arrange: func(w *world) { w.before("delete p", func() { w.file("p").edit() }) },
			on:      "p", aside: "b", reason: "it stays on p",
		},
		{
			name: "a later leader does not delete the source again", route: parkOnP,
			arrange: func(w *world) {
				w.copiedEarlier("a", "p")
				w.remove("a")
				w.addEvidence(&statev1.Evidence{Disk: numberOf("a"), Kind: statev1.Evidence_KIND_REMOVED})
			},
			on: "b", never: []string{"delete a", "commit removed"},
		},
		{
			name: "the source's space is freed although a later hop has failed", route: route("a", "bc", "a>p", "p>b", "p>c"),
			arrange: func(w *world) {
				w.copiedEarlier("a", "p")
				w.failedEarlier("b")
			},
			on: "cp", reason: "(from p to b)",
		},
		{
			name: "a copy that was placed does not fail with the parked one", route: parkOnP,
			arrange: func(w *world) {
				w.copiedEarlier("a", "p")
				w.copiedEarlier("p", "b")
				w.failedEarlier("p")
			},
			on: "abp", reason: "(from a to p)", steps: []string{"announce f on ab"},
		},
	})
}

func TestDeleteMakesRoomForTheNextCopy(t *testing.T) {
	for name, leaving := range map[string]*planner.Route{"moved": moveToB, "parked": parkOnP, "dropped": dropReplica} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, leaving, func(w *world) {
				w.addMove("next", route("c", "a", "c>a"))
				w.plan.Disks[numberOf("a")].Room = 0

				w.dispatchUntil(AllSettled)

				w.wantInOrder("delete a", "copy c>a")
				w.wantOn("next", "a")
			})
		})
	}
}

func TestCopyThatStaysMakesNoRoom(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.addMove("next", route("c", "a", "c>a"))
		w.plan.Disks[numberOf("a")].Room = 0
		w.faultOnce("delete a", refused)

		w.dispatchUntil(Stuck)

		w.wantOn("next", "c")
	})
}

func TestDeletionWaitsForItsDisks(t *testing.T) {
	for _, disk := range []string{"a", "b"} {
		t.Run(disk, func(t *testing.T) {
			inWorld(t, dropReplica, func(w *world) {
				w.offline[disk] = true

				w.dispatchUntil(LacksDisk)

				w.wantExactly()
			})
		})
	}
}

func TestSettledMoveIsLeftAlone(t *testing.T) {
	for name, route := range map[string]*planner.Route{"move": moveToB, "replica": dropReplica} {
		t.Run(name, func(t *testing.T) {
			inWorld(t, route, func(w *world) {
				w.faultOnce("delete a", refused)
				w.dispatchUntil(AllSettled)
				w.steps = nil

				w.dispatchUntil(AllSettled)

				w.wantExactly()
			})
		})
	}
}

func TestWindDownEndsOnlyMovesWhoseCopiesHaveArrived(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.addMove("uncopied", moveToB)
		w.addMove("replica", dropReplica)
		w.copiedEarlier("a", "b")

		ctx, run := w.newRun(w.executor())
		w.must(run.WindDown(ctx))

		w.wantOn("f", "b")
		w.wantOn("uncopied", "a")
		w.wantOn("replica", "ab")
	})
}

func TestManyMovesOfOneRouteShareDeletions(t *testing.T) {
	inWorld(t, dropReplica, func(w *world) {
		for i := range deletionSize {
			w.addMove(fmt.Sprint(i), dropReplica)
		}

		w.dispatchUntil(AllSettled)

		w.wantCount("delete a", 2)
		if len(w.files) != deletionSize+1 {
			w.t.Errorf("%d copies are left of %d items", len(w.files), deletionSize+1)
		}
	})
}

func TestChoiceOfSurvivor(t *testing.T) {
	tests := []struct {
		name  string
		route *planner.Route
		want  string
	}{
		{"the copy made from it", route("ap", "bc", "a>b", "p>c"), "b"},
		{"else a new copy", route("ab", "bc", "b>c"), "c"},
		{"else one that was there", route("abc", "bc"), "b"},
		{"never a parked one", parkOnP, "b"},
	}

	for _, test := range tests {
		got := survivorOf(test.route, numberOf("a"))
		if got != numberOf(test.want) {
			t.Errorf("%s: got disk %c, want %s", test.name, diskLetters[got], test.want)
		}
	}
}
