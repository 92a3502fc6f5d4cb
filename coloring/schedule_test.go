package coloring_test

import (
	"context"
	"errors"
	"flag"
	"fmt"
	"math"
	"reflect"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/drover/drover/coloring"
	"github.com/drover/drover/coloring/internal/graphtest"
)

var seeds = flag.Int("seeds", 2, "how many seeds to try each generated graph with")

// schedule runs an algorithm and checks all that holds for every answer.
func schedule(t rapid.TB, g graph, algorithm coloring.Algorithm) *coloring.Schedule {
	t.Helper()
	s, err := coloring.ScheduleTransfers(context.Background(), g.limits, g.edges, algorithm)
	if err != nil {
		t.Fatalf("%s: %v", algorithm, err)
	}
	if err := coloring.ValidateSchedule(g.limits, g.edges, s.RoundOf, s.Rounds); err != nil {
		t.Fatalf("%s: %v", algorithm, err)
	}
	if used := len(slices.Compact(slices.Sorted(slices.Values(s.RoundOf)))); used != s.Rounds {
		t.Fatalf("%s uses %d of its %d rounds", algorithm, used, s.Rounds)
	}
	if proved := g.roundsForcedBy(s.Bottleneck); proved != s.LowerBound {
		t.Fatalf("%s: bottleneck %v proves %d rounds, not %d", algorithm, s.Bottleneck, proved, s.LowerBound)
	}
	if most := s.LowerBound + int(math.Sqrt(4.5*float64(s.LowerBound))); s.Rounds > most {
		t.Fatalf("%s takes %d rounds; the guarantee is %d", algorithm, s.Rounds, most)
	}
	return s
}

func (g graph) roundsForcedBy(set []int) int {
	in, slots := make([]bool, len(g.limits)), 0
	for _, v := range set {
		in[v], slots = true, slots+g.limits[v]
	}
	edges := 0
	for _, e := range g.edges {
		if in[e.U] && in[e.V] || len(set) == 1 && (in[e.U] || in[e.V]) {
			edges++
		}
	}
	if len(set) > 1 {
		slots /= 2
	}
	if edges == 0 {
		return 0
	}
	return (edges-1)/slots + 1
}

func (g graph) boundByBruteForce() (bound int) {
	for mask := range 1 << len(g.limits) {
		var set []int
		for v := range g.limits {
			if mask>>v&1 == 1 {
				set = append(set, v)
			}
		}
		bound = max(bound, g.roundsForcedBy(set))
	}
	return bound
}

func (g graph) fitsByBruteForce(rounds int) bool {
	load := make([]int, len(g.limits)*rounds)
	var place func(i, used int) bool
	place = func(i, used int) bool {
		if i == len(g.edges) {
			return true
		}
		u, v := int(g.edges[i].U), int(g.edges[i].V)
		for r := range min(used+1, rounds) {
			if a, b := &load[u*rounds+r], &load[v*rounds+r]; *a < g.limits[u] && *b < g.limits[v] {
				*a, *b = *a+1, *b+1
				if place(i+1, max(used, r+1)) {
					return true
				}
				*a, *b = *a-1, *b-1
			}
		}
		return false
	}
	return place(0, 0)
}

func drawGraph(t *rapid.T, vertices, bundles, multiplicity int, limits ...int) graph {
	n := rapid.IntRange(2, vertices).Draw(t, "vertices")
	return graph{
		rapid.SliceOfN(rapid.SampledFrom(limits), n, n).Draw(t, "limits"),
		graphtest.Edges[coloring.Edge](t, n, bundles, multiplicity),
	}
}

func TestAutoIsOptimalOnSmallGraphs(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGraph(t, 6, 7, 2, 1, 1, 2, 3)
		if s := schedule(t, g, coloring.Auto); s.Rounds > 0 && g.fitsByBruteForce(s.Rounds-1) {
			t.Fatalf("%d rounds, but fewer are enough", s.Rounds)
		}
	})
}

func TestLowerBoundIsExact(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		// Crowded clusters with few edges between them make the cut tree branch.
		g := drawGraph(t, 3, 8, 9, 1, 1, 2, 3)
		for range rapid.IntRange(0, 2).Draw(t, "clusters") {
			across := graphtest.Edges[coloring.Edge](t, 2, 2, 2)
			g = g.beside(drawGraph(t, 3, 8, 9, 1, 1, 2, 3), across...)
		}
		want := g.boundByBruteForce()
		for _, algorithm := range []coloring.Algorithm{coloring.Auto, coloring.Orbit} {
			if got := schedule(t, g, algorithm).LowerBound; got != want {
				t.Fatalf("%s: lower bound %d, want %d", algorithm, got, want)
			}
		}
	})
}

func TestEvenMeetsTheDegreeBound(t *testing.T) {
	classes := map[string]func(*rapid.T) graph{
		"even slots": func(t *rapid.T) graph { return drawGraph(t, 9, 25, 6, 2, 4, 6) },
		"bipartite": func(t *rapid.T) graph {
			g := drawGraph(t, 9, 30, 6, 1, 2, 3, 5)
			g.edges = slices.DeleteFunc(g.edges, func(e coloring.Edge) bool { return e.U%2 == e.V%2 })
			return g
		},
		"odd slots with one to spare": func(t *rapid.T) graph {
			g := drawGraph(t, 9, 25, 6, 2, 4)
			rounds := schedule(t, g, coloring.Even).Rounds
			for v, d := range g.degrees() {
				if d <= rounds*(g.limits[v]-2)+1 {
					g.limits[v]--
				}
			}
			return g
		},
	}
	for name, draw := range classes {
		t.Run(name, rapid.MakeCheck(func(t *rapid.T) {
			if s := schedule(t, draw(t), coloring.Even); s.Rounds != s.LowerBound || len(s.Bottleneck) > 1 {
				t.Fatalf("%d rounds, bound %d from %v", s.Rounds, s.LowerBound, s.Bottleneck)
			}
		}))
	}
}

func TestTwoOddDisksNeedNoSearch(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g := drawGraph(t, 6, 14, 7, 2, 4)
		g.limits[0]--
		g.limits[1] -= rapid.IntRange(0, 1).Draw(t, "second")
		if s := schedule(t, g, coloring.Auto); s.Rounds != s.LowerBound || s.Algorithm != coloring.Even {
			t.Fatalf("%d rounds by %s, bound %d", s.Rounds, s.Algorithm, s.LowerBound)
		}
	})
}

func TestKnownOptima(t *testing.T) {
	for seed := range *seeds {
		rng := seeded(seed)
		k := 40 + rng.IntN(120)
		// Two full disks beside a packed graph make its rounds the optimum.
		pinned := func(slots []int, rounds int) graph {
			return packed(rng, slots, rounds).beside(star(1, 2, 2).times(2 * rounds)).sorted()
		}
		ties := []coloring.Edge{edge(0, 0), edge(1, 1), edge(2, 2), edge(3, 3), edge(4, 4)}
		for _, c := range []struct {
			name           string
			g              graph
			bound, optimum int
		}{
			{"even slots", pinned(pick(rng, 200, 2, 4, 6, 8), 75), 75, 75},
			{"mixed slots", pinned(pick(rng, 300, 1, 2, 3, 5), 120), 120, 120},
			{"few disks", pinned(pick(rng, 12, 1, 1, 3), 400), 400, 400},
			{"few disks, many rounds", pinned(pick(rng, 7, 1, 1, 3), 5000), 5000, 5000},
			{"single slots", pinned(pick(rng, 498, 1), 20), 20, 20},
			{"star", star(100_000, 2, 2), 50_000, 50_000},
			{"huge slots", cycle(3, 1).beside(star(5000, math.MaxInt, 1), edge(0, 0)), 3, 3},
			{"full hub of many slots", star(900, 300, 1).times(4).beside(packed(rng, pick(rng, 30, 1, 3), 11), edge(1, 0)), 12, 12},
			{"busy hub", star(3000, 1, 1).beside(packed(rng, pick(rng, 50, 1, 3), 300), edge(0, 0)), 3001, 3001},
			{"bipartite", regularBipartite(rng, pick(rng, 60, 1, 3, 5), 41), 41, 41},
			{"triangle", cycle(3, 1).times(k), 3 * k, 3 * k},
			{"triangle of three slots", cycle(3, 3).times(4 * k), 3 * k, 3 * k},
			{"complete", complete(9, 1).times(k), 9 * k, 9 * k},
			{"long odd ring", cycle(2001, 1).times(3), 7, 7},
			{"odd ring in a cluster", cycle(5, 1).times(2*k).beside(packed(rng, pick(rng, 400, 1, 2, 3), 2*k).sorted(), ties...), 5 * k, 5 * k},
			{"petersen", petersen(), 3, 4},
		} {
			t.Run(fmt.Sprint(c.name, "/", seed), func(t *testing.T) {
				if s := schedule(t, c.g, coloring.Auto); s.Rounds != c.optimum || s.LowerBound != c.bound {
					t.Errorf("auto: %d rounds, bound %d; want %d, %d", s.Rounds, s.LowerBound, c.optimum, c.bound)
				}
				if s := schedule(t, c.g, coloring.Orbit); s.LowerBound != c.bound || s.Algorithm != coloring.Orbit {
					t.Errorf("%s: bound %d, want %d", s.Algorithm, s.LowerBound, c.bound)
				}
			})
		}
	}
}

func TestAutoOnLargeFullGraphs(t *testing.T) {
	rng := seeded(1)
	for name, g := range map[string]graph{
		"even":      packed(rng, pick(rng, 1000, 2, 4, 6), 70).sorted(),
		"bipartite": regularBipartite(rng, pick(rng, 1000, 1, 2, 3, 5), 50).sorted(),
		"odd set":   cycle(3, 1).times(40).beside(packed(rng, pick(rng, 1000, 1, 2, 3, 5), 100), edge(0, 0)),
	} {
		if s := schedule(t, g, coloring.Auto); s.Rounds != s.LowerBound || s.Algorithm != coloring.Auto {
			t.Errorf("%s: %d rounds by %s, bound %d", name, s.Rounds, s.Algorithm, s.LowerBound)
		}
	}
}

// With no slot to spare, the last transfers can only be placed by turns.
func TestAutoFillsEverySingleSlot(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes a million transfers")
	}
	if s := schedule(t, packed(seeded(2), pick(seeded(1), 10_000, 1), 200).sorted(), coloring.Auto); s.Rounds != 200 {
		t.Errorf("%d rounds, want 200", s.Rounds)
	}
}

func TestSchedulesRepeat(t *testing.T) {
	g := packed(seeded(1), pick(seeded(2), 40, 1, 2, 3), 30).beside(regularBipartite(seeded(3), []int{1, 3, 3}, 29))
	for _, algorithm := range []coloring.Algorithm{coloring.Auto, coloring.Orbit} {
		if !reflect.DeepEqual(schedule(t, g, algorithm), schedule(t, g, algorithm)) {
			t.Errorf("%s gave two different schedules", algorithm)
		}
	}
}

// fuse is a context that ends after it has been asked a number of times.
type fuse struct {
	context.Context
	left int
}

func (f *fuse) Err() error {
	if f.left--; f.left < 0 {
		return context.Canceled
	}
	return nil
}

// cancelAtEveryCheck ends the context later and later, until run finishes.
func cancelAtEveryCheck(t *testing.T, run func(context.Context) error) {
	t.Helper()
	for checks := 0; ; checks += 1 + checks/2 {
		ctx := &fuse{t.Context(), checks}
		err := run(ctx)
		if ctx.left >= 0 && checks > 0 && err == nil {
			return
		}
		if !errors.Is(err, context.Canceled) {
			t.Fatalf("cancelled at check %d: got %v", checks, err)
		}
	}
}

func TestSchedulingHonoursTheContext(t *testing.T) {
	hard := cycle(5, 1).times(20).beside(packed(seeded(1), pick(seeded(2), 30, 1, 3), 50))
	for algorithm, g := range map[coloring.Algorithm]graph{coloring.Auto: hard, coloring.Orbit: hard, coloring.Even: complete(150, 2)} {
		cancelAtEveryCheck(t, func(ctx context.Context) error {
			_, err := coloring.ScheduleTransfers(ctx, g.limits, g.edges, algorithm)
			return err
		})
	}
}

// blamed returns what an error points at, such as "vertex 2".
func blamed(err error) string {
	if e, ok := errors.AsType[*coloring.VertexError](err); ok {
		return fmt.Sprint("vertex ", e.Vertex)
	}
	if e, ok := errors.AsType[*coloring.EdgeError](err); ok {
		return fmt.Sprint("edge ", e.Edge)
	}
	if errors.Is(err, coloring.ErrUnknownAlgorithm) {
		return "algorithm"
	}
	return fmt.Sprint(err)
}

func TestScheduleRefusals(t *testing.T) {
	for _, c := range []struct {
		g         graph
		algorithm coloring.Algorithm
		want      string
	}{
		{graph{[]int{1, 0}, nil}, coloring.Auto, "vertex 1"},
		{graph{[]int{1, 1}, []coloring.Edge{edge(0, 1), edge(1, 1)}}, coloring.Auto, "edge 1"},
		{graph{[]int{1, 1}, []coloring.Edge{edge(0, 2)}}, coloring.Orbit, "edge 0"},
		{graph{[]int{1, 1}, []coloring.Edge{edge(-1, 0)}}, coloring.Even, "edge 0"},
		{star(2, 2, 2).beside(cycle(3, 1)), coloring.Even, "vertex 3"},
		{cycle(3, 2), "fastest", "algorithm"},
		{graph{}, coloring.Orbit, "<nil>"},
	} {
		if _, err := coloring.ScheduleTransfers(t.Context(), c.g.limits, c.g.edges, c.algorithm); blamed(err) != c.want {
			t.Errorf("%v by %s: got %v, want %s", c.g, c.algorithm, err, c.want)
		}
	}
}

func TestValidateSchedule(t *testing.T) {
	g := star(3, 2, 1)
	for _, c := range []struct {
		roundOf []int32
		want    string
	}{
		{[]int32{0, 1, 0}, "<nil>"},
		{[]int32{1, 1, 1}, "vertex 0"},
		{[]int32{0, 1, 2}, "edge 2"},
		{[]int32{0, -1, 1}, "edge 1"},
		{[]int32{0, 1}, "3 edges but 2 round numbers"},
	} {
		if err := coloring.ValidateSchedule(g.limits, g.edges, c.roundOf, 2); blamed(err) != c.want {
			t.Errorf("%v: got %v, want %s", c.roundOf, err, c.want)
		}
	}
}
