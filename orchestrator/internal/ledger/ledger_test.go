package ledger

import (
	"bytes"
	"testing"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

func namesOf(move *Move) string { return string(bytes.Join(move.GetNames(), []byte(" "))) }

func TestMoveIsFoundByAnyOfItsNames(t *testing.T) {
	move := &Move{Names: [][]byte{[]byte("f"), []byte("g")}}
	l := New(&statev1.Ledger{Moves: []*Move{move}})

	if l.Find("other", "g") != move {
		t.Error("it is not found by its second name")
	}
	if l.Find("other") != nil {
		t.Error("it is found by a name that it does not have")
	}
}

func TestOpenAddsNamesToTheMoveThatHasOne(t *testing.T) {
	l := New(nil)
	first := l.Open([]string{"f"})

	second := l.Open([]string{"f", "g"})

	if second != first || len(l.Moves) != 1 || namesOf(l.Find("g")) != "f g" {
		t.Errorf("the ledger has %v", l.Moves)
	}
}

func TestHardLinksThatPartKeepAMoveEach(t *testing.T) {
	l := New(nil)
	Ensure(l.Open([]string{"f", "g", "h"}), "a")

	opened := l.Open([]string{"g"})
	Drop(opened, "a")

	rest := l.Find("h")
	if namesOf(opened) != "g" || namesOf(rest) != "f h" || len(l.Moves) != 2 {
		t.Errorf("the ledger has %v", l.Moves)
	}
	if On(opened, "a") != nil || On(rest, "a") == nil {
		t.Errorf("the moves share their copies: %v", l.Moves)
	}
}

func TestEnsureAddsACopyOnce(t *testing.T) {
	move := &Move{}

	first := Ensure(move, "a")
	second := Ensure(move, "a")

	if first != second || len(move.Copies) != 1 {
		t.Errorf("the move has %v", move.Copies)
	}
}

func TestNoMoveHasNoCopies(t *testing.T) {
	if On(nil, "a") != nil || Made(nil) || Stray(nil, "a") {
		t.Error("nil has a copy")
	}
}

var (
	replica    = &Copy{Disk: "a"}
	source     = &Copy{Disk: "a", Leaving: true}
	made       = &Copy{Disk: "b", From: "a"}
	parked     = &Copy{Disk: "p", From: "a", Leaving: true}
	unanswered = &Copy{Disk: "b", From: "a", Presence: statev1.LedgerCopy_PRESENCE_UNANSWERED}
	planned    = &Copy{Disk: "b", From: "a", Presence: statev1.LedgerCopy_PRESENCE_PLANNED}
)

func TestDropFinished(t *testing.T) {
	tests := []struct {
		name   string
		copies []*Copy
		kept   bool
	}{
		{"both ends", []*Copy{source, made}, true},
		{"a parked copy", []*Copy{parked}, true},
		{"nothing to delete", []*Copy{replica, made}, false},
		{"nothing made", []*Copy{source}, false},
	}

	for _, test := range tests {
		l := New(nil)
		l.Open([]string{"f"}).Copies = test.copies

		l.DropFinished()

		if (len(l.Moves) == 1) != test.kept || (l.Find("f") != nil) != test.kept {
			t.Errorf("%s: the ledger has %v, and finds %v", test.name, l.Moves, l.Find("f"))
		}
	}
}

func TestWhereabouts(t *testing.T) {
	tests := []struct {
		copies []*Copy
		want   string
	}{
		{[]*Copy{source, made}, "its move is unfinished, and it is on a and b"},
		{[]*Copy{source, made, parked}, "its move is unfinished, and it is on a, b and p"},
		{[]*Copy{parked}, "its move is unfinished, and it is parked on p"},
		{[]*Copy{source, unanswered}, "it may also be on b, which went offline while it was copied there"},
		{[]*Copy{source, planned}, ""},
		{[]*Copy{made}, ""},
		{nil, ""},
	}

	for _, test := range tests {
		if got := Whereabouts(&Move{Copies: test.copies}); got != test.want {
			t.Errorf("%v: got %q, want %q", test.copies, got, test.want)
		}
	}
}
