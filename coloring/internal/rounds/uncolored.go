package rounds

import (
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// pair is two vertices in ascending order.
type pair [2]int32

func pairOf(u, v int32) pair { return pair{min(u, v), max(u, v)} }

// uncolored is the subgraph of the edges that have no color.
type uncolored struct {
	between    map[pair][]int32
	neighbours [][]int32
	// seeds holds every pair with two or more edges, and some that no longer have.
	seeds []pair
}

func (g *uncolored) add(id int32, e multigraph.Edge) {
	key := pairOf(e.U, e.V)
	g.between[key] = append(g.between[key], id)
	switch len(g.between[key]) {
	case 1:
		g.neighbours[e.U] = append(g.neighbours[e.U], e.V)
		g.neighbours[e.V] = append(g.neighbours[e.V], e.U)
	case 2:
		g.seeds = append(g.seeds, key)
	}
}

// take removes and returns one edge between u and v.
func (g *uncolored) take(u, v int32) int32 {
	key := pairOf(u, v)
	ids := g.between[key]
	g.between[key] = ids[:len(ids)-1]
	if len(ids) == 1 {
		delete(g.between, key)
		g.neighbours[u] = slices.DeleteFunc(g.neighbours[u], func(w int32) bool { return w == v })
		g.neighbours[v] = slices.DeleteFunc(g.neighbours[v], func(w int32) bool { return w == u })
	}
	return ids[len(ids)-1]
}

// seed returns a pair with two or more edges.
func (g *uncolored) seed() (pair, bool) {
	for ; len(g.seeds) > 0; g.seeds = g.seeds[:len(g.seeds)-1] {
		if key := g.seeds[len(g.seeds)-1]; len(g.between[key]) > 1 {
			return key, true
		}
	}
	return pair{}, false
}

// reach yields, nearest first, the vertices connected to start. If cameFrom is
// not nil it must be empty, and gets each vertex's predecessor.
func reach(start int32, neighbours func(int32) []int32, cameFrom map[int32]int32) func(func(int32) bool) {
	if cameFrom == nil {
		cameFrom = map[int32]int32{}
	}
	return func(yield func(int32) bool) {
		cameFrom[start] = start
		if !yield(start) {
			return
		}
		for queue := []int32{start}; len(queue) > 0; queue = queue[1:] {
			for _, v := range neighbours(queue[0]) {
				if _, seen := cameFrom[v]; seen {
					continue
				}
				cameFrom[v], queue = queue[0], append(queue, v)
				if !yield(v) {
					return
				}
			}
		}
	}
}

// path returns the vertices of a shortest path between two connected ones.
func path(from, to int32, neighbours func(int32) []int32) []int32 {
	cameFrom := map[int32]int32{}
	for v := range reach(to, neighbours, cameFrom) {
		if v == from {
			break
		}
	}
	vertices := []int32{from}
	for from != to {
		from = cameFrom[from]
		vertices = append(vertices, from)
	}
	return vertices
}

func (g *uncolored) around(v int32) []int32 { return g.neighbours[v] }
