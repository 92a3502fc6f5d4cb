package scan

import (
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/planner"
)

// Usage is what a scan found of a disk's space.
type Usage struct {
	// Filesystem is nil for a disk that was not scanned, or whose agent is too old to say.
	Filesystem *linkv1.Filesystem
	// Used is the bytes in use on the filesystem, or under the disk's cap.
	Used int64
	// Items is what the items would take if nothing were compressed or shared, and Data that without the slack of their last blocks.
	Items, Data int64
	// Whole is set if every item was listed. Otherwise Items and Data count only those that were.
	Whole bool
	// InPool is set if the disk is known to be a branch of a pool.
	InPool bool
}

// stagingInodes and slotInodes are kept free for Drover's own folders, and for those of each transfer.
const stagingInodes, slotInodes = 8, 4

// measure makes the room that the planner sees the room that the disk has.
func (d *diskScan) measure(disk *planner.Disk) Usage {
	disk.Unavailable = false
	disk.ReadOnly = disk.ReadOnly || d.filesystem.GetReadOnly()
	if d.filesystem != nil && d.filesystem.FreeInodes != nil {
		disk.CountsInodes = true
		disk.FreeInodes = max(*d.filesystem.FreeInodes-stagingInodes-slotInodes*int64(min(disk.Slots, 16)), 0)
	}

	usage := Usage{Filesystem: d.filesystem, Used: d.used, Items: d.used, Data: d.used, Whole: d.whole}
	usage.InPool = len(d.record.Rules.GetPool()) > 0
	reserve := d.record.Rules.GetReserve()
	limit := d.record.Capacity

	switch {
	case d.total == 0: // a filesystem without a size
		disk.Capacity = limit
	case limit > 0:
		disk.Capacity = max(min(limit, d.used+d.free-reserve), 1)
	default:
		disk.Reserve = reserve
		usage.Used = max(d.total-d.free, 0)
		usage.Items = d.measureFilesystem(disk, usage.Used)
	}
	return usage
}

// measureFilesystem has the disk's fill agree with df, and returns what its items take in whole blocks.
func (d *diskScan) measureFilesystem(disk *planner.Disk, used int64) (items int64) {
	disk.Capacity = used + d.free
	disk.BlockSize = d.filesystem.GetBlockSize()
	disk.FolderSize = d.filesystem.GetFolderSize()

	counted := map[uint64]bool{}
	for _, page := range d.pages {
		for i := range page {
			if isFirstName(&page[i], counted) {
				items += disk.Takes(page[i].Space)
			}
		}
	}

	if items > used {
		disk.Savings = 1 - float64(used)/float64(items)
		return items
	}
	disk.Other = used - items
	return items
}

// isFirstName is true once for each file. counted holds the inodes with several names that it has been true for.
func isFirstName(c *planner.Copy, counted map[uint64]bool) bool {
	if c.Links <= 1 {
		return true
	}

	first := !counted[c.Inode]
	counted[c.Inode] = true
	return first
}
