package planner

import (
	"cmp"
	"context"
	"fmt"
	"slices"
)

// merged, in placement.at, marks a copy that is dropped because another stands in for it.
const merged = -1

// The cost of putting a unit on a disk. Lower is better, and the two losses add up.
const (
	losesRack = 1
	losesHost = 2
	forbidden = 4
)

// placement is a target in the making, shared by Drain and Rebalance.
type placement struct {
	*layout
	Selection
	selects func(item string) bool
	// at is where each copy will be. fixed marks the copies of items that Selection.Fixed decides.
	at    []int32
	fixed []bool
	// bytes is each copy's space, counting a hard-linked file at its first name only.
	bytes []int64
	// targets lists the disks that may receive.
	targets []int32
	// free is the room not yet promised. Space that moves give back is added only by a rebalance that
	// is stuck without it, so other rows fit in any order. fill is the bytes in use at the end, and busy the seconds of work.
	free, fill []int64
	busy       []float64
	// spareInodes are those not yet promised, and made the directories that each disk has or will get.
	spareInodes []int64
	made        folderSet
	// homes holds the disks where kept-together folders are going.
	homes map[string][]int32

	// host and rack number each disk's failure domains.
	host, rack []int32
	// These hold the stamp of the latest unit that ruled out a disk, host or rack.
	diskStamp, hostStamp, rackStamp []int
	stamp                           int
	// mayReturn lets a copy go to a disk that another copy of its item has left.
	mayReturn bool

	problems []Problem
}

// unit is the copies on one disk that move together: one file, with its hard links, or one folder.
type unit struct {
	copies []int32
	space  int64
	data   float64
	// files counts the inodes of what is no directory.
	files int64
}

func newPlacement(ctx context.Context, disks []Disk, current []Copy, selection Selection) (*placement, error) {
	selects, err := selection.Matcher()
	if err != nil {
		return nil, err
	}
	if selection.KeepTogether < 0 {
		return nil, fmt.Errorf("keep-together depth %d is negative", selection.KeepTogether)
	}
	l, err := newLayout(ctx, disks, current, selection.KeepFree)
	if err != nil {
		return nil, err
	}
	if err := l.checkDisks(selection.To); err != nil {
		return nil, err
	}
	n := len(disks)
	p := &placement{
		layout: l, Selection: selection, selects: selects,
		at: make([]int32, len(current)), fixed: make([]bool, len(current)), bytes: make([]int64, len(current)),
		free: make([]int64, n), fill: slices.Clone(l.used), busy: make([]float64, n), homes: map[string][]int32{},
		host: number(disks, func(d *Disk) string { return d.Host }), rack: number(disks, func(d *Disk) string { return d.Rack }),
		spareInodes: make([]int64, n), made: l.folders(selection.Folders),
		diskStamp: make([]int, n), hostStamp: make([]int, n), rackStamp: make([]int, n),
	}
	for d := range disks {
		p.free[d] = l.room(d, selection.KeepFree)
		p.spareInodes[d] = disks[d].freeInodes()
		if disks[d].receives() && (len(p.To) == 0 || slices.Contains(p.To, int32(d))) {
			p.targets = append(p.targets, int32(d))
		}
	}
	for i := range current {
		if p.at[i], p.bytes[i] = current[i].Disk, current[i].Space; l.repeats(int32(i)) {
			p.at[i], p.bytes[i] = merged, 0
		}
	}
	for names := range l.inodes() {
		for _, name := range names[1:] {
			p.bytes[name] = 0
		}
	}
	return p, p.countFixed(ctx)
}

func (l *layout) checkDisks(disks []int32) error {
	for _, d := range disks {
		if !l.has(d) {
			return fmt.Errorf("disk %d: %w", d, ErrUnknownDisk)
		}
	}
	return nil
}

// number gives disks with equal labels the index of the first of them.
func number(disks []Disk, label func(*Disk) string) []int32 {
	first, numbers := map[string]int32{}, make([]int32, len(disks))
	for d := len(disks) - 1; d >= 0; d-- {
		first[label(&disks[d])] = int32(d)
	}
	for d := range disks {
		numbers[d] = first[label(&disks[d])]
	}
	return numbers
}

func (p *placement) countFixed(ctx context.Context) error {
	p.Fixed = slices.Clone(p.Fixed)
	if err := p.checkRows(ctx, p.Fixed); err != nil {
		return err
	}
	p.sorter = sorter{}
	var holders, target []int32
	for rows := range runs(p.Fixed, func(a, b Row) bool { return a.Item == b.Item }) {
		item, ok := p.find(rows[0].Item)
		if !ok {
			continue
		}
		copies := p.copiesOf(item)
		holders, target = appendHolders(holders[:0], copies), appendTarget(target[:0], rows)
		moving := p.unitOf([]int32{item})
		for i := range copies {
			index, d := item+int32(i), copies[i].Disk
			p.fixed[index] = true
			moving.space = max(moving.space, p.bytes[index])
			if !slices.Contains(target, d) {
				p.fill[d] -= p.disks[d].Holds(p.bytes[index])
				p.busy[d] += p.seconds(moving, d)
			}
		}
		for _, d := range target {
			if p.noteHome(&copies[0], d); !slices.Contains(holders, d) {
				p.receive(moving, d)
			}
		}
	}
	return ctx.Err()
}

// candidate reports whether the selection lets a copy move.
func (p *placement) candidate(i int32) bool {
	if p.only != nil && !p.only[i] {
		return false
	}

	name := p.copies[i].Item
	return !p.fixed[i] && p.at[i] != merged && p.selects(name) && (p.Skip == nil || !p.Skip(name))
}

// units groups copies into what must move together, in the order of their names.
func (p *placement) units(chosen []int32) []unit {
	var units []unit
	if len(p.linked) == 0 && p.KeepTogether == 0 {
		units = make([]unit, len(chosen))
		for i := range chosen {
			units[i] = p.unitOf(chosen[i : i+1])
		}
		return units
	}
	together := newSets(len(p.copies))
	for names := range p.inodes() {
		for _, name := range names[1:] {
			together.join(names[0], name)
		}
	}
	// Sorting makes a folder's items adjacent, so each disk need only remember its latest copy.
	folder, latest := make([]string, len(p.disks)), make([]int32, len(p.disks))
	for _, i := range chosen {
		c := &p.copies[i]
		here := folderAt(c, p.KeepTogether)
		if here != "" && here == folder[c.Disk] {
			together.join(latest[c.Disk], i)
		}
		folder[c.Disk], latest[c.Disk] = here, i
	}
	for group := range together.groups(chosen) {
		units = append(units, p.unitOf(group))
	}
	return units
}

func (p *placement) unitOf(copies []int32) unit {
	u := unit{copies: copies}
	for _, i := range copies {
		c := &p.copies[i]
		if p.isFurtherName(i) {
			continue
		}

		u.space += p.spaceOf(i)
		u.data += dataCost(c.Size, c.Space)
		if c.Kind != Directory {
			u.files++
		}
	}
	return u
}

// isFurtherName reports whether a copy's space is counted at another of its hard-linked names.
func (p *placement) isFurtherName(i int32) bool {
	c := &p.copies[i]
	return c.hardLinked() && p.bytes[i] == 0 && c.Space > 0
}

// spaceOf is what Build reserves for a copy: as much as the item's largest takes.
func (p *placement) spaceOf(i int32) (space int64) {
	for _, other := range p.copiesOf(p.item(i)) {
		space = max(space, other.Space)
	}
	return space
}

// demandOf is what a unit would use up on a disk, with the directories that it needs there.
func (p *placement) demandOf(u unit, to int32) demand {
	disk := &p.disks[to]
	need := demand{bytes: u.space, inodes: u.files}
	if disk.BlockSize > 1 {
		need.bytes += p.slack(u, disk)
	}
	if !disk.paysForFolders() {
		return need
	}

	// The names are in order, so a directory that two of them share is one that neighbours share.
	missing := 0
	counted := "."
	for _, i := range u.copies {
		folder := deepestFolder(p.copies[i].Item, p.copies[i].Kind)
		missing += p.made.lacks(to, folder, counted)
		counted = folder
	}

	folders := disk.demandOfFolders(missing)
	return demand{bytes: need.bytes + folders.bytes, inodes: need.inodes + folders.inodes}
}

// slack is the part of their last blocks that a unit's files leave empty.
func (p *placement) slack(u unit, disk *Disk) (slack int64) {
	for _, i := range u.copies {
		if !p.isFurtherName(i) {
			space := p.spaceOf(i)
			slack += disk.Takes(space) - space
		}
	}
	return slack
}

// heldBy is what a unit's disk gets back when the unit leaves.
func (p *placement) heldBy(u unit) (bytes int64) {
	for _, i := range u.copies {
		bytes += p.held(i)
	}
	return bytes
}

// held is what a copy takes on the disk where it will be.
func (p *placement) held(i int32) int64 {
	disk := &p.disks[p.at[i]]
	if p.at[i] == p.copies[i].Disk || p.isFurtherName(i) {
		return disk.Holds(p.bytes[i])
	}
	return disk.Takes(p.spaceOf(i))
}

// How far apart two disks are.
const (
	sameHost = iota
	sameRack
	otherRack
)

func (p *placement) distance(from, to int32) int {
	switch {
	case from == anySender || p.rack[from] != p.rack[to]:
		return otherRack
	case p.host[from] != p.host[to]:
		return sameRack
	}
	return sameHost
}

func (p *placement) source(u unit) int32 { return p.copies[u.copies[0]].Disk }

func (p *placement) seconds(u unit, disk int32) float64 {
	return p.disks[disk].seconds(u.data, len(u.copies))
}

func (p *placement) fits(u unit, disk int32) bool {
	room := max(p.free[disk], 0)
	if u.space > room {
		return false
	}

	need := p.demandOf(u, disk)
	return need.bytes <= room && need.inodes <= max(p.spareInodes[disk], 0)
}

// consider prepares penalty for a unit, by marking where its items' other copies are.
func (p *placement) consider(u unit) {
	p.stamp++
	from := p.at[u.copies[0]]
	p.diskStamp[from] = p.stamp
	for _, i := range u.copies {
		c := &p.copies[i]
		item := p.item(i)
		others := p.at[item:][:len(p.copiesOf(item))]
		if c.Kind == Directory || len(others) == 1 {
			continue
		}
		sharesHost, sharesRack := false, false
		for k, d := range others {
			if item+int32(k) == i || d == merged {
				continue
			}
			sharesHost, sharesRack = sharesHost || p.host[d] == p.host[from], sharesRack || p.rack[d] == p.rack[from]
			// Only a hard-linked file gets here with Merge, and it may join names that went ahead.
			if was := p.copies[item+int32(k)].Disk; was != d || !p.Merge || !c.hardLinked() {
				p.diskStamp[d] = p.stamp
			}
			if was := p.copies[item+int32(k)].Disk; was != d && !p.mayReturn {
				p.diskStamp[was] = p.stamp
			}
		}
		// A domain is lost only if this copy was alone in its own.
		for k, d := range others {
			if item+int32(k) == i || d == merged {
				continue
			}
			if !sharesHost {
				p.hostStamp[p.host[d]] = p.stamp
			}
			if !sharesRack {
				p.rackStamp[p.rack[d]] = p.stamp
			}
		}
	}
}

// penalty is the cost of putting the unit last considered on a disk.
func (p *placement) penalty(disk int32) int {
	if p.diskStamp[disk] == p.stamp {
		return forbidden
	}
	penalty := 0
	if p.hostStamp[p.host[disk]] == p.stamp {
		penalty += losesHost
	}
	if p.rackStamp[p.rack[disk]] == p.stamp {
		penalty += losesRack
	}
	return penalty
}

func (p *placement) receive(u unit, disk int32) {
	need := p.demandOf(u, disk)
	p.free[disk] -= need.bytes
	p.fill[disk] += need.bytes
	p.spareInodes[disk] -= need.inodes
	p.busy[disk] += p.seconds(u, disk)

	if p.disks[disk].paysForFolders() {
		for _, i := range u.copies {
			p.made.add(disk, deepestFolder(p.copies[i].Item, p.copies[i].Kind))
		}
	}
}

func (p *placement) move(u unit, to int32) {
	p.receive(u, to)
	for _, i := range u.copies {
		p.fill[p.at[i]] -= p.held(i)
		p.at[i] = to
	}
	p.noteHome(&p.copies[u.copies[0]], to)
}

func (p *placement) noteHome(c *Copy, disk int32) {
	if folder := folderAt(c, p.KeepTogether); folder != "" && !slices.Contains(p.homes[folder], disk) {
		p.homes[folder] = append(p.homes[folder], disk)
	}
}

// result returns the rows of every item that changes, after the fixed ones, and the problems.
func (p *placement) result() ([]Row, []Problem) {
	rows := p.Fixed
	var holders, target []int32
	for item, copies := range p.items() {
		target = append(target[:0], p.at[item:][:len(copies)]...)
		target = slices.DeleteFunc(target, func(d int32) bool { return d == merged })
		slices.Sort(target)
		target = slices.Compact(target)
		if holders = appendHolders(holders[:0], copies); slices.Equal(holders, target) {
			continue
		}
		for _, d := range target {
			rows = append(rows, Row{Item: copies[0].Item, Disk: d})
		}
	}
	slices.SortStableFunc(p.problems, func(a, b Problem) int { return cmp.Compare(a.Item, b.Item) })
	return rows, slices.Compact(p.problems)
}
