// Package multigraph holds what the scheduler and the channel assigner share:
// components, Euler tours, and partial edge colorings with alternating trails.
//
// Callers pass graphs without loops whose vertices are numbered from 0.
package multigraph

// Edge joins two different vertices.
type Edge struct{ U, V int32 }

// Arc is an edge seen from one of its ends.
type Arc struct{ Edge, To int32 }

// None stands for no color, edge or vertex.
const None = -1

// Degrees counts the edges at each of n vertices.
func Degrees(n int, edges []Edge) []int32 {
	degree := make([]int32, n)
	for _, e := range edges {
		degree[e.U]++
		degree[e.V]++
	}
	return degree
}

// Adjacency lists the arcs at each vertex, in edge order.
type Adjacency struct {
	first []int32
	arcs  []Arc
}

// NewAdjacency indexes a graph with n vertices.
func NewAdjacency(n int, edges []Edge) Adjacency {
	next := Degrees(n, edges)
	first := make([]int32, n+1)
	for v, d := range next {
		first[v+1] = first[v] + d
	}
	copy(next, first)
	arcs := make([]Arc, 2*len(edges))
	for i, e := range edges {
		arcs[next[e.U]] = Arc{int32(i), e.V}
		arcs[next[e.V]] = Arc{int32(i), e.U}
		next[e.U]++
		next[e.V]++
	}
	return Adjacency{first, arcs}
}

// At returns the arcs leaving v.
func (a Adjacency) At(v int32) []Arc { return a.arcs[a.first[v]:a.first[v+1]] }

// IsSimple reports whether no two edges are parallel.
func IsSimple(n int, edges []Edge) bool {
	adjacency := NewAdjacency(n, edges)
	seenFrom := Filled(n, None)
	for v := range int32(n) {
		for _, arc := range adjacency.At(v) {
			if seenFrom[arc.To] == v {
				return false
			}
			seenFrom[arc.To] = v
		}
	}
	return true
}

// Filled returns n copies of value.
func Filled(n int, value int32) []int32 {
	s := make([]int32, n)
	for i := range s {
		s[i] = value
	}
	return s
}

// Gather returns values[i] for each i in index.
func Gather(values, index []int32) []int32 {
	picked := make([]int32, len(index))
	for j, i := range index {
		picked[j] = values[i]
	}
	return picked
}

// Scatter yields 0..n-1 in a fixed order that spreads every run of
// neighbouring numbers evenly, by stepping n over the golden ratio at a time.
func Scatter(n int) func(yield func(position, number int) bool) {
	step := int(float64(n) * 0.6180339887498949)
	for n > 1 && gcd(step, n) != 1 {
		step++
	}
	return func(yield func(int, int) bool) {
		for position, number := 0, 0; position < n && yield(position, number); position++ {
			if number += step; number >= n {
				number -= n
			}
		}
	}
}

func gcd(a, b int) int {
	for b != 0 {
		a, b = b, a%b
	}
	return a
}
