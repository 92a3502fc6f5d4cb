package rounds

import (
	"context"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// Bound is a number of rounds that no schedule can beat.
type Bound struct {
	Rounds int32
	// Witness is the vertex, or the set with an odd number of slots, that proves it.
	Witness []int
}

func ceilDiv(a, b int32) int32 { return int32((int64(a) + int64(b) - 1) / int64(b)) }

// degreeBound is the paper's LB1: the most edges per slot at one vertex.
func degreeBound(slots, degree []int32) Bound {
	var bound Bound
	busiest := 0
	for v, d := range degree {
		if int64(d)*int64(slots[busiest]) > int64(degree[busiest])*int64(slots[v]) {
			busiest = v
		}
	}
	if len(degree) > 0 && degree[busiest] > 0 {
		bound = Bound{ceilDiv(degree[busiest], slots[busiest]), []int{busiest}}
	}
	return bound
}

// exactBound is max(LB1, LB2), where LB2 is the most edges inside a set of
// vertices per pair of its slots.
func exactBound(ctx context.Context, slots []int32, edges []multigraph.Edge) (Bound, error) {
	degree := multigraph.Degrees(len(slots), edges)
	bound := degreeBound(slots, degree)
	for {
		tree, err := newCutTree(ctx, idleNetwork(slots, degree, edges, bound.Rounds), len(slots), bound.Rounds)
		if err != nil {
			return Bound{}, err
		}
		denser := tree.densestOddSet(slots)
		if denser.Rounds <= bound.Rounds {
			return bound, nil
		}
		bound = denser
	}
}

// cutTree is a Gomory-Hu tree of the cuts lighter than q in the graph where an
// extra root takes each vertex's idle slots. There the cut around a set S weighs
// q·slots(S) − 2·edges(S), so S needs more than q rounds exactly when its slots
// are odd and its cut is lighter than q. By Padberg and Rao, if there is such a
// set then a subtree is one.
type cutTree struct {
	q              int32
	parent, weight []int32
	// class maps each vertex to the tree node that no light cut parts it from.
	class []int32
}

func newCutTree(ctx context.Context, net *network, vertices int, q int32) (*cutTree, error) {
	root := int32(vertices)
	t := &cutTree{q, multigraph.Filled(vertices+1, root), make([]int32, vertices+1), net.class}
	// Gusfield's method, merging the ends of every flow that reaches q. In
	// scattered order the merged vertices soon lie near every source.
	for _, v := range multigraph.Scatter(vertices) {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		s, sink := int32(v), t.parent[v]
		if t.class[s] != s {
			continue
		}
		flow := net.push(s, sink, q)
		net.drain()
		if flow == q {
			t.class[s] = sink
			continue
		}
		t.weight[s] = flow
		for _, u := range net.reached[1:] {
			if t.parent[u] == sink && u != root {
				t.parent[u] = s
			}
		}
		if above := t.parent[sink]; net.level[above] != 0 {
			t.parent[s], t.parent[sink] = above, s
			t.weight[s], t.weight[sink] = t.weight[sink], flow
		}
	}
	return t, nil
}

// idleNetwork weights vertex pairs by their edges and ties each vertex to the
// root by its idle slots. One with q of those is merged into the root at once.
func idleNetwork(slots, degree []int32, edges []multigraph.Edge, q int32) *network {
	root := int32(len(slots))
	idle := func(v int32) int64 { return int64(q)*int64(slots[v]) - int64(degree[v]) }
	adjacency := multigraph.NewAdjacency(len(slots), edges)
	parallel := make([]int32, len(slots))
	net := newNetwork(len(slots)+1, func(yield func(link)) {
		for v := range root {
			toRoot := idle(v)
			if toRoot >= int64(q) {
				continue
			}
			for _, arc := range adjacency.At(v) {
				if idle(arc.To) >= int64(q) {
					toRoot++
				} else if arc.To > v {
					parallel[arc.To]++
				}
			}
			if toRoot > 0 {
				yield(link{v, root, int32(toRoot), int32(toRoot)})
			}
			for _, arc := range adjacency.At(v) {
				if n := parallel[arc.To]; n > 0 {
					yield(link{v, arc.To, n, n})
					parallel[arc.To] = 0
				}
			}
		}
	})
	for v := range root {
		if idle(v) >= int64(q) {
			net.class[v] = root
		}
	}
	return net
}

// densestOddSet returns the subtree that needs the most rounds above q, if any.
func (t *cutTree) densestOddSet(slots []int32) Bound {
	root := int32(len(slots))
	total := make([]int64, root+1)
	children := make([][]int32, root+1)
	for v := range root {
		total[t.class[v]] += int64(slots[v])
		if t.class[v] == v {
			children[t.parent[v]] = append(children[t.parent[v]], v)
		}
	}
	subtree := func(top int32) []int32 {
		nodes := []int32{top}
		for i := 0; i < len(nodes); i++ {
			nodes = append(nodes, children[nodes[i]]...)
		}
		return nodes
	}
	var best Bound
	top := root
	order := subtree(root)
	for i := len(order) - 1; i > 0; i-- {
		v := order[i]
		total[t.parent[v]] += total[v]
		if total[v]%2 == 1 {
			inside := (int64(t.q)*total[v] - int64(t.weight[v])) / 2
			if need := ceilDiv(int32(inside), int32(total[v]/2)); need > best.Rounds {
				best.Rounds, top = need, v
			}
		}
	}
	if top == root {
		return best
	}
	chosen := make([]bool, root+1)
	for _, v := range subtree(top) {
		chosen[v] = true
	}
	for v := range slots {
		if chosen[t.class[v]] {
			best.Witness = append(best.Witness, v)
		}
	}
	return best
}
