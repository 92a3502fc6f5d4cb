package multigraph

// Forest is a union-find structure that also tracks which side of a
// bipartition each element is on.
type Forest struct {
	parent  []int32
	flipped []bool // on the other side than the parent
	odd     []bool // at a root: the set has an odd cycle
}

// NewForest returns n sets of one element each.
func NewForest(n int) *Forest {
	f := &Forest{make([]int32, n), make([]bool, n), make([]bool, n)}
	for v := range f.parent {
		f.parent[v] = int32(v)
	}
	return f
}

// Find returns the least element of v's set, and whether v is on the other side.
func (f *Forest) Find(v int32) (root int32, flipped bool) {
	for {
		p := f.parent[v]
		if f.parent[p] == p {
			return p, flipped != f.flipped[v]
		}
		f.parent[v], f.flipped[v] = f.parent[p], f.flipped[v] != f.flipped[p]
		v, flipped = f.parent[v], flipped != f.flipped[v]
	}
}

// Join merges the sets of u and v, putting the two on opposite sides.
func (f *Forest) Join(u, v int32) {
	a, sideA := f.Find(u)
	b, sideB := f.Find(v)
	if a == b {
		f.odd[a] = f.odd[a] || sideA == sideB
		return
	}
	a, b = min(a, b), max(a, b)
	f.parent[b], f.flipped[b] = a, sideA == sideB
	f.odd[a] = f.odd[a] || f.odd[b]
}

// Component is a connected part of a graph, with its vertices renumbered.
type Component struct {
	// Edges uses the component's own vertex numbers.
	Edges []Edge
	// VertexIDs and EdgeIDs lead back to the whole graph.
	VertexIDs, EdgeIDs []int32
	// Side is a bipartition of the vertices, or nil if there is none.
	Side []bool
}

// Components splits a graph with n vertices, leaving out isolated ones.
func Components(n int, edges []Edge) []Component {
	forest := NewForest(n)
	for _, e := range edges {
		forest.Join(e.U, e.V)
	}
	var parts []Component
	var ends []int
	partOf, local := make([]int32, n), make([]int32, n)
	for v, d := range Degrees(n, edges) {
		if d == 0 {
			continue
		}
		root, side := forest.Find(int32(v))
		if int(root) == v {
			partOf[root] = int32(len(parts))
			parts, ends = append(parts, Component{}), append(ends, 0)
		}
		partOf[v] = partOf[root]
		part := &parts[partOf[v]]
		local[v] = int32(len(part.VertexIDs))
		part.VertexIDs = append(part.VertexIDs, int32(v))
		ends[partOf[v]] += int(d)
		if !forest.odd[root] {
			part.Side = append(part.Side, side)
		}
	}
	for i := range parts {
		parts[i].Edges = make([]Edge, 0, ends[i]/2)
		parts[i].EdgeIDs = make([]int32, 0, ends[i]/2)
	}
	for i, e := range edges {
		part := &parts[partOf[e.U]]
		part.Edges = append(part.Edges, Edge{local[e.U], local[e.V]})
		part.EdgeIDs = append(part.EdgeIDs, int32(i))
	}
	return parts
}

// Export copies the colors of the component's edges to the whole graph's list.
func (c *Component) Export(colors, whole []int32) {
	for i, id := range c.EdgeIDs {
		whole[id] = colors[i]
	}
}
