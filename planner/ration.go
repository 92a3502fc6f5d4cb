package planner

import (
	"cmp"
	"context"
	"slices"
)

const (
	// rationed is the Algorithm of a plan whose rounds were built around the space available.
	rationed = "rationed"
	// lookahead is how many blocked items of a lane are passed over in an ordinary round.
	lookahead = 32
)

// rationer builds rounds one at a time when space is scarce, serving the disks with most work left
// first. A move is admitted only when all its new copies have room, so what starts also ends.
type rationer struct {
	*builder
	packer    packer
	legs      []leg
	moves     []progress
	state     []diskState
	lanes     map[Hop]*lane
	transfers []Transfer
	round     int32
	// left counts the moves that have not finished.
	left int
	// ended holds the legs whose last range is in this round.
	ended []int32
	// thorough makes this round try every item; relaxed also lets any item use up the headroom.
	thorough, relaxed bool
	// flowing and pinched report that this round has a transfer of useful size, and one that lack of
	// space cut to a trickle.
	flowing, pinched bool
	mayPark          bool
}

type progress struct {
	// first is the move's first leg, and open the number unfinished.
	first, open int32
	admitted    bool
	// parking is set while a parking leg is underway. parked lists those legs.
	parking bool
	parked  []int32
}

type diskState struct {
	// room is what is free and unreserved; wanted is what moves not yet admitted will bring.
	room, wanted int64
	// headroom is kept for items that free space on another short disk.
	headroom int64
	// work is the seconds of transfers left, and idle the slots unused in this round.
	work  float64
	idle  int
	lanes []*lane
	// leaving holds the moves that free space here.
	leaving []int32
}

// short reports that the disk must give data away before all that it waits for can arrive.
func (d *diskState) short() bool { return d.wanted > max(d.room, 0) }

// lane holds the legs from one disk to another.
type lane struct {
	Hop
	// active legs have their space, and the first is sent up to offset. The others are waiting.
	active, waiting []int32
	offset          int64
	// smallest is at most the space of any waiting leg.
	smallest int64
	listed   bool
}

// ration replaces the plan's transfers with ones that fit.
func (b *builder) ration(ctx context.Context, seconds float64) error {
	b.plan.Transfers = nil
	b.plan.Ordered = false
	for attempt := 0; ; attempt++ {
		r := newRationer(b, seconds)
		r.mayPark = attempt < 3
		if err := r.run(ctx); err != nil {
			return err
		}
		stranded, err := r.giveUpRest()
		if err != nil {
			return err
		}
		if !stranded {
			r.recordParking()
			b.plan.Transfers, b.plan.Rounds, b.plan.Algorithm = r.transfers, int(r.round), rationed
		}
		b.dropGivenUp()
		if !stranded {
			_, err := b.color(ctx, r.transfers)
			return err
		}
	}
}

func newRationer(b *builder, seconds float64) *rationer {
	moves := b.plan.Moves
	r := &rationer{builder: b, legs: listLegs(moves), lanes: map[Hop]*lane{}}
	r.packer = packer{moves: moves, whole: b.WholeItems, seconds: seconds}
	r.moves, r.state = make([]progress, len(moves)), make([]diskState, len(b.disks))
	for d := range r.state {
		r.state[d].room = b.plan.Disks[d].Room
	}
	first := int32(0)
	for i := range moves {
		hops := int32(len(moves[i].Route.Hops))
		r.moves[i], first = progress{first: first, open: hops}, first+hops
		for d := range moves[i].Route.losers() {
			if hops == 0 {
				r.state[d].room += moves[i].Frees(b.disks, d)
			} else {
				r.state[d].leaving = append(r.state[d].leaving, int32(i))
			}
		}
		r.left += int(min(hops, 1))
	}

	waiting := make([]int32, len(r.legs))
	for i, l := range r.legs {
		r.state[l.to].wanted += r.takes(l)
		r.charge(l, 1)
		waiting[i] = int32(i)
	}
	b.followPlatter(r.legs, waiting)
	for _, index := range waiting {
		r.wait(index)
	}

	for _, l := range r.legs {
		if m := &moves[l.move]; r.unblocks(l.move) {
			load := b.disks[l.to].Takes(m.Space)
			if !b.WholeItems {
				load = max(load, int64(min(seconds*b.disks[l.to].share(), maxPieceBytes)))
			}
			r.state[l.to].headroom = max(r.state[l.to].headroom, load*int64(min(b.disks[l.to].slots(), 4)))
		}
	}
	return r
}

// takes is the space that a leg's copy uses up on its destination.
func (r *rationer) takes(l leg) int64 { return r.disks[l.to].Takes(r.plan.Moves[l.move].Space) }

// charge adds a leg to the work of its disks, or with sign -1 takes it off.
func (r *rationer) charge(l leg, sign float64) {
	cost := 1.0
	if !r.WholeItems {
		cost = r.plan.Moves[l.move].data()/pairShare(&r.disks[l.from], &r.disks[l.to]) + fileSeconds
	}
	r.state[l.from].work += sign * cost
	r.state[l.to].work += sign * cost
}

// laneOf returns a leg's lane, and makes sure that its disks know of it.
func (r *rationer) laneOf(l leg) *lane {
	hop := Hop{l.from, l.to}
	ln := r.lanes[hop]
	if ln == nil {
		ln = &lane{Hop: hop, smallest: unlimited}
		r.lanes[hop] = ln
	}
	if !ln.listed {
		ln.listed = true
		r.state[l.from].lanes = append(r.state[l.from].lanes, ln)
		r.state[l.to].lanes = append(r.state[l.to].lanes, ln)
	}
	return ln
}

func (r *rationer) wait(index int32) {
	ln := r.laneOf(r.legs[index])
	ln.waiting = append(ln.waiting, index)
	ln.smallest = min(ln.smallest, r.takes(r.legs[index]))
}

// run adds rounds until every move has finished or none can go on.
func (r *rationer) run(ctx context.Context) error {
	order := make([]int32, len(r.disks))
	for d := range order {
		order[d] = int32(d)
	}
	for ; r.left > 0; r.round++ {
		if err := ctx.Err(); err != nil {
			return err
		}
		r.prepare(order)
		start := len(r.transfers)
		empty := func() bool { return len(r.transfers) == start }
		trickling := r.pinched && !r.flowing
		r.thorough, r.relaxed, r.flowing, r.pinched = false, false, false, false
		if trickling && r.mayPark { // widen the gap that the exchange passes through
			r.park(r.cycles(), false)
		}
		if r.fill(order); empty() {
			r.thorough = true
			r.fill(order)
		}
		if empty() && r.mayPark {
			r.park(r.cycles(), false)
		}
		if empty() {
			r.relaxed = true
			r.fill(order)
		}
		if empty() && r.mayPark {
			if r.park(r.cycles(), true); empty() {
				r.park(order, true)
			}
		}
		if empty() {
			return nil
		}
		r.endRound()
	}
	return nil
}

// prepare frees every slot, forgets empty lanes and sorts the disks by the time they still need.
func (r *rationer) prepare(order []int32) {
	for d := range r.state {
		s := &r.state[d]
		s.idle = r.disks[d].slots()
		if r.round%16 == 0 {
			s.lanes = slices.DeleteFunc(s.lanes, func(ln *lane) bool {
				ln.listed = len(ln.active)+len(ln.waiting) > 0
				return !ln.listed
			})
		}
	}
	slices.SortFunc(order, func(x, y int32) int { return cmp.Or(cmp.Compare(r.urgency(y), r.urgency(x)), cmp.Compare(x, y)) })
}

func (r *rationer) urgency(d int32) float64 { return r.state[d].work / float64(r.disks[d].slots()) }

// fill gives each disk in turn as many transfers as it has slots, with its most urgent partners.
func (r *rationer) fill(order []int32) {
	var open []*lane
	for _, d := range order {
		if r.state[d].idle == 0 {
			continue
		}
		open = open[:0]
		for _, ln := range r.state[d].lanes {
			if r.usable(ln) {
				open = append(open, ln)
			}
		}
		for r.state[d].idle > 0 && len(open) > 0 {
			best, most := 0, -1.0
			for i, ln := range open {
				if urgency := r.urgency(ln.From + ln.To - d); urgency > most {
					best, most = i, urgency
				}
			}
			if !r.usable(open[best]) || !r.send(open[best]) {
				open = slices.Delete(open, best, best+1)
			}
		}
	}
}

func (r *rationer) usable(ln *lane) bool {
	return r.state[ln.From].idle > 0 && r.state[ln.To].idle > 0 &&
		(len(ln.active) > 0 || len(ln.waiting) > 0 && ln.smallest <= max(r.state[ln.To].room, 0))
}

// send adds one transfer along a lane, if anything can go.
func (r *rationer) send(ln *lane) bool {
	p := &r.packer
	p.begin(&r.disks[ln.From], &r.disks[ln.To])
	finished := true
	for finished && (len(ln.active) > 0 || r.admitFrom(ln)) {
		index := ln.active[0]
		if ln.offset, finished = p.add(r.legs[index].move, ln.offset, p.seconds); finished {
			ln.active, ln.offset = ln.active[1:], 0
			r.ended = append(r.ended, index)
			finished = !p.whole && p.spent < p.seconds
		}
	}
	if p.count() == 0 {
		return false
	}
	if !finished || p.spent > p.seconds/8 {
		r.flowing = true
	} else if len(ln.waiting) > 0 {
		r.pinched = true
	}
	t := p.end(ln.From, ln.To)
	t.Round = r.round
	r.transfers = append(r.transfers, t)
	p.renew()
	spent := p.spent
	if p.whole {
		spent = 1
	}
	for _, d := range []int32{ln.From, ln.To} {
		r.state[d].idle--
		r.state[d].work = max(r.state[d].work-spent, 0)
	}
	return true
}

// admitFrom admits one move that waits in a lane. Blocked legs go to the back.
func (r *rationer) admitFrom(ln *lane) bool {
	tries := len(ln.waiting)
	if !r.thorough {
		tries = min(tries, lookahead)
	}
	for tries > 0 && len(ln.waiting) > 0 && ln.smallest <= max(r.state[ln.To].room, 0) {
		index := ln.waiting[0]
		ln.waiting = ln.waiting[1:]
		l := r.legs[index]
		switch move := &r.moves[l.move]; {
		case move.admitted || l.from != ln.From: // admitted through another lane, or parked since
		case move.parking || r.blocker(l.move) >= 0:
			ln.waiting = append(ln.waiting, index)
			tries--
		default:
			move.admitted = true
			for i := move.first; i < move.first+move.open; i++ {
				r.state[r.legs[i].to].wanted -= r.takes(r.legs[i])
				r.activate(i)
			}
			return true
		}
	}
	return false
}

// activate reserves a leg's space and queues it.
func (r *rationer) activate(index int32) *lane {
	l := r.legs[index]
	r.state[l.to].room -= r.takes(l)
	ln := r.laneOf(l)
	ln.active = append(ln.active, index)
	return ln
}

// blocker returns a disk that has no room for a move, or -1.
func (r *rationer) blocker(move int32) int32 {
	m := &r.plan.Moves[move]
	for _, hop := range m.Route.Hops {
		d := &r.state[hop.To]
		if m.Space == 0 || !d.short() {
			continue
		}
		space := r.disks[hop.To].Takes(m.Space)
		if space > d.room {
			return hop.To
		}
		// Filling the last gap with an item that frees nothing useful would stop the exchange, and
		// bringing a parked item home early would undo the parking.
		if !r.relaxed && !r.unblocks(move) && (space > d.room-d.headroom || r.moves[move].parked != nil) {
			return hop.To
		}
	}
	return -1
}

// unblocks reports whether finishing a move frees space on a short disk.
func (r *rationer) unblocks(move int32) bool {
	for d := range r.plan.Moves[move].Route.losers() {
		if r.state[r.standIn(move, d)].short() {
			return true
		}
	}
	return false
}

func (r *rationer) endRound() {
	for _, index := range r.ended {
		l := r.legs[index]
		move, m := &r.moves[l.move], &r.plan.Moves[l.move]
		if move.parking {
			move.parking = false
			r.state[l.from].room += m.Frees(r.disks, l.from)
		} else if move.open--; move.open == 0 {
			r.left--
			for d := range m.Route.losers() {
				holder := r.standIn(l.move, d)
				r.state[holder].room += m.Frees(r.disks, holder)
			}
		}
	}
	r.ended = r.ended[:0]
}

// giveUpRest deals with the moves that could not go on, and reports whether any of them was left
// parked, which spoils the rounds built.
func (r *rationer) giveUpRest() (stranded bool, err error) {
	var nearest *SpaceError
	r.relaxed = true
	for i := range r.moves {
		if r.moves[i].open == 0 {
			continue
		}
		m, d := &r.plan.Moves[i], r.blocker(int32(i))
		if short := r.disks[d].Takes(m.Space) - r.state[d].room; nearest == nil || short < nearest.Short {
			nearest = &SpaceError{Disk: r.disks[d].Name, Short: short}
		}
		stranded = stranded || r.moves[i].parked != nil
		r.giveUp(m, d)
	}
	if nearest != nil && !r.Lenient {
		return false, nearest
	}
	return stranded, nil
}
