package radio

import (
	"context"
	"fmt"
	"math"
	"math/rand/v2"

	"gonum.org/v1/gonum/floats"
)

// The limits of SDP on one component. The certificate factors a matrix with a
// row for each group, and every sweep visits every pair of groups that meet.
const (
	mostGroups = 5000
	mostPairs  = 1_000_000
)

// SDP solves the relaxation for k channels, rounds it and descends from there.
// It returns the channel of each link, and a bound that is valid for the given
// number of channels. Once hurry ends it uses the vectors as they are.
func (n *Network) SDP(hurry context.Context, k, channels int32, seed uint64) ([]int32, int64) {
	bound := n.Bound(channels)
	if k == 1 || n.groups == 1 {
		return make([]int32, len(n.Edges)), bound
	}
	r := n.relax(hurry, k)
	p := r.round(hurry, seed)
	if p.conflicts > bound {
		// With spare channels an assignment can beat the relaxation for k.
		if channels > k {
			r = n.relax(hurry, channels)
		}
		bound = max(bound, r.certify(hurry))
	}
	return n.perLink(p.channelOf), bound
}

// pairs counts the pairs of groups that meet, once for each node where they do.
func (n *Network) pairs() (pairs int64) {
	for v := range n.nodes() {
		meeting := int64(len(n.byNode.of(v)))
		pairs += meeting * (meeting - 1) / 2
	}
	return pairs
}

// TooLargeForSDP says which limit the network exceeds, or returns "".
func (n *Network) TooLargeForSDP() string {
	switch pairs := n.pairs(); {
	case n.groups > mostGroups:
		return fmt.Sprintf("%d independent links, above the limit of %d", n.groups, mostGroups)
	case pairs > mostPairs:
		return fmt.Sprintf("%d pairs of links that meet, above the limit of %d", pairs, mostPairs)
	}
	return ""
}

// coupling is an entry of the sparse matrices C and Z.
type coupling struct {
	with int32
	// weight is the conflicts, each way, if the two groups share a channel.
	weight float64
	// price is the multiplier of the constraint that their product is at least −β.
	price float64
}

// relaxation gives each group a unit vector in place of a channel. It minimises
// ⟨C,X⟩ over their products X, which may not fall below −β = −1/(k−1) for groups
// that meet; k channels are the corners of a simplex.
type relaxation struct {
	*Network
	k         int32
	beta      float64
	couplings [][]coupling
	rank      int
	vectors   []float64
}

func (r *relaxation) vector(g int32) []float64 { return r.vectors[int(g)*r.rank:][:r.rank] }

// relax solves in low rank, one vector at a time: the mixing method, with an
// augmented Lagrangian for the inequalities.
func (n *Network) relax(ctx context.Context, k int32) *relaxation {
	r := &relaxation{Network: n, k: max(2, min(k, n.groups))}
	r.beta, r.rank = 1/float64(r.k-1), min(32, int(math.Sqrt(2*float64(n.groups)))+int(r.k))
	entries := r.couple()
	rng := rand.New(rand.NewPCG(0, 0))
	r.vectors = gaussian(rng, int(n.groups)*r.rank)
	for g := range n.groups {
		floats.Scale(1/floats.Norm(r.vector(g), 2), r.vector(g))
	}
	const sweepsPerRound = 10
	pull := make([]float64, r.rank)
	for range min(100, 4+15_000_000/(entries+1)) {
		var moved float64
		for range sweepsPerRound {
			if ctx.Err() != nil {
				return r
			}
			for g := range n.groups {
				moved = max(moved, r.update(g, pull))
			}
		}
		r.reprice()
		if moved < 1e-9 {
			break
		}
	}
	return r
}

func (r *relaxation) couple() (entries int) {
	r.couplings = make([][]coupling, r.groups)
	place := make([]int, r.groups) // in the current row, from 1
	for g := range r.groups {
		var row []coupling
		for _, at := range r.byGroup.of(g) {
			for _, other := range r.byNode.of(at.with) {
				if other.with == g {
					continue
				}
				if place[other.with] == 0 {
					row = append(row, coupling{with: other.with})
					place[other.with] = len(row)
				}
				row[place[other.with]-1].weight += float64(at.links) * float64(other.links)
			}
		}
		for _, c := range row {
			place[c.with] = 0
		}
		r.couplings[g], entries = row, entries+len(row)
	}
	return entries
}

func (r *relaxation) nextPrice(g int32, c coupling) float64 {
	return max(0, c.price-c.weight*(floats.Dot(r.vector(g), r.vector(c.with))+r.beta))
}

// update moves one vector downhill and returns 1 − cos of the angle it turned.
func (r *relaxation) update(g int32, pull []float64) float64 {
	clear(pull)
	own, inertia := r.vector(g), 0.0
	for _, c := range r.couplings[g] {
		force := -c.weight
		// With two channels no product can fall below −β.
		if r.k > 2 {
			force, inertia = force+r.nextPrice(g, c), inertia+c.weight
		}
		floats.AddScaled(pull, force, r.vector(c.with))
	}
	floats.AddScaled(pull, inertia, own)
	length := math.Sqrt(floats.Dot(pull, pull))
	if length < 1e-12 {
		return 0
	}
	turn := 1 - floats.Dot(pull, own)/length
	floats.ScaleTo(own, 1/length, pull)
	return turn
}

func (r *relaxation) reprice() {
	for g, row := range r.couplings {
		for i, c := range row {
			row[i].price = r.nextPrice(int32(g), c)
		}
	}
}

// round draws k Gaussian directions and gives each group the nearest, as Frieze
// and Jerrum do; for k = 2 that is the hyperplane of Goemans and Williamson. It
// descends from the best of several draws.
func (r *relaxation) round(ctx context.Context, seed uint64) *plan {
	const draws = 50
	rng := rand.New(rand.NewPCG(seed, 1))
	var best *plan
	for i := 0; i < draws && (best == nil || ctx.Err() == nil); i++ {
		directions, p := gaussian(rng, int(r.k)*r.rank), r.emptyPlan()
		for g := range r.groups {
			nearest, most := int32(0), math.Inf(-1)
			for c := range r.k {
				if product := floats.Dot(r.vector(g), directions[int(c)*r.rank:][:r.rank]); product > most {
					nearest, most = c, product
				}
			}
			p.assign(g, nearest)
		}
		if best == nil || p.conflicts < best.conflicts {
			best = p
		}
	}
	newSearch(best, r.k, math.MaxInt32).descend(ctx)
	return best
}

func gaussian(rng *rand.Rand, n int) []float64 {
	values := make([]float64, n)
	for i := range values {
		values[i] = rng.NormFloat64()
	}
	return values
}
