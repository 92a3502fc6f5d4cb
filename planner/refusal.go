package planner

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// This file says why a drain leaves units where they are.

// listUnplaced makes a problem of each unit that found no room.
func (d *drainer) listUnplaced(unplaced []unit) {
	if len(unplaced) == 0 {
		return
	}

	verdict := d.verdict()
	noRoom := "no remaining disk has room for it; " + verdict
	noInodes := "no remaining disk has both room and free inodes for it; " + verdict

	first := len(d.problems)
	for _, u := range unplaced {
		if d.lacksOnlyInodes(u) {
			d.refuse(u, noInodes)
		} else {
			d.refuse(u, noRoom)
		}
	}

	for i := first; i < len(d.problems); i++ {
		d.problems[i].NoRoom = true
	}
}

// verdict says whether another search could do better.
func (d *drainer) verdict() string {
	disks := someOf(d.targets, func(to int32) string { return d.disks[to].Name })
	if d.impossible {
		return "no way exists to fit everything on " + disks
	}
	return "no way was found to fit everything on " + disks + ", though one may exist"
}

// someOf names the first few of a list.
func someOf[T any](list []T, name func(T) string) string {
	const most = 5

	var names []string
	for _, one := range list[:min(len(list), most)] {
		names = append(names, name(one))
	}

	text := strings.Join(names, ", ")
	if len(list) > most {
		return fmt.Sprintf("%s and %d more", text, len(list)-most)
	}
	return text
}

// lacksOnlyInodes reports whether some disk has the bytes for a unit that fits on none.
func (d *drainer) lacksOnlyInodes(u unit) bool {
	d.consider(u)
	return slices.ContainsFunc(d.targets, func(to int32) bool {
		return d.disks[to].CountsInodes && d.penalty(to) < forbidden && d.demandOf(u, to).bytes <= d.free[to]
	})
}

// shortfall is the space of the unplaced units, less the gaps that the first of them could use.
func (d *drainer) shortfall(unplaced []unit) error {
	slices.SortStableFunc(unplaced, largestFirst)
	first := unplaced[0]
	items := someOf(unplaced, func(u unit) string { return strconv.Quote(d.copies[u.copies[0]].Item) })
	refusal := &SpaceError{Disk: d.disks[d.source(first)].Name, detail: d.verdict() + "; left without a place: " + items}

	if d.lacksOnlyInodes(first) {
		refusal.Inodes = int64(len(unplaced))
		return refusal
	}

	var gaps, widest int64
	for _, to := range d.targets {
		if d.penalty(to) < forbidden {
			gap := min(max(d.free[to], 0), first.space)
			gaps += gap
			widest = max(widest, gap)
		}
	}
	refusal.Short = max(totalSpace(unplaced)-gaps, first.space-widest, 1)
	return refusal
}
