package rounds

import (
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// edgeOrbit grows in layers from a seed, a pair with two uncolored edges. Until
// it makes progress, every pair that its layers join has an uncolored edge.
type edgeOrbit struct {
	*orbits
	seed     pair
	vertices []int32
	// joined has a key for each vertex, and lists the orbit's pairs.
	joined map[int32][]int32
	// origin is the layer that first joined a pair, and its edge there.
	origin map[pair]origin
	// marked holds the colors of the layers. The others are free.
	marked map[int32]bool
}

// layer is the edges of colors a and b that are connected to x, which misses a,
// or to y, which misses b.
type layer struct {
	x, y, a, b int32
	edges      []int32
}

type origin struct {
	*layer
	edge int32
}

// outcome is what became of an attempt to move a missing color.
type outcome int

const (
	moved outcome = iota
	grown
	// progressed means fewer uncolored edges, or fewer parallel ones.
	progressed
)

// resolve grows an orbit from seed until it makes progress. A witness that the
// colors are nearly too few counts, as it buys a new color for a seed edge.
func (o *orbits) resolve(seed pair) {
	w := &edgeOrbit{orbits: o, seed: seed, joined: map[int32][]int32{}, origin: map[pair]origin{}, marked: map[int32]bool{}}
	w.join(seed, origin{})
	for !o.colorIfLoose(slices.Values(w.vertices)) && w.grow() != progressed {
	}
}

func (w *edgeOrbit) join(p pair, from origin) {
	if _, known := w.origin[p]; known {
		return
	}
	w.origin[p] = from
	for i, v := range p {
		if !w.has(v) {
			w.vertices = append(w.vertices, v)
		}
		w.joined[v] = append(w.joined[v], p[1-i])
	}
}

func (w *edgeOrbit) has(v int32) bool { return len(w.joined[v]) > 0 }

// freeMissing returns the least free color missing at v, from the given one on.
func (w *edgeOrbit) freeMissing(v, from int32) int32 {
	c := w.Missing(v, v, from)
	for w.marked[c] {
		c = w.Missing(v, v, c+1)
	}
	return c
}

// exit is an edge that leaves the orbit.
type exit struct {
	from int32
	arc  multigraph.Arc
}

func (w *edgeOrbit) exits(color int32) (exits []exit) {
	for _, v := range w.vertices {
		for _, arc := range w.At(v, color) {
			if !w.has(arc.To) {
				exits = append(exits, exit{v, arc})
			}
		}
	}
	return exits
}

// grow is lemma 23: a tight orbit gains a layer, makes progress or is a witness.
func (w *edgeOrbit) grow() outcome {
	if slices.ContainsFunc(w.vertices, func(v int32) bool { return w.freeMissing(v, 0) == multigraph.None }) {
		return w.witness(deltaWitness)
	}
	for _, v := range w.vertices {
		for a := w.freeMissing(v, 0); a != multigraph.None; a = w.freeMissing(v, a+1) {
			if exits := w.exits(a); len(exits) > 0 {
				return w.growAt(v, exits[0].from, a)
			}
		}
	}
	for g := range w.Colors() {
		if exits := w.exits(g); !w.marked[g] && len(exits) > 1 {
			return w.growByDetour(g, exits)
		}
	}
	return w.witness(gammaWitness)
}

func (w *edgeOrbit) witness(kind branch) outcome {
	w.taken[kind]++
	w.Set(w.rest.take(w.seed[0], w.seed[1]), w.AddColor())
	return progressed
}

// growAt brings a, missing at v, to u, where an edge of that color leaves the
// orbit. The last probe meets that edge, so it cannot merely move the color.
func (w *edgeOrbit) growAt(v, u, a int32) outcome {
	if v == u {
		return w.probe(u, w.joined[u][0], a)
	}
	return w.carry(v, u, a)
}

// carry moves the free missing color a from v to u, unless something better happens.
func (w *edgeOrbit) carry(v, u, a int32) outcome {
	route := path(v, u, func(v int32) []int32 { return w.joined[v] })
	for i := range route[1:] {
		if result := w.probe(route[i], route[i+1], a); result != moved {
			return result
		}
	}
	return moved
}

// growByDetour makes g missing inside the orbit. It leaves an odd number of
// times, so some trail along which it alternates with a missing color ends outside.
func (w *edgeOrbit) growByDetour(g int32, exits []exit) outcome {
	w.taken[detour]++
	v := w.vertices[0]
	a := w.freeMissing(v, 0)
	var trail multigraph.Trail
	for _, e := range exits {
		if w.Walked(e.arc.Edge) {
			continue
		}
		trail = w.Walk(e.from, e.arc, g, a, func(v, _, count int32) bool { return w.has(v) || count < w.Slots(v) })
		if end, _ := trail.End(); !w.has(end) {
			break
		}
	}
	trail.Arcs = slices.Clone(trail.Arcs)
	w.Forget()
	if result := w.carry(v, trail.Start, a); result != moved {
		return result
	}
	w.Flip(trail)
	return w.growAt(trail.Start, w.exits(g)[0].from, g)
}

// probe tries to color an edge between x, which misses the free color a, and y.
// Failing that, it adds a layer or leaves a missing at y.
func (w *edgeOrbit) probe(x, y, a int32) outcome {
	l := &layer{x: x, y: y, a: a, b: w.freeMissing(y, 0)}
	inside := w.collect(l)
	if w.split(l, multigraph.None) {
		w.taken[probeColors]++
		return progressed
	}
	if inside {
		w.taken[probeSwaps]++
		swapped := make([]int32, len(l.edges))
		for i, id := range l.edges {
			swapped[i] = l.a + l.b - w.Color[id]
		}
		w.recolor(l.edges, swapped)
		return moved
	}
	for _, id := range l.edges {
		if e := w.Edges[id]; len(w.rest.between[pairOf(e.U, e.V)]) == 0 {
			w.tradeLean(origin{l, id})
			return progressed
		}
	}
	w.taken[probeGrows]++
	w.marked[l.a], w.marked[l.b] = true, true
	for _, id := range l.edges {
		w.join(pairOf(w.Edges[id].U, w.Edges[id].V), origin{l, id})
	}
	return grown
}

// collect fills in a layer's edges and reports whether they stay in the orbit.
func (w *edgeOrbit) collect(l *layer) (inside bool) {
	inside = true
	seen := map[int32]bool{l.x: true, l.y: true}
	for queue := []int32{l.x, l.y}; len(queue) > 0; queue = queue[1:] {
		v := queue[0]
		inside = inside && w.has(v)
		for _, color := range [2]int32{l.a, l.b} {
			for _, arc := range w.At(v, color) {
				if v < arc.To {
					l.edges = append(l.edges, arc.Edge)
				}
				if !seen[arc.To] {
					seen[arc.To], queue = true, append(queue, arc.To)
				}
			}
		}
	}
	return inside
}

// tradeLean is lemma 22. It uncolors a lean edge, one with no uncolored parallel,
// to color its layer's pair. If that pair is then lean, an earlier layer trades it in turn.
func (w *edgeOrbit) tradeLean(lean origin) {
	w.taken[weakOrbit]++
	for {
		w.split(lean.layer, lean.edge)
		key := pairOf(lean.x, lean.y)
		if len(w.rest.between[key]) > 0 {
			return
		}
		w.taken[weakOrbitCascades]++
		lean = w.origin[key]
	}
}
