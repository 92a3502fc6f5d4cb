package execute

import (
	"testing"

	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/planner"
)

const (
	contentDiffers  = "differ, so both are kept"
	metadataDiffers = "differ in mode, owner, mtime or xattrs"
)

func TestReplicasAreCompared(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "they differ", route: dropReplica,
			arrange: func(w *world) { w.file("a").content = "else" },
			on:      "ab", reason: contentDiffers, differs: true, never: []string{"announce", "authorise"},
		},
		{
			name: "they differed once, and are equal now", route: dropReplica,
			arrange: func(w *world) { w.differs["f"] = true },
			on:      "b",
		},
		{
			name: "a replica is compared with a new copy, which is not read again", route: mergeOnC,
			on: "c", steps: []string{"describe c", "read b"}, never: []string{"read a", "read c", "describe a"},
		},
		{
			name: "no copy goes if one of them differs", route: mergeOnC,
			arrange: func(w *world) { w.file("b").content = "else" },
			on:      "abc", reason: contentDiffers, differs: true, steps: []string{"announce f on abc"},
		},
		{
			name: "a change after the transfer is not taken for the version that was read", route: mergeOnC,
			arrange: func(w *world) { w.before("describe c", func() { w.file("c").edit() }) },
			on:      "abc", reason: "because of the one on c",
		},
		{
			name: "the surplus copy is gone already", route: dropReplica,
			arrange: func(w *world) { w.remove("a") },
			on:      "b",
		},
		{
			name: "the survivor is gone", route: dropReplica,
			arrange: func(w *world) { w.remove("b") },
			on:      "a", reason: "CODE_GONE (on b)",
		},
		{
			name: "another end of the move is gone", route: route("abc", "bc"),
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "c"))
				w.remove("c")
			},
			on: "ab", reason: "CODE_GONE (on c)",
		},
		{
			name: "the parked copy is gone", route: parkOnP,
			arrange: func(w *world) {
				w.create("p", "f")
				w.faultOnce("describe p", gone)
			},
			on: "abp", reason: "CODE_GONE (on p)",
		},
		{
			name: "a read that fails is tried again", route: dropReplica,
			arrange: func(w *world) { w.faultOnce("read a", failed) },
			on:      "b", steps: []string{"read a", "read a"},
		},
		{
			name: "a read keeps failing", route: dropReplica,
			arrange: func(w *world) { w.faultAlways("read a", failed) },
			on:      "ab", reason: "CODE_FAILED (on a)", never: []string{"read b"},
		},
		{
			name: "an answer has no proofs", route: dropReplica,
			arrange: func(w *world) { w.failAlways("read a", errNoProofs) },
			on:      "ab", reason: "garbled",
		},
		{
			name: "an answer has no conditions", route: dropReplica,
			arrange: func(w *world) { w.failAlways("read a", errNoConditions) },
			on:      "ab", reason: "garbled",
		},
		{
			name: "an answer without a digest proves nothing", route: dropReplica,
			arrange: func(w *world) { w.failAlways("read b", errNoDigests) },
			on:      "ab", reason: contentDiffers, differs: true,
		},
	})
}

// trusting runs scenarios in which the operator vouches for replicas.
func trusting(t *testing.T, scenarios []scenario) {
	for i, s := range scenarios {
		scenarios[i].arrange = func(w *world) {
			w.settings.TrustReplicas = true
			if s.arrange != nil {
				s.arrange(w)
			}
		}
	}
	runScenarios(t, scenarios)
}

func TestWhatTrustCovers(t *testing.T) {
	readBoth := []string{"read a", "read b"}

	trusting(t, []scenario{
		{name: "settled replicas", route: dropReplica, on: "b", never: []string{"read"}},
		{name: "a new copy of a settled replica", route: mergeOnC, on: "c", never: []string{"read"}},
		{
			name: "not replicas of two sizes", route: dropReplica,
			arrange: func(w *world) { w.file("a").content = "longer" },
			on:      "ab", reason: contentDiffers, differs: true,
		},
		{
			name: "not a surplus copy that may have changed", route: dropReplica,
			arrange: func(w *world) { w.file("a").unsettled = true },
			on:      "b", steps: readBoth,
		},
		{
			name: "not a survivor that has changed", route: dropReplica,
			arrange: func(w *world) { w.file("b").edit() },
			on:      "ab", reason: contentDiffers, differs: true,
		},
		{
			name: "not a file that the first scan did not see", route: dropReplica,
			arrange: func(w *world) { w.create("b", "f") },
			on:      "b", steps: readBoth,
		},
		{
			name: "not copies that were found to differ", route: dropReplica,
			arrange: func(w *world) { w.differs["f"] = true },
			on:      "b", steps: readBoth,
		},
		{
			name: "not the ends of an unfinished move", route: dropReplica,
			arrange: func(w *world) { w.carry(w.source("a"), w.made("a", "b")) },
			on:      "b", steps: readBoth,
		},
		{
			name: "not a new copy of a replica that has changed", route: mergeOnC,
			arrange: func(w *world) { w.file("a").edit() },
			on:      "abc", reason: contentDiffers, differs: true,
		},
		{
			name: "nor one whose replica was deleted when the item was parked", route: route("ab", "c", "a>p", "p>c"),
			arrange: func(w *world) { w.file("a").edit() },
			on:      "bcp", reason: contentDiffers, differs: true,
		},
		{
			name: "not a copy that a transfer found in its place", route: mergeOnC,
			arrange: func(w *world) { w.create("c", "f") },
			on:      "c", steps: []string{"read b"},
		},
		{
			name: "a replica that takes no part does not matter", route: route("abc", "bc"),
			arrange: func(w *world) { w.file("c").edit() },
			on:      "bc", never: []string{"read"},
		},
	})
}

func TestTrustEndsWithAChange(t *testing.T) {
	trusting(t, []scenario{
		{
			name: "the surplus copy is written to", route: dropReplica,
			arrange: func(w *world) { w.before("delete a", w.file("a").edit) },
			on:      "ab", reason: contentDiffers, differs: true,
		},
		{
			name: "the survivor is written to", route: dropReplica,
			arrange: func(w *world) { w.before("confirm b", w.file("b").edit) },
			on:      "ab", reason: contentDiffers, differs: true, never: []string{"delete"},
		},
		{
			name: "the surplus copy is only touched", route: dropReplica,
			arrange: func(w *world) { w.before("delete a", w.file("a").touch) },
			on:      "b", steps: []string{"delete a", "read a", "read b", "confirm b", "delete a"},
		},
		{
			name: "the survivor is only touched", route: dropReplica,
			arrange: func(w *world) { w.before("confirm b", w.file("b").touch) },
			on:      "b", steps: []string{"confirm b", "read a", "read b", "confirm b", "delete a"},
		},
		{
			name: "a new copy is not read again", route: mergeOnC,
			arrange: func(w *world) { w.before("delete b", w.file("b").touch) },
			on:      "c", steps: []string{"read b"}, never: []string{"read c"},
		},
		{
			name: "a survivor that is gone is disowned, not read", route: dropReplica,
			arrange: func(w *world) { w.before("confirm b", func() { w.remove("b") }) },
			on:      "a", reason: "because of the one on b", steps: []string{"announce f on a"}, never: []string{"read"},
		},
		{
			name: "a refusal is no change", route: dropReplica,
			arrange: func(w *world) { w.faultOnce("delete a", refused) },
			on:      "ab", reason: "it stays on a", never: []string{"read"},
		},
		{
			name: "the survivor changes at the last try", route: dropReplica,
			arrange: func(w *world) { w.faultAtLastTry("confirm b", changed) },
			on:      "ab", reason: "because of the one on b", never: []string{"announce f on a"},
		},
		{
			name: "the surplus copy changes at the last try", route: dropReplica,
			arrange: func(w *world) { w.faultAtLastTry("delete a", changed) },
			on:      "ab", reason: "it stays on a",
		},
	})
}

func TestEveryEndOfAMoveIsCompared(t *testing.T) {
	keepTwo := route("abc", "bc")

	runScenarios(t, []scenario{
		{
			name: "an earlier pass's copy is out of date", route: keepTwo,
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "c"))
				w.file("c").content = "past"
			},
			on: "abc", reason: "its copies on a and c differ", differs: true,
		},
		{
			name: "a replica that stays is no end", route: keepTwo,
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "b"))
				w.file("c").content = "else"
			},
			on: "bc", never: []string{"read c"},
		},
		{
			name: "a copy that was found in its place has another mode", route: moveToBAndC,
			arrange: func(w *world) { w.create("c", "f").mode++ },
			on:      "abc", reason: "its copies on a and c " + metadataDiffers,
		},
		{
			name: "a copy that is to go too stands in for nothing", route: route("abp", "b"),
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "p"))
				w.remove("p")
			},
			on: "b",
		},
		{
			name: "a copy that was found stands in only for its own source", route: route("ab", "cp", "a>c", "b>p"),
			arrange: func(w *world) {
				w.file("a").chmod()
				w.create("p", "f")
			},
			on: "cp",
		},
	})
}

func TestNewerMetadataIsNotLost(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "settled replicas need only equal content", route: dropReplica,
			arrange: func(w *world) { w.file("a").mode++ },
			on:      "b",
		},
		{
			name: "the surplus copy has a new mode", route: dropReplica,
			arrange: func(w *world) { w.file("a").chmod() },
			on:      "ab", reason: metadataDiffers,
		},
		{
			name: "the survivor keeps its own new mode", route: dropReplica,
			arrange: func(w *world) { w.file("b").chmod() },
			on:      "b",
		},
		{
			name: "a directory's mode does not count", route: dropReplica,
			arrange: func(w *world) {
				w.plan.Moves[0].Kind = planner.Directory
				w.file("a").chmod()
			},
			on: "b",
		},
		{
			name: "a settled replica need not match a new copy of another", route: mergeOnC,
			arrange: func(w *world) { w.file("b").mode++ },
			on:      "c",
		},
		{
			name: "the survivor was found in its place", route: moveToB,
			arrange: func(w *world) { w.create("b", "f").mode++ },
			on:      "ab", reason: metadataDiffers,
		},
	})
}

func TestMetadataOfAnUnfinishedMove(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "the source changed before this migration", route: dropReplica,
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "b"))
				w.file("a").mode++
			},
			on: "ab", reason: metadataDiffers,
		},
		{
			name: "only the copy changed", route: dropReplica,
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "b"))
				w.file("b").chmod()
			},
			on: "b",
		},
		{
			name: "the copy is to go, and only its source changed", route: dropReplica,
			arrange: func(w *world) {
				w.carry(w.source("b"), w.made("b", "a"))
				w.file("b").chmod()
			},
			on: "b",
		},
		{
			name: "a file was saved over the copy", route: dropReplica,
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "b"))
				w.create("b", "f").chmod()
			},
			on: "ab", reason: metadataDiffers,
		},
		{
			name: "the survivor was not seen to be written", route: route("abc", "bc"),
			arrange: func(w *world) {
				w.carry(w.source("a"), &ledger.Copy{Disk: "b", From: "a"}, w.made("a", "c"))
				w.file("b").chmod()
			},
			on: "abc", reason: metadataDiffers,
		},
		{
			name: "the survivor was found in its place", route: route("ac", "bc", "a>b"),
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "c"))
				w.create("b", "f").chmod()
			},
			on: "abc", reason: metadataDiffers,
		},
		{
			name: "the other end stays, beside the survivor", route: route("abc", "bc"),
			arrange: func(w *world) {
				w.carry(w.source("c"), w.made("c", "a"))
				w.file("b").chmod()
			},
			on: "bc",
		},
		{
			name: "the other end was not seen to be read", route: route("abc", "bc"),
			arrange: func(w *world) {
				w.carry(&ledger.Copy{Disk: "c"}, w.made("c", "a"))
				w.file("b").chmod()
			},
			on: "abc", reason: metadataDiffers,
		},
		{
			name: "the other end goes too", route: route("abp", "b"),
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "p"))
				w.file("b").chmod()
			},
			on: "abp", reason: "its copies on a and b " + metadataDiffers,
		},
		{
			name: "the other end lives on in a new copy", route: route("ap", "b", "p>b"),
			arrange: func(w *world) {
				w.carry(w.source("a"), w.made("a", "p"))
				w.file("p").chmod()
			},
			on: "b",
		},
		{
			name: "the survivor is an end of another hop", route: route("abc", "bc"),
			arrange: func(w *world) {
				w.carry(w.source("a"), w.source("c"), w.made("c", "b"))
				w.file("b").chmod()
			},
			on: "abc", reason: metadataDiffers,
		},
	})
}
