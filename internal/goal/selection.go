package goal

import (
	"cmp"
	"fmt"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// This file has what the goals that pick their own items share.

// SelectionOf returns nil for a goal that names its items, or has left its selection out.
func SelectionOf(message *droverv1.Goal) *droverv1.Selection {
	return cmp.Or(message.GetDrain().GetSelection(), message.GetRebalance().GetSelection())
}

// DiskLists returns the lists in which a goal names disks, for the caller to change in place.
func DiskLists(message *droverv1.Goal) [][]string {
	return [][]string{message.GetTarget().GetDiskNames(), message.GetDrain().GetDisks(), SelectionOf(message).GetTo()}
}

// NeedsProtocol2 reports whether a request asks for something that the first release would drop without a word.
func NeedsProtocol2(message *droverv1.Goal, options *droverv1.Options) bool {
	return message.GetDrain().GetKeepSource() || SelectionOf(message).GetDiskFiles() || options.GetSubvolumes()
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

	if len(scope.Selection.Include)+len(scope.Selection.Exclude) > MaxPatterns || len(scope.Selection.Roots) > maxRoots {
		return fmt.Errorf("a goal has at most %d patterns, under at most %d roots", MaxPatterns, maxRoots)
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
