package rounds

import (
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// This file finds the usual odd sets for far less than a cut tree costs. A schedule
// that meets such a bound proves it exact.

// tryOddSet raises the bound if some of a part's vertices, with so many slots and
// edges among them, need more rounds.
func (s *scheduler) tryOddSet(vertexIDs []int32, slots int64, edges int) bool {
	if pairs := slots / 2; pairs == 0 || int64(edges) <= pairs*int64(s.Bound.Rounds) {
		return false
	}
	s.Bound = Bound{Rounds: ceilDiv(int32(edges), int32(slots/2))}
	for _, v := range slices.Sorted(slices.Values(vertexIDs)) {
		s.Bound.Witness = append(s.Bound.Witness, int(v))
	}
	s.Rounds = max(s.Rounds, s.Bound.Rounds)
	return true
}

func (s *scheduler) tryWhole(c *multigraph.Component) {
	var slots int64
	for _, v := range c.VertexIDs {
		slots += int64(s.slots[v])
	}
	s.tryOddSet(c.VertexIDs, slots, len(c.Edges))
}

// tryAround tries the sets that grow from the edge on which a search has stalled,
// each time by the vertex that has the largest share of its edges in the set.
func (s *scheduler) tryAround(p *part, d *draft) (raised bool) {
	const mostVertices = 64
	size := min(mostVertices, len(p.slots), 16*len(p.Edges)/int(d.Colors()))
	rank, ties := multigraph.Filled(len(p.slots), int32(size)), make([]int64, len(p.slots))
	var order []int32
	for next := d.Edges[d.left[len(d.left)-1]].U; next != multigraph.None && len(order) < size; {
		rank[next], order = int32(len(order)), append(order, next)
		for color := range d.Colors() {
			for _, arc := range d.At(next, color) {
				ties[arc.To]++
			}
		}
		next = multigraph.None
		for v, n := range ties {
			if n > 0 && int(rank[v]) == size && (next == multigraph.None || n*int64(p.degree[next]) > ties[next]*int64(p.degree[v])) {
				next = int32(v)
			}
		}
	}
	closed := make([]int, size+1)
	for _, e := range p.Edges {
		closed[max(rank[e.U], rank[e.V])]++
	}
	slots, edges, ids := int64(0), 0, multigraph.Gather(p.VertexIDs, order)
	for i, v := range order {
		slots, edges = slots+int64(p.slots[v]), edges+closed[i]
		raised = s.tryOddSet(ids[:i+1], slots, edges) || raised
	}
	return raised
}
