package planner

import (
	"cmp"
	"context"
	"fmt"
	"slices"
)

// Shortage says how many items lack copies.
type Shortage struct {
	// Items holds their number by the copies that each lacks.
	Items map[int]int
	// Doubtful counts those that lack copies only if the unavailable disks hold none.
	Doubtful int
}

// Replicate works out rows that give each selected item at least this many copies, on distinct hosts and racks
// as far as there are any, for [Build] with [Options.Exact]. The rows keep every copy. Where room is short, the items with the
// fewest copies get theirs first. Each unavailable disk is presumed to hold a copy. It sorts current in place.
func Replicate(ctx context.Context, disks []Disk, current []Copy, copies int, selection Selection) ([]Row, []Problem, Shortage, error) {
	if copies < 1 {
		return nil, nil, Shortage{}, fmt.Errorf("%d copies are too few", copies)
	}
	p, err := newPlacement(ctx, disks, current, selection)
	if err != nil {
		return nil, nil, Shortage{}, err
	}

	r := &replicator{placement: p, wanted: copies, shortage: Shortage{Items: map[int]int{}}}
	r.countDomains()
	r.findShort()

	// No item gets a third copy before every item has its second. Later rounds only mend the spread.
	for have := 1; have < 3*copies; have++ {
		if err := r.addToThoseWith(ctx, have); err != nil {
			return nil, nil, Shortage{}, err
		}
	}
	return r.rows(), r.problems, r.shortage, nil
}

type replicator struct {
	*placement
	// wanted is the number of copies, and hosts and racks the domains that they can be spread over.
	wanted, hosts, racks int
	unseen               int
	short                []shortItem
	shortage             Shortage
	// recent holds the latest destinations. Staying with them keeps neighbours together.
	recent []int32
	// level is the seconds of work up to which a recent destination is kept.
	level float64
}

// shortItem is a file that lacks copies, under all its hard-linked names.
type shortItem struct {
	unit
	// on holds the disks that have or will get it, those that have it first.
	on      []int32
	holders int
	stuck   bool
}

func (r *replicator) countDomains() {
	hosts := map[int32]bool{}
	racks := map[int32]bool{}
	for d, disk := range r.disks {
		if disk.Unavailable {
			r.unseen++
		}
		if disk.keeps() {
			hosts[r.host[d]] = true
			racks[r.rack[d]] = true
		}
	}

	r.hosts = min(len(hosts), r.wanted)
	r.racks = min(len(racks), r.wanted)
}

// lacks returns how many more copies an item on these disks needs, and how many of those only for its spread.
func (r *replicator) lacks(on []int32) (copies, forSpread int) {
	count := r.wanted - len(on)
	copies = max(count, r.hosts-distinct(on, r.host), r.racks-distinct(on, r.rack), 0)
	return copies, copies - max(count, 0)
}

func distinct(disks, domain []int32) (count int) {
	for i, disk := range disks {
		if !slices.ContainsFunc(disks[:i], func(earlier int32) bool { return domain[earlier] == domain[disk] }) {
			count++
		}
	}
	return count
}

func (r *replicator) findShort() {
	// An item's first copy stands for it.
	var chosen []int32
	var on []int32
	for item, copies := range r.items() {
		if copies[0].Kind == Directory || !r.candidate(item) {
			continue
		}
		if other := firstDifference(copies); other != nil {
			r.list(r.unitOf([]int32{item}), fmt.Sprintf("the copies on %s and %s differ in size or kind", r.disks[copies[0].Disk].Name, r.disks[other.Disk].Name), false)
			continue
		}

		on = appendHolders(on[:0], copies)
		lacking, _ := r.lacks(on)
		if lacking > r.unseen {
			chosen = append(chosen, item)
			r.shortage.Items[lacking-r.unseen]++
		}
		if lacking > 0 && r.unseen > 0 {
			r.shortage.Doubtful++
		}
	}

	// Folders are kept together by their homes, as their items may be on different disks.
	depth := r.KeepTogether
	r.KeepTogether = 0
	units := r.units(chosen)
	r.KeepTogether = depth

	r.short = make([]shortItem, len(units))
	backing := make([]int32, 0, len(units)*r.wanted)
	for i, u := range units {
		start := len(backing)
		backing = appendHolders(backing, r.copiesOf(u.copies[0]))
		holders := len(backing) - start

		backing = append(backing, make([]int32, max(r.wanted-holders, 0))...)
		r.short[i] = shortItem{unit: u, on: backing[start : start+holders : len(backing)], holders: holders}
	}
}

func (r *replicator) addToThoseWith(ctx context.Context, have int) error {
	for i := range r.short {
		if i%pollEvery == 0 && ctx.Err() != nil {
			return ctx.Err()
		}

		item := &r.short[i]
		if len(item.on) == have && !item.stuck {
			r.addCopy(item)
		}
	}
	return nil
}

func (r *replicator) addCopy(item *shortItem) {
	lacking, forSpread := r.lacks(item.on)
	if lacking <= r.unseen {
		return
	}

	to := r.destinationOf(item)
	if to >= 0 && lacking == forSpread {
		// A copy beyond the number is made only if it helps.
		after, _ := r.lacks(append(slices.Clip(item.on), to))
		if after == lacking {
			to = -1
		}
	}

	if to < 0 {
		item.stuck = true
		r.listStuck(item, lacking == forSpread)
		return
	}

	r.receive(item.unit, to)
	r.noteHome(&r.copies[item.copies[0]], to)
	item.on = append(item.on, to)
}

func (r *replicator) listStuck(item *shortItem, onlySpread bool) {
	if onlySpread {
		r.list(item.unit, "its copies share a host or rack, and no disk elsewhere can take another", true)
		return
	}
	r.list(item.unit, fmt.Sprintf("it gets %d of %d copies: no other disk can take one", len(item.on), r.wanted), true)
}

func (r *replicator) list(u unit, reason string, noRoom bool) {
	for _, i := range u.copies {
		r.problems = append(r.problems, Problem{Item: r.copies[i].Item, Reason: reason, Waits: -1, NoRoom: noRoom})
	}
}

// sharing is the cost of a further copy on a disk, in the terms of [placement.penalty].
func (r *replicator) sharing(on []int32, to int32) (cost int) {
	for _, disk := range on {
		if disk == to {
			return forbidden
		}
		if r.host[disk] == r.host[to] && r.hosts > 1 {
			cost |= losesHost
		}
		if r.rack[disk] == r.rack[to] && r.racks > 1 {
			cost |= losesRack
		}
	}
	return cost
}

// destinationOf returns the disk with room that shares least with the item's others, and then is least busy; or -1.
func (r *replicator) destinationOf(item *shortItem) int32 {
	least := r.leastSharing(item.on)
	suits := func(to int32) bool { return r.sharing(item.on, to) <= least && r.fits(item.unit, to) }

	for _, home := range r.homes[folderAt(&r.copies[item.copies[0]], r.KeepTogether)] {
		if slices.Contains(r.targets, home) && suits(home) {
			return home
		}
	}
	for _, to := range r.recent {
		if r.busy[to] <= r.level && suits(to) {
			return to
		}
	}

	best := r.leastBusy(item)
	if best >= 0 {
		r.level = r.busy[best]*1.02 + 1
		r.recent = slices.Insert(r.recent[:min(len(r.recent), 7)], 0, best)
	}
	return best
}

// leastSharing is the cost that no disk can beat, since the item is in every domain already.
func (r *replicator) leastSharing(on []int32) (cost int) {
	if r.hosts < r.wanted && distinct(on, r.host) >= r.hosts && r.hosts > 1 {
		cost |= losesHost
	}
	if r.racks < r.wanted && distinct(on, r.rack) >= r.racks && r.racks > 1 {
		cost |= losesRack
	}
	return cost
}

func (r *replicator) leastBusy(item *shortItem) int32 {
	best := int32(-1)
	bestCost := forbidden

	for _, to := range r.targets {
		cost := r.sharing(item.on, to)
		better := cost < bestCost
		if best >= 0 && cost == bestCost {
			better = cmp.Or(cmp.Compare(r.busy[to], r.busy[best]), cmp.Compare(r.free[best], r.free[to])) < 0
		}

		if better && r.fits(item.unit, to) {
			best = to
			bestCost = cost
		}
	}
	return best
}

func (r *replicator) rows() []Row {
	rows := slices.Grow(r.Fixed, len(r.short)*r.wanted)
	for _, item := range r.short {
		if len(item.on) == item.holders {
			continue
		}

		// Each name keeps its own copies, which may be more than those of the first.
		for _, name := range item.copies {
			for _, c := range r.copiesOf(name) {
				rows = append(rows, Row{Item: c.Item, Disk: c.Disk})
			}
			for _, disk := range item.on[item.holders:] {
				rows = append(rows, Row{Item: r.copies[name].Item, Disk: disk})
			}
		}
	}
	return rows
}
