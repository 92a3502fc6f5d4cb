package planner

import (
	"iter"
	"slices"
)

// routes hands out one Route for all equal ones.
type routes struct {
	byHash map[uint64]*Route
	hops   []Hop // scratch
}

func (rs *routes) intern(holders, target []int32, hops []Hop) *Route {
	hash := uint64(len(holders))<<32 | uint64(len(target))
	mix := func(d int32) {
		hash = (hash ^ uint64(d)) * 0x9e3779b97f4a7c15
		hash ^= hash >> 29
	}
	for _, side := range [][]int32{holders, target} {
		for _, d := range side {
			mix(d)
		}
	}
	for _, hop := range hops {
		mix(hop.From)
		mix(hop.To)
	}
	for ; ; hash++ {
		r := rs.byHash[hash]
		if r == nil {
			disks := slices.Concat(holders, target)
			r = &Route{Holders: slices.Clip(disks[:len(holders)]), Target: slices.Clip(disks[len(holders):])}
			r.Hops = slices.Clip(append(r.Hops, hops...))
			rs.byHash[hash] = r
			return r
		}
		if slices.Equal(r.Holders, holders) && slices.Equal(r.Target, target) && slices.Equal(r.Hops, hops) {
			return r
		}
	}
}

// firstRoute pairs the disks that lose a copy with those that gain one, in order. Copies left over
// come from the first available holder, until chooseSources has had its say.
func (b *builder) firstRoute(holders, target []int32) *Route {
	hops, next := b.routes.hops[:0], 0
	for _, to := range target {
		if slices.Contains(holders, to) {
			continue
		}
		for next < len(holders) && slices.Contains(target, holders[next]) {
			next++
		}
		from := next
		if next++; from >= len(holders) {
			from = slices.IndexFunc(holders, func(d int32) bool { return !b.disks[d].Unavailable })
		}
		hops = append(hops, Hop{From: holders[from], To: to})
	}
	b.routes.hops = hops
	return b.routes.intern(holders, target, hops)
}

func (r *Route) wants(disk int32) bool { return slices.Contains(r.Target, disk) }

// losers yields the holders outside the target.
func (r *Route) losers() iter.Seq[int32] {
	return func(yield func(int32) bool) {
		for _, d := range r.Holders {
			if !r.wants(d) && !yield(d) {
				return
			}
		}
	}
}

// leg is one hop of one move.
type leg struct{ move, from, to int32 }

// listLegs returns every hop, by move.
func listLegs(moves []Move) []leg {
	n := 0
	for i := range moves {
		n += len(moves[i].Route.Hops)
	}
	legs := make([]leg, 0, n)
	for i := range moves {
		for _, hop := range moves[i].Route.Hops {
			legs = append(legs, leg{int32(i), hop.From, hop.To})
		}
	}
	return legs
}

// reroute gives each move the route that its legs describe. The legs of a move are adjacent.
func (b *builder) reroute(legs []leg) {
	for own := range runs(legs, func(x, y leg) bool { return x.move == y.move }) {
		hops := b.routes.hops[:0]
		for _, l := range own {
			hops = append(hops, Hop{l.from, l.to})
		}
		b.routes.hops = hops
		if move := &b.plan.Moves[own[0].move]; !slices.Equal(hops, move.Route.Hops) {
			move.Route = b.routes.intern(move.Route.Holders, move.Route.Target, hops)
		}
	}
}

// byPair returns the indexes of legs, ordered by source, destination and move.
func byPair(legs []leg, disks int) []int32 {
	order := make([]int32, len(legs))
	next := make([]int32, disks+1)
	for _, l := range legs {
		next[l.from+1]++
	}
	for d := range disks {
		next[d+1] += next[d]
	}
	for i, l := range legs {
		order[next[l.from]] = int32(i)
		next[l.from]++
	}
	start := int32(0)
	for _, end := range next[:disks] {
		slices.SortFunc(order[start:end], func(a, b int32) int {
			if legs[a].to != legs[b].to {
				return int(legs[a].to - legs[b].to)
			}
			return int(a - b)
		})
		start = end
	}
	return order
}
