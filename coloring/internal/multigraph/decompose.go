package multigraph

import (
	"context"
	"math/rand/v2"
)

// Decompose gives each directed edge one of q colors so that at every vertex
// the outgoing edges are spread over the colors as evenly as possible, and the
// incoming ones too. It takes expected O(m log m) time and O(m+q) space.
func Decompose(ctx context.Context, n int, arcs []Edge, q int32) ([]int32, error) {
	out, in := make([]int32, n), make([]int32, n)
	for _, a := range arcs {
		out[a.U]++
		in[a.V]++
	}
	left, right := packChunks(out, q), packChunks(in, q)
	size := max(left.bins, right.bins)

	// Row i of the table lists the q arcs of left bin i.
	width := int(q)
	table := make([]Arc, size*width)
	leftFill, rightFill := make([]int, size), make([]int, size)
	for i, a := range arcs {
		l, r := left.take(a.U), right.take(a.V)
		table[int(l)*width+leftFill[l]] = Arc{int32(i), r}
		leftFill[l]++
		rightFill[r]++
	}
	r := 0
	for l, fill := range leftFill {
		for ; fill < width; fill++ {
			for rightFill[r] == width {
				r++
			}
			table[l*width+fill] = Arc{None, int32(r)}
			rightFill[r]++
		}
	}

	d := decomposer{
		size: size, colors: make([]int32, len(arcs)), rng: rand.New(rand.NewPCG(1, 1)),
		partner: make([]int32, len(table)), waiting: Filled(size, None),
		rowOf: make([]int32, size), choice: make([]int32, size),
	}
	return d.colors, d.color(ctx, table, make([]Arc, len(table)), width, 0)
}

// chunks cuts each vertex's edges into groups of q and a remainder. Remainders
// share bins, which keeps the padding proportional to the edges.
type chunks struct {
	q    int32
	bins int
	of   []struct{ first, full, rest, taken int32 }
}

func packChunks(degree []int32, q int32) *chunks {
	c := &chunks{q: q, of: make([]struct{ first, full, rest, taken int32 }, len(degree))}
	var shared, space int32
	for v, d := range degree {
		c.of[v].first, c.of[v].full = int32(c.bins), d/q
		c.bins += int(d / q)
		if d%q > space {
			shared, space = int32(c.bins), q
			c.bins++
		}
		c.of[v].rest = shared
		space -= d % q
	}
	return c
}

// take returns the bin of v's next edge.
func (c *chunks) take(v int32) int32 {
	at := &c.of[v]
	chunk := at.taken / c.q
	at.taken++
	if chunk < at.full {
		return at.first + chunk
	}
	return at.rest
}

// decomposer splits a regular bipartite multigraph into perfect matchings.
type decomposer struct {
	size             int // vertices on each side
	colors           []int32
	rng              *rand.Rand
	partner, waiting []int32
	rowOf, choice    []int32
}

// color uses the colors from base on a table of the given degree.
func (d *decomposer) color(ctx context.Context, table, spare []Arc, degree int, base int32) error {
	if degree == 1 {
		for _, arc := range table {
			d.paint(arc, base)
		}
		return nil
	}
	if len(table) > 1<<12 && ctx.Err() != nil {
		return ctx.Err()
	}
	if degree%2 == 1 {
		table = d.removeMatching(table, degree, base)
		degree, base = degree-1, base+1
	}
	d.halve(table, spare)
	half := len(table) / 2
	if err := d.color(ctx, spare[:half], table[:half], degree/2, base); err != nil {
		return err
	}
	return d.color(ctx, spare[half:len(table)], table[half:], degree/2, base+int32(degree/2))
}

func (d *decomposer) paint(arc Arc, color int32) {
	if arc.Edge != None {
		d.colors[arc.Edge] = color
	}
}

// halve deals the arcs alternately along closed trails into the two halves of
// into. Arcs 2i and 2i+1 are partners at their left end.
func (d *decomposer) halve(table, into []Arc) {
	for i, arc := range table {
		pair(d.partner, &d.waiting[arc.To], int32(i))
	}
	// The walk only notes each arc's half, which keeps its random reads in one array.
	const first, second = -1, -2
	half := len(table) / 2
	for start := range half {
		for i := int32(2 * start); d.partner[i] >= 0; {
			next := d.partner[i^1]
			d.partner[i], d.partner[i^1] = first, second
			i = next
		}
		i := 2*start + int(first-d.partner[2*start])
		into[start], into[half+start] = table[i], table[i^1]
	}
}

// removeMatching colors a perfect matching, found by the random walks of Goel,
// Kapralov and Khanna, and returns the table without it.
func (d *decomposer) removeMatching(table []Arc, degree int, color int32) []Arc {
	for r := range d.rowOf {
		d.rowOf[r] = None
	}
	// A matched row keeps its matched arc first. Remembering only the last
	// choice made in each row erases the walk's loops.
	for _, start := range d.rng.Perm(d.size) {
		for row, skip := start, 0; row != None; skip = 1 {
			pick := skip + d.rng.IntN(degree-skip)
			d.choice[row] = int32(pick)
			row = int(d.rowOf[table[row*degree+pick].To])
		}
		for row := start; row != None; {
			arcs, pick := table[row*degree:], d.choice[row]
			arcs[0], arcs[pick] = arcs[pick], arcs[0]
			holder := &d.rowOf[arcs[0].To]
			row, *holder = int(*holder), int32(row)
		}
	}
	for row := range d.size {
		d.paint(table[row*degree], color)
		copy(table[row*(degree-1):], table[row*degree+1:(row+1)*degree])
	}
	return table[:d.size*(degree-1)]
}
