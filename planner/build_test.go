package planner_test

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/drover/drover/planner"
)

func build(t failer, disks []planner.Disk, current []planner.Copy, target []planner.Row, options planner.Options) *planner.Plan {
	t.Helper()
	plan, err := planner.Build(context.Background(), disks, current, target, options)
	if err != nil {
		t.Fatalf("Build: %v", err)
	}
	return plan
}

func TestBuildFindsMovesAndProblems(t *testing.T) {
	type (
		copies = [][]planner.Copy
		rows   = [][]planner.Row
	)
	trust := planner.Options{TrustReplicas: true}
	link := []planner.Copy{{Item: "x", Size: 1, Disk: b, Kind: planner.Special}}
	for name, test := range map[string]struct {
		current copies
		target  rows
		options planner.Options
		down    []int32
		want    string
	}{
		"longest match wins": {
			current: copies{file("p/q/x", 1, a), file("p/y", 1, a), file("p.z", 1, a), file("p/q/w", 1, a)},
			target:  rows{to(".", d), to("./p/", b), to("p/q", c), to("p/q/w", a)},
			want:    "p.z:a>d p/q/x:a>c p/y:a>b",
		},
		"shadowed folder is known": {current: copies{file("p/x", 1, a)}, target: rows{to("p", b), to("p/x", c)}, want: "p/x:a>c"},
		"unnamed and skipped stay": {
			current: copies{file("x", 1, a), file("y", 1, a), file("z", 1, a)}, target: rows{to("x", b), to("y", b)},
			options: planner.Options{Skip: func(item string) bool { return item == "x" }}, want: "y:a>b",
		},
		"repeated rows":         {current: copies{file("x", 1, a, a)}, target: rows{to("x", b, b)}, want: "x:a>b"},
		"drop only":             {current: copies{file("x", 1, a, b)}, target: rows{to("x", b)}, want: "x:ab>b"},
		"sources differ":        {current: copies{file("x", 1, a), file("x", 2, b)}, target: rows{to("x", c)}, options: trust, want: "x!"},
		"destination differs":   {current: copies{file("x", 1, a), link}, target: rows{to("x", b)}, want: "x!"},
		"links move as one":     {current: copies{linked(a, 2, "x", "y")}, target: rows{to(".", b)}, want: "x+y:a>b"},
		"link outside":          {current: copies{linked(a, 3, "x", "y")}, target: rows{to(".", b)}, want: "x! y!"},
		"link unnamed":          {current: copies{linked(a, 2, "x", "y")}, target: rows{to("x", b)}, want: "x!"},
		"links parted":          {current: copies{linked(a, 2, "x", "y")}, target: rows{to("x", b), to("y", a)}, want: "x! y!"},
		"links at rest":         {current: copies{linked(a, 3, "x", "y")}, target: rows{to("x", a)}},
		"links half placed":     {current: copies{linked(a, 2, "x", "y"), file("x", 100, b)}, target: rows{to(".", b)}, want: "x+y:a>b"},
		"links half copied":     {current: copies{linked(a, 2, "x", "y"), file("x", 100, b)}, target: rows{to(".", a, b)}, want: "x+y:a>ab"},
		"links half deleted":    {current: copies{file("y", 100, a), linked(b, 2, "x", "y")}, target: rows{to(".", b)}, want: "y:ab>b"},
		"links only on keeper":  {current: copies{file("x", 100, a), linked(b, 5, "x")}, target: rows{to("x", b, c)}, want: "x:ab>bc"},
		"destination down":      {current: copies{file("x", 1, a), file("y", 1, a)}, target: rows{to("x", b), to("y", c)}, down: []int32{b}, want: "y:a>c x!b"},
		"only source down":      {current: copies{file("x", 1, a)}, target: rows{to("x", b)}, down: []int32{a}, options: trust, want: "x!a"},
		"only survivor down":    {current: copies{file("x", 1, a, b)}, target: rows{to("x", b)}, down: []int32{b}, want: "x!b"},
		"keeper down":           {current: copies{file("x", 1, a, b)}, target: rows{to("x", a, b, c)}, down: []int32{a}, want: "x:ab>abc"},
		"loser down":            {current: copies{file("x", 1, a, b)}, target: rows{to("x", b, c)}, down: []int32{a}, want: "x!a"},
		"loser down, and trust": {current: copies{file("x", 1, a, b)}, target: rows{to("x", b, c)}, down: []int32{a}, options: trust, want: "x:b>bc x!a"},
	} {
		t.Run(name, func(t *testing.T) {
			disks := disksOf(0, 0, 0, 0)
			for _, disk := range test.down {
				disks[disk].Unavailable = true
			}
			plan := build(t, disks, slices.Concat(test.current...), slices.Concat(test.target...), test.options)
			if got := summary(disks, plan); got != test.want {
				t.Errorf("got %q, want %q; problems: %v", got, test.want, plan.Problems)
			}
		})
	}
}

func TestBuildRefusesBadRows(t *testing.T) {
	disks := disksOf(0, 0, 0)
	disks[c].Draining = true
	for _, test := range []struct {
		item string
		disk int32
		want error
	}{
		{"missing", b, planner.ErrUnknownItem}, {"p/x/y", b, planner.ErrUnknownItem}, {"p", b, planner.ErrUnknownItem},
		{"../x", b, planner.ErrBadPath}, {"/p/x", b, planner.ErrBadPath}, {"p//x", b, planner.ErrBadPath},
		{"", b, planner.ErrBadPath}, {".drover/x", b, planner.ErrBadPath}, {"x\x00", b, planner.ErrBadPath},
		{"p/x", 9, planner.ErrUnknownDisk}, {"p/x", c, planner.ErrDraining},
	} {
		target := []planner.Row{{Item: test.item, Disk: test.disk, Line: 4}}
		_, err := planner.Build(t.Context(), disks, file("p/x", 1, a), target, planner.Options{Exact: true})
		if row, ok := errors.AsType[*planner.RowError](err); !ok || row.Line != 4 || !errors.Is(err, test.want) {
			t.Errorf("row %q to disk %d: got %v, want %v on line 4", test.item, test.disk, err, test.want)
		}
	}
}

func TestLenientPlansTheRest(t *testing.T) {
	disks := disksOf(0, 150, 0)
	disks[c].Draining = true
	current := slices.Concat(file("p/big", 200, a), file("p/small", 100, a), file("x", 1, a))
	plan := build(t, disks, current, slices.Concat(to("p", b), to("x", c), to("gone", b)), planner.Options{Lenient: true})
	if got, want := summary(disks, plan), "p/small:a>b p/big! x!"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	if !slices.Equal(plan.Unmatched, to("gone", b)) || !plan.Broad {
		t.Errorf("unmatched %v, broad %v", plan.Unmatched, plan.Broad)
	}
}

func TestCancellation(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	disks, current := disksOf(10, 10), file("x", 1, a)
	_, buildErr := planner.Build(ctx, disks, current, to("x", b), planner.Options{})
	_, _, drainErr := planner.Drain(ctx, disks, current, []int32{a}, planner.Selection{})
	_, _, rebalanceErr := planner.Rebalance(ctx, disks, current, 0, planner.Selection{})
	for _, err := range []error{buildErr, drainErr, rebalanceErr} {
		if !errors.Is(err, context.Canceled) {
			t.Errorf("got %v", err)
		}
	}
}

func TestInputOrderDoesNotMatter(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	var current []planner.Copy
	var target []planner.Row
	for i := range 3000 {
		name := fmt.Sprint(strings.Repeat("long/", rng.IntN(5)), "\xff"[:rng.IntN(2)], i)
		current = append(current, file(name, rng.Int64N(1<<22), rng.Int32N(2), 2+rng.Int32N(2))...)
		target = append(target, to(name, rng.Int32N(4))...)
	}
	first := build(t, disksOf(0, 0, 0, 0), current, target, planner.Options{TrustReplicas: true})
	if !slices.IsSortedFunc(current, func(x, y planner.Copy) int { return strings.Compare(x.Item, y.Item) }) {
		t.Error("current is not sorted")
	}
	slices.Reverse(current)
	slices.Reverse(target)
	if !reflect.DeepEqual(first, build(t, disksOf(0, 0, 0, 0), current, target, planner.Options{TrustReplicas: true})) {
		t.Error("the plans differ")
	}
}

// leastBusiest tries every allowed source for every hop, and returns the least possible number of
// transfers per slot on the busiest disk.
func leastBusiest(disks []planner.Disk, moves []planner.Move, trust bool, load []int, senders []int32) int {
	if len(moves) == 0 {
		return busiest(disks, load)
	}
	route, least := moves[0].Route, 1<<30
	if len(senders) == len(route.Hops) {
		if trust || losersSend(route, senders) {
			least = leastBusiest(disks, moves[1:], trust, load, nil)
		}
		return least
	}
	for _, from := range route.Holders {
		next := slices.Clone(load)
		next[from]++
		next[route.Hops[len(senders)].To]++
		least = min(least, leastBusiest(disks, moves, trust, next, append(slices.Clip(senders), from)))
	}
	return least
}

func busiest(disks []planner.Disk, load []int) (most int) {
	for i, n := range load {
		most = max(most, (n+disks[i].Slots-1)/disks[i].Slots)
	}
	return most
}

// losersSend reports whether as many disks as possible send the copy that they lose.
func losersSend(route *planner.Route, senders []int32) bool {
	losers, sending := 0, 0
	for _, holder := range route.Holders {
		if !slices.Contains(route.Target, holder) {
			if losers++; slices.Contains(senders, holder) {
				sending++
			}
		}
	}
	return sending == min(losers, len(senders))
}

func someDisks(n, most int) *rapid.Generator[[]int32] {
	return rapid.SliceOfNDistinct(rapid.Int32Range(0, int32(n-1)), 1, most, rapid.ID)
}

func TestSourcesMatchBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		disks := disksOf(make([]int64, 6)...)
		for i := range disks {
			disks[i].Slots = rapid.IntRange(1, 2).Draw(t, "slots")
		}
		var current []planner.Copy
		var target []planner.Row
		for i := range rapid.IntRange(3, 6).Draw(t, "items") {
			current = append(current, file(fmt.Sprint(i), 1, someDisks(4, 3).Draw(t, "holders")...)...)
			target = append(target, to(fmt.Sprint(i), someDisks(6, 2).Draw(t, "target")...)...)
		}
		trust := rapid.Bool().Draw(t, "trust")
		plan := build(t, disks, current, target, planner.Options{WholeItems: true, TrustReplicas: trust})
		for _, m := range plan.Moves {
			var senders []int32
			for _, hop := range m.Route.Hops {
				senders = append(senders, hop.From)
			}
			if !trust && !losersSend(m.Route, senders) {
				t.Fatalf("a disk drops a copy that it could have sent: %+v", m.Route)
			}
		}
		var load []int
		for _, disk := range plan.Disks {
			load = append(load, disk.Transfers)
		}
		// The brute force lets only the holders send, and a relay can beat that.
		got, want := busiest(disks, load), leastBusiest(disks, plan.Moves, trust, make([]int, 6), nil)
		if got > want || got < want && plan.Algorithm != "relay" {
			t.Fatalf("the busiest disk has %d transfers a slot, and %d is possible", got, want)
		}
	})
}

func TestSourcesUndoGreedyChoices(t *testing.T) {
	// The early items can come from a or b, and the late ones from b or c; a greedy pass overloads b and c.
	for _, whole := range []bool{true, false} {
		disks := disksOf(0, 0, 0, 0)
		disks[d].Slots = 10
		var current []planner.Copy
		for i := range 300 {
			first := int32(min(i/100, 1))
			current = append(current, file(fmt.Sprintf("%03d", i), 1<<20, first, first+1)...)
		}
		plan := build(t, disks, current, to(".", d), planner.Options{WholeItems: whole, TrustReplicas: true})
		for _, load := range plan.Disks[:d] {
			if load.BytesOut > 101<<20 {
				t.Errorf("whole items %v: a source sends %d MiB of 300", whole, load.BytesOut>>20)
			}
		}
	}
}
