package radio

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// Greedy gives each group in turn the channel that adds the fewest conflicts,
// the lowest if they tie, and returns the channel of each link. Without
// one-radio nodes it is Kari's algorithm 1; with them, algorithm 2.
func (n *Network) Greedy(ctx context.Context, k int32) ([]int32, error) {
	p, err := n.greedy(ctx, k)
	if err != nil {
		return nil, err
	}
	return n.perLink(p.channelOf), nil
}

// greedy suits any radios: a group picks among as many of the first channels as
// its poorest node can use, and those with the least choice go first.
func (n *Network) greedy(ctx context.Context, channels int32) (*plan, error) {
	// With a channel for each group, one is always unused.
	channels = min(channels, n.groups)
	order, choice, size := make([]int32, n.groups), make([]int32, n.groups), make([]int32, n.groups)
	for g := range n.groups {
		order[g], choice[g] = g, channels
		for _, s := range n.byGroup.of(g) {
			choice[g] = min(choice[g], n.usable(s.with, channels))
		}
	}
	for _, g := range n.groupOf {
		size[g]++
	}
	slices.SortFunc(order, func(g, h int32) int {
		return cmp.Or(cmp.Compare(choice[g], choice[h]), cmp.Compare(size[h], size[g]), cmp.Compare(g, h))
	})
	p, score := n.emptyPlan(), make([]int64, channels)
	tally := func(g int32, sign int64) {
		for _, s := range n.byGroup.of(g) {
			for _, t := range p.at(s.with) {
				score[t.channel] += sign * int64(s.links) * int64(t.links)
			}
		}
	}
	for i, g := range order {
		if i&0x3ff == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		tally(g, 1)
		best := int32(0)
		for c := int32(1); c < choice[g] && score[best] > 0; c++ {
			if score[c] < score[best] {
				best = c
			}
		}
		tally(g, -1)
		p.assign(g, best)
	}
	return p, nil
}

// Random gives each group one of k channels at random.
func (n *Network) Random(k int32, rng *rand.Rand) []int32 {
	channelOf := make([]int32, n.groups)
	for g := range channelOf {
		channelOf[g] = rng.Int32N(k)
	}
	return n.perLink(channelOf)
}

// Balanced spreads the links of every node over k channels: by fans and trails,
// or along Euler trails if links are parallel.
func (n *Network) Balanced(ctx context.Context, k int32) ([]int32, error) {
	if !multigraph.IsSimple(len(n.radios), n.Edges) {
		return n.byEuler(ctx, k)
	}
	return n.byFans(ctx, k, 0)
}

func (n *Network) byFans(ctx context.Context, k int32, levelling int) ([]int32, error) {
	b, err := multigraph.Balance(ctx, len(n.radios), n.Edges, min(k, slices.Max(n.degree)+1))
	if err != nil {
		return nil, err
	}
	b.Level(levelling)
	return b.Color, nil
}

// byEuler leaves the channels at a node within 2 links of each other, or 1 on a
// bipartite graph, which is optimal.
func (n *Network) byEuler(ctx context.Context, k int32) ([]int32, error) {
	return multigraph.Decompose(ctx, len(n.radios), n.Oriented(), min(k, 2*slices.Max(n.degree)))
}
