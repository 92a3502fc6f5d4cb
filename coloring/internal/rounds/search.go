package rounds

import (
	"context"
	"math/rand/v2"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// draft is a first-fit coloring and the edges that it left out.
type draft struct {
	*multigraph.Palette
	left []int32
}

// newDraft runs first fit with q colors, q being at least LB1.
//
// Edges go in scattered order, since sorted input leaves far more of them out.
// Each vertex keeps at most one slot more than it needs, which bounds memory and
// adds no odd set that needs more than q rounds.
func newDraft(ctx context.Context, slots, degree []int32, edges []multigraph.Edge, q int32) (*draft, error) {
	narrow := make([]int32, len(slots))
	for v, d := range degree {
		narrow[v] = min(slots[v], ceilDiv(d, q)+1)
	}
	scattered := make([]multigraph.Edge, len(edges))
	for position, i := range multigraph.Scatter(len(edges)) {
		scattered[position] = edges[i]
	}
	p, left, err := multigraph.FirstFit(ctx, narrow, scattered, q)
	return &draft{p, left}, err
}

// inInputOrder undoes the scattering of newDraft.
func inInputOrder(colors []int32) []int32 {
	ordered := make([]int32, len(colors))
	for position, i := range multigraph.Scatter(len(colors)) {
		ordered[i] = colors[position]
	}
	return ordered
}

// search colors the edges left out, by flipping alternating trails. Where a
// flip does not help it evicts a neighbouring edge and goes on with that one.
// It gives up, returning false, once it has spent patience on a single edge,
// counted in edges walked; it may be called again.
func (d *draft) search(ctx context.Context, patience int) (bool, error) {
	s := searcher{d: d, rng: rand.New(rand.NewPCG(uint64(d.Colors()), uint64(patience)))}
	for len(d.left) > 0 {
		if err := ctx.Err(); err != nil {
			return false, err
		}

		edge := d.Edges[d.left[len(d.left)-1]]
		shared := d.Missing(edge.U, edge.V, 0)
		switch {
		case shared != multigraph.None:
			s.place(edge.U, shared)
		case s.spent >= patience:
			return false, nil
		default:
			s.makeRoom(edge.U, edge.V)
		}
	}
	return true, nil
}

// searcher works on the last of the edges that are left. It counts the effort since one was colored.
type searcher struct {
	d            *draft
	rng          *rand.Rand
	spent, tries int
}

// makeRoom is one try for an edge whose ends miss no color in common.
func (s *searcher) makeRoom(x, y int32) {
	d := s.d
	if s.rng.IntN(2) == 0 {
		x, y = y, x
	}
	s.tries++
	stalled := s.tries > 12

	// Among the last few, an edge can be stuck for good until another has moved.
	few := len(d.left)
	if s.tries%17 == 0 && few > 1 && few <= 32 {
		other := s.rng.IntN(few - 1)
		d.left[few-1], d.left[other] = d.left[other], d.left[few-1]
		return
	}

	// Evictions alone can circle forever on an odd cycle of two
	// colors, so now and then x trades a for any other.
	a := d.pickMissing(x, stalled, s.rng)
	if stalled && s.tries%4 == 0 {
		c := s.rng.Int32N(d.Colors())
		if d.Room(x, c) == 0 {
			s.spent += d.free(x, c, a)
		}
		return
	}

	b := d.pickMissing(y, stalled, s.rng)
	if s.tries > 1 || !s.flipShortcut(y, x, a, b) {
		s.spent += d.free(y, a, b)
	}
	s.place(x, a)
}

func (s *searcher) flipShortcut(y, x, a, b int32) bool {
	trail, found, cost := s.d.Shortcut(y, x, a, b)
	s.spent += cost
	if found {
		s.d.Flip(trail)
	}
	return found
}

// place gives the edge the color a. If x has no room for that, an edge at x is evicted and takes its turn.
func (s *searcher) place(x, a int32) {
	d := s.d
	last := len(d.left) - 1
	if d.Room(x, a) > 0 {
		d.Set(d.left[last], a)
		d.left = d.left[:last]
		s.spent = 0
		s.tries = 0
		return
	}

	rivals := d.At(x, a)
	evicted := rivals[s.rng.IntN(len(rivals))].Edge
	d.Unset(evicted)
	d.Set(d.left[last], a)
	d.left[last] = evicted
}

// free makes room for a at v, which misses b, and returns what that cost.
func (d *draft) free(v, a, b int32) int {
	const overhead = 16
	trail := d.Escape(v, a, b)
	d.Flip(trail)
	return overhead + len(trail.Arcs)
}

// pickMissing returns a random color missing at v, which has an uncolored edge.
// Until the search stalls it favours late colors: first fit leaves its gaps
// there, so their trails end soonest.
func (d *draft) pickMissing(v int32, stalled bool, rng *rand.Rand) int32 {
	span := int32(4)
	if stalled {
		span = d.Colors() - d.Missing(v, v, 0)
	}
	for ; ; span = min(2*span, 2*d.Colors()) {
		if c := d.Missing(v, v, d.Colors()-1-rng.Int32N(span)); c != multigraph.None {
			return c
		}
	}
}
