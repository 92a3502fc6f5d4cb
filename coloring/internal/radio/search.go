package radio

import (
	"context"
	"math"
	"math/rand/v2"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// search improves a plan by annealing one small region at a time, around nodes
// that have more conflicts than they must. It keeps only what is no worse.
type search struct {
	*plan
	channels int32
	rng      *rand.Rand
	work     int // left to spend, in groups looked at

	region  []int32
	journal []struct{ group, channel int32 }
	// A move is the groups in moving, which have the links in leaving at the
	// nodes in touched.
	moving, touched []int32
	leaving         []int32
	// A group is in the region or move being built if its mark is the current one.
	marks []int
	mark  int
}

func newSearch(p *plan, channels int32, work int) *search {
	return &search{
		plan: p, channels: channels, work: work, rng: rand.New(rand.NewPCG(uint64(channels), 0)),
		leaving: make([]int32, p.nodes()), marks: make([]int, p.groups),
	}
}

// run stops at the bound, when ctx or the work ends, or after many passes in vain.
func (s *search) run(ctx context.Context, bound int64) {
	const patience = 300
	floor, _ := s.floors(s.channels)
	for stale := 0; stale < patience; stale++ {
		for _, i := range multigraph.Scatter(len(floor)) {
			v, before := int32(i), s.conflicts
			if s.work--; s.conflictsAt(v) == floor[v] {
				continue
			}
			if s.conflicts <= bound || s.work <= 0 || ctx.Err() != nil {
				return
			}
			if s.anneal(v); s.conflicts < before {
				stale = 0
			}
		}
		if s.conflicts <= bound {
			return
		}
	}
}

// descend makes every move of one group that lowers the conflicts, until there is none.
func (s *search) descend(ctx context.Context) {
	for before := s.conflicts + 1; s.conflicts < before && s.work > 0 && ctx.Err() == nil; {
		before = s.conflicts
		for g := int32(0); g < s.groups && s.work > 0; g++ {
			for c := range s.channels {
				if change, ok := s.weigh(g, c); ok && change < 0 {
					s.commit(c)
				}
			}
			s.journal = s.journal[:0]
		}
	}
}

// anneal heats and cools a region of random size around v.
func (s *search) anneal(v int32) {
	const sweeps, cold = 16, 0.3
	s.surround(v, 8<<s.rng.IntN(5))
	// Moving a large group takes more heat.
	heaviest := int32(1)
	for _, at := range s.byGroup.of(s.region[s.rng.IntN(len(s.region))]) {
		heaviest = max(heaviest, at.links)
	}
	heat := 0.4 + 1.2*s.rng.Float64()*float64(square(heaviest))
	cooling := math.Pow(cold/heat, 1.0/(sweeps-1))
	best, kept := s.conflicts, 0
	s.journal = s.journal[:0]
	for range sweeps {
		for _, g := range s.region {
			c := s.propose(g)
			change, ok := s.weigh(g, c)
			if !ok || change > 0 && float64(change) > heat*s.rng.ExpFloat64() {
				continue
			}
			if s.commit(c); s.conflicts <= best {
				best, kept = s.conflicts, len(s.journal)
			}
		}
		heat *= cooling
	}
	for i := len(s.journal) - 1; i >= kept; i-- {
		s.assign(s.journal[i].group, s.journal[i].channel)
	}
}

// surround makes the region the groups nearest to v.
func (s *search) surround(v int32, size int) {
	s.mark++
	s.region = s.region[:0]
	take := func(v int32) {
		here := s.byNode.of(v)
		offset := s.rng.IntN(len(here))
		for i := 0; i < len(here) && len(s.region) < size; i++ {
			if g := here[(i+offset)%len(here)].with; s.marks[g] != s.mark {
				s.marks[g], s.region = s.mark, append(s.region, g)
			}
		}
	}
	take(v)
	for i := 0; i < len(s.region) && len(s.region) < size; i++ {
		for _, at := range s.byGroup.of(s.region[i]) {
			take(at.with)
		}
	}
}

// propose picks any other channel or, as often, one that a node of g has tuned.
func (s *search) propose(g int32) int32 {
	if s.rng.IntN(2) == 0 {
		nodes := s.byGroup.of(g)
		here := s.at(nodes[s.rng.IntN(len(nodes))].with)
		if c := here[s.rng.IntN(len(here))].channel; c != s.channelOf[g] {
			return c
		}
	}
	return (s.channelOf[g] + 1 + s.rng.Int32N(s.channels-1)) % s.channels
}

// weigh prepares to move g to a channel and returns the change in conflicts. A
// node without a radio to spare retunes the one that g uses, which takes along
// that radio's other groups. It gives up on a move that spreads too far.
func (s *search) weigh(g, to int32) (change int64, ok bool) {
	const farthest = 24
	from := s.channelOf[g]
	if s.work--; from == to {
		return 0, false
	}
	s.mark++
	s.marks[g], s.moving, s.touched = s.mark, append(s.moving[:0], g), s.touched[:0]
	for i := 0; i < len(s.moving) && len(s.moving) <= farthest; i++ {
		for _, at := range s.byGroup.of(s.moving[i]) {
			v := at.with
			var have, join int32
			for _, t := range s.at(v) {
				switch t.channel {
				case from:
					have = t.links
				case to:
					join = t.links
				}
			}
			s.work -= 1 + int(s.tuned[v])/8
			left := s.leaving[v]
			change += 2 * int64(at.links) * int64(join-have+2*left+at.links)
			if s.leaving[v] += at.links; left > 0 {
				continue
			}
			s.touched = append(s.touched, v)
			if join == 0 && s.tuned[v] == s.radios[v] && at.links < have {
				s.takeAlong(v, from)
			}
		}
	}
	for _, v := range s.touched {
		s.leaving[v] = 0
	}
	return change, len(s.moving) <= farthest
}

func (s *search) takeAlong(v, channel int32) {
	here := s.byNode.of(v)
	s.work -= len(here) / 4
	for _, at := range here {
		if g := at.with; s.channelOf[g] == channel && s.marks[g] != s.mark {
			s.marks[g], s.moving = s.mark, append(s.moving, g)
		}
	}
}

// commit makes the move last weighed.
func (s *search) commit(to int32) {
	for _, g := range s.moving {
		s.journal = append(s.journal, struct{ group, channel int32 }{g, s.channelOf[g]})
		s.assign(g, to)
	}
}
