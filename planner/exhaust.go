package planner

import "slices"

// A drain of few units is searched exactly, unless that takes too many steps.
const (
	mostExactUnits = 64
	exactSteps     = 1 << 21
)

// exhaustion tries every way to place all units, by branch and bound.
type exhaustion struct {
	*packing
	order []int32
	// best holds the disks of the best answer so far, or nil. Only answers that lose less than limit are of use.
	best  []int32
	limit loss
}

// exhaust replaces the packing with the one that places every unit and loses least, if it finds a better one.
// It reports whether the search came to its end, so that no better one exists.
func (p *packing) exhaust() (complete bool) {
	if len(p.units) > mostExactUnits {
		return false
	}

	e := &exhaustion{packing: newPacking(p.start, p.units), limit: barred}
	e.order = e.largestFirst(e.isUnplaced)
	e.steps = exactSteps
	if short := p.shortcoming(); short.units == 0 {
		e.limit = short.loss
	}
	e.place(0, totalSpace(p.units), 0)

	for index, disk := range e.best {
		p.put(int32(index), disk)
	}
	return e.steps > 0
}

// place goes on with the units from next on, which take so much space. Those before have lost at least lost.
func (e *exhaustion) place(next int, space int64, lost loss) {
	if next == len(e.order) {
		e.keepIfBest()
		return
	}
	if !e.mayFit(space) {
		return
	}

	index := e.order[next]
	for _, o := range e.options(index, barred) {
		atLeast := e.lostWith(index, o, lost)
		if atLeast >= e.limit || e.steps <= 0 || !e.fits(index, o.disk) {
			continue
		}

		e.put(index, o.disk)
		e.place(next+1, space-e.units[index].space, atLeast)
		e.put(index, nowhere)
	}
}

// lostWith adds an option's loss to that so far. If another copy of the item was placed before, its loss may be in both.
func (e *exhaustion) lostWith(index int32, o option, lost loss) loss {
	s := e.start
	for _, i := range e.units[index].copies {
		item := s.item(i)
		for k := range int32(len(s.copiesOf(item))) {
			if item+k != i && e.at[item+k] != s.at[item+k] {
				return max(lost, o.loss)
			}
		}
	}
	return lost + o.loss
}

// mayFit reports whether the gaps that can take the smallest unit add up to so much space.
func (e *exhaustion) mayFit(space int64) bool {
	smallest := e.units[e.order[len(e.order)-1]].space
	for _, to := range e.start.targets {
		if room := e.room(to); room >= smallest && space > 0 {
			space -= room
		}
	}
	return space <= 0
}

func (e *exhaustion) keepIfBest() {
	e.steps -= len(e.units)
	if lost := e.shortcoming().loss; lost < e.limit {
		e.limit = lost
		e.best = slices.Clone(e.disk)
	}
}

// hopeless reports whether counting shows that the units cannot all be placed: one of
// them fits on no disk, or some of them need more than all the disks that are open to them have.
func (p *packing) hopeless() bool {
	s := p.start
	empty := newPacking(s, p.units)
	confined := p.largestFirst(p.isUnplaced)

	fitsAlone := func(index int32) bool {
		return slices.ContainsFunc(s.targets, func(to int32) bool { return empty.fits(index, to) && empty.loss(index, to) < barred })
	}
	if slices.ContainsFunc(confined, func(index int32) bool { return !fitsAlone(index) }) {
		return true
	}

	var need, have demand
	closed := slices.Clone(s.targets)
	for i := 0; i < len(confined); i++ {
		index := confined[i]
		need.bytes += p.units[index].space
		need.inodes += p.units[index].files

		closed = slices.DeleteFunc(closed, func(to int32) bool {
			if empty.loss(index, to) == barred {
				return false
			}
			confined = append(confined, p.on[to]...)
			have.bytes = min(have.bytes+empty.room(to), unlimited)
			have.inodes = min(have.inodes+max(s.spareInodes[to], 0), unlimited)
			return true
		})
	}
	return need.bytes > have.bytes || need.inodes > have.inodes
}
