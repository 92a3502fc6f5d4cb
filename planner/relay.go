package planner

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
)

// relayShare is the most of a plan's rounds that one with relays may take. For a smaller gain, copies come straight from their originals.
const relayShare = 0.8

// relayer gives each move that gains several copies a tree of hops, in which new copies send too.
type relayer struct {
	*builder
	// load is the time that each disk spends on the hops that are decided.
	load []float64
}

// sender is a disk that has, or will have, the item at hand.
type sender struct {
	disk int32
	// free is when it could start its next copy of the item, if it had nothing else to do.
	free float64
}

// relay replaces a valid plan with one in which new copies are passed on, if that is clearly shorter and fits too.
func (b *builder) relay(ctx context.Context, seconds float64) error {
	if !b.mayGainByRelay() {
		return nil
	}

	direct := b.plan
	relayed := *direct
	relayed.Moves = slices.Clone(direct.Moves)
	relayed.Ordered = false
	b.plan = &relayed

	better, err := b.planRelays(ctx, seconds, direct)
	if !better {
		b.plan = direct
	}
	return err
}

// mayGainByRelay reports whether a disk that sets the bound sends a copy that it need not.
func (b *builder) mayGainByRelay() bool {
	for i := range b.plan.Moves {
		m := &b.plan.Moves[i]
		if m.mayRelay() && slices.ContainsFunc(m.Route.Hops, func(h Hop) bool { return slices.Contains(b.plan.Bottleneck, h.From) }) {
			return true
		}
	}
	return false
}

// mayRelay reports whether a move has a copy left to pass on, once each disk that loses its own has sent one.
func (m *Move) mayRelay() bool {
	r := m.Route
	return len(r.Hops) > 1 && len(r.Target) > len(r.Holders) && m.Kind != Directory
}

func (b *builder) planRelays(ctx context.Context, seconds float64, direct *Plan) (better bool, err error) {
	r := &relayer{builder: b, load: make([]float64, len(b.disks))}
	r.growTrees()

	transfers, err := b.packByDepth(ctx, seconds)
	if err != nil {
		return false, err
	}
	b.fitInOrder(transfers)
	if float64(b.plan.Rounds) > relayShare*float64(direct.Rounds) || b.busiest(b.plan) > b.busiest(direct) {
		return false, nil
	}

	if _, err := b.color(ctx, transfers); err != nil {
		return false, err
	}
	for i := range b.plan.Moves {
		b.plan.LowerBound = max(b.plan.LowerBound, b.roundsToSpread(b.plan.Moves[i].Route))
	}

	_, err = replayPlan(b.disks, b.plan)
	if errors.Is(err, errOverfull) {
		return false, nil
	}
	return true, nil
}

// busiest is the seconds of the busiest disk or link. Rounds know nothing of links.
func (b *builder) busiest(plan *Plan) float64 {
	w := newWorkload(b.disks)
	for _, l := range listLegs(plan.Moves) {
		w.add(w.burdens(l.from, l.to, plan.Moves[l.move].data(), 1), 1)
	}
	return w.peak
}

// roundsToSpread is the fewest rounds in which any choice of sources makes a route's copies: in
// each, a disk that has the item can give it to as many others as it has slots.
func (b *builder) roundsToSpread(route *Route) (rounds int) {
	var lacking []int
	for _, hop := range route.Hops {
		lacking = append(lacking, b.disks[hop.To].slots())
	}
	slices.Sort(lacking)

	slots := 0
	for _, holder := range route.Holders {
		slots += b.disks[holder].slots()
	}

	for ; len(lacking) > 0; rounds++ {
		rest := max(len(lacking)-slots, 0)
		for _, gained := range lacking[rest:] {
			slots += gained
		}
		lacking = lacking[:rest]
	}
	return rounds
}

func (r *relayer) growTrees() {
	moves := r.plan.Moves
	for i := range moves {
		r.countCertain(&moves[i], 1)
	}

	for i := range moves {
		m := &moves[i]
		if !m.mayRelay() {
			continue
		}

		r.countCertain(m, -1)
		m.Route = r.routes.intern(m.Route.Holders, m.Route.Target, r.tree(m))
		for _, hop := range m.Route.Hops {
			r.load[hop.From] += r.cost(m, hop, hop.From)
			r.load[hop.To] += r.cost(m, hop, hop.To)
		}
	}
}

// countCertain adds the work that a move brings whatever its tree: all that is received, and the first copy that is sent.
func (r *relayer) countCertain(m *Move, sign float64) {
	for i, hop := range m.Route.Hops {
		r.load[hop.To] += sign * r.cost(m, hop, hop.To)
		if i == 0 || !m.mayRelay() {
			r.load[hop.From] += sign * r.cost(m, hop, hop.From)
		}
	}
}

// cost is the time that a hop takes up on one of its ends.
func (r *relayer) cost(m *Move, hop Hop, end int32) float64 {
	slots := float64(r.disks[end].slots())
	if r.WholeItems {
		return 1 / slots
	}
	return (m.data()/pairShare(&r.disks[hop.From], &r.disks[hop.To]) + fileSeconds) / slots
}

// tree has each copy sent by the disk that would be done with it first. But each disk
// that loses its copy sends one itself, so that its own bytes are hashed before they are deleted.
func (r *relayer) tree(m *Move) (hops []Hop) {
	var senders []sender
	for _, holder := range m.Route.Holders {
		if !r.disks[holder].Unavailable {
			senders = append(senders, sender{disk: holder})
		}
	}
	losers := slices.Collect(m.Route.losers())

	for i, to := range r.receivers(m.Route) {
		end := func(s sender) float64 { return s.free + r.cost(m, Hop{s.disk, to}, s.disk) }

		chosen := slices.MinFunc(senders, func(x, y sender) int { return cmp.Compare(r.load[x.disk]+end(x), r.load[y.disk]+end(y)) }).disk
		if i < len(losers) {
			chosen = losers[i]
		}

		from := &senders[slices.IndexFunc(senders, func(s sender) bool { return s.disk == chosen })]
		from.free = end(*from)
		arrives := from.free
		if r.WholeItems {
			arrives = math.Ceil(arrives - 1e-9)
		}

		hops = append(hops, Hop{chosen, to})
		senders = append(senders, sender{to, arrives})
	}
	return hops
}

// receivers returns the disks that gain a copy. Those that get it first pass it on most, so the idle and the wide come first.
func (r *relayer) receivers(route *Route) (disks []int32) {
	for _, hop := range route.Hops {
		disks = append(disks, hop.To)
	}

	slices.SortStableFunc(disks, func(x, y int32) int {
		return cmp.Or(cmp.Compare(r.load[x], r.load[y]), cmp.Compare(r.disks[y].slots(), r.disks[x].slots()))
	})
	return disks
}
