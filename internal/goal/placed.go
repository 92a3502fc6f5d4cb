package goal

import "github.com/drover/drover/api/droverv1"

// Placed is one item on one disk.
type Placed struct{ Item, Disk string }

// SetOf returns the rows of a valid target.
func SetOf(rows *droverv1.Target) map[Placed]bool {
	set := map[Placed]bool{}
	for i, item := range rows.GetItems() {
		set[Placed{string(item), rows.DiskNames[rows.Disks[i]]}] = true
	}
	return set
}

// TargetOf puts rows into a target's columns.
func TargetOf(rows []Placed) *droverv1.Target {
	target := &droverv1.Target{}
	numbers := map[string]uint32{}

	for _, row := range rows {
		if _, known := numbers[row.Disk]; !known {
			numbers[row.Disk] = uint32(len(target.DiskNames))
			target.DiskNames = append(target.DiskNames, row.Disk)
		}
		target.Items = append(target.Items, []byte(row.Item))
		target.Disks = append(target.Disks, numbers[row.Disk])
	}
	return target
}
