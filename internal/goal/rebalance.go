package goal

import (
	"context"
	"fmt"
	"math"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// rebalance brings every disk's fill close to the mean.
type rebalance struct{ asked *droverv1.Rebalance }

func (r rebalance) Validate(disks Standings) error {
	tolerance := r.asked.GetTolerance()
	if math.IsNaN(tolerance) || tolerance < 0 || tolerance > 100 {
		return fmt.Errorf("the tolerance is %v points, and must be from 0 to 100", tolerance)
	}
	return validateSelection(r.Scope(), disks)
}

func (rebalance) Describe() string { return "rebalance" }

func (r rebalance) Scope() Scope { return Scope{Selection: orEverything(r.asked.GetSelection())} }

func (r rebalance) Choose(ctx context.Context, layout Layout) (Choice, error) {
	// It chooses once. Later passes only finish what the first began.
	if layout.Decided != nil {
		return Choice{Rows: layout.Decided, Exact: true}, nil
	}

	// Other items serve as well as one that cannot be deleted.
	selection := layout.selection(r.asked.GetSelection())
	skip := selection.Skip
	selection.Skip = func(item string) bool { return layout.Pinned[item] || (skip != nil && skip(item)) }

	rows, problems, err := planner.Rebalance(ctx, layout.Disks, layout.Copies, r.asked.GetTolerance()/100, selection)
	return Choice{Rows: rows, Problems: problems, Exact: true}, err
}

func (rebalance) Judge([]planner.Disk, []planner.Copy) []planner.Problem { return nil }
