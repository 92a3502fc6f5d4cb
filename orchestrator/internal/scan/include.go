package scan

import (
	"maps"
	"slices"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/planner"
)

// Include adds what a further scan has found on some disks. If both scans found a name, r keeps its own entry.
func (r *Result) Include(more *Result, disks []string) error {
	numbers := map[int32]int32{}
	for _, name := range disks {
		theirs := more.Number(name)
		if more.Disks[theirs].Unavailable {
			return problem.Aborted("disk %s went offline while it was being scanned", name)
		}
		numbers[theirs] = r.Number(name)
	}

	r.includeCopies(more, numbers)
	for theirs, ours := range numbers {
		r.Usage[ours].Whole = more.Usage[theirs].Whole
		r.Folders[ours] = joined(r.Folders[ours], more.Folders[theirs])
		r.Pinned[ours] = joined(r.Pinned[ours], more.Pinned[theirs])
	}

	r.Unscanned = append(r.Unscanned, more.Unscanned...)
	return nil
}

// includeCopies keeps each disk's fill, by taking the space of its new copies from that of the unlisted rest.
func (r *Result) includeCopies(more *Result, numbers map[int32]int32) {
	type copyOn struct {
		item string
		disk int32
	}
	known := map[copyOn]bool{}
	counted := map[int32]map[uint64]bool{}
	for _, ours := range numbers {
		counted[ours] = map[uint64]bool{}
	}

	for i := range r.Copies {
		c := &r.Copies[i]
		if inodes := counted[c.Disk]; inodes != nil {
			known[copyOn{c.Item, c.Disk}] = true
			isFirstName(c, inodes)
		}
	}

	r.Copies = slices.Grow(r.Copies, len(more.Copies))
	for _, c := range more.Copies {
		c.Disk = numbers[c.Disk]
		if known[copyOn{c.Item, c.Disk}] {
			continue
		}

		r.Copies = append(r.Copies, c)
		if disk := &r.Disks[c.Disk]; isFirstName(&c, counted[c.Disk]) {
			disk.Other = max(disk.Other-disk.Holds(c.Space), 0)
		}
	}
}

// joined changes second, and prefers the values of first.
func joined[Value *linkv1.Folder | *linkv1.Pinned](first, second map[string]Value) map[string]Value {
	maps.Copy(second, first)
	return second
}

// LacksLinks reports whether a disk that was listed only in part has a file with further names that were not.
func (r *Result) LacksLinks() bool {
	type file struct {
		disk  int32
		inode uint64
	}
	lacking := map[file]uint32{}

	for i := range r.Copies {
		c := &r.Copies[i]
		if c.Links <= 1 || c.Kind == planner.Directory || r.Usage[c.Disk].Whole {
			continue
		}

		key := file{c.Disk, c.Inode}
		if lacking[key] == 0 {
			lacking[key] = c.Links
		}
		lacking[key]--
		if lacking[key] == 0 {
			delete(lacking, key)
		}
	}
	return len(lacking) > 0
}
