package goal

import (
	"slices"
	"testing"

	"github.com/drover/drover/planner"
)

func TestUndoChoosesItsRows(t *testing.T) {
	moved := Undo{Origins: rowsOf("f@a"), Made: rowsOf("f@b")}
	movedBesideReplica := Undo{Origins: rowsOf("f@a f@c"), Kept: rowsOf("f@c"), Made: rowsOf("f@b")}

	tests := []struct {
		name                    string
		undo                    Undo
		copies, parked, offline string
		want                    string
	}{
		{name: "it brings back what was removed, and deletes what was made", undo: moved, copies: "f@b", want: "f@a"},
		{name: "someone else's copy stays", undo: moved, copies: "f@b f@c", want: "f@a f@c"},
		{name: "a copy that the undo has parked goes", undo: moved, copies: "f@c", parked: "f@c", want: "f@a"},
		{name: "other items are not touched", undo: moved, copies: "f@b g@b", want: "f@a"},
		{name: "a replica stays", undo: movedBesideReplica, copies: "f@b f@c", want: "f@a f@c"},
		{name: "a replica that someone else deleted is not brought back", undo: movedBesideReplica, copies: "f@b", want: "f@a"},
		{name: "a replica that is offline is not taken for deleted", undo: movedBesideReplica, copies: "f@b", offline: "c", want: "f@a f@c"},
		{
			name: "a migration that made nothing has nothing deleted",
			undo: Undo{Origins: rowsOf("f@a"), Made: rowsOf("")}, copies: "f@b", want: "f@a f@b",
		},
		{
			name: "an undo of format 1 deletes all that is not spared",
			undo: Undo{Origins: rowsOf("f@a"), Spared: rowsOf("f@c")}, copies: "f@b f@c", want: "f@a f@c",
		},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			layout := layoutOf(test.copies)
			layout.Parked = func(item, disk string) bool { return item+"@"+disk == test.parked }
			if test.offline != "" {
				layout.Disks[layout.Numbers[test.offline]].Unavailable = true
			}

			choice, err := test.undo.Choose(t.Context(), layout)
			if err != nil {
				t.Fatal(err)
			}

			if got := wordsOf(layout, choice.Rows); got != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
			if !choice.Exact || !choice.Lenient {
				t.Errorf("the rows name single items, some of which may be gone, and the choice is %+v", choice)
			}
		})
	}
}

func TestUndoWaitsForItsCopiesOnOfflineDisks(t *testing.T) {
	undo := Undo{Origins: rowsOf("f@b g@b h@b"), Made: rowsOf("f@a g@c h@forgotten")}

	for later, want := range map[bool][]planner.Problem{false: {{Item: "f", Waits: 0}}, true: nil} {
		layout := layoutOf("")
		layout.Disks[0].Unavailable = true
		layout.Later = later

		choice, err := undo.Choose(t.Context(), layout)

		if err != nil || !slices.Equal(choice.Problems, want) {
			t.Errorf("in a later pass: %t; got %v and %v, want %v", later, choice.Problems, err, want)
		}
	}
}
