package planner

import (
	"cmp"
	"context"
	"math"
	"slices"
)

// choice is a leg that more than one holder could send.
type choice struct {
	leg int32
	// losersOnly restricts it to the disks that lose a copy, each sending at most one.
	losersOnly bool
}

// balancer picks sources so that the busiest disk ends soonest. It starts greedily, then shifts legs
// along augmenting paths until every disk is under a limit, which rises only when no path is left.
// For whole items that is a maximum flow, and the result is exact.
type balancer struct {
	*builder
	legs    []leg
	choices []choice
	// open lists the choices that each disk could send; next is how far a phase has read each list.
	open  [][]int32
	next  []int
	level []int32
	// A disk is within the limit if load is at most limit times width.
	load, width []float64
	limit       float64
}

// chooseSources rewrites the sources of legs.
func (b *builder) chooseSources(ctx context.Context, legs []leg) error {
	s := &balancer{builder: b, legs: legs}
	s.findChoices()
	if len(s.choices) == 0 {
		return nil
	}
	s.startGreedily()
	for step := 1.001; s.findLevels(); {
		if err := ctx.Err(); err != nil {
			return err
		}
		if s.relieve() {
			continue
		}
		// Nothing can leave the disks that the search reached, so they must share their load.
		var load, width float64
		for d, level := range s.level {
			if level > 0 {
				load, width = load+s.load[d], width+s.width[d]
			}
		}
		if b.WholeItems {
			s.limit = max(s.limit+1, math.Ceil(load/width))
		} else {
			s.limit, step = max(s.limit, load/width)*step, 1+(step-1)*1.3
		}
	}
	if !b.WholeItems && uneven(b.disks) {
		s.spareSlowEnds()
	}
	b.reroute(legs)
	return ctx.Err()
}

// spareSlowEnds goes over the choices again with what the search leaves out: a slow
// disk holds a slot of the fast one too, and the disks of a host share its link.
func (s *balancer) spareSlowEnds() {
	w := newWorkload(s.disks)
	burdens := func(l leg, from int32) [4]burden { return w.burdens(from, l.to, s.plan.Moves[l.move].data(), 1) }
	for _, l := range s.legs {
		w.add(burdens(l, l.from), 1)
	}

	// Blunt sweeps make the large shifts, and sharp ones lower the peak.
	for _, sharpness := range []int{3, 4, 5, 6, fullSharpness, fullSharpness} {
		w.sharpness = sharpness
		w.peak = slices.Max(w.seconds)

		for _, c := range s.choices {
			l := &s.legs[c.leg]
			w.add(burdens(*l, l.from), -1)

			least := w.strain(burdens(*l, l.from))
			for _, holder := range s.move(c).Route.Holders {
				if strain := w.strain(burdens(*l, holder)); strain < least && s.allowed(c, holder) {
					least = strain
					l.from = holder
				}
			}
			w.add(burdens(*l, l.from), 1)
		}
	}
}

func (s *balancer) findChoices() {
	first := 0
	for i := range s.plan.Moves {
		r := s.plan.Moves[i].Route
		losers := len(r.Holders) + len(r.Hops) - len(r.Target)
		for h := range r.Hops {
			free := s.TrustReplicas || h >= losers
			if len(r.Holders) > 1 && (free || losers > len(r.Hops)) {
				s.choices = append(s.choices, choice{leg: int32(first + h), losersOnly: !free})
			}
		}
		first += len(r.Hops)
	}
}

func (s *balancer) move(c choice) *Move { return &s.plan.Moves[s.legs[c.leg].move] }

// weight is what a move adds to a disk's load.
func (s *balancer) weight(m *Move, disk int32) float64 {
	if s.WholeItems {
		return 1
	}
	return m.data() + fileSeconds*s.disks[disk].share()
}

// allowed reports whether a holder may take over a choice.
func (s *balancer) allowed(c choice, disk int32) bool {
	if s.disks[disk].Unavailable || !c.losersOnly {
		return !s.disks[disk].Unavailable
	}
	r := s.move(c).Route
	first := int(c.leg) - slices.IndexFunc(r.Hops, func(h Hop) bool { return h.To == s.legs[c.leg].to })
	return !r.wants(disk) && !slices.ContainsFunc(s.legs[first:first+len(r.Hops)], func(l leg) bool { return l.from == disk })
}

// assign makes disk the source of a choice; -1 means none.
func (s *balancer) assign(c choice, disk int32) {
	l := &s.legs[c.leg]
	if l.from >= 0 {
		s.load[l.from] -= s.weight(s.move(c), l.from)
	}
	if l.from = disk; disk >= 0 {
		s.load[disk] += s.weight(s.move(c), disk)
	}
}

func (s *balancer) startGreedily() {
	n := len(s.disks)
	s.load, s.width, s.open = make([]float64, n), make([]float64, n), make([][]int32, n)
	s.next, s.level = make([]int, n), make([]int32, n)
	for _, c := range s.choices {
		s.legs[c.leg].from = -1
	}
	for _, l := range s.legs {
		s.load[l.to] += s.weight(&s.plan.Moves[l.move], l.to)
		if l.from >= 0 {
			s.load[l.from] += s.weight(&s.plan.Moves[l.move], l.from)
		}
	}
	for d := range s.disks {
		if s.width[d] = float64(s.disks[d].slots()); !s.WholeItems {
			s.width[d] *= s.disks[d].share()
		}
		s.limit = max(s.limit, s.load[d]/s.width[d])
	}
	if s.WholeItems {
		s.limit = math.Ceil(s.limit)
	} else {
		slices.SortFunc(s.choices, func(x, y choice) int {
			return cmp.Or(cmp.Compare(s.move(y).Size, s.move(x).Size), cmp.Compare(x.leg, y.leg))
		})
	}
	for i, c := range s.choices {
		m, best, least := s.move(c), int32(-1), math.Inf(1)
		for _, d := range m.Route.Holders {
			s.open[d] = append(s.open[d], int32(i))
			// On a tie the disk that loses its copy sends it, and so needs no trust.
			after := (s.load[d] + s.weight(m, d)) / s.width[d]
			if (after < least || after == least && !m.Route.wants(d)) && s.allowed(c, d) {
				best, least = d, after
			}
		}
		s.assign(c, best)
	}
}

func (s *balancer) fits(disk int32, extra float64) bool {
	return s.load[disk]+extra <= s.limit*s.width[disk]
}

// findLevels numbers the disks by their distance from one over the limit, from 1, and reports
// whether there is any such disk.
func (s *balancer) findLevels() bool {
	clear(s.level)
	clear(s.next)
	var queue []int32
	for d := range int32(len(s.disks)) {
		if !s.fits(d, 0) {
			s.level[d], queue = 1, append(queue, d)
		}
	}
	for i := 0; i < len(queue); i++ {
		from := queue[i]
		for _, index := range s.open[from] {
			c := s.choices[index]
			if s.legs[c.leg].from != from {
				continue
			}
			for _, d := range s.move(c).Route.Holders {
				if s.level[d] == 0 && s.allowed(c, d) {
					s.level[d], queue = s.level[from]+1, append(queue, d)
				}
			}
		}
	}
	return len(queue) > 0
}

// relieve runs one phase, and reports whether it took load off a disk over the limit.
func (s *balancer) relieve() bool {
	progress := false
	for d, level := range s.level {
		if before := s.load[d]; level == 1 {
			s.shed(int32(d), 0)
			progress = progress || s.load[d] < before
		}
	}
	return progress
}

// shed hands legs to other holders until extra fits on the disk.
func (s *balancer) shed(from int32, extra float64) bool {
	for ; !s.fits(from, extra); s.next[from]++ {
		if s.next[from] == len(s.open[from]) {
			return false
		}
		c := s.choices[s.open[from][s.next[from]]]
		if s.legs[c.leg].from != from {
			continue
		}
		for _, d := range s.move(c).Route.Holders {
			if s.level[d] == 1 || d == from || !s.allowed(c, d) {
				continue
			}
			weight := s.weight(s.move(c), d)
			// Shedding may give d a sibling of this leg, so ask again.
			if s.fits(d, weight) || s.level[d] == s.level[from]+1 && s.shed(d, weight) && s.allowed(c, d) {
				s.assign(c, d)
				break
			}
		}
	}
	return true
}
