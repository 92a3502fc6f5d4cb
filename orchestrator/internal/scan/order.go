package scan

import (
	"cmp"
	"slices"

	"github.com/drover/drover/planner"
)

// anywhere is the position of a file that needs no seek. Those keep the order of their names, which spares work on directories.
const anywhere = 1

// rankByPosition numbers the copies along the disk's platter. Inodes decide where the filesystem gave no positions.
func (d *diskScan) rankByPosition() {
	type placed struct {
		position uint64
		copy     *planner.Copy
	}

	var all []placed
	for page, positions := range d.positions {
		for i, position := range positions[:min(len(positions), len(d.pages[page]))] {
			if position != anywhere {
				all = append(all, placed{position, &d.pages[page][i]})
			}
		}
	}
	d.positions = nil

	slices.SortFunc(all, func(a, b placed) int {
		return cmp.Or(cmp.Compare(a.position, b.position), cmp.Compare(a.copy.Inode, b.copy.Inode))
	})
	for rank, one := range all {
		one.copy.Order = uint32(rank) + 1
	}
}
