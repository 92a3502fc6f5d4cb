package planner

import (
	"cmp"
	"context"
	"maps"
	"math"
	"slices"
)

// drainer places the copies of drained disks.
type drainer struct {
	*placement
	drained []bool
	// level is the seconds of work that a destination can take without delaying the end.
	level float64
	// shares takes the place of level, if it is not nil.
	shares *shares
	// recent has an entry for each host that data comes from.
	recent []recent
	// narrowed is set once an item may have lost a host or a rack without need, and impossible once it is proved that not all can be placed.
	narrowed, impossible bool
}

// recent holds the latest destinations, newest first. Staying with them keeps neighbours together.
type recent struct {
	disks []int32
	// folder is that of the latest unit, and seconds the work placed since the disks were last forgotten.
	folder  string
	seconds float64
}

func (r *recent) note(to int32, seconds float64) {
	r.seconds += seconds
	r.disks = slices.Insert(r.disks[:min(len(r.disks), 3)], 0, to)
}

// Drain works out rows that empty the drained disks, for [Build] with [Options.Exact]. It keeps the
// number of copies of each item, avoids lowering the number of hosts or racks that hold it, and
// spreads the work so that the job ends soonest. Where room is short it moves earlier choices out of
// the way, and it searches small cases exactly. It sorts current in place.
//
// A copy that no disk may take is a problem. If the data does not fit, Drain returns a
// [*SpaceError], or problems if [Selection.Fixed] is not nil.
func Drain(ctx context.Context, disks []Disk, current []Copy, drained []int32, selection Selection) ([]Row, []Problem, error) {
	p, err := newPlacement(ctx, disks, current, selection)
	if err != nil {
		return nil, nil, err
	}
	if err := p.checkDisks(drained); err != nil {
		return nil, nil, err
	}
	d := &drainer{placement: p, drained: make([]bool, len(disks)), recent: make([]recent, len(disks))}
	for _, disk := range drained {
		d.drained[disk] = true
	}
	p.targets = slices.DeleteFunc(p.targets, func(disk int32) bool { return d.drained[disk] })
	units := p.units(d.choose())
	if err := d.setPace(ctx, units); err != nil {
		return nil, nil, err
	}

	start := d.clone()
	unplaced, err := d.spread(ctx, units)
	if err == nil && (len(unplaced) > 0 || d.narrowed) {
		d, unplaced, err = repack(ctx, start, d, units, unplaced)
	}
	if err != nil {
		return nil, nil, err
	}
	if len(unplaced) > 0 && selection.Fixed == nil {
		return nil, nil, d.shortfall(unplaced)
	}
	d.listUnplaced(unplaced)
	rows, problems := d.result()
	return rows, problems, nil
}

func (d *drainer) clone() *drainer {
	p, c := *d.placement, *d
	p.at, p.free, p.fill, p.busy = slices.Clone(p.at), slices.Clone(p.free), slices.Clone(p.fill), slices.Clone(p.busy)
	p.diskStamp, p.hostStamp, p.rackStamp = slices.Clone(p.diskStamp), slices.Clone(p.hostStamp), slices.Clone(p.rackStamp)
	p.spareInodes, p.made = slices.Clone(p.spareInodes), maps.Clone(p.made)
	p.problems = slices.Clone(p.problems)
	c.shares = nil
	p.homes, c.placement = maps.Clone(p.homes), &p
	return &c
}

// choose returns the copies that need a destination, and merges those that need none.
func (d *drainer) choose() []int32 {
	var chosen []int32
	for item, copies := range d.items() {
		first := len(chosen)
		for i := range copies {
			c, index := &copies[i], item+int32(i)
			if !d.drained[c.Disk] || !d.candidate(index) {
				continue
			}
			remains := slices.ContainsFunc(copies, func(other Copy) bool {
				return !d.drained[other.Disk] && d.disks[other.Disk].keeps()
			})
			if c.Kind == Directory && (remains || len(chosen) > first) || d.Merge && remains && !c.hardLinked() {
				d.at[index] = merged
			} else {
				chosen = append(chosen, index)
			}
		}
	}
	return chosen
}

// setPace works out how much each destination should take.
func (d *drainer) setPace(ctx context.Context, units []unit) (err error) {
	d.setLevel(units)

	var involved []Disk
	sources := 0
	slowest := 0.0
	for disk, drained := range d.drained {
		if drained && d.busy[disk] > 0 {
			involved = append(involved, d.disks[disk])
			sources++
			slowest = max(slowest, d.busy[disk])
		}
	}
	for _, to := range d.targets {
		involved = append(involved, d.disks[to])
	}

	// Sources that wait for the destinations can be emptied one after another only if each uses them all.
	if uneven(involved) || sources > 1 && d.level > slowest {
		d.shares, err = d.dealShares(ctx, units)
	}
	return err
}

// setLevel finds the least time in which the destinations could take everything, within their room.
// If the sources are far slower, it allows half their time, which leaves some for reading back.
func (d *drainer) setLevel(units []unit) {
	var data float64
	var files int
	for _, u := range units {
		data, files = data+u.data, files+len(u.copies)
		d.busy[d.source(u)] += d.seconds(u, d.source(u))
	}
	if files == 0 {
		return
	}
	space := float64(max(totalSpace(units), 1))
	takesAll := func(level float64) bool {
		part := 0.0
		for _, to := range d.targets {
			part += max(0, min((level-d.busy[to])/d.disks[to].seconds(data, files), float64(d.free[to])/space))
		}
		return part >= 1
	}
	for _, to := range d.targets {
		d.level = max(d.level, d.busy[to]+d.disks[to].seconds(data, files))
	}
	for step := d.level / 2; step > d.level/1e6; step /= 2 {
		if takesAll(d.level - step) {
			d.level -= step
		}
	}
	for disk, drained := range d.drained {
		if drained && !d.TrustReplicas { // trusted replicas let other holders send, so sources are no limit
			d.level = max(d.level, d.busy[disk]/2)
		}
	}
}

func totalSpace(units []unit) (space int64) {
	for _, u := range units {
		space += u.space
	}
	return space
}

func largestFirst(a, b unit) int { return cmp.Compare(b.space, a.space) }

// spread places large units first, then the rest by name, and returns those that found no room.
func (d *drainer) spread(ctx context.Context, units []unit) ([]unit, error) {
	limit := totalSpace(units) / int64(16*max(len(d.targets), 1))
	size := func(u unit) int64 { return max(u.space, limit) }
	if slices.ContainsFunc(units, func(u unit) bool { return u.space > limit }) {
		slices.SortFunc(units, func(a, b unit) int {
			return cmp.Or(cmp.Compare(size(b), size(a)), cmp.Compare(a.copies[0], b.copies[0]))
		})
	}
	if d.shares != nil {
		return d.placeAll(ctx, units, d.byShares)
	}
	return d.placeAll(ctx, units, d.soonest)
}

// squeeze places the largest unit first, each in the smallest gap that takes it.
func (d *drainer) squeeze(ctx context.Context, units []unit) ([]unit, error) {
	slices.SortStableFunc(units, largestFirst)
	return d.placeAll(ctx, units, func(u unit) int32 {
		return d.best(u, func(to int32) float64 { return float64(d.free[to]) })
	})
}

func (d *drainer) placeAll(ctx context.Context, units []unit, pick func(unit) int32) (unplaced []unit, err error) {
	for i, u := range units {
		if i%256 == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		d.consider(u)
		to := d.joined(u)
		if to == nowhere {
			to = pick(u)
		}

		switch {
		case to != nowhere:
			d.place(u, to)
		case slices.ContainsFunc(d.targets, func(to int32) bool { return d.penalty(to) < forbidden }):
			unplaced = append(unplaced, u)
		default:
			d.mergeOrRefuse(u)
		}
	}
	return unplaced, nil
}

// place moves the unit that was last considered.
func (d *drainer) place(u unit, to int32) {
	d.narrowed = d.narrowed || d.penalty(to) > 0 && d.mightLoseLess(u, to)
	if d.shares != nil {
		d.shares.spend(d.sender(u), to, u)
	}
	d.move(u, to)
}

// mightLoseLess reports whether a unit's loss may come from earlier choices: a
// better disk has no room, or another copy of one of its items is drained too.
func (d *drainer) mightLoseLess(u unit, to int32) bool {
	for _, i := range u.copies {
		alsoDrained := func(c Copy) bool { return d.drained[c.Disk] && c.Disk != d.source(u) }
		if slices.ContainsFunc(d.copiesOf(d.item(i)), alsoDrained) {
			return true
		}
	}

	penalty := d.penalty(to)
	return slices.ContainsFunc(d.targets, func(other int32) bool { return d.penalty(other) < penalty })
}

func (d *drainer) merge(u unit) {
	for _, i := range u.copies {
		d.at[i] = merged
	}
}

// joined returns a disk that has, or is getting, another part of the unit, or -1.
func (d *drainer) joined(u unit) int32 {
	usable := func(to int32) bool { return slices.Contains(d.targets, to) && d.fits(u, to) }
	for _, i := range u.copies {
		if !d.Merge || !d.copies[i].hardLinked() {
			continue
		}
		for _, other := range d.copiesOf(d.item(i)) {
			if d.penalty(other.Disk) < forbidden && usable(other.Disk) {
				return other.Disk
			}
		}
	}
	folder := folderAt(&d.copies[u.copies[0]], d.KeepTogether)
	if folder == "" {
		return -1
	}
	home := func(to int32) bool { return d.penalty(to) == 0 && usable(to) }
	if i := slices.IndexFunc(d.homes[folder], home); i >= 0 {
		return d.homes[folder][i]
	}
	first, _ := d.find(folder + "/")
	for _, c := range d.copies[first:] {
		if folderAt(&c, d.KeepTogether) != folder {
			break
		}
		if home(c.Disk) {
			return c.Disk
		}
	}
	return -1
}

// recentOf returns the latest destinations of a unit's host. A new folder is the moment to
// forget them, unless the last change was just now.
func (d *drainer) recentOf(u unit) *recent {
	r := &d.recent[d.host[d.source(u)]]
	folder := parent(d.copies[u.copies[0]].Item)
	if folder != r.folder && r.seconds > d.level/64 {
		r.disks = r.disks[:0]
		r.seconds = 0
	}

	r.folder = folder
	return r
}

// soonest stays with a recent destination while that costs no time. Otherwise it takes the nearest
// that costs none, and failing that the one that would finish first.
func (d *drainer) soonest(u unit) int32 {
	after := func(to int32) float64 { return d.busy[to] + d.seconds(u, to) }

	recent := d.recentOf(u)
	for _, to := range recent.disks {
		if d.penalty(to) == 0 && d.fits(u, to) && after(to) <= d.level {
			recent.seconds += d.seconds(u, to)
			return to
		}
	}

	from := d.source(u)
	to := d.best(u, func(to int32) float64 {
		end := after(to)
		if end > d.level {
			return end
		}
		return end - d.level*float64(otherRack-d.distance(from, to))
	})
	if to == nowhere {
		return nowhere
	}

	if after(to) > d.level && d.penalty(to) == 0 {
		d.level = max(d.level, d.busy[to]*1.005)
	}
	recent.note(to, d.seconds(u, to))
	return to
}

// best returns the destination with room that loses the fewest domains, then has the least score,
// then the most room; or -1.
func (d *drainer) best(u unit, score func(to int32) float64) int32 {
	best, leastPenalty, leastScore := int32(-1), forbidden-1, math.Inf(1)
	for _, to := range d.targets {
		penalty := d.penalty(to)
		if penalty > leastPenalty || !d.fits(u, to) {
			continue
		}
		if s := score(to); best < 0 || penalty < leastPenalty || s < leastScore || s == leastScore && d.free[to] > d.free[best] {
			best, leastPenalty, leastScore = to, penalty, s
		}
	}
	return best
}

// mergeOrRefuse deals with a unit that every destination is closed to.
func (d *drainer) mergeOrRefuse(u unit) {
	covered := func(i int32) bool {
		item := d.item(i)
		return slices.ContainsFunc(d.at[item:][:len(d.copiesOf(item))], func(at int32) bool {
			return at != merged && !d.drained[at] && d.disks[at].keeps()
		})
	}
	switch {
	case d.Merge && !slices.ContainsFunc(u.copies, func(i int32) bool { return !covered(i) }):
		d.merge(u)
	case len(d.targets) == 0:
		d.refuse(u, "no disk is left to take it")
	case len(u.copies) > 1:
		d.refuse(u, "every disk that could take it already holds a copy of it, or of an item that moves with it")
	default:
		d.refuse(u, "every disk that could take it already holds a copy; --merge accepts one copy fewer")
	}
}

// refuse lists a unit that has no destination, as waiting if an unavailable disk could be one.
func (d *drainer) refuse(u unit, reason string) {
	waits := int32(-1)
	for i, disk := range d.disks {
		_, closed := disk.closed()
		if disk.Unavailable && closed == nil && !d.drained[i] && (len(d.To) == 0 || slices.Contains(d.To, int32(i))) {
			waits = int32(i)
		}
	}
	for _, i := range u.copies {
		d.problems = append(d.problems, Problem{Item: d.copies[i].Item, Reason: reason, Waits: waits})
	}
}
