package rounds

import (
	"math"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// orientToFit directs a component's edges so that every vertex has
// ⌈out/q⌉ + ⌈in/q⌉ ≤ slots, which makes multigraph.Decompose a schedule of q
// rounds. That works on a bipartite graph, and wherever halving each degree
// suits the odd slot counts; with at most two odd slot counts it works whenever
// q rounds are enough. Otherwise it returns a vertex in the way.
func orientToFit(part *multigraph.Component, slots, degree []int32, q int32) (arcs []multigraph.Edge, obstacle int32) {
	if part.Side != nil {
		return part.Oriented(), multigraph.None
	}
	var odd []int32
	obstacle = multigraph.None
	for v, c := range slots {
		if c%2 == 0 {
			continue
		}
		odd = append(odd, int32(v))
		if obstacle == multigraph.None && int64(degree[v]) > int64(q)*int64(c-1)+1 {
			obstacle = int32(v)
		}
	}
	if obstacle == multigraph.None {
		return part.Oriented(), obstacle
	}
	if len(odd) > 2 {
		return nil, obstacle
	}
	// One odd vertex sends with its spare slot and the other receives with it.
	mostOut, mostIn := make([]int32, len(slots)), make([]int32, len(slots))
	for v, c := range slots {
		out := c / 2
		if int32(v) == odd[0] {
			out++
		}
		mostOut[v] = int32(min(int64(q)*int64(out), int64(degree[v])))
		mostIn[v] = int32(min(int64(q)*int64(c-out), int64(degree[v])))
	}
	arcs = part.Oriented()
	if !limitOutDegrees(arcs, mostOut) {
		return nil, obstacle
	}
	// Seen backwards, in-degrees are out-degrees. Decompose takes either view.
	for i, a := range arcs {
		arcs[i] = multigraph.Edge{U: a.V, V: a.U}
	}
	if !limitOutDegrees(arcs, mostIn) {
		return nil, obstacle
	}
	return arcs, multigraph.None
}

// limitOutDegrees reverses directed paths from vertices above their limit to
// vertices below it, and reports whether all then fit.
func limitOutDegrees(arcs []multigraph.Edge, limit []int32) bool {
	source, sink := int32(len(limit)), int32(len(limit)+1)
	out := make([]int32, len(limit))
	for _, a := range arcs {
		out[a.U]++
	}
	var excess int32
	for v := range out {
		excess += max(0, out[v]-limit[v])
	}
	if excess == 0 {
		return true
	}
	net := newNetwork(len(limit)+2, func(yield func(link)) {
		for _, a := range arcs {
			yield(link{a.U, a.V, 1, 0})
		}
		for v := range source {
			if over := out[v] - limit[v]; over > 0 {
				yield(link{source, v, over, 0})
			} else {
				yield(link{v, sink, -over, 0})
			}
		}
	})
	if net.push(source, sink, math.MaxInt32) < excess {
		return false
	}
	// A vertex's pipes are in the order of its arcs.
	next := net.first
	for i, a := range arcs {
		if net.pipes[next[a.U]].room == 0 {
			arcs[i] = multigraph.Edge{U: a.V, V: a.U}
		}
		next[a.U]++
		next[a.V]++
	}
	return true
}
