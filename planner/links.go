package planner

import (
	"cmp"
	"slices"
)

// linkGroups maps each item that must travel with hard-linked names to all items of its group.
// Links on a disk that merely keeps its copy bind nothing, unless no disk loses one.
func (b *builder) linkGroups() map[int32][]int32 {
	if len(b.linked) == 0 {
		return nil
	}
	var c change
	var members []int32
	together := newSets(len(b.copies))
	binds := func(name int32) bool {
		if !b.load(&c, b.item(name)) {
			return false
		}
		loses := func(d int32) bool { return !slices.Contains(c.target, d) }
		return loses(b.copies[name].Disk) || !slices.ContainsFunc(c.holders, loses)
	}
	for names := range b.inodes() {
		if !slices.ContainsFunc(names, binds) {
			continue
		}
		for _, name := range names {
			members = append(members, b.item(name))
			together.join(b.item(names[0]), b.item(name))
		}
	}
	groups := make(map[int32][]int32, len(members))
	for group := range together.groups(members) {
		for _, item := range group {
			groups[item] = group
		}
	}
	return groups
}

// loadGroup describes a group of hard-linked names in c, or records why it cannot move.
func (b *builder) loadGroup(c *change, group []int32) bool {
	*c = change{row: b.rowOf[group[0]]}
	var named []string
	var target []int32
	reason := ""
	for _, item := range group {
		name := b.copies[item].Item
		c.names = append(c.names, name)
		c.copies = append(c.copies, b.copiesOf(item)...)
		if b.rowOf[item] == unnamed {
			reason = "hard-linked to " + name + ", which the target leaves alone"
			continue
		}
		named = append(named, name)
		if target = appendTarget(target[:0], b.rowsAt(b.rowOf[item])); c.target == nil {
			c.target = slices.Clone(target)
		} else if reason == "" && !slices.Equal(target, c.target) {
			reason = "hard-linked names " + named[0] + " and " + name + " are sent to different disks"
		}
	}
	if reason == "" {
		reason = b.groupHolders(c)
	}
	if reason != "" {
		b.problem(named, -1, "%s", reason)
	}
	return reason == ""
}

// groupHolders finds the disks that hold the whole group as one file, or says what is wrong.
// A target disk with only some of the names is no holder, so the move completes it.
func (b *builder) groupHolders(c *change) (reason string) {
	slices.SortStableFunc(c.copies, func(x, y Copy) int { return cmp.Compare(x.Disk, y.Disk) })
	c.copies = slices.CompactFunc(c.copies, func(x, y Copy) bool { return x.Disk == y.Disk && x.Item == y.Item })
	pureCopy := !slices.ContainsFunc(c.copies, func(x Copy) bool { return !slices.Contains(c.target, x.Disk) })
	for names := range runs(c.copies, func(x, y Copy) bool { return x.Disk == y.Disk }) {
		first := names[0]
		kept := slices.Contains(c.target, first.Disk)
		separate := len(names) > 1 && slices.ContainsFunc(names, func(x Copy) bool { return !x.hardLinked() || x.Inode != first.Inode })
		switch whole := len(names) == len(c.names) && !separate; {
		case !whole && kept:
		case !whole:
			return "its names are hard-linked differently on " + b.disks[first.Disk].Name + " and on another disk"
		case int(first.Links) > len(names) && (!kept || pureCopy):
			return "has hard links outside the layout on " + b.disks[first.Disk].Name
		default:
			c.holders = append(c.holders, first.Disk)
		}
	}
	if len(c.holders) == 0 {
		return "no disk holds all of its hard-linked names as one file"
	}
	return ""
}
