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
	rng := rand.New(rand.NewPCG(uint64(d.Colors()), uint64(patience)))
	for spent, tries := 0, 0; len(d.left) > 0; {
		if err := ctx.Err(); err != nil {
			return false, err
		}
		edge := &d.left[len(d.left)-1]
		x, y := d.Edges[*edge].U, d.Edges[*edge].V
		a := d.Missing(x, y, 0)
		if a == multigraph.None {
			if spent >= patience {
				return false, nil
			}
			if rng.IntN(2) == 0 {
				x, y = y, x
			}
			tries++
			stalled := tries > 12
			// Among the last few, an edge can be stuck for good until another has moved.
			if few := len(d.left); tries%17 == 0 && few > 1 && few <= 32 {
				other := &d.left[rng.IntN(few-1)]
				*edge, *other = *other, *edge
				continue
			}
			a = d.pickMissing(x, stalled, rng)
			if stalled && tries%4 == 0 {
				// Evictions alone can circle forever on an odd cycle of two
				// colors, so now and then x trades a for any other.
				if c := rng.Int32N(d.Colors()); d.Room(x, c) == 0 {
					spent += d.free(x, c, a)
				}
				continue
			}
			b, freed := d.pickMissing(y, stalled, rng), false
			if tries == 1 {
				trail, found, cost := d.Shortcut(y, x, a, b)
				if freed, spent = found, spent+cost; found {
					d.Flip(trail)
				}
			}
			if !freed {
				spent += d.free(y, a, b)
			}
		}
		if d.Room(x, a) > 0 {
			d.Set(*edge, a)
			d.left, spent, tries = d.left[:len(d.left)-1], 0, 0
			continue
		}
		rivals := d.At(x, a)
		evicted := rivals[rng.IntN(len(rivals))].Edge
		d.Unset(evicted)
		d.Set(*edge, a)
		*edge = evicted
	}
	return true, nil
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
