package coloring_test

import (
	"context"
	"fmt"
	"math"
	"reflect"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/drover/drover/coloring"
)

// assign runs an algorithm and recounts its conflicts.
func assign(t rapid.TB, g graph, channels int, options coloring.ChannelOptions) *coloring.Assignment {
	t.Helper()
	a, err := coloring.AssignChannels(context.Background(), g.limits, channels, g.edges, options)
	if err != nil {
		t.Fatalf("%s: %v", options.Algorithm, err)
	}
	var conflicts int64
	for v, counts := range g.linksByChannel(a.ChannelOf) {
		for channel, links := range counts {
			if len(counts) > g.limits[v] || channel < 0 || int(channel) >= channels {
				t.Fatalf("%s: node %d has channels %v", a.Algorithm, v, counts)
			}
			conflicts += int64(links * links)
		}
	}
	if a.Conflicts != conflicts || a.LowerBound > conflicts || a.LowerBound < g.evenSpread(channels) {
		t.Fatalf("%s claims %d conflicts and bound %d; there are %d", a.Algorithm, a.Conflicts, a.LowerBound, conflicts)
	}
	return a
}

func by(algorithm coloring.Algorithm) coloring.ChannelOptions {
	return coloring.ChannelOptions{Algorithm: algorithm}
}

func (g graph) linksByChannel(channelOf []int32) []map[int32]int {
	counts := make([]map[int32]int, len(g.limits))
	for v := range counts {
		counts[v] = map[int32]int{}
	}
	for i, e := range g.edges {
		counts[e.U][channelOf[i]]++
		counts[e.V][channelOf[i]]++
	}
	return counts
}

// evenSpread is the conflicts if every node could deal out its links by itself.
func (g graph) evenSpread(channels int) (conflicts int64) {
	for v, d := range g.degrees() {
		k := min(g.limits[v], channels)
		for link := range d {
			conflicts += int64(2*(link/k) + 1)
		}
	}
	return conflicts
}

// greedyBound is also what a random assignment has on average.
func (g graph) greedyBound(k int) float64 {
	bound := 2 * (1 - 1/float64(k)) * float64(len(g.edges))
	for _, d := range g.degrees() {
		bound += float64(d*d) / float64(k)
	}
	return bound
}

func (g graph) fewestConflictsByBruteForce(channels int) int64 {
	best := int64(math.MaxInt64)
	links, tuned := make([]int64, len(g.limits)*channels), make([]int, len(g.limits))
	add := func(v int32, c int, n int64) (cost int64) {
		at := &links[int(v)*channels+c]
		tuned[v] += int(min(*at+n, 1) - min(*at, 1))
		*at += n
		return 2**at - 1
	}
	var place func(i, used int, cost int64)
	place = func(i, used int, cost int64) {
		if i == len(g.edges) {
			best = cost
			return
		}
		for c, e := 0, g.edges[i]; c < min(used+1, channels); c++ {
			next := cost + add(e.U, c, 1) + add(e.V, c, 1)
			if next < best && tuned[e.U] <= g.limits[e.U] && tuned[e.V] <= g.limits[e.V] {
				place(i+1, max(used, c+1), next)
			}
			add(e.U, c, -1)
			add(e.V, c, -1)
		}
	}
	place(0, 0, 0)
	return best
}

func (g graph) withoutParallels() graph {
	seen := map[coloring.Edge]bool{}
	g.edges = slices.DeleteFunc(g.edges, func(e coloring.Edge) bool {
		e = coloring.Edge{U: min(e.U, e.V), V: max(e.U, e.V)}
		again := seen[e]
		seen[e] = true
		return again
	})
	return g
}

func TestGreedyKeepsItsBound(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(1, 5).Draw(t, "k")
		g := drawGraph(t, 8, 20, 3, k)
		if a := assign(t, g, k+rapid.IntRange(0, 2).Draw(t, "spare"), by(coloring.Greedy)); float64(a.Conflicts) > g.greedyBound(k)+1e-9 {
			t.Fatalf("%d conflicts, bound %g", a.Conflicts, g.greedyBound(k))
		}
	})
}

func TestBalancedIsBalanced(t *testing.T) {
	rng := seeded(1)
	for range 3000 {
		n, k := 3+rng.IntN(14), 1+rng.IntN(9)
		g := uniform(rng, pick(rng, n, k), rng.IntN(n*n)).withoutParallels()
		if rng.IntN(3) == 0 {
			k = slices.Max(g.degrees()) + 1
			g.limits = pick(rng, n, k)
		}
		a := assign(t, g, k, by(coloring.Balanced))
		degree := g.degrees()
		for v, counts := range g.linksByChannel(a.ChannelOf) {
			strong := 0
			for _, links := range counts {
				if links > degree[v]/k {
					strong++
				}
				if links > degree[v]/k+1 || strong > degree[v]%k+1 {
					t.Fatalf("%v with %d channels: node %d has %v", g, k, v, counts)
				}
			}
		}
		if a.Conflicts > g.evenSpread(k)+int64(2*n) {
			t.Fatalf("%v with %d channels: %d conflicts", g, k, a.Conflicts)
		}
	}
}

func TestBalancedOnParallelLinks(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(1, 7).Draw(t, "k")
		g := drawGraph(t, 7, 15, 5, k)
		if a := assign(t, g, k, by(coloring.Balanced)); a.Conflicts > g.evenSpread(k)+int64(2*(k/2)*len(g.limits)) {
			t.Fatalf("%d conflicts, %d if spread evenly", a.Conflicts, g.evenSpread(k))
		}
	})
}

func TestOneOrKRadiosAgainstBruteForce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		k := rapid.IntRange(2, 4).Draw(t, "k")
		g, channels := drawGraph(t, 7, 7, 2, k, k, 1), k+rapid.IntRange(0, 2).Draw(t, "spare")
		g.edges = g.edges[:min(9, len(g.edges))]
		optimum := g.fewestConflictsByBruteForce(channels)
		for _, algorithm := range []coloring.Algorithm{coloring.Extended, coloring.SDP} {
			a := assign(t, g, channels, by(algorithm))
			if a.LowerBound > optimum || a.Conflicts*int64(k) > a.LowerBound*int64(2*k-1) {
				t.Fatalf("%s: %d conflicts, bound %d, optimum %d", algorithm, a.Conflicts, a.LowerBound, optimum)
			}
			if algorithm == coloring.SDP && channels == 2 && float64(a.Conflicts) > 1.122*float64(optimum) {
				t.Fatalf("sdp: %d conflicts, optimum %d", a.Conflicts, optimum)
			}
		}
	})
}

func TestSDPRaisesTheBound(t *testing.T) {
	// Each corner could have two channels, but a triangle cannot alternate them.
	for channels, want := range map[int]int64{2: 8, 3: 6} {
		if a := assign(t, cycle(3, 2), channels, by(coloring.SDP)); a.LowerBound != want || a.Conflicts != 8 {
			t.Errorf("%d channels: %d conflicts, bound %d; want 8, %d", channels, a.Conflicts, a.LowerBound, want)
		}
	}
}

func TestRandomMeetsItsBoundOnAverage(t *testing.T) {
	const draws, k = 400, 3
	mean := func(g graph) (conflicts float64, bound int64) {
		for seed := range uint64(draws) {
			a := assign(t, g, k, coloring.ChannelOptions{Algorithm: coloring.Random, Seed: seed})
			conflicts, bound = conflicts+float64(a.Conflicts)/draws, a.LowerBound
		}
		return conflicts, bound
	}
	g := geometric(seeded(1), pick(seeded(1), 60, k), 6)
	if got, _ := mean(g); math.Abs(got/g.greedyBound(k)-1) > 0.01 {
		t.Errorf("mean conflicts %g, want about %g", got, g.greedyBound(k))
	}
	g.limits = pick(seeded(2), 60, 1, k, k, k)
	if got, bound := mean(g); got > (2-1.0/k)*float64(bound) {
		t.Errorf("per cluster: mean conflicts %g, bound %d", got, bound)
	}
}

func TestAutoFindsSmallOptima(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		g, channels := drawGraph(t, 7, 8, 2, 2, 3, 1, 4), rapid.IntRange(1, 5).Draw(t, "channels")
		g.edges = g.edges[:min(9, len(g.edges))]
		optimum := g.fewestConflictsByBruteForce(channels)
		if a := assign(t, g, channels, by(coloring.Auto)); a.LowerBound > optimum || a.Conflicts != optimum {
			t.Fatalf("%d conflicts, bound %d, optimum %d", a.Conflicts, a.LowerBound, optimum)
		}
	})
}

func TestMoreChannelsNeverHurt(t *testing.T) {
	for seed := range *seeds {
		g := geometric(seeded(seed), pick(seeded(seed), 24, 1, 2, 2, 3, 3, 4, 5), 5)
		fewest := int64(math.MaxInt64)
		for _, channels := range []int{1, 2, 3, 4, 5, 6, 7, math.MaxInt} {
			a := assign(t, g, channels, by(coloring.Auto))
			if a.Conflicts > fewest {
				t.Errorf("seed %d: %d conflicts with %d channels, %d with fewer", seed, a.Conflicts, channels, fewest)
			}
			fewest = a.Conflicts
		}
	}
}

func TestAutoSpreadsParallelLinksOverManyChannels(t *testing.T) {
	// Every link meets every other, so each needs a channel of its own.
	if a := assign(t, cycle(3, 50).times(4), 12, by(coloring.Auto)); a.Conflicts != 24 {
		t.Errorf("%d conflicts, want 24", a.Conflicts)
	}
}

func TestAutoOnDenseNetworks(t *testing.T) {
	for seed := range *seeds {
		for _, k := range []int{2, 3, 7} {
			g := geometric(seeded(seed), pick(seeded(0), 300, k), 21)
			if a := assign(t, g, k, by(coloring.Auto)); float64(a.Conflicts) > 1.001*float64(g.evenSpread(k)) {
				t.Errorf("seed %d, %d radios: %d conflicts, %d if spread evenly", seed, k, a.Conflicts, g.evenSpread(k))
			}
		}
	}
}

var channelAlgorithms = []coloring.Algorithm{coloring.Greedy, coloring.Random, coloring.Balanced, coloring.Extended, coloring.SDP, coloring.Auto}

func TestEveryAlgorithmRepeatsAndStops(t *testing.T) {
	g := geometric(seeded(1), pick(seeded(1), 25, 2), 5).beside(cycle(3, 2).times(3)).beside(cycle(5, 2))
	for _, algorithm := range channelAlgorithms {
		if !reflect.DeepEqual(assign(t, g, 2, by(algorithm)), assign(t, g, 2, by(algorithm))) {
			t.Errorf("%s gave two different assignments", algorithm)
		}
		cancelAtEveryCheck(t, func(ctx context.Context) error {
			_, err := coloring.AssignChannels(ctx, g.limits, 2, g.edges, by(algorithm))
			return err
		})
		plenty := graph{pick(seeded(1), len(g.limits), math.MaxInt), g.edges}
		if a := assign(t, plenty, math.MaxInt, by(algorithm)); a.LowerBound != int64(2*len(g.edges)) {
			t.Errorf("%s with endless radios: bound %d", algorithm, a.LowerBound)
		}
	}
}

func TestAnExpiredTimeLimitStillGivesAnAnswer(t *testing.T) {
	g := geometric(seeded(1), pick(seeded(1), 200, 1, 3, 3, 3), 7)
	for _, algorithm := range []coloring.Algorithm{coloring.Auto, coloring.SDP} {
		hurried := assign(t, g, 3, coloring.ChannelOptions{Algorithm: algorithm, TimeLimit: 1})
		if full := assign(t, g, 3, by(algorithm)); hurried.Conflicts <= full.Conflicts {
			t.Errorf("%s: %d conflicts in a nanosecond, %d at leisure", algorithm, hurried.Conflicts, full.Conflicts)
		}
	}
}

func TestChannelRefusals(t *testing.T) {
	for _, c := range []struct {
		g           graph
		channels    int
		algorithm   coloring.Algorithm
		want, cause string
	}{
		{star(2, 3, 1), 3, coloring.Greedy, "vertex 1", "use auto, extended or sdp"},
		{star(2, 3, 1), 3, coloring.Balanced, "vertex 1", "use auto, extended or sdp"},
		{star(2, 2, 3), 3, coloring.Extended, "vertex 0", "use auto"},
		{star(2, 2, 3), 2, coloring.Greedy, "<nil>", ""},
		{cycle(5001, 2), 2, coloring.SDP, "vertex 0", "limit of 5000"},
		{star(1500, 2, 2), 2, coloring.SDP, "vertex 0", "pairs"},
		{star(2, 2, 0), 2, coloring.Auto, "vertex 1", "0 radios"},
		{cycle(1, 2), 2, coloring.Auto, "edge 0", "same place"},
		{cycle(3, 2), 2, coloring.Orbit, "algorithm", "greedy"},
		{cycle(3, 2), 0, coloring.Auto, "there are 0 channels; there must be at least 1", ""},
	} {
		_, err := coloring.AssignChannels(t.Context(), c.g.limits, c.channels, c.g.edges, by(c.algorithm))
		if blamed(err) != c.want || !strings.Contains(fmt.Sprint(err), c.cause) {
			t.Errorf("%s: got %v, want %s: %s", c.algorithm, err, c.want, c.cause)
		}
	}
}

func TestValidateAssignment(t *testing.T) {
	g := star(3, 2, 1)
	for want, channelOf := range map[string][]int32{"8 <nil>": {0, 99, 0}, "0 vertex 0": {0, 1, 2}, "0 edge 1": {0, 100, 0}} {
		if conflicts, err := coloring.ValidateAssignment(g.limits, 100, g.edges, channelOf); fmt.Sprint(conflicts, " ", blamed(err)) != want {
			t.Errorf("%v: got %d, %v; want %s", channelOf, conflicts, err, want)
		}
	}
}
