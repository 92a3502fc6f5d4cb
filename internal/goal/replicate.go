package goal

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/dustin/go-humanize/english"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// replicate gives each item a least number of copies. It never deletes.
type replicate struct{ asked *droverv1.Replicate }

func (r replicate) Validate(disks Standings) error {
	if err := r.checkValues(); err != nil {
		return err
	}
	if copies := int(r.asked.Copies); copies > len(disks) {
		return fmt.Errorf("--copies is %d, and there are only %d disks", copies, len(disks))
	}
	return validateSelection(r.Scope(), disks)
}

func (r replicate) checkValues() error {
	if r.asked.GetCopies() < 1 {
		return errors.New("give --copies, and make it at least 1")
	}
	return nil
}

func (r replicate) Describe() string {
	return fmt.Sprintf("replicate to %d copies", r.asked.GetCopies())
}

func (r replicate) Scope() Scope {
	scope := scopeOf(r.asked.GetSelection())
	scope.KeepsSource = true
	scope.Spreads = true
	return scope
}

func (r replicate) Choose(ctx context.Context, layout Layout) (Choice, error) {
	selection := layout.selection(r.asked.GetSelection())
	rows, problems, shortage, err := planner.Replicate(ctx, layout.Disks, layout.Copies, int(r.asked.Copies), selection)
	choice := Choice{Rows: rows, Problems: problems, Exact: true}

	for _, lacking := range slices.Backward(slices.Sorted(maps.Keys(shortage.Items))) {
		choice.Findings = append(choice.Findings, describeShortage(shortage.Items[lacking], lacking))
	}

	if shortage.Doubtful > 0 {
		var offline []string
		for _, disk := range layout.Disks {
			if disk.Unavailable {
				offline = append(offline, disk.Name)
			}
		}

		reason := fmt.Sprintf("%d items have enough copies only if some are on a disk that is offline: bring back %s, or run `droverctl disks forget` if it is lost",
			shortage.Doubtful, strings.Join(offline, ", "))
		choice.Problems = append(choice.Problems, planner.Problem{Reason: reason, Waits: -1})
	}
	return choice, err
}

func describeShortage(items, lacking int) string {
	return fmt.Sprintf("%s short by %s.", english.Plural(items, "item is", "items are"), english.Plural(lacking, "copy", "copies"))
}

func (replicate) Judge(End) []planner.Problem { return nil }
