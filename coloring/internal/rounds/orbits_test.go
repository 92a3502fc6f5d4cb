package rounds

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// checkSlots fails unless every edge has a color that its ends have slots for.
func checkSlots(t *testing.T, slots []int32, edges []multigraph.Edge, colors []int32) {
	t.Helper()
	load := map[[2]int32]int32{}
	for i, e := range edges {
		for _, v := range []int32{e.U, e.V} {
			key := [2]int32{v, colors[i]}
			if load[key]++; colors[i] < 0 || load[key] > slots[v] {
				t.Fatalf("slots %v, edges %v: edge %d cannot have color %d", slots, edges, i, colors[i])
			}
		}
	}
}

// scene is a partial coloring of single-slot vertices, laid out by hand.
type scene struct {
	vertices, colors int32
	edges            []multigraph.Edge
	color            []int32
}

// chain joins consecutive vertices, giving the edges the colors in rotation.
func (s *scene) chain(vertices []int32, colors ...int32) {
	for i := range vertices[1:] {
		s.edges = append(s.edges, multigraph.Edge{U: vertices[i], V: vertices[i+1]})
		s.color = append(s.color, colors[i%len(colors)])
	}
}

// saturate gives v a new leaf in every color that it lacks, except those to miss.
func (s *scene) saturate(v int32, miss ...int32) {
	for i, e := range s.edges {
		if e.U == v || e.V == v {
			miss = append(miss, s.color[i])
		}
	}
	for c := range s.colors {
		if !slices.Contains(miss, c) {
			s.chain([]int32{v, s.vertices}, c)
			s.vertices++
		}
	}
}

// resolve grows one orbit from vertices 0 and 1, then finishes the coloring. It
// returns the branches that the orbit took.
func (s *scene) resolve(t *testing.T) [branches]int {
	t.Helper()
	slots := multigraph.Filled(int(s.vertices), 1)
	d := &draft{Palette: multigraph.NewPalette(slots, s.edges, s.colors)}
	for id, c := range s.color {
		if c == multigraph.None {
			d.left = append(d.left, int32(id))
		} else {
			d.Set(int32(id), c)
		}
	}
	o := newOrbits(d, multigraph.Degrees(len(slots), s.edges))
	o.resolve(pair{0, 1})
	taken := o.taken
	colors, err := o.run(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	checkSlots(t, slots, s.edges, colors)
	return taken
}

const none = multigraph.None

func TestDeltaWitness(t *testing.T) {
	// Vertex 0 misses three colors, and three layers mark them all.
	s := &scene{vertices: 7, colors: 20}
	s.chain([]int32{1, 0, 1, 2, 0}, none)
	s.chain([]int32{2, 3, 4, 1, 6, 5, 2}, none)
	s.chain([]int32{0, 2, 1}, 1, 0)
	s.chain([]int32{0, 2, 3, 4, 1}, 3, 2)
	s.chain([]int32{0, 2, 5, 6, 1}, 5, 4)
	for v, miss := range [][]int32{{0, 2, 4}, {1, 3, 5, 6, 7}, {8, 9, 10, 11}, {12, 13}, {14, 15}, {16, 17}, {18, 19}} {
		s.saturate(int32(v), miss...)
	}
	if taken := s.resolve(t); taken[probeGrows] != 3 || taken[deltaWitness] != 1 {
		t.Errorf("branches taken: %v", taken)
	}
}

// crowdedTriangle is tight: each of eight colors is on one side and missing opposite.
func crowdedTriangle(colors int32) *scene {
	s := &scene{vertices: 3, colors: colors}
	s.chain([]int32{1, 0, 1, 2, 0}, none)
	s.chain([]int32{1, 2, 1, 2}, 0, 1, 2)
	s.chain([]int32{0, 2, 0, 2}, 3, 4, 5)
	s.chain([]int32{0, 1, 0}, 6, 7)
	return s
}

func TestGammaWitness(t *testing.T) {
	if taken := crowdedTriangle(8).resolve(t); taken[probeGrows] != 1 || taken[gammaWitness] != 1 {
		t.Errorf("branches taken: %v", taken)
	}
}

func TestDetour(t *testing.T) {
	// Color 8 leaves at every corner. The trail from 0 comes back at 1, so only
	// the one from 2 will do.
	s := crowdedTriangle(9)
	s.vertices = 6
	s.chain([]int32{0, 3, 4, 1}, 8, 1)
	s.chain([]int32{2, 5}, 8)
	if taken := s.resolve(t); taken[detour] != 1 || taken[probeSwaps] == 0 || taken[gammaWitness] != 0 {
		t.Errorf("branches taken: %v", taken)
	}
}

// TestOrbitsFromAnyStart begins at LB1 with a careless coloring, which is far
// harder than what first fit at L leaves.
func TestOrbitsFromAnyStart(t *testing.T) {
	rng := rand.New(rand.NewPCG(1, 2))
	var taken [branches]int
	for range 6000 {
		slots, edges := crowdedGraph(rng)
		degree := multigraph.Degrees(len(slots), edges)
		d := &draft{Palette: multigraph.NewPalette(slots, edges, degreeBound(slots, degree).Rounds)}
		for id, e := range edges {
			if c := d.Missing(e.U, e.V, rng.Int32N(d.Colors())); c != none {
				d.Set(int32(id), c)
			} else {
				d.left = append(d.left, int32(id))
			}
		}
		o := newOrbits(d, degree)
		colors, err := o.run(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		checkSlots(t, slots, edges, colors)
		bound, err := exactBound(t.Context(), slots, edges)
		if err != nil {
			t.Fatal(err)
		}
		if rounds := slices.Max(colors) + 1; rounds > guarantee(bound) {
			t.Fatalf("slots %v, edges %v: %d rounds with bound %d", slots, edges, rounds, bound.Rounds)
		}
		for b, n := range o.taken {
			taken[b] += n
		}
	}
	t.Log(taken)
	for b, n := range taken {
		if n == 0 && branch(b) != deltaWitness {
			t.Errorf("branch %d was never taken", b)
		}
	}
}

func guarantee(b Bound) int32 { return b.Rounds + int32(math.Sqrt(4.5*float64(b.Rounds))) }

// crowdedGraph fills the slots of a few vertices about equally.
func crowdedGraph(rng *rand.Rand) (slots []int32, edges []multigraph.Edge) {
	n, rounds := 3+rng.Int32N(7), 2+rng.Int32N(24)
	for range n {
		slots = append(slots, []int32{1, 1, 1, 1, 2, 3}[rng.IntN(6)])
	}
	degree := make([]int32, n)
	for range 20 * n {
		u := rng.Int32N(n)
		v := (u + 1 + rng.Int32N(min(n-1, 1+rng.Int32N(4)))) % n
		for range 1 + rng.IntN(6) {
			if degree[u] < rounds*slots[u] && degree[v] < rounds*slots[v] {
				edges = append(edges, multigraph.Edge{U: u, V: v})
				degree[u]++
				degree[v]++
			}
		}
	}
	return slots, edges
}

func TestAutoFallsBackOnOrbits(t *testing.T) {
	rng := rand.New(rand.NewPCG(3, 4))
	fellBack := 0
	for range 300 {
		slots, edges := crowdedGraph(rng)
		s := newScheduler(slots, edges)
		s.patience = 0
		result, err := s.auto(t.Context())
		if err != nil {
			t.Fatal(err)
		}
		checkSlots(t, slots, edges, result.RoundOf)
		if result.Rounds != slices.Max(result.RoundOf)+1 || result.Rounds > guarantee(result.Bound) {
			t.Fatalf("slots %v, edges %v: %d rounds with bound %d", slots, edges, result.Rounds, result.Bound.Rounds)
		}
		if result.Method == ByOrbits {
			fellBack++
		}
	}
	if fellBack == 0 {
		t.Error("no graph needed orbits")
	}
}
