package table

import "fmt"

// MissingSizes finds the rows of a current layout that have no size, though others have one.
type MissingSizes struct {
	// First is the place of the first such row, as it was given to Add.
	First    int
	item     string
	count    int
	anySized bool
}

// Add takes a row's item and size, which is negative if there is none.
func (m *MissingSizes) Add(place int, item string, size int64) {
	if size >= 0 {
		m.anySized = true
		return
	}

	if m.count == 0 {
		m.First = place
		m.item = item
	}
	m.count++
}

// Warning is "" if every row has a size, or none has.
func (m *MissingSizes) Warning() string {
	if !m.anySized || m.count == 0 {
		return ""
	}

	warning := fmt.Sprintf("the size of item %s is empty, though other rows have one, so it counts as 0 bytes", quote(m.item))
	if m.count > 1 {
		warning += fmt.Sprintf(" (%d rows have no size)", m.count)
	}
	return warning
}
