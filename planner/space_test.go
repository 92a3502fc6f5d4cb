package planner_test

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/drover/drover/planner"
)

func parkedBytes(plan *planner.Plan) (bytes int64) {
	for _, m := range plan.Moves {
		for _, hop := range m.Route.Hops {
			if !slices.Contains(m.Route.Target, hop.To) {
				bytes += m.Size
			}
		}
	}
	return bytes
}

func wantShort(t *testing.T, err error, disk string, short int64) {
	t.Helper()
	if got, ok := errors.AsType[*planner.SpaceError](err); !ok || got.Disk != disk || got.Short != short {
		t.Errorf("got %v, want disk %s short by %d", err, disk, short)
	}
}

func TestTargetThatCannotFit(t *testing.T) {
	disks := disksOf(0, 1000)
	disks[b].Other = 500
	_, err := planner.Build(t.Context(), disks, file("x", 450, a), to("x", b), planner.Options{KeepFree: 0.1})
	wantShort(t, err, "b", 50)
}

func TestOverfullDiskGivesThenTakes(t *testing.T) {
	current := slices.Concat(file("out", 990, a), file("in", 800, b))
	plan := build(t, disksOf(1000, 0), current, slices.Concat(to("out", b), to("in", a)), planner.Options{KeepFree: 0.1})
	if got := plan.Disks[a]; got.Now != 990 || got.Peak != 990 || got.End != 800 || got.Room != -90 {
		t.Errorf("got %+v", got)
	}
}

func TestSwapOfFullDisks(t *testing.T) {
	current, target := slices.Concat(file("x", 100, a), file("y", 100, b)), slices.Concat(to("x", b), to("y", a))
	_, err := planner.Build(t.Context(), disksOf(100, 130, 99), current, target, planner.Options{})
	wantShort(t, err, "b", 70)

	disks := disksOf(100, 100)
	if got := summary(disks, build(t, disks, current, target, planner.Options{Lenient: true})); got != "x! y!" {
		t.Errorf("lenient: got %q", got)
	}
	if plan := build(t, disksOf(100, 100, 100), current, target, planner.Options{}); plan.Rounds != 3 || parkedBytes(plan) != 100 {
		t.Errorf("with a spare disk: %d rounds, %d bytes parked", plan.Rounds, parkedBytes(plan))
	}
}

func TestLastGapIsKeptForTheExchange(t *testing.T) {
	disks := disksOf(200, 100, 100)
	disks[c].Draining = true
	current := slices.Concat(file("x", 100, a), file("y", 100, b), file("early", 100, c))
	plan := build(t, disks, current, slices.Concat(to("x", b), to("y", a), to("early", a)), planner.Options{})
	if last := plan.Transfers[len(plan.Transfers)-1]; last.From != c {
		t.Errorf("the gap went to the item that frees nothing: %+v", plan.Transfers)
	}
}

func TestTinyGapIsWidenedByParking(t *testing.T) {
	const n, size = 20_000, 4096
	current := slices.Concat(files("p/", n, size, a), files("q/", n, size, b))
	plan := build(t, disksOf((n+1)*size, n*size, 0), current, slices.Concat(to("p", b), to("q", a)), planner.Options{})
	if plan.Rounds > 500 || parkedBytes(plan) > n*size/10 {
		t.Errorf("%d rounds, %d bytes parked", plan.Rounds, parkedBytes(plan))
	}
}

// TestTightLayouts gives each disk little more than it needs at the start or the end.
func TestTightLayouts(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		n := rapid.IntRange(2, 6).Draw(t, "disks")
		unit := rapid.SampledFrom([]int64{1, 3<<20 + 1}).Draw(t, "unit")
		most := rapid.IntRange(1, min(n, 3)).Draw(t, "copies")
		before, after := make([]int64, n), make([]int64, n)
		var current []planner.Copy
		var target []planner.Row
		want := map[string][]int32{}
		for i := range rapid.IntRange(1, 30).Draw(t, "items") {
			name, size := fmt.Sprint(i), unit*rapid.Int64Range(0, 9).Draw(t, "size")
			holders := someDisks(n, most).Draw(t, "holders")
			want[name] = slices.Sorted(slices.Values(someDisks(n, most).Draw(t, "target")))
			current, target = append(current, file(name, size, holders...)...), append(target, to(name, want[name]...)...)
			for _, disk := range holders {
				before[disk] += size
			}
			for _, disk := range want[name] {
				after[disk] += size
			}
		}
		options := planner.Options{
			WholeItems: rapid.Bool().Draw(t, "whole"), TrustReplicas: rapid.Bool().Draw(t, "trust"), Lenient: rapid.Bool().Draw(t, "lenient"),
		}
		disks := disksOf(make([]int64, n)...)
		for i := range disks {
			disks[i].Slots = rapid.IntRange(1, 3).Draw(t, "slots")
			disks[i].Capacity = max(before[i], after[i], 1) + unit*rapid.Int64Range(0, 3).Draw(t, "gap")
			if options.Lenient && rapid.Bool().Draw(t, "too small") {
				disks[i].Capacity = max(before[i], 1)
			}
		}
		// Unlimited parking disks, one for each copy, make every target that fits reachable.
		spare := !options.Lenient && rapid.Bool().Draw(t, "spare")
		if spare {
			disks = append(disks, make([]planner.Disk, most)...)
		}
		plan, err := planner.Build(context.Background(), disks, current, target, options)
		if _, short := errors.AsType[*planner.SpaceError](err); short && !spare && !options.Lenient {
			return
		} else if err != nil {
			t.Fatalf("Build: %v", err)
		}
		end := make([]int64, len(disks))
		got := outcome(current, plan)
		for _, held := range slices.CompactFunc(current, func(x, y planner.Copy) bool { return x.Item == y.Item }) {
			problem := slices.ContainsFunc(plan.Problems, func(p planner.Problem) bool { return p.Item == held.Item })
			if problem == slices.Equal(got[held.Item], want[held.Item]) {
				t.Fatalf("item %s ends on %v, want %v; problem: %v", held.Item, got[held.Item], want[held.Item], problem)
			}
			for _, disk := range got[held.Item] {
				end[disk] += held.Size
			}
		}
		for i, load := range plan.Disks {
			if load.End != end[i] || i < n && load.Peak > disks[i].Capacity {
				t.Fatalf("disk %d of %d bytes should end at %d: %+v", i, disks[i].Capacity, end[i], load)
			}
		}
		if plan.LowerBound > plan.Rounds {
			t.Fatalf("%d rounds beat the bound of %d", plan.Rounds, plan.LowerBound)
		}
	})
}
