package radio

import (
	"context"
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// autoSolver finds the answer for c channels from the answer for c−1, or
// proves that it need not, so more channels never give more conflicts.
type autoSolver struct {
	*Network
	// hurry ends with the time limit; ctx only when the caller gives up.
	ctx, hurry context.Context
	work       int
	useSDP     bool
}

// Auto returns the channel of each link, and a lower bound. Once hurry ends it
// returns the best it has. The effort it spends on this network is its share
// among the links of the whole graph.
func (n *Network) Auto(ctx, hurry context.Context, channels int32, allLinks int) ([]int32, int64, error) {
	const workInAll, mostPerLink, leastPerLink = 60_000_000, 40_000, 40
	a := autoSolver{
		Network: n, ctx: ctx, hurry: hurry,
		work:   len(n.Edges) * min(mostPerLink, max(leastPerLink, workInAll/allLinks)),
		useSDP: n.groups <= 300 && n.pairs() <= 3000 && allLinks <= 20_000,
	}
	// Channels beyond these help only by being spare.
	own := min(channels, slices.Max(n.radios), slices.Max(n.degree)+1)
	p, bound, err := a.solve(own)
	if err != nil {
		return nil, 0, err
	}
	if channels > own {
		bound = n.Bound(channels)
	}
	for c, stale := own+1, 0; c <= channels && stale < 2 && p.conflicts > bound && hurry.Err() == nil; c++ {
		before := p.conflicts
		// Parallel links can use more channels than any one node has links.
		if c <= slices.Max(n.radios) {
			if fresh, err := n.greedy(hurry, c); err == nil {
				p = better(p, fresh)
			}
		}
		newSearch(p, c, a.work/int(c-own)).run(hurry, bound)
		if stale++; p.conflicts < before {
			stale = 0
		}
	}
	return n.perLink(p.channelOf), bound, ctx.Err()
}

// solve improves the best construction that applies.
func (a *autoSolver) solve(channels int32) (p *plan, bound int64, err error) {
	if p, err = a.greedy(a.ctx, channels); err != nil {
		return nil, 0, err
	}
	bound = a.Bound(channels)
	open := func() bool { return p.conflicts > bound && a.hurry.Err() == nil }
	// These fail only when hurry has ended, and then p stands.
	consider := func(channelOf []int32, err error) {
		if err == nil {
			p = better(p, a.planOf(channelOf))
		}
	}
	free := a.unconstrained(channels)
	if free && int(a.groups) == len(a.Edges) {
		if open() && a.Side == nil && multigraph.IsSimple(len(a.radios), a.Edges) {
			consider(a.byFans(a.hurry, channels, 20*len(a.Edges)))
		}
		if open() {
			consider(a.byEuler(a.hurry, channels))
		}
	}
	if open() {
		newSearch(p, channels, a.work/20).run(a.hurry, bound)
	}
	if open() && free && a.useSDP {
		r := a.relax(a.hurry, channels)
		p, bound = better(p, r.round(a.hurry, 0)), max(bound, r.certify(a.hurry))
	}
	if open() {
		newSearch(p, channels, a.work).run(a.hurry, bound)
	}
	if open() && p.conflicts > a.Bound(channels-1) {
		fewer, _, err := a.solve(channels - 1)
		if err != nil {
			return nil, 0, err
		}
		p = better(p, fewer)
	}
	return p, bound, nil
}
