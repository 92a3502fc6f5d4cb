package execute

import (
	"testing"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/wait"
	"github.com/drover/drover/planner"
)

func TestCopiesComeFromOneVersion(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "the source stays the same", route: moveToBAndC,
			on: "bc", never: []string{"examine", "describe", "read"},
		},
		{
			name: "its mode changes between two copies", route: moveToBAndC,
			arrange: func(w *world) {
				w.copiedEarlier("a", "b")
				w.file("a").chmod()
			},
			on: "a", aside: "bc", reason: "it changed during its move", never: []string{"authorise"},
		},
		{
			name: "its content changes, and its version does not show it", route: moveToBAndC,
			arrange: func(w *world) {
				w.copiedEarlier("a", "b")
				w.file("a").content = "edit"
			},
			on: "a", aside: "bc", reason: "it changed during its move", never: []string{"authorise"},
		},
		{
			name: "a directory may change", route: moveToBAndC,
			arrange: func(w *world) {
				w.plan.Moves[0].Kind = planner.Directory
				w.copiedEarlier("a", "b")
				w.file("a").mtime++
			},
			on: "bc",
		},
		{
			name: "two sources have a version each", route: route("ab", "cp", "a>c", "b>p"),
			on: "cp", steps: []string{"confirm c", "delete a", "confirm p", "delete b"},
		},
	})
}

func TestSurvivorIsConfirmed(t *testing.T) {
	const kept = "the copy on a is kept, because of the one on b"

	runScenarios(t, []scenario{
		{
			name: "one that is gone is disowned", route: moveToB,
			arrange: func(w *world) { w.before("confirm b", func() { w.remove("b") }) },
			on:      "a", reason: kept, steps: []string{"confirm b", "announce f on a"}, never: []string{"delete", "revoke"},
		},
		{
			name: "one that was written to stays the item's home", route: moveToB,
			arrange: func(w *world) { w.before("confirm b", func() { w.file("b").edit() }) },
			on:      "ab", reason: kept, never: []string{"delete", "revoke", "announce f on a"},
		},
		{
			name: "so does one that is open for writing", route: moveToB,
			arrange: func(w *world) { w.faultOnce("confirm b", busy) },
			on:      "ab", reason: kept, never: []string{"delete", "announce f on a"},
		},
		{
			name: "a newer version with the same content goes to the witness", route: moveToB,
			arrange: func(w *world) { w.before("confirm b", func() { w.file("b").touch() }) },
			on:      "b",
		},
		{
			name: "a failure is tried again", route: moveToB,
			arrange: func(w *world) { w.faultOnce("confirm b", failed) },
			on:      "b", steps: []string{"confirm b", "confirm b", "delete a"},
		},
		{
			name: "one that keeps failing is disowned", route: moveToB,
			arrange: func(w *world) { w.faultAlways("confirm b", failed) },
			on:      "ab", reason: kept, steps: []string{"confirm b", "announce f on a"}, never: []string{"delete"},
		},
		{
			name: "its agent cannot be reached", route: moveToB,
			arrange: func(w *world) { w.failAlways("confirm b", errUnreachable) },
			on:      "ab", reason: "unreachable", steps: []string{"announce f on ab"}, never: []string{"delete"},
		},
	})
}

func TestAnswersToADelete(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "the source was written to", route: moveToB,
			arrange: func(w *world) { w.before("delete a", w.file("a").edit) },
			on:      "a", aside: "b", reason: "an older copy is on b", never: []string{"revoke"},
		},
		{
			name: "the source stays open for writing", route: moveToB,
			arrange: func(w *world) { w.faultAlways("delete a", busy) },
			on:      "a", aside: "b", reason: "it stays on a: CODE_BUSY",
		},
		{
			name: "the source is closed in time", route: moveToB,
			arrange: func(w *world) { w.faultOnce("delete a", busy) },
			on:      "b",
		},
		{
			name: "the source was renamed", route: moveToB,
			arrange: func(w *world) { w.before("delete a", func() { w.remove("a") }) },
			on:      "", aside: "b", reason: "renamed or deleted on a", never: []string{"announce f on a", "announce f on ,"},
		},
		{
			name: "the source of an earlier pass's copy was renamed", route: dropReplica,
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "b"))
				w.before("delete a", func() { w.remove("a") })
			},
			on: "b", reason: "renamed or deleted on a",
		},
		{
			name: "someone else removed a surplus replica", route: mergeOnC,
			arrange: func(w *world) { w.before("delete b", func() { w.remove("b") }) },
			on:      "c",
		},
		{
			name: "or only one of its hard-linked names", route: mergeOnC,
			arrange: func(w *world) {
				w.hardLink()
				w.faultAlways("delete b", linkv1.Fault_CODE_GONE)
			},
			on: "bc", reason: "renamed or deleted on b",
		},
		{
			name: "a failure passes", route: moveToB,
			arrange: func(w *world) { w.faultOnce("delete a", failed) },
			on:      "b", steps: []string{"delete a", "revoke a", "confirm b", "delete a"},
		},
		{
			name: "a failure that lasts leaves both copies", route: moveToB,
			arrange: func(w *world) { w.faultAlways("delete a", failed) },
			on:      "ab", reason: "it stays on a: CODE_FAILED", steps: []string{"delete a", "announce f on ab"},
		},
		{
			name: "a refusal is final", route: moveToB,
			arrange: func(w *world) { w.faultOnce("delete a", refused) },
			on:      "ab", reason: "it stays on a: CODE_REFUSED", never: []string{"revoke"},
		},
	})
}

func TestFaultsAreTriedAFewTimes(t *testing.T) {
	for _, step := range []string{"read a", "confirm b", "delete a"} {
		t.Run(step, func(t *testing.T) {
			inWorld(t, dropReplica, func(w *world) {
				w.faultAlways(step, failed)

				w.dispatchUntil(AllSettled)

				w.wantCount(step, wait.MaxTries)
				w.wantOn("f", "ab")
			})
		})
	}
}

func TestDeleteWithAnUnknownOutcome(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "it is revoked before the survivor is confirmed anew", route: moveToB,
			arrange: func(w *world) { w.failOnce("delete a", errAnswerLost) },
			on:      "b", steps: []string{"delete a", "revoke a", "confirm b", "delete a"},
		},
		{
			name: "it is not repeated until it is revoked", route: moveToB,
			arrange: func(w *world) {
				w.failOnce("delete a", errUnreachable)
				w.failAlways("revoke a", errUnreachable)
			},
			on: "ab", reason: "unreachable",
		},
		{
			name: "one that was never sent does not explain a source that is gone", route: moveToB,
			arrange: func(w *world) {
				w.failOnce("delete a", errUnsent)
				w.before("revoke a", func() { w.remove("a") })
			},
			on: "", aside: "b", reason: "renamed or deleted on a",
		},
		{
			name: "nor does one that failed", route: moveToB,
			arrange: func(w *world) {
				w.faultOnce("delete a", failed)
				w.before("revoke a", func() { w.remove("a") })
			},
			on: "", aside: "b", reason: "renamed or deleted on a",
		},
		{
			name: "unless the file has several names, which go one by one", route: moveToB,
			arrange: func(w *world) {
				w.hardLink()
				w.faultOnce("delete a", failed)
				w.before("revoke a", func() { w.unlink("a", [][]byte{[]byte("f"), []byte("g")}) })
			},
			on: "b",
		},
	})
}

func TestDisksThatShowTheSameFiles(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "the finding is committed", route: moveToB,
			arrange: func(w *world) { w.faultOnce("delete a", aliased) },
			on:      "ab", reason: "it stays on a", steps: []string{"delete a", "commit aliased"},
		},
		{
			name: "nothing is deleted between them", route: dropReplica,
			arrange: func(w *world) { w.aliases = []string{"ba"} },
			on:      "ab", reason: "seem to show the same files", never: []string{"confirm", "delete"},
		},
		{
			name: "nothing is copied between them", route: moveToB,
			arrange: func(w *world) { w.aliases = []string{"ab"} },
			on:      "a", reason: "seem to show the same files", never: []string{"copy"},
		},
	})
}

func TestTargetIsCheckedAfterTheDeletes(t *testing.T) {
	keepTwo := route("abc", "bc")

	runScenarios(t, []scenario{
		{
			name: "the survivor has been witnessed, so only the other copy is looked at", route: keepTwo,
			on: "bc", steps: []string{"delete a", "examine c"}, never: []string{"examine b"},
		},
		{
			name: "the other copy went with the surplus one", route: keepTwo,
			arrange: func(w *world) { w.before("delete a", func() { w.remove("c") }) },
			on:      "b", reason: "its copy on c is gone", steps: []string{"examine c", "announce f on b"},
		},
		{
			name: "its disk cannot be asked", route: keepTwo,
			arrange: func(w *world) { w.failAlways("examine c", errUnreachable) },
			on:      "bc",
		},
	})
}

func TestWhichCopiesAreStale(t *testing.T) {
	bothFromB := route("ab", "c", "b>c")

	runScenarios(t, []scenario{
		{
			name: "not one that has vouched for a deleted copy", route: bothFromB,
			arrange: func(w *world) { w.before("delete b", w.file("b").edit) },
			on:      "bc", reason: "it stays on b",
		},
		{
			name: "nor one that may have, under an earlier leader", route: mergeOnC,
			arrange: func(w *world) {
				w.copiedEarlier("a", "c")
				w.dossier(0).Deleting = numbersOf("ab")
				w.file("a").edit()
			},
			on: "abc", reason: "it stays on a",
		},
		{
			name: "an unanswered delete of the source itself is no such reason", route: moveToB,
			arrange: func(w *world) {
				w.failOnce("delete a", errUnreachable)
				w.before("revoke a", w.file("a").edit)
			},
			on: "a", aside: "b", reason: "it stays on a",
		},
		{
			name: "not one that was found in its place", route: moveToB,
			arrange: func(w *world) {
				w.create("b", "f")
				w.before("delete a", w.file("a").edit)
			},
			on: "ab", reason: "it stays on a",
		},
		{
			name: "not one from another source", route: route("ab", "cp", "a>c", "b>p"),
			arrange: func(w *world) { w.before("delete a", w.file("a").edit) },
			on:      "abp", aside: "c", reason: "it stays on a", never: []string{"set aside p", "delete b"},
		},
		{
			name: "a parked copy", route: parkOnP,
			arrange: func(w *world) {
				w.faultOnce("copy p>b", conflict)
				w.before("delete a", w.file("a").edit)
			},
			on: "a", aside: "p", reason: "it stays on a",
		},
		{
			name: "a copy of a stale copy", route: route("a", "bc", "a>p", "a>c", "p>b"),
			arrange: func(w *world) {
				w.faultOnce("copy a>c", busy)
				w.before("delete a", w.file("a").edit)
			},
			on: "a", aside: "bcp", reason: "it stays on a",
		},
	})
}

func TestCopyThatCannotBeSetAsideIsReported(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "it has changed too", route: moveToB,
			arrange: func(w *world) {
				w.before("delete a", w.file("a").edit)
				w.before("set aside b", func() { w.file("b").edit() })
			},
			on: "ab", reason: "its copy on b was not set aside",
		},
		{
			name: "its agent does not answer", route: moveToB,
			arrange: func(w *world) {
				w.before("delete a", w.file("a").edit)
				w.failOnce("set aside b", errUnreachable)
			},
			on: "ab", reason: "its copy on b may not have been set aside",
		},
	})
}
