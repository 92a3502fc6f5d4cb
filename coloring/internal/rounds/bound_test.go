package rounds

import (
	"math/rand/v2"
	"testing"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// need returns the rounds that the edges inside a set of vertices take.
func need(slots []int32, edges []multigraph.Edge, set int) int32 {
	var total, inside int32
	for v, c := range slots {
		total += c * int32(set>>v&1)
	}
	for _, e := range edges {
		inside += int32(set >> e.U & (set >> e.V) & 1)
	}
	return ceilDiv(inside, max(1, total/2))
}

// Nearly full vertices have light cuts, so these graphs give deep cut trees.
func TestExactBoundOnCrowdedGraphs(t *testing.T) {
	rng := rand.New(rand.NewPCG(5, 6))
	oddSets := 0
	for range 3000 {
		slots, edges := crowdedGraph(rng)
		want := degreeBound(slots, multigraph.Degrees(len(slots), edges)).Rounds
		for set := range 1 << len(slots) {
			want = max(want, need(slots, edges, set))
		}
		got, err := exactBound(t.Context(), slots, edges)
		if err != nil || got.Rounds != want {
			t.Fatalf("slots %v, edges %v: got %v, %v; want %d", slots, edges, got, err, want)
		}
		if len(got.Witness) == 1 {
			continue
		}
		set := 0
		for _, v := range got.Witness {
			set |= 1 << v
		}
		if oddSets++; need(slots, edges, set) != want {
			t.Fatalf("slots %v, edges %v: %v does not prove %d", slots, edges, got.Witness, want)
		}
	}
	if oddSets < 300 {
		t.Errorf("only %d graphs had an odd set as their bottleneck", oddSets)
	}
}
