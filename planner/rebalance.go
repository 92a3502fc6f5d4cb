package planner

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
)

// stepShare is the part of a disk's capacity moved before the fullest and emptiest are picked anew.
const stepShare = 0.005

// rebalancer moves units from the fullest disks to the emptiest. Disks above the band give first and
// disks below it take first, so the bytes moved are near the larger of the excess and the deficit.
type rebalancer struct {
	*placement
	// members are the disks being evened out; low and high bound the band on each, in bytes.
	members   []int32
	low, high []int64
	// movable holds each disk's units by name, and smallest is at most the space of any of them.
	movable  [][]unit
	smallest []int64
	// spent holds the pairs of disks between which nothing helps.
	spent map[Hop]bool
	// freed is what this sweep's moves give back on each disk, and moved is set if there are any.
	freed []demand
	moved bool
	// all holds every movable unit.
	all []unit
}

// reach limits the pairs of disks that may trade. If needy is set, both must be outside the band.
type reach struct {
	distance int
	needy    bool
}

// mostSweeps ends a rebalance in which blocks or compression make moves undo each other.
const mostSweeps = 64

// Rebalance works out rows that bring every disk's fill within tolerance of the mean, moving close
// to the fewest bytes, for [Build] with [Options.Exact]. Tolerance is a fraction of capacity. Disks
// that are unavailable, receive nothing or are without a capacity take no part. No item ends on fewer hosts or
// racks. Among equally good destinations it prefers the same host, then the same rack. A second
// rebalance of the result moves nothing. It sorts current in place.
//
// If the tolerance is out of reach, the rows go as far as they can and a problem with an empty Item
// says so.
func Rebalance(ctx context.Context, disks []Disk, current []Copy, tolerance float64, selection Selection) ([]Row, []Problem, error) {
	if !(tolerance >= 0 && tolerance <= 1) {
		return nil, nil, fmt.Errorf("tolerance %v is not a fraction from 0 to 1", tolerance)
	}
	selection.Merge = false
	p, err := newPlacement(ctx, disks, current, selection)
	if err != nil {
		return nil, nil, err
	}
	r := &rebalancer{placement: p, spent: map[Hop]bool{}, freed: make([]demand, len(disks))}
	mean := r.setBand(tolerance)
	r.findMovable()

	// Each sweep starts as a new rebalance would after the one before. So when one moves nothing, neither would that.
	for range mostSweeps {
		for _, within := range r.reaches() {
			if err := r.even(ctx, within); err != nil {
				return nil, nil, err
			}
		}

		if !r.moved || !slices.ContainsFunc(r.members, r.isOutside) {
			break
		}
		r.settle()
		mean = r.setBand(tolerance)
	}

	r.report(mean, tolerance)
	rows, problems := p.result()
	return rows, problems, nil
}

// reaches returns the stages of a sweep. A move that helps both its disks comes before one that
// helps only one, as that moves fewer bytes. Among those, the nearer comes first.
func (r *rebalancer) reaches() []reach {
	apart := func(d int32) bool { return r.distance(r.members[0], d) != sameHost }
	if !slices.ContainsFunc(r.members, apart) {
		return []reach{{sameHost, false}}
	}
	return []reach{{sameHost, true}, {sameRack, true}, {otherRack, true}, {sameHost, false}, {sameRack, false}, {otherRack, false}}
}

// even has the fullest disk give, until none can.
func (r *rebalancer) even(ctx context.Context, within reach) error {
	givers := slices.Clone(r.members)
	if within.needy {
		givers = slices.DeleteFunc(givers, func(d int32) bool { return r.fill[d] <= r.high[d] })
	}

	for len(givers) > 0 && slices.ContainsFunc(r.members, r.isOutside) {
		if err := ctx.Err(); err != nil {
			return err
		}

		from := slices.MaxFunc(givers, r.compareFill)
		if !r.give(from, within) {
			givers = slices.DeleteFunc(givers, func(d int32) bool { return d == from })
		}
	}
	return nil
}

// settle takes a sweep's moves as done: their space is free, and their units may move on.
func (r *rebalancer) settle() {
	for d, freed := range r.freed {
		r.free[d] += freed.bytes
		r.spareInodes[d] += freed.inodes
	}
	clear(r.freed)
	r.moved = false

	r.listMovable()
	r.mayReturn = true
	clear(r.spent)
}

func (r *rebalancer) send(u unit, from, to int32) {
	r.freed[from].bytes += r.heldBy(u)
	r.freed[from].inodes += u.files
	r.moved = true
	r.move(u, to)
}

func (r *rebalancer) isOutside(d int32) bool { return r.outside(d, 0) > 0 }

func (r *rebalancer) setBand(tolerance float64) (mean float64) {
	var used, capacity float64
	r.members = nil
	for d, disk := range r.disks {
		if disk.receives() && disk.Capacity > 0 {
			r.members = append(r.members, int32(d))
			used, capacity = used+float64(r.fill[d]), capacity+float64(disk.Capacity)
		}
	}
	r.targets = slices.DeleteFunc(r.targets, func(d int32) bool { return r.disks[d].Capacity == 0 })
	r.low, r.high = make([]int64, len(r.disks)), make([]int64, len(r.disks))
	mean = used / max(capacity, 1)
	for _, d := range r.members {
		bytes := func(share float64) int64 {
			return int64(min(math.Round(share*float64(r.disks[d].Capacity)), maxBytes))
		}
		r.low[d], r.high[d] = bytes(max(mean-tolerance, 0)), bytes(mean+tolerance)
	}
	return mean
}

// findMovable leaves out the units that Build would refuse.
func (r *rebalancer) findMovable() {
	var chosen []int32
	pinned := make([]bool, len(r.copies))
	for item, copies := range r.items() {
		differs := firstDifference(copies) != nil
		for i := range copies {
			index, disk := item+int32(i), &r.disks[copies[i].Disk]
			// Moving one of several hard-linked copies can part names that another disk binds.
			pinned[index] = differs || len(copies) > 1 && copies[i].hardLinked() && !linkedAlike(copies)
			if disk.receives() && disk.Capacity > 0 && r.candidate(index) {
				chosen = append(chosen, index)
			}
		}
	}
	for names := range r.inodes() {
		first := r.copiesOf(r.item(names[0]))
		stays := func(i int32) bool {
			_, ok := slices.BinarySearch(chosen, i)
			return !ok || !slices.EqualFunc(first, r.copiesOf(r.item(i)), func(a, b Copy) bool { return a.Disk == b.Disk })
		}
		if int(r.copies[names[0]].Links) > len(names) || slices.ContainsFunc(names, stays) {
			for _, i := range names {
				pinned[i] = true
			}
		}
	}
	r.all = slices.DeleteFunc(r.units(chosen), func(u unit) bool {
		return u.space == 0 || slices.ContainsFunc(u.copies, func(i int32) bool { return pinned[i] })
	})
	r.listMovable()
}

func (r *rebalancer) listMovable() {
	r.movable = make([][]unit, len(r.disks))
	r.smallest = slices.Repeat([]int64{unlimited}, len(r.disks))

	for _, u := range r.all {
		d := r.at[u.copies[0]]
		r.movable[d] = append(r.movable[d], u)
		r.smallest[d] = min(r.smallest[d], u.space)
	}
}

func linkedAlike(copies []Copy) bool {
	return !slices.ContainsFunc(copies, func(c Copy) bool { return c.Links != copies[0].Links })
}

func (r *rebalancer) share(d int32) float64 { return float64(r.fill[d]) / float64(r.disks[d].Capacity) }

func (r *rebalancer) compareFill(a, b int32) int {
	return cmp.Or(cmp.Compare(r.share(a), r.share(b)), cmp.Compare(a, b))
}

// outside is how many bytes a disk would be outside the band after taking in extra.
func (r *rebalancer) outside(d int32, extra int64) int64 {
	return max(r.fill[d]+extra-r.high[d], r.low[d]-r.fill[d]-extra, 0)
}

// wanted is the bytes that could go between two disks before one of them needs no more.
func (r *rebalancer) wanted(from, to int32) int64 {
	excess, deficit := r.fill[from]-r.high[from], r.low[to]-r.fill[to]
	switch {
	case excess > 0 && deficit > 0:
		return min(excess, deficit)
	case excess > 0:
		return min(excess, r.high[to]-r.fill[to])
	}
	return min(deficit, r.fill[from]-r.low[from])
}

// give moves a step from a disk to the emptiest one that can use it, and reports whether there is one.
func (r *rebalancer) give(from int32, within reach) bool {
	var takers []int32
	for _, to := range r.targets {
		if within.needy && (r.fill[from] <= r.high[from] || r.fill[to] >= r.low[to]) {
			continue
		}
		if r.wanted(from, to) > 0 && r.smallest[from] <= r.free[to] && r.distance(from, to) <= within.distance {
			takers = append(takers, to)
		}
	}
	for len(takers) > 0 {
		to := slices.MinFunc(takers, r.compareFill)
		if pair := (Hop{from, to}); !r.spent[pair] {
			if r.shift(from, to) {
				return true
			}
			r.spent[pair] = true
		}
		takers = slices.DeleteFunc(takers, func(d int32) bool { return d == to })
	}
	return false
}

// shift moves units, by name, that do not overshoot. If there are none, it moves the one that
// leaves the two disks nearest the band, provided that is nearer than now.
func (r *rebalancer) shift(from, to int32) bool {
	wanted := r.wanted(from, to)
	step := min(wanted, int64(stepShare*float64(min(r.disks[from].Capacity, r.disks[to].Capacity)))+1)
	now := r.outside(from, 0) + r.outside(to, 0)
	units, moved, best := r.movable[from], int64(0), -1
	for i := 0; i < len(units) && moved < step; i++ {
		u := units[i]
		if u.copies == nil || !r.fits(u, to) {
			continue
		}

		// Blocks and compression make the two ends differ.
		taken, freed := r.demandOf(u, to).bytes, r.heldBy(u)
		size := max(taken, freed)
		overshoots := size > wanted-moved
		if overshoots && (moved > 0 || r.outside(from, -freed)+r.outside(to, taken) >= now) {
			continue
		}
		if overshoots && best >= 0 && r.overshoot(from, to, u) >= r.overshoot(from, to, units[best]) {
			continue
		}
		switch r.consider(u); {
		case r.penalty(to) > 0:
		case overshoots:
			best = i
		default:
			r.send(u, from, to)
			units[i], moved = unit{}, moved+size
		}
	}
	if moved == 0 && best >= 0 {
		r.send(units[best], from, to)
		units[best], moved = unit{}, units[best].space
	}
	for len(units) > 0 && units[0].copies == nil {
		units = units[1:]
	}
	r.movable[from] = units
	return moved > 0
}

// overshoot ranks units that are larger than wanted: small ones first, and above all those that push
// neither disk out at the band's other side.
func (r *rebalancer) overshoot(from, to int32, u unit) int64 {
	beyond := max(r.low[from]-r.fill[from]+u.space, 0) + max(r.fill[to]+u.space-r.high[to], 0)
	return u.space + beyond
}

func (r *rebalancer) report(mean, tolerance float64) {
	var reason string
	outside := slices.DeleteFunc(slices.Clone(r.members), func(d int32) bool { return r.outside(d, 0) == 0 })
	switch {
	case len(r.members) == 0:
		reason = "no available disk has a known capacity, so there is no fill to even out"
	case len(outside) == 0:
		return
	default:
		gap := func(d int32) float64 { return math.Abs(r.share(d) - mean) }
		worst := slices.MaxFunc(outside, func(a, b int32) int { return cmp.Compare(gap(a), gap(b)) })
		reason = fmt.Sprintf("cannot bring every disk within %.3g points of the mean fill of %.1f%%: %s ends at %.1f%%, and no item that may move would help",
			100*tolerance, 100*mean, r.disks[worst].Name, 100*r.share(worst))
	}
	r.problems = append(r.problems, Problem{Reason: reason, Waits: -1})
}
