package planner

import (
	"cmp"
	"context"
	"fmt"
	"iter"
	"math"
	"slices"
)

const (
	// unlimited is the room of a disk without a capacity. Adding a layout's bytes cannot overflow it.
	unlimited = math.MaxInt64 / 2
	// maxBytes bounds the sum of all sizes.
	maxBytes = math.MaxInt64 / 4
	// maxBlock bounds the size of a block or a directory.
	maxBlock = 1 << 30
	// pollEvery is how many cheap steps pass between looks at the context.
	pollEvery = 1 << 14
)

// layout is the checked and sorted current state. An item is known by the index of its first copy.
type layout struct {
	disks  []Disk
	copies []Copy
	// continues marks the copies that have the name of the one before.
	continues []bool
	// used is each disk's bytes, counting a hard-linked file once.
	used []int64
	// linked holds the hard-linked copies, by disk, inode and name.
	linked []int32
	// knowsOrder is set if any copy has a [Copy.Order].
	knowsOrder bool
	sorter     sorter
}

func newLayout(ctx context.Context, disks []Disk, copies []Copy, keepFree float64) (*layout, error) {
	if !(keepFree >= 0 && keepFree < 1) {
		return nil, fmt.Errorf("keep-free fraction %v is not from 0 to below 1", keepFree)
	}
	l := &layout{disks: disks, copies: copies, used: make([]int64, len(disks))}
	for d, disk := range disks {
		if !disk.inRange() {
			return nil, fmt.Errorf("disk %s: slots, bandwidth or a size is out of range", disk.Name)
		}
		l.used[d] = disk.Other
	}
	// Names are checked before sorting scatters the reads.
	if i := slices.IndexFunc(copies, func(c Copy) bool { return !validPath(c.Item) }); i >= 0 {
		return nil, fmt.Errorf("current layout: item %q: %w", copies[i].Item, ErrBadPath)
	}
	if err := l.sorter.copies(ctx, copies); err != nil {
		return nil, err
	}
	var total int64
	l.continues = make([]bool, len(copies)+1)
	for i := range copies {
		c := &copies[i]
		l.continues[i] = i > 0 && c.Item == copies[i-1].Item
		l.knowsOrder = l.knowsOrder || c.Order > 0
		switch {
		case !l.has(c.Disk):
			return nil, fmt.Errorf("current layout: item %q: %w", c.Item, ErrUnknownDisk)
		case min(c.Size, c.Space) < 0 || max(c.Size, c.Space) > maxBytes-total:
			return nil, fmt.Errorf("current layout: item %q: size is out of range", c.Item)
		case l.repeats(int32(i)):
			continue
		case c.hardLinked():
			l.linked = append(l.linked, int32(i))
		default:
			l.used[c.Disk] += disks[c.Disk].Holds(c.Space)
		}
		total += max(c.Size, c.Space)
	}
	slices.SortFunc(l.linked, func(a, b int32) int { return cmp.Or(l.compareInodes(a, b), cmp.Compare(a, b)) })
	for names := range l.inodes() {
		first := &copies[names[0]]
		l.used[first.Disk] += disks[first.Disk].Holds(first.Space)
	}
	return l, ctx.Err()
}

func (c *Copy) hardLinked() bool { return c.Links > 1 && c.Kind != Directory }

// differs reports that two copies are known to have different contents.
func (c *Copy) differs(other *Copy) bool {
	return c.Kind != other.Kind || c.Kind != Directory && c.Size != other.Size
}

func (d *Disk) slots() int { return min(max(d.Slots, 1), math.MaxInt32) }

func (d *Disk) inRange() bool {
	least := min(int64(d.Slots), d.Bandwidth, d.HostBandwidth, d.Capacity, d.Other, d.Reserve, d.BlockSize, d.FolderSize, d.FreeInodes)
	return least >= 0 && max(d.Other, d.Reserve) <= maxBytes && max(d.BlockSize, d.FolderSize) <= maxBlock && d.Savings >= 0 && d.Savings <= 1
}

// keeps reports whether a copy on the disk can be counted on.
func (d *Disk) keeps() bool { return !d.Unavailable && !d.Draining }

func (d *Disk) receives() bool { return d.keeps() && !d.Cordoned && !d.ReadOnly }

// closed says why the disk would receive nothing even if it were available. Its state is "" if it would.
func (d *Disk) closed() (state string, cause error) {
	switch {
	case d.Draining:
		return "draining", ErrDraining
	case d.ReadOnly:
		return "read-only", errReadOnly
	case d.Cordoned:
		return "cordoned", errCordoned
	}
	return "", nil
}

func (l *layout) has(disk int32) bool { return disk >= 0 && int(disk) < len(l.disks) }

// repeats reports that a copy was listed twice, and this is not its first mention.
func (l *layout) repeats(i int32) bool {
	return l.continues[i] && l.copies[i-1].Disk == l.copies[i].Disk
}

// room is the bytes a disk may take in. It is negative for a disk over its limit.
func (l *layout) room(disk int, keepFree float64) int64 {
	capacity := min(l.disks[disk].Capacity, unlimited)
	if capacity == 0 {
		return unlimited
	}

	kept := max(int64(math.Round(float64(capacity)*keepFree)), l.disks[disk].Reserve)
	return capacity - kept - l.used[disk]
}

// item returns the item that a copy belongs to.
func (l *layout) item(i int32) int32 {
	for l.continues[i] {
		i--
	}
	return i
}

// copiesOf returns an item's copies, by disk.
func (l *layout) copiesOf(item int32) []Copy {
	end := int(item) + 1
	for l.continues[end] {
		end++
	}
	return l.copies[item:end]
}

// items yields every item with its copies, by name.
func (l *layout) items() iter.Seq2[int32, []Copy] {
	return func(yield func(int32, []Copy) bool) {
		for item := int32(0); int(item) < len(l.copies); {
			copies := l.copiesOf(item)
			if !yield(item, copies) {
				return
			}
			item += int32(len(copies))
		}
	}
}

// find returns the first copy whose name is not before name, and whether it has that name.
func (l *layout) find(name string) (int32, bool) {
	i, ok := slices.BinarySearchFunc(l.copies, name, func(c Copy, name string) int { return cmp.Compare(c.Item, name) })
	return int32(i), ok
}

func (l *layout) compareInodes(a, b int32) int {
	x, y := &l.copies[a], &l.copies[b]
	return cmp.Or(cmp.Compare(x.Disk, y.Disk), cmp.Compare(x.Inode, y.Inode))
}

// inodes yields the copies that make up each hard-linked file.
func (l *layout) inodes() iter.Seq[[]int32] {
	return runs(l.linked, func(a, b int32) bool { return l.compareInodes(a, b) == 0 })
}

// runs yields each stretch of neighbours that are the same.
func runs[T any](list []T, same func(a, b T) bool) iter.Seq[[]T] {
	return func(yield func([]T) bool) {
		var end int
		for start := 0; start < len(list); start = end {
			for end = start + 1; end < len(list) && same(list[start], list[end]); {
				end++
			}
			if !yield(list[start:end:end]) {
				return
			}
		}
	}
}

// sets is a union-find structure in which a set's root is its least member.
type sets []int32

func newSets(n int) sets {
	s := make(sets, n)
	for i := range s {
		s[i] = int32(i)
	}
	return s
}

func (s sets) root(i int32) int32 {
	for s[i] != i {
		s[i] = s[s[i]]
		i = s[i]
	}
	return i
}

func (s sets) join(a, b int32) {
	a, b = s.root(a), s.root(b)
	s[max(a, b)] = min(a, b)
}

// groups sorts members by set, then yields each set's members in ascending order.
func (s sets) groups(members []int32) iter.Seq[[]int32] {
	slices.SortFunc(members, func(a, b int32) int { return cmp.Or(cmp.Compare(s.root(a), s.root(b)), cmp.Compare(a, b)) })
	return runs(slices.Compact(members), func(a, b int32) bool { return s.root(a) == s.root(b) })
}
