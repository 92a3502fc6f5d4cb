package coloring

import (
	"context"
	"fmt"

	"github.com/drover/drover/coloring/internal/multigraph"
	"github.com/drover/drover/coloring/internal/rounds"
)

// The scheduling algorithms, besides [Auto]. Below, m is the number of edges,
// LB1 the most edges per slot at one vertex, rounded up, and L the exact lower
// bound that [Schedule] carries.
const (
	// Even is the Euler method of the report's section 2.4. It takes exactly LB1
	// rounds, in expected O(m log m) time. It accepts a component whose slot
	// counts are all even; that is bipartite; whose vertices with an odd count c
	// have at most LB1·(c−1)+1 edges; or that has at most two such vertices and
	// fits in LB1 rounds. It refuses others with a [*VertexError].
	Even Algorithm = "even"
	// Orbit is the algorithm of section 2.5: balancing, color and edge orbits,
	// then Vizing's algorithm on what they leave. It accepts any graph and takes
	// at most L + ⌊√(4.5·L)⌋ rounds, in polynomial time.
	Orbit Algorithm = "orbit"
)

// Schedule puts every transfer in a round.
type Schedule struct {
	// Rounds is the schedule's length, and no round is empty. LowerBound is
	// max(LB1, LB2), which no schedule can beat; LB2 is the most edges inside a
	// set of vertices per pair of its slots, rounded up.
	Rounds, LowerBound int
	// Algorithm is the one asked for, except that Auto reports Even if that
	// served for the whole graph and Orbit if any component needed it.
	Algorithm Algorithm
	// Bottleneck is the vertex, or the set of vertices with an odd number of
	// slots, that proves LowerBound. It is ascending, and empty without edges.
	Bottleneck []int
	// RoundOf holds each edge's round, counted from 0.
	RoundOf []int32
}

// ScheduleTransfers puts edges in as few rounds as it can, so that vertex v has
// at most slots[v] of them in each. The same input gives the same schedule.
//
// [Auto] tries on each component the method of [Even], then a search by
// alternating trails at the lower bound and one round above it, then [Orbit],
// whose guarantee it keeps. On a large, busy component a brief search comes
// first, as it is quicker.
//
// Bad input gets a [*VertexError], an [*EdgeError] or [ErrUnknownAlgorithm]. If
// ctx ends first, its error is returned.
func ScheduleTransfers(ctx context.Context, slots []int, edges []Edge, algorithm Algorithm) (*Schedule, error) {
	run := rounds.Auto
	switch algorithm {
	case Auto, "":
	case Even:
		run = rounds.Even
	case Orbit:
		run = rounds.Orbit
	default:
		return nil, fmt.Errorf("%w %q: use %s, %s or %s", ErrUnknownAlgorithm, algorithm, Auto, Even, Orbit)
	}
	if err := checkGraph(slots, "slots", edges); err != nil {
		return nil, err
	}
	// A vertex with twice as many slots as there are edges is never in the way.
	result, err := run(ctx, capped(slots, 2*len(edges)+2), internalEdges(edges))
	if err != nil {
		return nil, err
	}
	if v := int(result.Obstacle); v != multigraph.None {
		return nil, &VertexError{v, fmt.Sprintf("has an odd number of slots (%d) and is too busy for algorithm %s; use %s or %s", slots[v], Even, Auto, Orbit)}
	}
	return &Schedule{
		Rounds:     int(result.Rounds),
		LowerBound: int(result.Bound.Rounds),
		Algorithm:  [...]Algorithm{rounds.ByEuler: Even, rounds.BySearch: Auto, rounds.ByOrbits: Orbit}[result.Method],
		Bottleneck: result.Bound.Witness,
		RoundOf:    result.RoundOf,
	}, nil
}
