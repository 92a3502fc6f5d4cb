package planner

import (
	"context"
	"math"
	"slices"
)

const (
	// Each source's data is dealt out in so many slices, or in fewer if that would take over dealSteps.
	mostSlices, fewestSlices = 4096, 4
	dealSteps                = 1 << 23
	// detour is how many times more a destination's strain counts for each step of distance.
	// So the nearer of two disks wins, until it is about one percent busier.
	detour = 3
)

// shares says how much of each source's data should go to each destination. A drain needs them
// where disks differ in speed or share a link, and where several sources wait for the same destinations.
type shares struct {
	// left is the seconds of the destination's own time that are still due from a source.
	left map[Hop]float64
	// end is when the drain would end if the shares were kept, and placed the work of the units that have a place.
	end    float64
	placed *workload
}

// supply is all that one source has to send.
type supply struct {
	from  int32
	data  float64
	files int
	space int64
}

// sender is the disk that will send a unit, if that is known.
func (d *drainer) sender(u unit) int32 {
	if d.TrustReplicas && len(d.copiesOf(d.item(u.copies[0]))) > 1 {
		return anySender
	}
	return d.source(u)
}

func (d *drainer) supplies(units []unit) []supply {
	supplies := make([]supply, len(d.disks)+1)
	for _, u := range units {
		from := d.sender(u)
		s := &supplies[from+1]
		s.from = from
		s.data += u.data
		s.files += len(u.copies)
		s.space += u.space
	}
	return slices.DeleteFunc(supplies, func(s supply) bool { return s.files == 0 })
}

// workSoFar returns the work of the rows that are fixed already.
func (d *drainer) workSoFar() *workload {
	w := newWorkload(d.disks)
	for _, to := range d.targets {
		w.add([4]burden{{int(to), d.busy[to]}}, 1)
	}
	return w
}

// dealShares takes a thin slice from each source in turn, and gives it to the destination where it adds least strain.
func (d *drainer) dealShares(ctx context.Context, units []unit) (*shares, error) {
	supplies := d.supplies(units)
	count := min(max(dealSteps/max(len(supplies)*len(d.targets), 1), fewestSlices), mostSlices)
	dealt := d.workSoFar()
	room := slices.Clone(d.free)
	s := &shares{left: map[Hop]float64{}, placed: d.workSoFar()}

	for step := range count {
		if err := ctx.Err(); err != nil {
			return nil, err
		}

		// A new source goes first each time, so that none keeps meeting the same destination.
		for turn := range supplies {
			all := supplies[(step+turn)%len(supplies)]
			slice := func(to int32) [4]burden {
				burdens := dealt.burdens(all.from, to, all.data, all.files)
				for i := range burdens {
					burdens[i].seconds /= float64(count)
				}
				return burdens
			}

			to := d.leastStrained(dealt, all.from, slice, func(to int32) bool { return room[to] > 0 })
			if to == nowhere {
				continue
			}
			dealt.add(slice(to), 1)
			room[to] -= all.space / int64(count)
			s.left[Hop{all.from, to}] += slice(to)[0].seconds
		}
	}

	s.end = dealt.peak
	return s, nil
}

// leastStrained returns the open destination where a transfer adds least strain, then the nearest, then the idlest; or nowhere.
func (d *drainer) leastStrained(w *workload, from int32, burdens func(to int32) [4]burden, open func(to int32) bool) int32 {
	best := int32(nowhere)
	var least []float64

	for _, to := range d.targets {
		if !open(to) {
			continue
		}

		added := burdens(to)
		distance := float64(d.distance(from, to))
		strain := w.strain(added) + detour*distance*w.strainOf(added[0])

		rank := []float64{strain, distance, w.seconds[to] + added[0].seconds}
		if best == nowhere || slices.Compare(rank, least) < 0 {
			best = to
			least = append(least[:0], rank...)
		}
	}
	return best
}

// byShares keeps to a recent destination while its share lasts, and then takes the one with most of its share left.
// A unit that no share has room for goes where it delays the end least.
func (d *drainer) byShares(u unit) int32 {
	s := d.shares
	from := d.sender(u)
	burdens := func(to int32) [4]burden { return s.placed.burdens(from, to, u.data, len(u.copies)) }
	due := func(to int32) bool {
		added := burdens(to)
		return s.left[Hop{from, to}] >= added[0].seconds/2 && s.placed.end(added) <= s.end*1.01
	}

	recent := d.recentOf(u)
	for _, to := range recent.disks {
		if d.penalty(to) == 0 && d.fits(u, to) && due(to) {
			recent.seconds += d.seconds(u, to)
			return to
		}
	}

	to := d.best(u, func(to int32) float64 {
		if !due(to) {
			return math.Inf(1)
		}
		return -s.left[Hop{from, to}]
	})
	if to == nowhere {
		return nowhere
	}

	if !due(to) {
		penalty := d.penalty(to)
		s.placed.peak = max(s.placed.peak, s.end)
		to = d.leastStrained(s.placed, from, burdens, func(to int32) bool { return d.penalty(to) == penalty && d.fits(u, to) })
	}
	recent.note(to, d.seconds(u, to))
	return to
}

// spend counts a unit against its destination's share.
func (s *shares) spend(from, to int32, u unit) {
	added := s.placed.burdens(from, to, u.data, len(u.copies))
	s.placed.add(added, 1)
	s.left[Hop{from, to}] -= added[0].seconds
}
