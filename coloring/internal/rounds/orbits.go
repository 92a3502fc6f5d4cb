package rounds

import (
	"context"
	"math"
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// branch names a case of the orbit algorithm. Lemma numbers are Kari's.
type branch int

const (
	balancingOrbit  branch = iota // lemma 20
	colorOrbit                    // lemma 21
	colorOrbitMoves               // lemma 21, going on to the next edge of the path
	probeColors
	probeSwaps
	probeGrows
	weakOrbit         // lemma 22
	weakOrbitCascades // lemma 22, going on to an earlier layer
	detour            // lemma 23, when a color leaves the orbit three times or more
	deltaWitness
	gammaWitness
	spareColor
	vizing
	branches
)

// orbits is the algorithm of section 2.5 of Kari's report, which extends that
// of Sanders and Steurer to vertices with several slots.
type orbits struct {
	*multigraph.Palette
	rest   uncolored
	degree []int32
	// taken counts the branches, so that tests can prove they reach each one.
	taken [branches]int
}

func newOrbits(d *draft, degree []int32) *orbits {
	o := &orbits{Palette: d.Palette, degree: degree}
	o.rest = uncolored{between: map[pair][]int32{}, neighbours: make([][]int32, len(degree))}
	for _, id := range d.left {
		o.rest.add(id, d.Edges[id])
	}
	return o
}

// run colors the remaining edges and returns every edge's color.
func (o *orbits) run(ctx context.Context) ([]int32, error) {
	var lb1 int32
	for v, d := range o.degree {
		lb1 = max(lb1, ceilDiv(d, o.Slots(int32(v))))
	}
	for {
		if err := o.phaseOne(ctx); err != nil {
			return nil, err
		}
		if len(o.rest.between) == 0 {
			return o.Color, nil
		}
		// Spare colors shrink the tight components, and so what phase two adds.
		if o.Colors() >= lb1+int32(math.Sqrt(float64(lb1))) {
			return o.phaseTwo(ctx)
		}
		o.taken[spareColor]++
		o.AddColor()
	}
}

// phaseOne goes on until the uncolored edges form a simple graph whose
// components are all tight.
func (o *orbits) phaseOne(ctx context.Context) error {
	for seed, ok := o.rest.seed(); ok; seed, ok = o.rest.seed() {
		if err := ctx.Err(); err != nil {
			return err
		}
		o.resolve(seed)
	}
	// A trail that helps one component may loosen another.
	for progress := true; progress; {
		progress = false
		tight := map[int32]bool{}
		for v := range int32(len(o.degree)) {
			for len(o.rest.around(v)) > 0 && !tight[v] {
				if err := ctx.Err(); err != nil {
					return err
				}
				if o.colorIfLoose(reach(v, o.rest.around, nil)) {
					progress = true
					continue
				}
				for u := range reach(v, o.rest.around, nil) {
					tight[u] = true
				}
			}
		}
	}
	return nil
}

// colorIfLoose colors one edge if some color has room 2 or more in a set of
// vertices that uncolored edges connect. A set without such a color is tight.
func (o *orbits) colorIfLoose(vertices func(func(int32) bool)) bool {
	missingAt := map[int32]int32{}
	for v := range vertices {
		for a := o.Missing(v, v, 0); a != multigraph.None; a = o.Missing(v, v, a+1) {
			if o.Room(v, a) > 1 {
				o.taken[balancingOrbit]++
				o.colorAlong([]int32{v, o.rest.around(v)[0]}, a)
				return true
			}
			if u, ok := missingAt[a]; ok {
				o.taken[colorOrbit]++
				o.colorAlong(path(u, v, o.rest.around), a)
				return true
			}
			missingAt[a] = v
		}
	}
	return false
}

// colorAlong gives color a to an edge of an uncolored path. Either both its
// ends miss a, or the first has room for two.
func (o *orbits) colorAlong(path []int32, a int32) {
	for ; ; path = path[1:] {
		u, v := path[0], path[1]
		if o.Room(v, a) == 0 {
			o.Flip(o.Escape(v, a, o.Missing(v, v, 0)))
		}
		if o.Room(u, a) > 0 {
			o.Set(o.rest.take(u, v), a)
			return
		}
		o.taken[colorOrbitMoves]++
	}
}

// phaseTwo deals each vertex's uncolored edges out to one copy of it per slot,
// and colors that simple graph by Vizing's algorithm with new colors.
func (o *orbits) phaseTwo(ctx context.Context) ([]int32, error) {
	o.taken[vizing]++
	firstCopy, dealt := make([]int32, len(o.degree)), make([]int32, len(o.degree))
	var copies, most int32
	for v := range int32(len(o.degree)) {
		d := int32(len(o.rest.around(v)))
		firstCopy[v] = copies
		copies += min(d, o.Slots(v))
		most = max(most, ceilDiv(d, o.Slots(v)))
	}
	deal := func(v int32) int32 {
		dealt[v]++
		return firstCopy[v] + (dealt[v]-1)%o.Slots(v)
	}
	var ids []int32
	var split []multigraph.Edge
	for id, e := range o.Edges {
		if o.Color[id] == multigraph.None {
			ids, split = append(ids, int32(id)), append(split, multigraph.Edge{U: deal(e.U), V: deal(e.V)})
		}
	}
	proper, err := multigraph.Balance(ctx, int(copies), split, most+1)
	if err != nil {
		return nil, err
	}
	colors := slices.Clone(o.Color)
	for i, id := range ids {
		colors[id] = o.Colors() + proper.Color[i]
	}
	return colors, nil
}
