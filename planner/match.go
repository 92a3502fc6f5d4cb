package planner

import (
	"cmp"
	"context"
	"slices"
	"strings"
)

// unnamed marks an item that the target leaves alone.
const unnamed = -1

// validPath reports whether name is clean, stays inside a disk and avoids Drover's own folder.
func validPath(name string) bool {
	if strings.IndexByte(name, 0) >= 0 || name == ".drover" || strings.HasPrefix(name, ".drover/") {
		return false
	}
	for more := true; more; {
		var part string
		part, name, more = strings.Cut(name, "/")
		if part == "" || part == "." || part == ".." {
			return false
		}
	}
	return true
}

// parent returns the folder that holds name, which is "." at the top.
func parent(name string) string {
	if i := strings.LastIndexByte(name, '/'); i >= 0 {
		return name[:i]
	}
	return "."
}

// checkRows refuses bad rows, trims "./" and a final slash, and sorts.
func (l *layout) checkRows(ctx context.Context, rows []Row) error {
	for i := range rows {
		row := &rows[i]
		name := strings.TrimPrefix(strings.TrimSuffix(row.Item, "/"), "./")
		switch {
		case name != "." && !validPath(name):
			return row.fail(ErrBadPath)
		case !l.has(row.Disk):
			return row.fail(ErrUnknownDisk)
		}
		row.Item = name
	}
	return l.sorter.rows(ctx, rows)
}

func (r *Row) fail(err error) error { return &RowError{Line: r.Line, Item: r.Item, Err: err} }

// match fills rowOf with the first row of each item's longest match, and deals with unknown rows.
func (b *builder) match(ctx context.Context) error {
	b.rowOf = make([]int32, len(b.copies))
	b.rowContinues = make([]bool, len(b.rows)+1)
	for i := 1; i < len(b.rows); i++ {
		b.rowContinues[i] = b.rows[i].Item == b.rows[i-1].Item
	}
	next, folder, folderRow := 0, "", int32(unnamed)
	for item, copies := range b.items() {
		if item%pollEvery == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		name, row := copies[0].Item, int32(unnamed)
		for ; next < len(b.rows) && b.rows[next].Item < name; next++ {
			b.noteIfUnknown(b.rows[next])
		}
		if next < len(b.rows) && b.rows[next].Item == name {
			row, next = int32(next), next+len(b.rowsAt(int32(next)))
		}
		if row == unnamed && !b.Exact {
			if above := parent(name); above != folder {
				folder, folderRow = above, b.rowAbove(above)
			}
			row = folderRow
			b.plan.Broad = b.plan.Broad || row != unnamed
		}
		if row != unnamed && b.Skip != nil && b.Skip(name) {
			row = unnamed
		}
		b.rowOf[item] = row
	}
	for _, row := range b.rows[next:] {
		b.noteIfUnknown(row)
	}
	if len(b.plan.Unmatched) > 0 && !b.Lenient {
		first := slices.MinFunc(b.plan.Unmatched, func(a, b Row) int { return cmp.Compare(a.Line, b.Line) })
		return first.fail(ErrUnknownItem)
	}
	return nil
}

// rowAbove returns the first row for folder or its nearest ancestor.
func (b *builder) rowAbove(folder string) int32 {
	for ; ; folder = parent(folder) {
		if row, ok := findRow(b.rows, folder); ok {
			return int32(row)
		}
		if folder == "." {
			return unnamed
		}
	}
}

func findRow(rows []Row, name string) (int, bool) {
	return slices.BinarySearchFunc(rows, name, func(r Row, name string) int { return cmp.Compare(r.Item, name) })
}

// noteIfUnknown takes a row that is no item's name, and records it unless it is a folder.
func (b *builder) noteIfUnknown(row Row) {
	if !b.Exact {
		prefix := row.Item + "/"
		i, _ := b.find(prefix)
		if row.Item == "." || int(i) < len(b.copies) && strings.HasPrefix(b.copies[i].Item, prefix) {
			return
		}
	}
	b.plan.Unmatched = append(b.plan.Unmatched, row)
}

// rowsAt returns the rows that share the name of the given first one.
func (b *builder) rowsAt(first int32) []Row {
	end := first + 1
	for b.rowContinues[end] {
		end++
	}
	return b.rows[first:end]
}

// appendTarget appends the distinct disks of one name's rows.
func appendTarget(disks []int32, rows []Row) []int32 {
	for i, row := range rows {
		if i == 0 || row.Disk != rows[i-1].Disk {
			disks = append(disks, row.Disk)
		}
	}
	return disks
}

// appendHolders appends the distinct disks of one item's copies.
func appendHolders(disks []int32, copies []Copy) []int32 {
	for i := range copies {
		if i == 0 || copies[i].Disk != copies[i-1].Disk {
			disks = append(disks, copies[i].Disk)
		}
	}
	return disks
}
