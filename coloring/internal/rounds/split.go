package rounds

import (
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// split shares a layer's two colors among its edges and one uncolored edge of
// its pair, alternating them along an Euler circuit. It fails, changing nothing,
// only if that would fill both colors at every vertex with an odd number of
// edges. Naming an edge to drop, which becomes uncolored, always cures that.
func (o *orbits) split(l *layer, drop int32) bool {
	ids := slices.DeleteFunc(slices.Clone(l.edges), func(id int32) bool { return id == drop })
	local := map[int32]int32{}
	var slots []int32
	number := func(v int32) int32 {
		if _, ok := local[v]; !ok {
			local[v], slots = int32(len(slots)), append(slots, o.Slots(v))
		}
		return local[v]
	}
	var edges []multigraph.Edge
	for _, id := range ids {
		edges = append(edges, multigraph.Edge{U: number(o.Edges[id].U), V: number(o.Edges[id].V)})
	}
	edges = append(edges, multigraph.Edge{U: number(l.x), V: number(l.y)})

	// An odd circuit repeats a color where it starts, so it starts where that is
	// harmless: at a dummy joined to the odd degrees, or where slots are idle.
	dummy, start := int32(len(slots)), int32(multigraph.None)
	for v, d := range multigraph.Degrees(len(slots), edges) {
		if d%2 == 1 {
			edges, start = append(edges, multigraph.Edge{U: int32(v), V: dummy}), dummy
		} else if d < 2*slots[v] && start == multigraph.None {
			start = int32(v)
		}
	}
	if start == multigraph.None && len(edges)%2 == 1 {
		return false
	}
	colors := make([]int32, len(edges))
	for i, e := range multigraph.Circuit(len(slots)+1, edges, max(start, 0)) {
		colors[e] = [2]int32{l.a, l.b}[i%2]
	}
	if drop != multigraph.None {
		o.Unset(drop)
		o.rest.add(drop, o.Edges[drop])
	}
	o.recolor(append(ids, o.rest.take(l.x, l.y)), colors)
	return true
}

// recolor changes many edges at once.
func (o *orbits) recolor(ids, colors []int32) {
	for _, id := range ids {
		if o.Color[id] != multigraph.None {
			o.Unset(id)
		}
	}
	for i, id := range ids {
		o.Set(id, colors[i])
	}
}
