package goal

import (
	"math"
	"strings"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

func drainOf(disk string, to ...string) Goal {
	return drain{&droverv1.Drain{Disks: []string{disk}, Selection: &droverv1.Selection{To: to}}}
}

func TestValidate(t *testing.T) {
	disks := Standings{"a": Ready, "old": Draining}
	item := [][]byte{[]byte("f")}

	tests := []struct {
		name    string
		goal    Goal
		refusal string
	}{
		{"a target", target{rowsOf("f@a")}, ""},
		{"a target on an unknown disk", target{rowsOf("f@x")}, `unknown disk "x"`},
		{"a target on a draining disk", target{rowsOf("f@old")}, "is draining"},
		{"a target with a short column", target{&droverv1.Target{Items: item}}, "differ in length"},
		{"a target with a disk out of range", target{&droverv1.Target{Items: item, Disks: []uint32{3}}}, planner.ErrUnknownDisk.Error()},
		{"a drain", drainOf("old", "a"), ""},
		{"a drain of nothing", drain{}, "name a disk"},
		{"a drain of an unknown disk", drainOf("x"), `unknown disk "x"`},
		{"a drain to a draining disk", drainOf("a", "old"), "is draining"},
		{"a rebalance", rebalance{&droverv1.Rebalance{Tolerance: 100}}, ""},
		{"a negative tolerance", rebalance{&droverv1.Rebalance{Tolerance: -1}}, "from 0 to 100"},
		{"too high a tolerance", rebalance{&droverv1.Rebalance{Tolerance: 101}}, "from 0 to 100"},
		{"a tolerance that is no number", rebalance{&droverv1.Rebalance{Tolerance: math.NaN()}}, "from 0 to 100"},
		{"an undo", Undo{Origins: rowsOf("f@a")}, ""},
		{"an undo without a history", Undo{ID: 1}, ErrNoHistory.Error()},
		{"an undo to a draining disk", Undo{Origins: rowsOf("f@old")}, "is draining"},
	}

	for _, test := range tests {
		err := test.goal.Validate(disks)

		if (err == nil) != (test.refusal == "") || (err != nil && !strings.Contains(err.Error(), test.refusal)) {
			t.Errorf("%s: got %v, want %q", test.name, err, test.refusal)
		}
	}
}

func TestRequestWithoutAGoalIsRefused(t *testing.T) {
	if got, err := New(nil); err == nil {
		t.Errorf("got %v", got)
	}
}

func TestWhatGoalsChoose(t *testing.T) {
	skewed := layoutOf("f@a g@a h@a")

	pinned := skewed
	pinned.Pinned = map[string]bool{"f": true, "g": true, "h": true}

	decided := skewed
	decided.Decided = []planner.Row{{Item: "h", Disk: 2}}

	tests := []struct {
		name   string
		goal   Goal
		layout Layout
		want   string
	}{
		{"a target is taken as it is", target{rowsOf("f@c g@b")}, skewed, "f@c g@b"},
		{"a drain keeps to its destinations", drainOf("a", "c"), skewed, "f@c g@c h@c"},
		{"a rebalance leaves pinned items", rebalance{}, pinned, ""},
		{"a rebalance chooses only once", rebalance{}, decided, "h@c"},
	}

	for _, test := range tests {
		choice, err := test.goal.Choose(t.Context(), test.layout)

		if got := wordsOf(test.layout, choice.Rows); err != nil || got != test.want {
			t.Errorf("%s: got %q and %v, want %q", test.name, got, err, test.want)
		}
	}
}

func TestDrainFallsShortByTheSelectedItemsThatAreLeft(t *testing.T) {
	selection := &droverv1.Selection{Exclude: [][]byte{[]byte("g")}}
	layout := layoutOf("f@a g@a")

	left := drain{&droverv1.Drain{Disks: []string{"a"}, Selection: selection}}.Judge(End{Disks: layout.Disks, Copies: layout.Copies})

	if len(left) != 1 || left[0].Item != "f" {
		t.Errorf("got %v", left)
	}
}
