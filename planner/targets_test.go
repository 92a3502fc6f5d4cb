package planner_test

import (
	"context"
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"path"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/drover/drover/planner"
)

// drain empties disk a and plans the result, with the drain's problems added to the plan's.
func drain(t failer, disks []planner.Disk, current []planner.Copy, selection planner.Selection) *planner.Plan {
	t.Helper()
	rows, problems, err := planner.Drain(context.Background(), disks, current, []int32{a}, selection)
	if err != nil {
		t.Fatalf("Drain: %v", err)
	}
	plan := build(t, disks, current, rows, planner.Options{Exact: true, KeepFree: selection.KeepFree})
	plan.Problems = append(plan.Problems, problems...)
	return plan
}

func TestMatcher(t *testing.T) {
	for _, test := range []struct {
		pattern, item string
		want          bool
	}{
		{"*.mkv", "films/old/x.mkv", true}, {"*.mkv", "x.mkv.part", false}, {"old/", "films/old/x", true},
		{"/old", "films/old/x", false}, {"./films", "films/x", true}, {"films/*/x", "films/old/x", true},
		{"films/*/x", "films/x", false}, {"films/**/x", "films/x", true}, {"films/**/b/x", "films/b/b/x", true},
		{"films/*", "films", false}, {"*", "lost+found/x", false}, {"*", "p/lost+found", true},
	} {
		include, err := planner.Selection{Include: []string{test.pattern}}.Matcher()
		if err != nil || include(test.item) != test.want {
			t.Errorf("include %q, item %q: want %v; error %v", test.pattern, test.item, test.want, err)
		}
	}
	for _, bad := range []string{"[", "", "a//b"} {
		if _, err := (planner.Selection{Exclude: []string{bad}}).Matcher(); !errors.Is(err, path.ErrBadPattern) {
			t.Errorf("pattern %q: got %v", bad, err)
		}
	}
}

func TestDrainRules(t *testing.T) {
	type copies = [][]planner.Copy
	hollow := []planner.Copy{{Item: "e", Disk: a, Kind: planner.Directory}, {Item: "e", Disk: b, Kind: planner.Directory}}
	for name, test := range map[string]struct {
		current   copies
		selection planner.Selection
		want      string
	}{
		"keeps the copies":      {current: copies{file("x", 1, a, b)}, want: "x:ab>bc"},
		"nowhere to go":         {current: copies{file("x", 1, a, b, c)}, want: "x!"},
		"merges":                {current: copies{file("x", 1, a, b)}, selection: planner.Selection{Merge: true}, want: "x:ab>b"},
		"empty folders merge":   {current: copies{hollow}, want: "e:ab>b"},
		"links stay together":   {current: copies{linked(a, 2, "p/x", "q/y")}, want: "p/x+q/y:a>b"},
		"links rejoin":          {current: copies{linked(a, 2, "x", "y"), file("y", 100, c)}, selection: planner.Selection{Merge: true}, want: "x+y:a>c"},
		"limited destinations":  {current: copies{file("x", 1, a)}, selection: planner.Selection{To: []int32{c}}, want: "x:a>c"},
		"excluded items stay":   {current: copies{file("x", 1, a), file("y", 1, a), file("lost+found/z", 1, a)}, selection: planner.Selection{Exclude: []string{"x"}}, want: "y:a>b"},
		"folders stay together": {current: copies{file("p/x", 9, a), file("p/q/y", 9, a), file("r/z", 9, a)}, selection: planner.Selection{KeepTogether: 1}, want: "p/q/y:a>b p/x:a>b r/z:a>c"},
		"folders come together": {current: copies{file("p/x", 9, a), file("p/y", 9, c)}, selection: planner.Selection{KeepTogether: 1}, want: "p/x:a>c"},
		"fixed rows count":      {current: copies{file("x", 600, a), file("y", 600, a)}, selection: planner.Selection{Fixed: to("y", b)}, want: "x:a>c y:a>b"},
		"fixed, and no room":    {current: copies{file("x", 1001, a)}, selection: planner.Selection{Fixed: []planner.Row{}}, want: "x!"},
		"packs when it must": {
			current: copies{file("p", 500, a), file("q", 500, a), file("x", 334, a), file("y", 333, a), file("z", 333, a)},
			want:    "p:a>b q:a>b x:a>c y:a>c z:a>c",
		},
	} {
		t.Run(name, func(t *testing.T) {
			disks := disksOf(0, 1000, 1000)
			if got := summary(disks, drain(t, disks, slices.Concat(test.current...), test.selection)); got != test.want {
				t.Errorf("got %q, want %q", got, test.want)
			}
		})
	}
}

func TestDrainThatCannotFit(t *testing.T) {
	_, _, err := planner.Drain(t.Context(), disksOf(0, 250, 250), files("", 7, 100, a), []int32{a}, planner.Selection{})
	wantShort(t, err, "a", 200)
}

func TestDrainEndsSoonestAndKeepsNeighbours(t *testing.T) {
	disks := []planner.Disk{{Slots: 8}, {Bandwidth: 10e6}, {Bandwidth: 30e6}, {Bandwidth: 30e6, Capacity: 200e6}}
	var current []planner.Copy
	for folder := range 20 {
		current = append(current, files(fmt.Sprint(folder, "/"), 50, 1e6, a)...)
	}
	plan := drain(t, disks, current, planner.Selection{})
	for disk, want := range map[int32]float64{b: 200e6, c: 600e6, d: 200e6} {
		if got := float64(plan.Disks[disk].BytesIn); math.Abs(got-want) > 0.02*want {
			t.Errorf("disk %d takes %v bytes, want %v", disk, got, want)
		}
	}
	changes := len(slices.CompactFunc(plan.Moves, func(x, y planner.Move) bool { return x.Route == y.Route }))
	if changes > 100 {
		t.Errorf("1,000 files in 20 folders change destination %d times", changes)
	}
}

func domains(disks []planner.Disk, holders []int32) (hosts, racks int) {
	host, rack := map[string]bool{}, map[string]bool{}
	for _, disk := range holders {
		host[disks[disk].Host], rack[disks[disk].Rack] = true, true
	}
	return len(host), len(rack)
}

func TestCopiesAndDomainsAreKept(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		disks := disksOf(slices.Repeat([]int64{1000}, 12)...)
		for i := range disks {
			disks[i].Host, disks[i].Rack = fmt.Sprint(i/2), fmt.Sprint(i/4)
		}
		var current []planner.Copy
		for i := range rapid.IntRange(1, 40).Draw(t, "items") {
			size := rapid.Int64Range(0, 20).Draw(t, "size")
			current = append(current, file(fmt.Sprint(i), size, someDisks(12, 3).Draw(t, "holders")...)...)
		}
		var plan *planner.Plan
		if rapid.Bool().Draw(t, "drain") {
			if plan = drain(t, disks, current, planner.Selection{}); plan.Disks[a].End != 0 {
				t.Fatalf("the disk keeps %d bytes", plan.Disks[a].End)
			}
		} else {
			rows, _, err := planner.Rebalance(context.Background(), disks, current, 0.01, planner.Selection{})
			if err != nil {
				t.Fatalf("Rebalance: %v", err)
			}
			plan = build(t, disks, current, rows, planner.Options{Exact: true})
		}
		for _, m := range plan.Moves {
			hosts, racks := domains(disks, m.Route.Holders)
			if h, r := domains(disks, m.Route.Target); h < hosts || r < racks || len(m.Route.Target) != len(m.Route.Holders) {
				t.Fatalf("item %v goes from %v to %v", m.Names, m.Route.Holders, m.Route.Target)
			}
		}
	})
}

func TestRebalanceMovesCloseToTheFewestBytes(t *testing.T) {
	const tolerance = 0.02
	for seed := range uint64(20) {
		rng := rand.New(rand.NewPCG(seed, 2))
		disks := make([]planner.Disk, 2+rng.IntN(10))
		var current []planner.Copy
		var used, capacity float64
		for i := range disks {
			disks[i].Capacity = (1 + rng.Int64N(4)) * 1e9
			capacity += float64(disks[i].Capacity)
			for left := rng.Int64N(disks[i].Capacity * 9 / 10); left > 0; {
				size := min(int64(math.Exp(14+1.5*rng.NormFloat64())), 5e7)
				current = append(current, file(fmt.Sprint(len(current)), size, int32(i))...)
				left, used = left-size, used+float64(size)
			}
		}
		rows, problems, err := planner.Rebalance(t.Context(), disks, current, tolerance, planner.Selection{})
		if err != nil || len(problems) > 0 {
			t.Fatalf("seed %d: %v, %v", seed, err, problems)
		}
		var moved, excess, deficit float64
		for i, load := range build(t, disks, current, rows, planner.Options{Exact: true}).Disks {
			size := float64(disks[i].Capacity)
			off := float64(load.Now) - size*used/capacity
			moved, excess, deficit = moved+float64(load.BytesIn), excess+max(off-tolerance*size, 0), deficit+max(-off-tolerance*size, 0)
			if fill := float64(load.End) / size; math.Abs(fill-used/capacity) > tolerance+1e-9 {
				t.Errorf("seed %d: disk %d ends at %.3f, and the mean is %.3f", seed, i, fill, used/capacity)
			}
		}
		if least := max(excess, deficit); moved > 1.02*least {
			t.Errorf("seed %d: moved %.0f bytes, and %.0f might do", seed, moved, least)
		}
	}
}

func TestRebalanceSaysWhenItFallsShort(t *testing.T) {
	for name, current := range map[string][]planner.Copy{
		"one large file": file("x", 100, a),
		"outside links":  slices.Concat(linked(a, 3, "x", "y"), file("lost+found/z", 100, a)),
	} {
		rows, problems, err := planner.Rebalance(t.Context(), disksOf(200, 200), current, 0.02, planner.Selection{})
		if err != nil || len(rows) != 0 || len(problems) != 1 || problems[0].Item != "" {
			t.Errorf("%s: rows %v, problems %v, error %v", name, rows, problems, err)
		}
	}
}
