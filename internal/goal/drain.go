package goal

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// drain empties some disks, and keeps the number of copies of each item.
type drain struct{ asked *droverv1.Drain }

func (d drain) Validate(disks Standings) error {
	if len(d.asked.GetDisks()) == 0 {
		return errors.New("name a disk to drain")
	}
	return validateSelection(d.Scope(), disks)
}

func (d drain) Describe() string {
	if d.asked.GetKeepSource() {
		return "copy off " + SomeOf(d.asked.GetDisks())
	}
	return "drain " + SomeOf(d.asked.GetDisks())
}

func (d drain) Scope() Scope {
	scope := scopeOf(d.asked.GetSelection())
	scope.Drained = d.asked.GetDisks()
	scope.KeepsSource = d.asked.GetKeepSource()
	scope.Merges = d.asked.GetMerge() || d.asked.GetKeepSource()
	return scope
}

func (d drain) Choose(ctx context.Context, layout Layout) (Choice, error) {
	selection := layout.selection(d.asked.GetSelection())
	drained := layout.numbersOf(d.asked.GetDisks())

	// What a remaining disk holds already is not copied again.
	selection.Merge = d.Scope().Merges

	rows, problems, err := planner.Drain(ctx, layout.Disks, layout.Copies, drained, selection)
	if d.asked.GetKeepSource() {
		rows = withEveryCopy(rows, layout.Copies)
	}
	return Choice{Rows: rows, Problems: problems, Exact: true}, err
}

// withEveryCopy adds a row for each copy that the rows' items have now, so that none is surplus.
func withEveryCopy(rows []planner.Row, copies []planner.Copy) []planner.Row {
	wanted := map[planner.Row]bool{}
	for _, row := range rows {
		wanted[row] = true
	}

	holders := holdersOf(rows, copies)
	for _, c := range copies {
		row := planner.Row{Item: c.Item, Disk: c.Disk}
		if holders[c.Item] != nil && !wanted[row] {
			rows = append(rows, row)
		}
	}
	return rows
}

// Judge lists the selected items that are still on the drained disks, or with the source kept, only there.
func (d drain) Judge(end End) (left []planner.Problem) {
	disks, copies := end.Disks, end.Copies
	isDrained := func(c planner.Copy) bool { return slices.Contains(d.asked.GetDisks(), disks[c.Disk].Name) }

	elsewhere := map[string]bool{}
	for _, c := range copies {
		if d.asked.GetKeepSource() && !isDrained(c) {
			markWithFolders(elsewhere, c.Item)
		}
	}

	selects := d.Scope().Selects()
	for _, c := range copies {
		if isDrained(c) && selects(c.Item) && !elsewhere[c.Item] {
			reason := fmt.Sprintf("it is still on disk %s: files keep appearing there", disks[c.Disk].Name)
			left = append(left, planner.Problem{Item: c.Item, Reason: reason, Waits: -1})
		}
	}
	return left
}

func markWithFolders(set map[string]bool, item string) {
	for ; item != "" && !set[item]; item = Parent(item) {
		set[item] = true
	}
}
