package planner

import (
	"cmp"
	"slices"
)

// nowhere is the disk of a unit that has no destination yet.
const nowhere = -1

// loss counts the failure domains that items give up. One host weighs more than any number of racks.
type loss int64

const (
	lostRack loss = 1
	lostHost loss = 1 << 24
	// barred is the loss of a disk that may not take the unit at all.
	barred loss = 1 << 62
)

// packing gives a drain's units to disks. Unlike a placement, it can take a choice back.
type packing struct {
	// start is the drain before any unit was placed. It does not change.
	start *drainer
	units []unit
	// disk is each unit's destination, and position its index in that disk's list in on.
	disk, position []int32
	on             [][]int32
	// at is where each copy will be, or pending.
	at []int32
	// taken is what the units use up on each disk, and users counts the entries in each new directory.
	taken []demand
	users map[folderOn]int
	// steps is the effort that a search may still spend.
	steps int
}

// pending, in packing.at, marks a copy whose unit is nowhere.
const pending = -2

func newPacking(start *drainer, units []unit) *packing {
	p := &packing{
		start:    start,
		units:    units,
		disk:     slices.Repeat([]int32{nowhere}, len(units)),
		position: make([]int32, len(units)),
		on:       make([][]int32, len(start.disks)),
		at:       slices.Clone(start.at),
		taken:    make([]demand, len(start.disks)),
		users:    map[folderOn]int{},
	}
	for _, u := range units {
		for _, i := range u.copies {
			p.at[i] = pending
		}
	}
	return p
}

// put sends a unit to a disk, or nowhere, whether or not it fits.
func (p *packing) put(index, to int32) {
	u := p.units[index]
	if from := p.disk[index]; from != nowhere {
		p.charge(u, from, -1)
		p.unlist(index, from)
	}

	p.disk[index] = to
	at := int32(pending)
	if to != nowhere {
		at = to
		p.charge(u, to, 1)
		p.position[index] = int32(len(p.on[to]))
		p.on[to] = append(p.on[to], index)
	}
	for _, i := range u.copies {
		p.at[i] = at
	}
}

func (p *packing) unlist(index, from int32) {
	list := p.on[from]
	last := list[len(list)-1]
	list[p.position[index]] = last
	p.position[last] = p.position[index]
	p.on[from] = list[:len(list)-1]
}

// charge adds a unit's blocks, inodes and directories to a disk, or with sign -1 takes them off.
func (p *packing) charge(u unit, to int32, sign int64) {
	disk := &p.start.disks[to]
	p.taken[to].bytes += sign * (u.space + p.start.slack(u, disk))
	p.taken[to].inodes += sign * u.files
	if !disk.paysForFolders() {
		return
	}

	for _, i := range u.copies {
		c := &p.start.copies[i]
		changed := countUsers(p.users, p.start.made, folderOn{to, deepestFolder(c.Item, c.Kind)}, int(sign))
		folders := disk.demandOfFolders(changed)
		p.taken[to].bytes += folders.bytes
		p.taken[to].inodes += folders.inodes
	}
}

// room is the bytes that a disk has left. It is negative if the disk has been given too much.
func (p *packing) room(disk int32) int64 { return max(p.start.free[disk], 0) - p.taken[disk].bytes }

func (p *packing) overfull(disk int32) bool {
	return p.room(disk) < 0 || p.taken[disk].inodes > max(p.start.spareInodes[disk], 0)
}

// fits reports whether a unit could be added to a disk.
func (p *packing) fits(index, to int32) bool {
	u := p.units[index]
	if u.space > p.room(to) {
		return false
	}

	p.charge(u, to, 1)
	overfull := p.overfull(to)
	p.charge(u, to, -1)
	return !overfull
}

// loss is what a unit's items lose if it goes to a disk. Their pending copies are taken to lose nothing more.
func (p *packing) loss(index, to int32) (total loss) {
	s := p.start
	for _, i := range p.units[index].copies {
		p.steps--
		item := s.item(i)
		copies := s.copiesOf(item)
		if len(copies) == 1 || s.copies[i].Kind == Directory {
			continue
		}

		at := p.at[item:][:len(copies)]
		for k := range copies {
			if item+int32(k) != i && (at[k] == to || copies[k].Disk == to) {
				return barred
			}
		}

		was := p.at[i]
		p.at[i] = to
		total += lostHost*lostDomains(copies, at, s.host) + lostRack*lostDomains(copies, at, s.rack)
		p.at[i] = was
	}
	return total
}

// lostDomains is how many fewer domains an item's copies are in than they were. A merged copy takes its domain along.
func lostDomains(copies []Copy, at, domain []int32) loss {
	var lost loss
	for k, disk := range at {
		was := domain[copies[k].Disk]
		if !slices.ContainsFunc(copies[:k], func(c Copy) bool { return domain[c.Disk] == was }) {
			lost++
		}
		if disk < 0 || !slices.ContainsFunc(at[:k], func(d int32) bool { return d >= 0 && domain[d] == domain[disk] }) {
			lost--
		}
	}
	return max(lost, 0)
}

// shortcoming is how far a packing is from the ideal.
type shortcoming struct {
	space, units int64
	loss         loss
}

func (a shortcoming) less(b shortcoming) bool {
	return cmp.Or(cmp.Compare(a.space, b.space), cmp.Compare(a.units, b.units), cmp.Compare(a.loss, b.loss)) < 0
}

func (p *packing) shortcoming() (short shortcoming) {
	s := p.start
	counted := map[int32]bool{}

	for index, u := range p.units {
		if p.disk[index] == nowhere {
			short.space += u.space
			short.units++
			continue
		}

		for _, i := range u.copies {
			item := s.item(i)
			copies := s.copiesOf(item)
			at := p.at[item:][:len(copies)]
			lost := lostHost*lostDomains(copies, at, s.host) + lostRack*lostDomains(copies, at, s.rack)
			if lost > 0 && !counted[item] && copies[0].Kind != Directory {
				counted[item] = true
				short.loss += lost
			}
		}
	}
	return short
}

// largestFirst returns the indexes of the units that chosen accepts.
func (p *packing) largestFirst(chosen func(index int32) bool) (indexes []int32) {
	for index := range int32(len(p.units)) {
		if chosen(index) {
			indexes = append(indexes, index)
		}
	}

	slices.SortStableFunc(indexes, func(a, b int32) int { return largestFirst(p.units[a], p.units[b]) })
	return indexes
}

func (p *packing) isUnplaced(index int32) bool { return p.disk[index] == nowhere }
