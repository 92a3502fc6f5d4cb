package rounds

import (
	"context"
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// This file schedules a few vertices with very many parallel edges. The search would need time for
// each round there. So a scale model is scheduled instead, and its rounds are repeated in bulk.

const (
	// modelRounds is the length of a scale model's schedule, and modelPatience the effort spent on it.
	modelRounds   = 256
	modelPatience = 1 << 10
	// Each repeated round costs a cut tree. So a part with more vertices is never taken
	// in bulk, and one with more pairs only once a brief search has stalled.
	mostBulkVertices = 256
	fewPairs         = 512
)

// bundle is all the edges between two vertices that have no round yet.
type bundle struct {
	multigraph.Edge
	ids []int32
}

// bulk is a part that is being scheduled. What is left of it always has a bound of at most left rounds.
type bulk struct {
	slots   []int32
	bundles []bundle
	colors  []int32
	// used is the rounds that have been filled.
	used, left int32
}

// repetitive reports whether a part has few vertices for its rounds.
func (p *part) repetitive(rounds int32) bool {
	return len(p.slots) <= mostBulkVertices && rounds >= 4*modelRounds && len(p.Edges) >= 4*modelRounds
}

func (p *part) hasFewPairs() bool {
	_, counts := p.countPairs()
	return len(slices.DeleteFunc(counts, func(count int) bool { return count == 0 })) <= fewPairs
}

// countPairs numbers the pairs of vertices, and counts the edges of each.
func (p *part) countPairs() (pair func(multigraph.Edge) int32, counts []int) {
	n := int32(len(p.slots))
	pair = func(e multigraph.Edge) int32 { return min(e.U, e.V)*n + max(e.U, e.V) }

	counts = make([]int, n*n)
	for _, e := range p.Edges {
		counts[pair(e)]++
	}
	return pair, counts
}

// inBulk repeats rounds for as long as each lowers the bound by one, and leaves the short rest to the other methods.
func (s *scheduler) inBulk(ctx context.Context, p *part) error {
	b := newBulk(p)
	bound, err := b.bound(ctx)
	if err != nil {
		return err
	}
	if bound.Rounds > s.Bound.Rounds {
		s.Bound = Bound{Rounds: bound.Rounds}
		for _, v := range bound.Witness {
			s.Bound.Witness = append(s.Bound.Witness, int(p.VertexIDs[v]))
		}
		slices.Sort(s.Bound.Witness)
	}

	// With at most two odd slot counts, the Euler method meets the bound once that is known.
	if bound.Rounds > s.Rounds {
		s.Rounds = bound.Rounds
		if obstacle, err := s.byEuler(ctx, p); err != nil || obstacle == multigraph.None {
			return err
		}
	}

	b.left = max(p.within(s.Rounds), bound.Rounds)
	for b.left >= 2*modelRounds {
		before := b.left
		if err := b.repeatModel(ctx); err != nil {
			return err
		}
		if b.left > before-before/16 {
			break
		}
	}

	rest, err := b.finish(ctx, s.patience)
	if err != nil {
		return err
	}
	rounds := b.used + rest.Rounds

	// Only a schedule that meets a bound proves it exact.
	if rounds > s.Bound.Rounds && !s.boundIsExact {
		if err := s.raiseBound(ctx); err != nil {
			return err
		}
	}
	p.Export(b.colors, s.RoundOf)
	s.Rounds = max(s.Rounds, rounds, s.Bound.Rounds)
	s.Method = max(s.Method, rest.Method, BySearch)
	return nil
}

func newBulk(p *part) *bulk {
	n := int32(len(p.slots))
	pair, counts := p.countPairs()

	b := &bulk{slots: p.slots, colors: make([]int32, len(p.Edges))}
	index := make([]int, n*n)
	for key, count := range counts {
		if count > 0 {
			index[key] = len(b.bundles)
			b.bundles = append(b.bundles, bundle{multigraph.Edge{U: int32(key) / n, V: int32(key) % n}, make([]int32, 0, count)})
		}
	}

	for id, e := range p.Edges {
		bundle := &b.bundles[index[pair(e)]]
		bundle.ids = append(bundle.ids, int32(id))
	}
	return b
}

// repeatModel schedules a scaled-down copy of what is left, and repeats each of its rounds. It keeps a
// quarter back, so that the rest resembles the whole and is not made of what no model could place.
func (b *bulk) repeatModel(ctx context.Context) error {
	scale := int(b.left / modelRounds)
	var edges []multigraph.Edge
	var bundleOf []int
	for i, bundle := range b.bundles {
		for range len(bundle.ids) / scale {
			edges = append(edges, bundle.Edge)
			bundleOf = append(bundleOf, i)
		}
	}

	model, err := b.schedule(ctx, edges, modelPatience, 0)
	if err != nil {
		return err
	}

	patterns := make([][]int, model.Rounds)
	for i, round := range model.RoundOf {
		patterns[round] = append(patterns[round], bundleOf[i])
	}
	slices.SortFunc(patterns, slices.Compare)

	for len(patterns) > 0 {
		same := 1
		for same < len(patterns) && slices.Equal(patterns[same], patterns[0]) {
			same++
		}
		if err := b.repeat(ctx, patterns[0], min(int32(same*scale*3/4), b.left-1)); err != nil {
			return err
		}
		patterns = patterns[same:]
	}
	return nil
}

// repeat fills up to most rounds with one edge for each entry of a pattern: as many as still lower the bound.
func (b *bulk) repeat(ctx context.Context, pattern []int, most int32) error {
	for times := most; times > most/8; times /= 2 {
		counts := b.counts()
		for _, i := range pattern {
			counts[i] -= times
		}

		denser, err := b.exceeding(ctx, counts, b.left-times)
		if err != nil {
			return err
		}
		if denser.Rounds <= b.left-times {
			b.fill(pattern, times)
			return nil
		}
	}
	return nil
}

func (b *bulk) fill(pattern []int, times int32) {
	for _, i := range pattern {
		bundle := &b.bundles[i]
		for round, id := range bundle.ids[:times] {
			b.colors[id] = b.used + int32(round)
		}
		bundle.ids = bundle.ids[times:]
	}

	b.used += times
	b.left -= times
}

// finish schedules the edges that are left, after the rounds that are filled.
func (b *bulk) finish(ctx context.Context, patience int) (*Result, error) {
	var edges []multigraph.Edge
	var ids []int32
	for _, bundle := range b.bundles {
		edges = append(edges, slices.Repeat([]multigraph.Edge{bundle.Edge}, len(bundle.ids))...)
		ids = append(ids, bundle.ids...)
	}

	rest, err := b.schedule(ctx, edges, patience, b.left)
	if err != nil {
		return nil, err
	}
	for i, round := range rest.RoundOf {
		b.colors[ids[i]] = b.used + round
	}
	return rest, nil
}

// schedule is Auto without this method. It need not take fewer rounds than enough.
func (b *bulk) schedule(ctx context.Context, edges []multigraph.Edge, patience int, enough int32) (*Result, error) {
	s := newScheduler(b.slots, edges)
	s.patience = patience
	s.nested = true
	if err := s.raiseBound(ctx); err != nil {
		return nil, err
	}

	s.Rounds = max(s.Rounds, enough)
	return s.auto(ctx)
}

func (b *bulk) counts() []int32 {
	counts := make([]int32, len(b.bundles))
	for i, bundle := range b.bundles {
		counts[i] = int32(len(bundle.ids))
	}
	return counts
}

// bound is exactBound at a cost that does not depend on the number of edges.
func (b *bulk) bound(ctx context.Context) (bound Bound, err error) {
	for {
		denser, err := b.exceeding(ctx, b.counts(), bound.Rounds)
		if err != nil || denser.Rounds <= bound.Rounds {
			return bound, err
		}
		bound = denser
	}
}

// exceeding returns a bound above q for bundles of the given sizes, if there is one.
func (b *bulk) exceeding(ctx context.Context, counts []int32, q int32) (Bound, error) {
	degree := make([]int32, len(b.slots))
	for i, bundle := range b.bundles {
		degree[bundle.U] += counts[i]
		degree[bundle.V] += counts[i]
	}
	if bound := degreeBound(b.slots, degree); bound.Rounds > q {
		return bound, nil
	}

	// This is idleNetwork. No cut that is lighter than q tells a link of q from a heavier one.
	root := int32(len(b.slots))
	net := newNetwork(len(b.slots)+1, func(yield func(link)) {
		for i, bundle := range b.bundles {
			weight := min(counts[i], q)
			yield(link{bundle.U, bundle.V, weight, weight})
		}
		for v := range root {
			idle := int32(min(int64(q)*int64(b.slots[v])-int64(degree[v]), int64(q)))
			yield(link{v, root, idle, idle})
		}
	})

	tree, err := newCutTree(ctx, net, len(b.slots), q)
	if err != nil {
		return Bound{}, err
	}
	return tree.densestOddSet(b.slots), nil
}
