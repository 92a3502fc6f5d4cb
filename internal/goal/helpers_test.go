package goal

import (
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// The tests write copies and rows as words such as "f@a", for the item f on the disk a.

func placedOf(words string) (all []Placed) {
	for word := range strings.FieldsSeq(words) {
		item, disk, _ := strings.Cut(word, "@")
		all = append(all, Placed{item, disk})
	}
	return all
}

func rowsOf(words string) *droverv1.Target { return TargetOf(placedOf(words)) }

// layoutOf has the disks a, b and c.
func layoutOf(copies string) Layout {
	layout := Layout{
		Disks:   []planner.Disk{{Name: "a", Capacity: 100}, {Name: "b", Capacity: 100}, {Name: "c", Capacity: 100}},
		Numbers: map[string]int32{"a": 0, "b": 1, "c": 2},
	}
	for _, c := range placedOf(copies) {
		layout.Copies = append(layout.Copies, planner.Copy{Item: c.Item, Disk: layout.Numbers[c.Disk], Size: 10, Space: 10})
	}
	return layout
}

// wordsOf sorts the rows, and leaves out repeats.
func wordsOf(layout Layout, rows []planner.Row) string {
	var words []string
	for _, row := range rows {
		words = append(words, row.Item+"@"+layout.Disks[row.Disk].Name)
	}

	slices.Sort(words)
	return strings.Join(slices.Compact(words), " ")
}
