package goal

import (
	"cmp"
	"fmt"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// This file has what the goals that pick their own items share.

// Patterns returns the part of a selection that does not depend on the disks.
func Patterns(s *droverv1.Selection) planner.Selection {
	return planner.Selection{
		Include:      texts(s.GetInclude()),
		Exclude:      texts(s.GetExclude()),
		KeepTogether: int(s.GetKeepTogether()),
	}
}

func texts(patterns [][]byte) (all []string) {
	for _, pattern := range patterns {
		all = append(all, string(pattern))
	}
	return all
}

// orEverything stands in for a selection that a request left out.
func orEverything(s *droverv1.Selection) *droverv1.Selection {
	return cmp.Or(s, &droverv1.Selection{})
}

// validateSelection checks the disks and the patterns of a goal that picks its items.
func validateSelection(scope Scope, disks Standings) error {
	for _, disk := range scope.Disks() {
		if disks[disk] == Unknown {
			return fmt.Errorf("unknown disk %q", disk)
		}
	}

	for _, disk := range scope.Selection.GetTo() {
		if disks[disk] == Draining {
			return &DrainingError{Disk: disk}
		}
	}

	_, err := Patterns(scope.Selection).Matcher()
	return err
}

// selection puts a request's selection into the planner's terms.
func (l Layout) selection(asked *droverv1.Selection) planner.Selection {
	selection := Patterns(asked)
	selection.To = l.numbersOf(asked.GetTo())
	selection.KeepFree = l.Options.KeepFree
	selection.TrustReplicas = l.Options.TrustReplicas
	selection.Skip = l.Options.Skip

	// The planner is lenient whenever Fixed is not nil.
	selection.Fixed = l.Decided
	if l.Lenient && l.Decided == nil {
		selection.Fixed = []planner.Row{}
	}
	return selection
}

func (l Layout) numbersOf(disks []string) (numbers []int32) {
	for _, disk := range disks {
		numbers = append(numbers, l.Numbers[disk])
	}
	return numbers
}
