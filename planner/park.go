package planner

import "slices"

// standIn returns the disk where a holder's copy is parked, or else the holder.
func (r *rationer) standIn(move, holder int32) int32 {
	for _, index := range r.moves[move].parked {
		if r.legs[index].from == holder {
			return r.legs[index].to
		}
	}
	return holder
}

// parkable reports whether a move still waits to take its copy off a disk.
func (r *rationer) parkable(move, disk int32) bool {
	return !r.moves[move].admitted && r.plan.Moves[move].Space > 0 && r.standIn(move, disk) == disk
}

// awaits returns the disk that blocks a move, or else a short one that it goes to, or -1.
func (r *rationer) awaits(move int32) int32 {
	if d := r.blocker(move); d >= 0 {
		return d
	}
	for _, hop := range r.plan.Moves[move].Route.Hops {
		if r.state[hop.To].short() {
			return hop.To
		}
	}
	return -1
}

// cycles returns short disks that wait for each other in a circle. Parking helps only there.
func (r *rationer) cycles() []int32 {
	waitsFor := make([]int32, len(r.state))
	for d := range int32(len(r.state)) {
		s := &r.state[d]
		for len(s.leaving) > 0 && !r.parkable(s.leaving[0], d) {
			s.leaving = s.leaving[1:]
		}
		if waitsFor[d] = -1; s.short() && len(s.leaving) > 0 {
			waitsFor[d] = r.awaits(s.leaving[0])
		}
	}
	var found []int32
	walk := make([]int, len(r.state))
	for start := range r.state {
		d := int32(start)
		for ; d >= 0 && walk[d] == 0; d = waitsFor[d] {
			walk[d] = start + 1
		}
		for ; d >= 0 && walk[d] == start+1; d = waitsFor[d] {
			walk[d], found = -1, append(found, d)
		}
	}
	return found
}

// park sends blocked items from the given disks to disks outside their targets, one transfer from
// each. Only as a last resort does it use room that the parking disk needs for its own arrivals, and
// then it parks a single transfer, in case that is enough.
func (r *rationer) park(disks []int32, lastResort bool) {
	for _, from := range disks {
		if r.state[from].short() && r.state[from].idle > 0 && r.parkFrom(from, lastResort) && lastResort {
			return
		}
	}
}

func (r *rationer) parkFrom(from int32, lastResort bool) bool {
	spare := func(d int32) int64 {
		if s := &r.state[d]; !lastResort {
			return s.room - s.wanted
		}
		return r.state[d].room
	}
	var lots []int32
	for d := range int32(len(r.state)) {
		if d != from && r.disks[d].receives() && r.disks[d].freeInodes() > maxPieces && r.state[d].idle > 0 && spare(d) > 0 {
			lots = append(lots, d)
		}
	}
	for len(lots) > 0 {
		best := 0
		for i, d := range lots {
			if spare(d) > spare(lots[best]) {
				best = i
			}
		}
		if ln := r.parkOn(from, lots[best], spare(lots[best])); ln != nil {
			return r.send(ln)
		}
		lots = slices.Delete(lots, best, best+1)
	}
	return false
}

// parkOn queues about one transfer's worth of blocked items, within spare bytes, and returns their lane.
func (r *rationer) parkOn(from, to int32, spare int64) (ln *lane) {
	p := &r.packer
	p.begin(&r.disks[from], &r.disks[to])
	seconds, passed := 0.0, 0
	for _, move := range r.state[from].leaving {
		m, state := &r.plan.Moves[move], &r.moves[move]
		space := r.disks[to].Takes(m.Space)
		if !r.parkable(move, from) || state.parking || space > spare || r.touches(move, to) || r.awaits(move) < 0 {
			if passed++; !r.thorough && passed > maxPieces {
				break
			}
			continue
		}
		index := int32(len(r.legs))
		r.legs = append(r.legs, leg{move, from, to})
		state.parking, state.parked = true, append(state.parked, index)
		r.charge(r.legs[index], 1)
		ln = r.activate(index)
		for i := state.first; i < state.first+state.open; i++ {
			if r.legs[i].from == from {
				r.charge(r.legs[i], -1)
				r.legs[i].from = to
				r.charge(r.legs[i], 1)
				r.wait(i)
			}
		}
		spare -= space
		if seconds += p.cost(m, 0); p.whole || seconds >= p.seconds || !r.state[from].short() {
			break
		}
	}
	return ln
}

// touches reports whether a disk holds a move's item at any time.
func (r *rationer) touches(move, disk int32) bool {
	route := r.plan.Moves[move].Route
	return route.wants(disk) || slices.Contains(route.Holders, disk) ||
		slices.ContainsFunc(r.moves[move].parked, func(index int32) bool { return r.legs[index].to == disk })
}

// recordParking writes the detours into the routes.
func (r *rationer) recordParking() {
	var legs []leg
	for i, move := range r.moves {
		if move.parked == nil {
			continue
		}
		for _, index := range move.parked {
			legs = append(legs, r.legs[index])
		}
		legs = append(legs, r.legs[move.first:][:len(r.plan.Moves[i].Route.Hops)]...)
	}
	r.reroute(legs)
}
