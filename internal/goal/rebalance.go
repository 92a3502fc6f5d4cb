package goal

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"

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

func (r rebalance) Scope() Scope {
	scope := scopeOf(r.asked.GetSelection())
	scope.Fills = true
	return scope
}

func (r rebalance) Choose(ctx context.Context, layout Layout) (Choice, error) {
	// Later passes only finish what the first began, unless a destination has dropped out.
	if layout.Decided != nil && !layout.ChooseAgain {
		return Choice{Rows: layout.Decided, Exact: true}, nil
	}

	// Other items serve as well as one that cannot be deleted, or would give no space back.
	withheld := map[string]bool{}
	for _, c := range layout.Copies {
		if layout.Withholding[c.Disk] {
			withheld[c.Item] = true
		}
	}

	selection := layout.selection(r.asked.GetSelection())
	selection.Skip = func(item string) bool { return withheld[item] || layout.staysPut(item) }

	rows, problems, err := planner.Rebalance(ctx, layout.Disks, layout.Copies, r.asked.GetTolerance()/100, selection)
	return Choice{Rows: rows, Problems: problems, Exact: true}, err
}

// measuringSlack is the points by which a fill may miss its plan, since a plan cannot count all of a filesystem's metadata.
const measuringSlack = 0.5

// Judge names the disk that is furthest from the mean, if that is too far.
func (r rebalance) Judge(end End) []planner.Problem {
	disks := slices.DeleteFunc(slices.Clone(end.Disks), func(d planner.Disk) bool {
		return d.Unavailable || d.Draining || d.Cordoned || d.ReadOnly || d.Capacity == 0
	})
	if len(disks) == 0 {
		return nil
	}

	var used, capacity float64
	for _, disk := range disks {
		used += float64(disk.Other)
		capacity += float64(disk.Capacity)
	}
	mean := 100 * used / capacity

	fill := func(d planner.Disk) float64 { return 100 * float64(d.Other) / float64(d.Capacity) }
	gap := func(d planner.Disk) float64 { return math.Abs(fill(d) - mean) }
	worst := slices.MaxFunc(disks, func(a, b planner.Disk) int { return cmp.Compare(gap(a), gap(b)) })
	if gap(worst) <= r.asked.GetTolerance()+measuringSlack {
		return nil
	}

	reason := fmt.Sprintf("disk %s ends at %.1f%%, and the mean fill is %.1f%%: items stayed, or other programs have changed the disks",
		worst.Name, fill(worst), mean)
	return []planner.Problem{{Reason: reason, Waits: -1}}
}
