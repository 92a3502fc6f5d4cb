package multigraph

import "slices"

// Oriented returns the component's edges directed from U to V: from side to
// side if it is bipartite, and otherwise along Euler trails, so that in-degree
// and out-degree differ by at most 1.
func (c *Component) Oriented() []Edge {
	if c.Side == nil {
		return orientAlongTrails(len(c.VertexIDs), c.Edges)
	}
	arcs := slices.Clone(c.Edges)
	for i, e := range arcs {
		if c.Side[e.U] {
			arcs[i] = Edge{e.V, e.U}
		}
	}
	return arcs
}

// orientAlongTrails pairs up the edge ends at each vertex, which cuts the graph
// into trails, and directs each trail one way. Edge i has ends 2i and 2i+1.
func orientAlongTrails(n int, edges []Edge) []Edge {
	partner := Filled(2*len(edges), None)
	waiting := Filled(n, None)
	for i, e := range edges {
		pair(partner, &waiting[e.U], int32(2*i))
		pair(partner, &waiting[e.V], int32(2*i+1))
	}
	arcs := slices.Clone(edges)
	done := make([]bool, len(edges))
	follow := func(end int32) {
		for ; end != None && !done[end/2]; end = partner[end^1] {
			done[end/2] = true
			if e := &arcs[end/2]; end&1 == 1 {
				e.U, e.V = e.V, e.U
			}
		}
	}
	// Open trails go first, so that none is entered in its middle.
	for _, end := range waiting {
		follow(end)
	}
	for i := range edges {
		follow(int32(2 * i))
	}
	return arcs
}

// pair makes end the partner of the end waiting at its vertex, or has it wait.
func pair(partner []int32, waiting *int32, end int32) {
	if other := *waiting; other == None {
		*waiting = end
	} else {
		partner[end], partner[other], *waiting = other, end, None
	}
}

// Circuit orders the edges of a connected graph whose degrees are all even as
// one closed trail from start, by Hierholzer's method.
func Circuit(n int, edges []Edge, start int32) []int32 {
	adjacency := NewAdjacency(n, edges)
	tried := make([]int, n)
	used := make([]bool, len(edges))
	order := make([]int32, 0, len(edges))
	for stack := []Arc{{None, start}}; ; {
		top := stack[len(stack)-1]
		arcs, i := adjacency.At(top.To), &tried[top.To]
		for *i < len(arcs) && used[arcs[*i].Edge] {
			*i++
		}
		switch {
		case *i < len(arcs):
			used[arcs[*i].Edge] = true
			stack = append(stack, arcs[*i])
		case top.Edge == None:
			return order
		default:
			order, stack = append(order, top.Edge), stack[:len(stack)-1]
		}
	}
}
