package table

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"path"
	"strings"
)

// Placement is a row of a layout table: one copy of an item.
type Placement struct {
	// Item is a clean relative path, not always UTF-8; "." is the whole disk.
	Item, Disk string
	// Size is in bytes, or -1 if not given.
	Size int64
	Line int
}

const (
	itemColumn = iota
	diskColumn
	sizeColumn
	base64Column
)

var layoutSchema = schema{[]string{"item", "disk", "size", "item_base64"}, 2}

// Layout streams a layout table. An error from visit ends the reading and comes
// back with its file and line.
func Layout(src Source, visit func(Placement) error) error {
	return layoutReader(src, visit).read()
}

func layoutReader(src Source, visit func(Placement) error) *reader {
	return newReader(src, layoutSchema, func(r *reader) error {
		item, errItem := r.item()
		disk, errDisk := r.name(diskColumn)
		size, errSize := r.quantity(sizeColumn, sizeUnit, -1)
		if err := cmp.Or(errItem, errDisk, errSize); err != nil {
			return err
		}
		return visit(Placement{item, disk, size, r.line})
	})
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
