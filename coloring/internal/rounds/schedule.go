// Package rounds schedules the edges of a multigraph so that no vertex has more
// edges in one round than it has slots.
package rounds

import (
	"context"
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// Method says how a schedule was made.
type Method int

// The methods, from the strongest guarantee to the weakest.
const (
	ByEuler Method = iota
	BySearch
	ByOrbits
)

// Result is a schedule with its lower bound.
type Result struct {
	RoundOf []int32
	Rounds  int32
	Bound   Bound
	// Method is the weakest that any component needed.
	Method Method
	// Obstacle is the vertex because of which Even gave no schedule, or None.
	Obstacle int32
}

// scheduler works through the components of one graph.
type scheduler struct {
	Result
	slots, degree []int32
	edges         []multigraph.Edge
	// guessed is set once the odd sets around a stall have been tried.
	boundIsExact, guessed bool
	// patience is how many edges the search may walk to place one, beyond an
	// allowance for the size of the graph.
	patience int
	// nested is set while scheduling on behalf of inBulk.
	nested bool
}

func newScheduler(slots []int32, edges []multigraph.Edge) *scheduler {
	s := &scheduler{slots: slots, edges: edges, degree: multigraph.Degrees(len(slots), edges), patience: 1 << 21}
	s.RoundOf, s.Obstacle = make([]int32, len(edges)), multigraph.None
	s.Bound = degreeBound(slots, s.degree)
	s.Rounds = s.Bound.Rounds
	return s
}

// Even schedules in exactly LB1 rounds, or names an obstacle.
func Even(ctx context.Context, slots []int32, edges []multigraph.Edge) (*Result, error) {
	s := newScheduler(slots, edges)
	for _, c := range multigraph.Components(len(slots), edges) {
		part := s.part(c)
		obstacle, err := s.byEuler(ctx, part)
		if err != nil {
			return nil, err
		}
		if obstacle != multigraph.None {
			return &Result{Obstacle: c.VertexIDs[obstacle]}, nil
		}
	}
	return s.finish(), nil
}

// Orbit schedules in at most L + ⌊√(4.5·L)⌋ rounds, L being the exact bound.
func Orbit(ctx context.Context, slots []int32, edges []multigraph.Edge) (*Result, error) {
	s := newScheduler(slots, edges)
	if err := s.raiseBound(ctx); err != nil {
		return nil, err
	}
	for _, c := range multigraph.Components(len(slots), edges) {
		if err := s.byOrbits(ctx, s.part(c)); err != nil {
			return nil, err
		}
	}
	s.Method = ByOrbits
	return s.finish(), nil
}

// Auto gives each component to the first of the three methods that succeeds.
func Auto(ctx context.Context, slots []int32, edges []multigraph.Edge) (*Result, error) {
	return newScheduler(slots, edges).auto(ctx)
}

func (s *scheduler) auto(ctx context.Context) (*Result, error) {
	components := multigraph.Components(len(s.slots), s.edges)
	for i := range components {
		s.tryWhole(&components[i])
	}
	for _, c := range components {
		if err := s.byAnyMethod(ctx, s.part(c)); err != nil {
			return nil, err
		}
	}
	return s.finish(), nil
}

type part struct {
	multigraph.Component
	slots, degree []int32
}

func (s *scheduler) part(c multigraph.Component) *part {
	return &part{c, multigraph.Gather(s.slots, c.VertexIDs), multigraph.Gather(s.degree, c.VertexIDs)}
}

// within caps a number of rounds at one that every method meets on this part,
// so that a small component costs little beside a long schedule.
func (p *part) within(rounds int32) int32 { return min(rounds, 2*slices.Max(p.degree)) }

func (s *scheduler) raiseBound(ctx context.Context) (err error) {
	s.Bound, err = exactBound(ctx, s.slots, s.edges)
	s.Rounds, s.boundIsExact = s.Bound.Rounds, true
	return err
}

func (s *scheduler) byEuler(ctx context.Context, p *part) (obstacle int32, err error) {
	if err := ctx.Err(); err != nil {
		return multigraph.None, err
	}
	q := p.within(s.Rounds)
	arcs, obstacle := orientToFit(&p.Component, p.slots, p.degree, q)
	if obstacle != multigraph.None {
		return obstacle, nil
	}
	colors, err := multigraph.Decompose(ctx, len(p.slots), arcs, q)
	p.Export(colors, s.RoundOf)
	return multigraph.None, err
}

// searchFirst reports whether first fit and a brief search should be quicker than the
// Euler method: the part is too large for the cache, and its trails can branch.
func (p *part) searchFirst(rounds int32) bool {
	const large = 1 << 17
	ends := 2 * int64(len(p.Edges))
	return len(p.Edges) >= large && 2*ends > 3*int64(rounds)*int64(len(p.slots))
}

func (s *scheduler) byAnyMethod(ctx context.Context, p *part) error {
	repetitive := !s.nested && p.repetitive(p.within(s.Rounds))
	searchFirst := p.searchFirst(p.within(s.Rounds))
	if !searchFirst {
		if obstacle, err := s.byEuler(ctx, p); err != nil || obstacle == multigraph.None {
			return err
		}
	}
	d, err := newDraft(ctx, p.slots, p.degree, p.Edges, p.within(s.Rounds))
	if err != nil {
		return err
	}
	if repetitive && len(d.left) > 0 && p.hasFewPairs() {
		return s.byEulerOrBulk(ctx, p, searchFirst)
	}

	done, err := d.search(ctx, min(s.patience, 1<<10+len(p.Edges)/4))
	if err == nil && !done && repetitive {
		return s.byEulerOrBulk(ctx, p, searchFirst)
	}
	if err == nil && !done && searchFirst {
		if obstacle, err := s.byEuler(ctx, p); err != nil || obstacle == multigraph.None {
			return err
		}
	}
	// The cut tree is built only once a brief search has stalled.
	if err == nil && !done && !s.boundIsExact {
		if s.guessed || !s.tryAround(p, d) {
			err = s.raiseBound(ctx)
		}
		if s.guessed = true; err == nil && p.within(s.Rounds) > d.Colors() {
			return s.byAnyMethod(ctx, p)
		}
	}
	patience := s.patience * (1 + len(p.Edges)>>18)
	if err == nil && !done {
		done, err = d.search(ctx, patience)
	}
	// L is not always attainable, and one more round is within the guarantee.
	if err == nil && !done && d.Colors() == s.Bound.Rounds {
		d.AddColor()
		done, err = d.search(ctx, patience)
	}
	if err != nil {
		return err
	}
	if !done {
		return s.byOrbits(ctx, p)
	}
	p.Export(inInputOrder(d.Color), s.RoundOf)
	s.Rounds, s.Method = max(s.Rounds, d.Colors()), max(s.Method, BySearch)
	return nil
}

// byEulerOrBulk leaves out the search, whose every step costs time for each round.
func (s *scheduler) byEulerOrBulk(ctx context.Context, p *part, tryEuler bool) error {
	if tryEuler {
		if obstacle, err := s.byEuler(ctx, p); err != nil || obstacle == multigraph.None {
			return err
		}
	}
	return s.inBulk(ctx, p)
}

func (s *scheduler) byOrbits(ctx context.Context, p *part) error {
	d, err := newDraft(ctx, p.slots, p.degree, p.Edges, p.within(s.Bound.Rounds))
	if err != nil {
		return err
	}
	colors, err := newOrbits(d, p.degree).run(ctx)
	if err != nil {
		return err
	}
	p.Export(inInputOrder(colors), s.RoundOf)
	s.Rounds, s.Method = max(s.Rounds, slices.Max(colors)+1), ByOrbits
	return nil
}

// finish drops empty rounds, which only a schedule above the bound can have.
func (s *scheduler) finish() *Result {
	if s.Rounds > s.Bound.Rounds {
		before := make([]int32, s.Rounds+1)
		for _, r := range s.RoundOf {
			before[r+1] = 1
		}
		for r := range s.Rounds {
			before[r+1] += before[r]
		}
		s.RoundOf, s.Rounds = multigraph.Gather(before, s.RoundOf), before[s.Rounds]
	}
	return &s.Result
}
