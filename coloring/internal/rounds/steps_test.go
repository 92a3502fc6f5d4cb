package rounds

import (
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// The orbit algorithm stays far below its guarantee even with a step left out. So these tests check what each step promises.

// carelessStart colors what it can at random, with LB1 colors.
func carelessStart(rng *rand.Rand) (o *orbits, lb1 int32) {
	slots, edges := crowdedGraph(rng)
	degree := multigraph.Degrees(len(slots), edges)
	lb1 = degreeBound(slots, degree).Rounds

	d := &draft{Palette: multigraph.NewPalette(slots, edges, lb1)}
	for id, e := range edges {
		if c := d.Missing(e.U, e.V, rng.Int32N(lb1)); c != none && rng.IntN(8) > 0 {
			d.Set(int32(id), c)
		} else {
			d.left = append(d.left, int32(id))
		}
	}
	return newOrbits(d, degree), lb1
}

// checkTight fails unless the uncolored edges are a simple graph, and no color has room for two in any of its components.
func checkTight(t *testing.T, o *orbits) {
	t.Helper()

	var left []multigraph.Edge
	for id, e := range o.Edges {
		if o.Color[id] == none {
			left = append(left, e)
		}
	}
	if !multigraph.IsSimple(len(o.degree), left) || len(left) != len(o.rest.between) {
		t.Fatalf("the uncolored edges are %v, and on record as %v", left, o.rest.between)
	}

	for _, component := range multigraph.Components(len(o.degree), left) {
		for color := range o.Colors() {
			var room int32
			for _, v := range component.VertexIDs {
				room += o.Room(v, color)
			}
			if room > 1 {
				t.Fatalf("color %d has room for %d among %v", color, room, component.VertexIDs)
			}
		}
	}
}

func TestPhaseOneLeavesOnlyTightComponents(t *testing.T) {
	rng := rand.New(rand.NewPCG(7, 8))
	for range 5000 {
		o, _ := carelessStart(rng)
		if err := o.phaseOne(t.Context()); err != nil {
			t.Fatal(err)
		}
		checkTight(t, o)
	}
}

func TestColorsAreAddedOnlyAsNeeded(t *testing.T) {
	rng := rand.New(rand.NewPCG(9, 10))
	for range 2000 {
		o, lb1 := carelessStart(rng)
		if err := o.phaseOne(t.Context()); err != nil {
			t.Fatal(err)
		}
		complete := !slices.Contains(o.Color, none)

		if _, err := o.run(t.Context()); err != nil {
			t.Fatal(err)
		}
		if complete && o.taken[spareColor]+o.taken[vizing] > 0 {
			t.Fatalf("colors were added to a complete coloring: %v", o.taken)
		}
		if o.taken[vizing] > 0 && o.Colors() < lb1+int32(math.Sqrt(float64(lb1))) {
			t.Fatalf("phase two began at %d colors, with LB1 = %d", o.Colors(), lb1)
		}
	}
}

func TestSplitStartsAnOddCircuitWhereSlotsAreIdle(t *testing.T) {
	slots := []int32{1, 1, 2}
	edges := []multigraph.Edge{{U: 0, V: 2}, {U: 2, V: 1}, {U: 0, V: 1}}
	d := &draft{Palette: multigraph.NewPalette(slots, edges, 2), left: []int32{2}}
	d.Set(0, 1)
	d.Set(1, 0)

	o := newOrbits(d, multigraph.Degrees(len(slots), edges))
	if !o.split(&layer{x: 0, y: 1, a: 0, b: 1, edges: []int32{0, 1}}, none) {
		t.Fatal("a triangle with a two-slot corner was not split")
	}
	checkSlots(t, slots, edges, o.Color)
}

// A trade that went on to a later layer, and not an earlier one, would never end.
func TestPairKeepsTheLayerThatFirstJoinedIt(t *testing.T) {
	w := &edgeOrbit{joined: map[int32][]int32{}, origin: map[pair]origin{}}
	w.join(pair{0, 1}, origin{edge: 5})
	w.join(pair{0, 1}, origin{edge: 6})

	if w.origin[pair{0, 1}].edge != 5 || len(w.joined[0]) != 1 {
		t.Errorf("the origins are %v, and the pairs %v", w.origin, w.joined)
	}
}

func TestEvenKeepsToItsClasses(t *testing.T) {
	triangle := []multigraph.Edge{{U: 0, V: 1}, {U: 1, V: 2}, {U: 0, V: 2}}
	result, err := Even(t.Context(), []int32{1, 3, 3}, triangle)
	if err != nil || result.Obstacle != 0 {
		t.Errorf("three odd slot counts, one of them too busy, got %+v, %v", result, err)
	}
}
