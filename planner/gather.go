package planner

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
)

// Gather works out rows that bring each folder at a depth onto one disk, for [Build] with [Options.Exact].
// It moves the fewest bytes that it can find room for, counting the room that other folders leave. Each item keeps
// its number of copies: second copies are gathered on a second disk, and so on. Folders that share a hard-linked
// file end together. It also returns the number of folders that are split now, and sorts current in place.
//
// A folder that cannot be made whole stays as it is, and is a problem under its own name.
func Gather(ctx context.Context, disks []Disk, current []Copy, depth int, selection Selection) ([]Row, []Problem, int, error) {
	if depth < 1 {
		return nil, nil, 0, fmt.Errorf("the depth is %d, and must be at least 1", depth)
	}
	selection.Fixed = nil
	p, err := newPlacement(ctx, disks, current, selection)
	if err != nil {
		return nil, nil, 0, err
	}

	g := newGatherer(p, depth)
	g.findSplit()
	if err := g.chooseHomes(ctx); err != nil {
		return nil, nil, 0, err
	}

	for _, f := range g.split {
		g.apply(f)
	}
	rows, problems := p.result()
	return rows, problems, len(g.split), nil
}

type gatherer struct {
	*placement
	depth int
	split []*splitFolder
	// net is each disk's growth under the homes that are chosen now, and arriving counts the folders that send it something.
	net      []demand
	arriving []int
	// stays marks the copies that cannot move.
	stays map[int32]bool
	// roomiest is nil until it is needed, and then has the destinations with most room first.
	roomiest []int32
}

// splitFolder is one that lies on several disks, with those that hard links tie to it.
type splitFolder struct {
	name string
	// items has the first copy of each.
	items []int32
	// chosen is nil if it stays as it is. options is nil until a first choice has not fitted.
	chosen  *homing
	options []*homing
}

// homing is one way to make a folder whole.
type homing struct {
	// homes holds the disk for each item's first copy, then that for its second, and so on.
	homes []int32
	// cost is the bytes that move, and a little for each file.
	cost    int64
	changes []diskChange
}

type diskChange struct {
	disk     int32
	growth   demand
	receives bool
	// lastFolder is that of the last file which was counted as arriving.
	lastFolder string
}

func newGatherer(p *placement, depth int) *gatherer {
	n := len(p.disks)
	return &gatherer{placement: p, depth: depth, net: make([]demand, n), arriving: make([]int, n)}
}

// folderOf also counts an empty directory at the very depth as part of that folder.
func (g *gatherer) folderOf(c *Copy) string {
	if c.Kind == Directory && strings.Count(c.Item, "/") == g.depth-1 {
		return c.Item
	}
	return folderAt(c, g.depth)
}

func (g *gatherer) findSplit() {
	folders, numberOf := g.listFolders()

	// Each folder that a hard link ties to an earlier one is added to that.
	together := newSets(len(folders))
	for names := range g.inodes() {
		first := numberOf[g.item(names[0])]
		for _, name := range names[1:] {
			other := numberOf[g.item(name)]
			if first >= 0 && other >= 0 {
				together.join(first, other)
			}
		}
	}
	for i := range int32(len(folders)) {
		if root := together.root(i); root != i {
			folders[root].items = append(slices.Clip(folders[root].items), folders[i].items...)
			folders[i].items = nil
		}
	}

	g.findStaying(numberOf)
	for i := range folders {
		if !g.isWhole(folders[i].items) {
			g.split = append(g.split, &folders[i])
		}
	}
}

// listFolders also returns each item's folder, or -1.
func (g *gatherer) listFolders() (folders []splitFolder, numberOf []int32) {
	numberOf = slices.Repeat([]int32{-1}, len(g.copies))
	numbers := map[string]int32{}
	last := int32(-1)

	for item, copies := range g.items() {
		name := g.folderOf(&copies[0])
		if name == "" || !g.selects(copies[0].Item) {
			continue
		}

		// A folder's items are neighbours, but for its empty namesake.
		if last < 0 || folders[last].name != name {
			number, known := numbers[name]
			if !known {
				number = int32(len(folders))
				numbers[name] = number
				folders = append(folders, splitFolder{name: name})
			}
			last = number
		}
		folders[last].items = append(folders[last].items, item)
		numberOf[item] = last
	}
	return folders, numberOf
}

// findStaying marks the copies with a hard-linked name outside the folders.
func (g *gatherer) findStaying(numberOf []int32) {
	g.stays = map[int32]bool{}
	for names := range g.inodes() {
		outside := slices.ContainsFunc(names, func(name int32) bool { return numberOf[g.item(name)] < 0 })
		if outside || int(g.copies[names[0]].Links) > len(names) {
			for _, name := range names {
				g.stays[name] = true
			}
		}
	}
}

func (g *gatherer) mayMove(i int32) bool {
	return !g.stays[i] && g.disks[g.copies[i].Disk].receives() && !g.isSkipped(i) && firstDifference(g.copiesOf(g.item(i))) == nil
}

// isWhole reports whether the files with most copies are on the same disks, and every other file on some of those, in the same order.
func (g *gatherer) isWhole(items []int32) bool {
	var nested [][]int32
	var holders []int32

	for _, item := range items {
		copies := g.copiesOf(item)
		if copies[0].Kind == Directory {
			continue
		}

		holders = appendHolders(holders[:0], copies)
		if slices.ContainsFunc(nested, func(known []int32) bool { return slices.Equal(known, holders) }) {
			continue
		}
		if slices.ContainsFunc(nested, func(known []int32) bool { return !hasAll(known, holders) && !hasAll(holders, known) }) {
			return false
		}
		nested = append(nested, slices.Clone(holders))
	}
	return true
}

func hasAll(disks, some []int32) bool {
	return !slices.ContainsFunc(some, func(disk int32) bool { return !slices.Contains(disks, disk) })
}

// holdersByWeight returns the disks with parts of a folder, the one with most first.
// It counts only the items with more than some copies.
func (g *gatherer) holdersByWeight(f *splitFolder, moreThan int) []int32 {
	type part struct {
		disk   int32
		weight int64
	}

	var parts []part
	for _, item := range f.items {
		copies := g.copiesOf(item)
		if len(copies) <= moreThan || copies[0].Kind == Directory {
			continue
		}

		for k := range copies {
			i := slices.IndexFunc(parts, func(p part) bool { return p.disk == copies[k].Disk })
			if i < 0 {
				i = len(parts)
				parts = append(parts, part{disk: copies[k].Disk})
			}
			parts[i].weight += g.bytes[item+int32(k)] + 1
		}
	}

	slices.SortFunc(parts, func(a, b part) int { return cmp.Or(cmp.Compare(b.weight, a.weight), cmp.Compare(a.disk, b.disk)) })
	disks := make([]int32, len(parts))
	for i, p := range parts {
		disks[i] = p.disk
	}
	return disks
}

// homingOn returns the way to gather a folder with its first copies on a disk, or nil if there is none.
func (g *gatherer) homingOn(f *splitFolder, first int32) *homing {
	h := &homing{homes: []int32{first}}
	for {
		holders := g.holdersByWeight(f, len(h.homes))
		if len(holders) == 0 {
			break
		}

		next := g.nextHome(h.homes, holders)
		if next < 0 {
			return nil
		}
		h.homes = append(h.homes, next)
	}

	possible := true
	g.eachMove(f, h.homes, func(i, to int32) {
		possible = possible && g.mayMove(i) && (to == merged || slices.Contains(g.targets, to))
		g.count(h, i, to)
	})
	if !possible {
		return nil
	}
	return h
}

// nextHome takes the holder with most that is on another host, and then in another rack, than the homes before it.
func (g *gatherer) nextHome(homes, holders []int32) int32 {
	best := int32(-1)
	bestCost := forbidden

	for _, disk := range holders {
		cost := 0
		for _, home := range homes {
			switch {
			case home == disk:
				cost |= forbidden
			case g.host[home] == g.host[disk]:
				cost |= losesHost | losesRack
			case g.rack[home] == g.rack[disk]:
				cost |= losesRack
			}
		}

		if cost < bestCost {
			best = disk
			bestCost = cost
		}
	}
	return best
}

// eachMove visits the copies that are not on their item's homes, each with the home that it goes to.
func (g *gatherer) eachMove(f *splitFolder, homes []int32, visit func(i, to int32)) {
	for _, item := range f.items {
		copies := g.copiesOf(item)
		isHeld := func(home int32) bool {
			return slices.ContainsFunc(copies, func(c Copy) bool { return c.Disk == home })
		}

		// Empty directories are not counted, and so merge on the first home.
		own := homes[:min(len(copies), len(homes))]
		if copies[0].Kind == Directory {
			own = homes[:1]
		}

		next := 0
		for k := range copies {
			if slices.Contains(own, copies[k].Disk) || g.at[item+int32(k)] == merged {
				continue
			}
			for next < len(own) && isHeld(own[next]) {
				next++
			}

			to := int32(merged)
			if next < len(own) {
				to = own[next]
				next++
			}
			visit(item+int32(k), to)
		}
	}
}

// count adds the move of one copy to a homing.
func (g *gatherer) count(h *homing, i, to int32) {
	if g.isFurtherName(i) {
		return
	}

	from := g.copies[i].Disk
	departure := h.changeOn(from)
	departure.growth.bytes -= g.disks[from].Holds(g.bytes[i])
	departure.growth.inodes--
	if to == merged {
		return
	}

	disk := &g.disks[to]
	arrival := h.changeOn(to)
	arrival.receives = true
	arrival.growth.bytes += disk.Takes(g.spaceOf(i))
	arrival.growth.inodes++
	h.cost += g.spaceOf(i) + 1

	if disk.paysForFolders() {
		folder := deepestFolder(g.copies[i].Item, g.copies[i].Kind)
		folders := disk.demandOfFolders(g.made.lacks(to, folder, arrival.lastFolder))
		arrival.growth.bytes += folders.bytes
		arrival.growth.inodes += folders.inodes
		arrival.lastFolder = folder
	}
}

// changeOn holds until the next call.
func (h *homing) changeOn(disk int32) *diskChange {
	i := slices.IndexFunc(h.changes, func(c diskChange) bool { return c.disk == disk })
	if i < 0 {
		i = len(h.changes)
		h.changes = append(h.changes, diskChange{disk: disk})
	}

	return &h.changes[i]
}

// apply makes the choice for a folder part of the target.
func (g *gatherer) apply(f *splitFolder) {
	if f.chosen != nil {
		g.eachMove(f, f.chosen.homes, func(i, to int32) { g.at[i] = to })
		return
	}

	problem := Problem{Item: f.name, Reason: "it stays split: no disk was found with room for all of it", Waits: -1, NoRoom: true}
	if len(f.options) == 0 {
		problem = Problem{Item: f.name, Reason: "it stays split: parts of it cannot move, as they have hard links elsewhere, differ, or lie on a disk that is closed", Waits: -1}
	}
	g.problems = append(g.problems, problem)
}
