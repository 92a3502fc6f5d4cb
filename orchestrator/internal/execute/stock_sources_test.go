package execute

import (
	"errors"
	"testing"

	"github.com/drover/drover/orchestrator/internal/ledger"
)

// runStockScenarios closes the pass where runScenarios would dispatch it.
func runStockScenarios(t *testing.T, scenarios []scenario) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			inWorld(t, s.route, func(w *world) {
				s.arrange(w)

				w.closePass()

				s.check(w)
			})
		})
	}
}

func copiedAndEdited(w *world) {
	copiedToB(w)
	w.file("a").edit()
}

func copiedAndRenamed(w *world) {
	copiedToB(w)
	w.remove("a")
}

func authorised(w *world) { w.dossier(0).Deleting = numbersOf("a") }

// inTurn joins arrangements.
func inTurn(arrangements ...func(*world)) func(*world) {
	return func(w *world) {
		for _, arrange := range arrangements {
			arrange(w)
		}
	}
}

func TestWhatTheStockSetsAside(t *testing.T) {
	runStockScenarios(t, []scenario{
		{
			name: "the copy of a source that changed", route: moveToB, arrange: copiedAndEdited,
			on: "a", aside: "b", reason: "it changed during its move; an older copy is on b",
			steps: []string{"announce f on a, not b", "grace", "list", "set aside b", "remark", "commit stock"},
		},
		{
			name: "the copy of a source that was renamed", route: moveToB, arrange: copiedAndRenamed,
			on: "", aside: "b", reason: "renamed or deleted on a", never: []string{"announce"},
		},
		{
			name: "copies of two versions", route: moveToBAndC,
			arrange: inTurn(copiedAndEdited, func(w *world) { w.copiedEarlier("a", "c") }),
			on:      "a", aside: "bc", reason: "it changed during its move",
		},
		{
			name: "a copy that may not exist is not announced in its place", route: moveToBAndC,
			arrange: inTurn(unansweredOnB, func(w *world) {
				w.copiedEarlier("a", "c")
				w.file("a").edit()
			}),
			on: "a", aside: "c", reason: "it changed", steps: []string{"announce f on a, not c"},
		},
		{name: "not if the source is the same", route: moveToB, arrange: copiedToB, on: "ab", never: []string{"grace"}},
		{name: "not if the source is to stay", route: copyToB, arrange: copiedAndEdited, on: "ab", differs: true},
		{name: "not if its delete was authorised", route: moveToB, arrange: inTurn(copiedAndRenamed, authorised), on: "b"},
		{
			name: "not if the disks may be ahead of the record", route: moveToB,
			arrange: inTurn(copiedAndRenamed, func(w *world) { w.pass.Term = 0 }),
			on:      "b",
		},
		{
			name: "not if the source's disk cannot say", route: moveToB,
			arrange: inTurn(copiedAndEdited, func(w *world) { w.offline["a"] = true }),
			on:      "ab",
		},
		{
			name: "not a copy that was written to as well", route: moveToB,
			arrange: inTurn(copiedAndEdited, func(w *world) { w.file("b").edit() }),
			on:      "ab",
		},
		{
			name: "not an item that is listed", route: moveToB,
			arrange: inTurn(copiedAndRenamed, func(w *world) { w.listed["f"] = "an earlier reason" }),
			on:      "b", reason: "an earlier reason",
		},
		{
			name: "not if the source's version was never known", route: dropReplica,
			arrange: func(w *world) { w.carry(&ledger.Copy{Disk: "a", Leaving: true}, w.made("a", "b")) },
			on:      "ab",
		},
		{
			name: "not another migration's copy", route: dropReplica,
			arrange: func(w *world) {
				w.withoutPlan()
				w.carry(w.source("a"), w.made("a", "b")).Migration--
				w.remove("a")
			},
			on: "b",
		},
	})
}

func TestStockSetsNothingAsideWithoutAWord(t *testing.T) {
	for _, step := range []string{"announce f on a, not b", "list"} {
		t.Run(step, func(t *testing.T) {
			inWorld(t, moveToB, func(w *world) {
				copiedAndEdited(w)
				w.failOnce(step, errNoQuorum)

				err := w.takeStock().SetAsideStale()

				if !errors.Is(err, errNoQuorum) {
					w.t.Errorf("got %v", err)
				}
				w.wantOn("f", "ab")
			})
		})
	}
}

func TestSourcesThatWentWithoutADeleteAreListed(t *testing.T) {
	// The scan of this pass found only the copy on b, which an earlier pass made from a.
	carriedFromA := func(w *world) {
		w.create("a", "f")
		w.carry(w.source("a"), w.made("a", "b"))
	}
	removeA := func(w *world) { w.remove("a") }
	editB := func(w *world) { w.file("b").edit() }
	onwards := route("b", "c", "b>c")

	runStockScenarios(t, []scenario{
		{
			name: "the copy stays in sight", route: moveToB, arrange: inTurn(copiedAndRenamed, editB),
			on: "b", reason: "its copy on b stays",
		},
		{
			name: "the copy's disk is offline", route: moveToB, arrange: inTurn(unansweredOnB, removeA),
			on: "", reason: "a copy may be on b",
		},
		{
			name: "an old delete does not explain a source that a scan has seen since", route: dropReplica,
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "b")).Deleting = true
				w.remove("a")
			},
			on: "b", reason: "its copy on b stays",
		},
		{
			name: "the plan went on from the copy", route: onwards,
			arrange: inTurn(carriedFromA, removeA, func(w *world) { w.dispatchUntil(AllSettled) }),
			on:      "c", reason: "its copy stays",
		},
		{
			name: "not a source that the scan missed, and that is there", route: onwards, arrange: carriedFromA,
			on: "ab",
		},
		{name: "not a source that was to stay", route: copyToB, arrange: copiedAndRenamed, on: "b"},
		{
			name: "not if the copy has gone too", route: dropReplica,
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "b"))
				w.remove("a")
				w.remove("b")
			},
			on: "",
		},
	})
}

func TestHardLinkThatWentWithoutADeleteIsListed(t *testing.T) {
	const stays = "its copy on b stays"
	tests := []struct {
		name    string
		arrange func(*world)
		reason  string
	}{
		{"its copy is there", func(*world) {}, stays},
		{"a delete of ours may have taken it", authorised, ""},
		{"its copy has gone too", func(w *world) { delete(w.files, place{"b", "g"}) }, ""},
		{"the source was to stay", func(w *world) { w.plan.Moves[0].Route = copyToB }, ""},
		{"the move is another migration's", func(w *world) {
			w.withoutPlan()
			move := w.carry(w.source("a"), w.made("a", "b"))
			move.Names = append(move.Names, []byte("g"))
			move.Migration--
		}, ""},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			inWorld(t, moveToB, func(w *world) {
				w.hardLink()
				copiedToB(w)
				delete(w.files, place{"a", "g"})
				test.arrange(w)

				w.closePass()

				w.wantListed("g", test.reason)
				w.wantListed("f", "")
			})
		})
	}
}

func TestStockAnnouncesOnlyTheItemsWithStaleCopies(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.addMove("other", moveToB)
		w.create("b", "other")
		copiedAndEdited(w)

		w.closePass()

		w.wantCount("announce f", 1)
		w.wantNever("announce other")
	})
}
