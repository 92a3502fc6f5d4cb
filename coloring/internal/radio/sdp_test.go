package radio

import (
	"context"
	"math"
	"math/rand/v2"
	"testing"

	"github.com/drover/drover/coloring/internal/multigraph"
)

func randomNetwork(rng *rand.Rand, nodes int32, links int, radios ...int32) *Network {
	limits, edges := make([]int32, nodes), make([]multigraph.Edge, links)
	for v := range limits {
		limits[v] = radios[rng.IntN(len(radios))]
	}
	for i := range edges {
		u := rng.Int32N(nodes)
		edges[i] = multigraph.Edge{U: u, V: (u + 1 + rng.Int32N(nodes-1)) % nodes}
	}
	return NewNetwork(&multigraph.Components(int(nodes), edges)[0], limits)
}

func fewestConflicts(p *plan, from, k int32) int64 {
	if from == p.groups {
		return p.conflicts
	}
	fewest := int64(math.MaxInt64)
	for c := range min(k, from+1) {
		p.assign(from, c)
		fewest = min(fewest, fewestConflicts(p, from+1, k))
	}
	return fewest
}

// The public bound is the larger of two, which would hide a useless certificate.
func TestCertificateIsValidAndClose(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 1))
	stopped, stop := context.WithCancel(t.Context())
	stop()
	var bounds, optima int64
	for range 400 {
		k := 2 + rng.Int32N(3)
		n := randomNetwork(rng, 3+rng.Int32N(5), 8, k, k, k, 1)
		if n.groups == 1 {
			continue
		}
		optimum := fewestConflicts(n.emptyPlan(), 0, k)
		solved, unsolved := n.relax(t.Context(), k).certify(t.Context()), n.relax(stopped, k).certify(t.Context())
		if max(solved, unsolved) > optimum {
			t.Fatalf("%v, radios %v: certified %d and %d, optimum %d", n.Edges, n.radios, solved, unsolved, optimum)
		}
		bounds, optima = bounds+solved, optima+optimum
	}
	if float64(bounds) < 0.95*float64(optima) {
		t.Errorf("the bounds add up to %d, the optima to %d", bounds, optima)
	}
}

func TestInequalitiesBind(t *testing.T) {
	// Without them each link of a long path could oppose its neighbours, and
	// the bound for four channels would fall far below two a link.
	edges := make([]multigraph.Edge, 40)
	for i := range edges {
		edges[i] = multigraph.Edge{U: int32(i), V: int32(i + 1)}
	}
	n := NewNetwork(&multigraph.Components(41, edges)[0], multigraph.Filled(41, 4))
	if got := n.relax(t.Context(), 4).certify(t.Context()); got != 80 {
		t.Errorf("certified %d conflicts, want 80", got)
	}
}
