package table

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/drover/drover/planner"
)

// Placement is a row of a layout table: one copy of an item.
type Placement struct {
	// Item is a clean relative path, not always UTF-8; "." is the whole disk.
	Item, Disk string
	// Size is in bytes, or -1 if not given.
	Size int64
	// Times is nil unless the table was read for them.
	Times *planner.Times
	Line  int
}

const (
	itemColumn = iota
	diskColumn
	sizeColumn
	base64Column
	mtimeColumn
	atimeColumn
	ctimeColumn
)

var layoutSchema = schema{[]string{"item", "disk", "size", "item_base64"}, 2}

// Layout streams a layout table. An error from visit ends the reading and comes
// back with its file and line.
func Layout(src Source, visit func(Placement) error) error {
	return layoutReader(src, visit).read()
}

func layoutReader(src Source, visit func(Placement) error) *reader {
	return newReader(src, layoutSchema, func(r *reader) error {
		row, err := r.placement()
		if err != nil {
			return err
		}
		return visit(row)
	})
}

var timedLayoutSchema = schema{append(slices.Clone(layoutSchema.columns), "mtime", "atime", "ctime"), 2}

// TimedLayout is [Layout] for a goal that goes by ages. Other goals ignore the time columns, whatever they hold.
func TimedLayout(src Source, visit func(Placement) error) error {
	return newReader(src, timedLayoutSchema, func(r *reader) error {
		row, errRow := r.placement()
		mtime, errMtime := r.time(mtimeColumn)
		atime, errAtime := r.time(atimeColumn)
		ctime, errCtime := r.time(ctimeColumn)
		if err := cmp.Or(errRow, errMtime, errAtime, errCtime); err != nil {
			return err
		}

		row.Times = &planner.Times{Mtime: mtime, Atime: atime, Ctime: ctime}
		return visit(row)
	}).read()
}

func (r *reader) placement() (Placement, error) {
	item, errItem := r.item()
	disk, errDisk := r.name(diskColumn)
	size, errSize := r.quantity(sizeColumn, sizeUnit, -1)
	return Placement{Item: item, Disk: disk, Size: size, Line: r.line}, cmp.Or(errItem, errDisk, errSize)
}

func (r *reader) item() (string, error) {
	text, err := r.text(base64Column)
	if err != nil {
		return "", err
	}
	if encoded := trim(string(text)); encoded != "" {
		raw, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(encoded, "="))
		if err != nil {
			return "", fmt.Errorf("item_base64 %s is not base64", quote(encoded))
		}
		return CleanItem(string(raw))
	}
	if text, err = r.text(itemColumn); err != nil {
		return "", err
	}
	item := string(text)
	if r.cells[itemColumn].bare && item != trim(item) {
		r.warnOnce("spaces", fmt.Sprintf("the spaces around item %s count as part of its name", quote(item)))
	}
	return CleanItem(item)
}

// CleanItem vets an item's name, and drops only what cannot change which file it names.
func CleanItem(item string) (string, error) {
	switch {
	case item == "":
		return "", errors.New(`item is empty; write "." for the whole disk`)
	case item[0] == '/':
		return "", fmt.Errorf("item %s is absolute; write it relative to the disk's root", quote(item))
	case strings.IndexByte(item, 0) >= 0:
		return "", fmt.Errorf("item %s has a NUL byte", quote(item))
	case strings.Contains(item, "..") && strings.Contains("/"+item+"/", "/../"):
		return "", fmt.Errorf(`item %s goes through ".."`, quote(item))
	}
	clean := path.Clean(item)
	if top, _, _ := strings.Cut(clean, "/"); top == ".drover" {
		return "", fmt.Errorf("item %s is one of Drover's own files", quote(item))
	}
	return clean, nil
}
