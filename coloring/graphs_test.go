package coloring_test

import (
	"cmp"
	"math"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/drover/drover/coloring"
	"github.com/drover/drover/coloring/internal/graphtest"
)

func TestMain(m *testing.M) { graphtest.Main(m, 1500) }

// graph is a multigraph with a number of slots or radios at each vertex.
type graph struct {
	limits []int
	edges  []coloring.Edge
}

func seeded(seed int) *rand.Rand { return rand.New(rand.NewPCG(uint64(seed), 0)) }

func edge(u, v int) coloring.Edge { return coloring.Edge{U: int32(u), V: int32(v)} }

func pick(rng *rand.Rand, n int, choices ...int) []int {
	limits := make([]int, n)
	for v := range limits {
		limits[v] = choices[rng.IntN(len(choices))]
	}
	return limits
}

func (g graph) degrees() []int {
	degree := make([]int, len(g.limits))
	for _, e := range g.edges {
		degree[e.U]++
		degree[e.V]++
	}
	return degree
}

func (g graph) times(copies int) graph { return graph{g.limits, slices.Repeat(g.edges, copies)} }

func (g graph) sorted() graph {
	slices.SortFunc(g.edges, func(a, b coloring.Edge) int { return cmp.Or(cmp.Compare(a.U, b.U), cmp.Compare(a.V, b.V)) })
	return g
}

// beside adds h as further vertices, with the given edges across.
func (g graph) beside(h graph, across ...coloring.Edge) graph {
	n := int32(len(g.limits))
	sum := graph{slices.Concat(g.limits, h.limits), slices.Clone(g.edges)}
	for _, e := range h.edges {
		sum.edges = append(sum.edges, coloring.Edge{U: e.U + n, V: e.V + n})
	}
	for _, e := range across {
		sum.edges = append(sum.edges, coloring.Edge{U: e.U, V: e.V + n})
	}
	return sum
}

// packed fits in the given rounds by construction, with nearly every slot in use.
func packed(rng *rand.Rand, slots []int, rounds int) graph {
	var ports []int
	for v, c := range slots {
		ports = append(ports, slices.Repeat([]int{v}, c)...)
	}
	g := graph{slots, make([]coloring.Edge, 0, rounds*len(ports)/2)}
	for range rounds {
		rng.Shuffle(len(ports), func(i, j int) { ports[i], ports[j] = ports[j], ports[i] })
		for i := 1; i < len(ports); i += 2 {
			if ports[i-1] != ports[i] {
				g.edges = append(g.edges, edge(ports[i-1], ports[i]))
			}
		}
	}
	return g
}

// uniform draws both ends of m edges at random.
func uniform(rng *rand.Rand, limits []int, m int) graph {
	g, n := graph{limits, make([]coloring.Edge, m)}, len(limits)
	for i := range g.edges {
		u := rng.IntN(n)
		g.edges[i] = edge(u, (u+1+rng.IntN(n-1))%n)
	}
	return g
}

func cycle(n, limit int) graph {
	g := graph{limits: slices.Repeat([]int{limit}, n)}
	for v := range n {
		g.edges = append(g.edges, edge(v, (v+1)%n))
	}
	return g
}

func complete(n, limit int) graph {
	g := graph{limits: slices.Repeat([]int{limit}, n)}
	for v := range n {
		for u := range v {
			g.edges = append(g.edges, edge(u, v))
		}
	}
	return g
}

func star(leaves, hubLimit, leafLimit int) graph {
	g := graph{limits: append([]int{hubLimit}, slices.Repeat([]int{leafLimit}, leaves)...)}
	for v := range leaves {
		g.edges = append(g.edges, edge(0, v+1))
	}
	return g
}

// regularBipartite fills every slot of two equal sides in each round.
func regularBipartite(rng *rand.Rand, side []int, rounds int) graph {
	var ends []int
	for v, c := range side {
		ends = append(ends, slices.Repeat([]int{v}, c*rounds)...)
	}
	g := graph{limits: slices.Repeat(side, 2)}
	for i, j := range rng.Perm(len(ends)) {
		g.edges = append(g.edges, edge(ends[i], len(side)+ends[j]))
	}
	return g
}

func petersen() graph {
	var spokes []coloring.Edge
	for v := range 5 {
		spokes = append(spokes, edge(v, 2*v%5))
	}
	return cycle(5, 1).beside(cycle(5, 1), spokes...)
}

// geometric scatters nodes over a square and links those within radio range,
// which is set to give about the wanted mean degree.
func geometric(rng *rand.Rand, radios []int, degree float64) graph {
	reach := math.Sqrt(degree / math.Pi / float64(len(radios)))
	x, y := make([]float64, len(radios)), make([]float64, len(radios))
	cells := map[[2]int][]int{}
	g := graph{limits: radios}
	for v := range radios {
		x[v], y[v] = rng.Float64()/reach, rng.Float64()/reach
		home := [2]int{int(x[v]), int(y[v])}
		for i := range 9 {
			for _, u := range cells[[2]int{home[0] + i/3 - 1, home[1] + i%3 - 1}] {
				if math.Hypot(x[u]-x[v], y[u]-y[v]) < 1 {
					g.edges = append(g.edges, edge(u, v))
				}
			}
		}
		cells[home] = append(cells[home], v)
	}
	return g
}
