package goal

import (
	"context"
	"errors"
	"fmt"
	"strings"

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
	const most = 8

	disks := d.asked.GetDisks()
	if len(disks) > most {
		return fmt.Sprintf("drain %s and %d more", strings.Join(disks[:most], ", "), len(disks)-most)
	}
	return "drain " + strings.Join(disks, ", ")
}

func (d drain) Scope() Scope {
	return Scope{Selection: orEverything(d.asked.GetSelection()), Drained: d.asked.GetDisks()}
}

func (d drain) Choose(ctx context.Context, layout Layout) (Choice, error) {
	selection := layout.selection(d.asked.GetSelection())
	selection.Merge = d.asked.GetMerge()
	drained := layout.numbersOf(d.asked.GetDisks())

	rows, problems, err := planner.Drain(ctx, layout.Disks, layout.Copies, drained, selection)
	return Choice{Rows: rows, Problems: problems, Exact: true}, err
}

// Judge lists the selected items that are still on the drained disks.
func (d drain) Judge(disks []planner.Disk, copies []planner.Copy) (left []planner.Problem) {
	selects := d.Scope().Selects()
	for _, c := range copies {
		if selects(c.Item) {
			reason := fmt.Sprintf("it is still on disk %s: files keep appearing there", disks[c.Disk].Name)
			left = append(left, planner.Problem{Item: c.Item, Reason: reason, Waits: -1})
		}
	}
	return left
}
