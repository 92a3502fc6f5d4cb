package planner

import (
	"cmp"
	"slices"
)

// How well an item is protected until it has moved. The lower goes first.
const (
	// lastCopy has one copy in reach, which is on a draining disk, or whose others may be offline.
	lastCopy = iota
	// allDraining has several copies, but none on a disk that stays.
	allDraining
	protected
)

// turns returns each move's place in the order of urgency, or nil if all are equal. The least
// protected items come first. Among equals, the draining disk that has least to give is emptied first.
func (b *builder) turns() []int32 {
	if !slices.ContainsFunc(b.disks, func(d Disk) bool { return !d.keeps() }) {
		return nil
	}

	data := map[*Route]float64{}
	var routes []*Route
	for i := range b.plan.Moves {
		m := &b.plan.Moves[i]
		if _, seen := data[m.Route]; !seen && len(m.Route.Hops) > 0 {
			routes = append(routes, m.Route)
		}
		data[m.Route] += m.data()
	}

	rank := b.drainOrder(routes, data)
	anyOffline := slices.ContainsFunc(b.disks, func(d Disk) bool { return d.Unavailable })
	urgency := make([]int, len(routes))
	for i, route := range routes {
		first := len(b.disks)
		for loser := range route.losers() {
			first = min(first, rank[loser])
		}
		urgency[i] = b.protection(route, anyOffline)*(len(b.disks)+1) + first
	}

	levels := slices.Compact(slices.Sorted(slices.Values(urgency)))
	if len(levels) < 2 {
		return nil
	}

	turnOf := make(map[*Route]int32, len(routes))
	for i, route := range routes {
		turn, _ := slices.BinarySearch(levels, urgency[i])
		turnOf[route] = int32(turn)
	}

	turns := make([]int32, len(b.plan.Moves))
	for i := range turns {
		turns[i] = turnOf[b.plan.Moves[i].Route]
	}
	return turns
}

// drainOrder numbers the draining disks by the time that they need. All others get the number of disks.
func (b *builder) drainOrder(routes []*Route, data map[*Route]float64) (rank []int) {
	seconds := make([]float64, len(b.disks))
	for _, route := range routes {
		for loser := range route.losers() {
			seconds[loser] += b.disks[loser].seconds(data[route], 0)
		}
	}

	var draining []int
	for d := range b.disks {
		if b.disks[d].Draining {
			draining = append(draining, d)
		}
	}
	slices.SortStableFunc(draining, func(x, y int) int { return cmp.Compare(seconds[x], seconds[y]) })

	rank = slices.Repeat([]int{len(b.disks)}, len(b.disks))
	for i, d := range draining {
		rank[d] = i
	}
	return rank
}

func (b *builder) protection(route *Route, anyOffline bool) int {
	inReach := 0
	staying := 0
	for _, holder := range route.Holders {
		if !b.disks[holder].Unavailable {
			inReach++
		}
		if b.disks[holder].keeps() {
			staying++
		}
	}

	switch {
	case inReach == 1 && (staying == 0 || anyOffline):
		return lastCopy
	case staying == 0:
		return allDraining
	}
	return protected
}

// orderIsFree reports whether the legs take about the same time in any order of equally many rounds. They do not
// where a disk's bandwidth is too little for all its slots: there it is faster to spread the work over many disks at once.
func (b *builder) orderIsFree(legs []leg) bool {
	data := map[Hop]float64{}
	var pairs []Hop
	partnerSlots := make([]int, len(b.disks))
	for _, l := range legs {
		pair := Hop{l.from, l.to}
		if _, seen := data[pair]; !seen {
			pairs = append(pairs, pair)
			partnerSlots[l.from] += b.disks[l.to].slots()
			partnerSlots[l.to] += b.disks[l.from].slots()
		}
		data[pair] += b.plan.Moves[l.move].data()
	}

	crowdedSpeed := func(d int32) float64 {
		return orInfinite(b.disks[d].Bandwidth) / float64(min(b.disks[d].slots(), partnerSlots[d]))
	}

	best := newWorkload(b.disks)
	worst := make([]float64, len(b.disks))
	for _, pair := range pairs {
		best.add(best.burdens(pair.From, pair.To, data[pair], 0), 1)

		held := data[pair] / min(crowdedSpeed(pair.From), crowdedSpeed(pair.To))
		worst[pair.From] += held / float64(b.disks[pair.From].slots())
		worst[pair.To] += held / float64(b.disks[pair.To].slots())
	}
	return slices.Max(worst) <= 1.02*best.peak
}
