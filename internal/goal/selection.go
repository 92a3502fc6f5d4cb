package goal

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// This file has what the goals that pick their own items share.

// SelectionOf returns nil for a goal that names its items, or has left its selection out.
func SelectionOf(message *droverv1.Goal) *droverv1.Selection {
	return cmp.Or(
		message.GetDrain().GetSelection(),
		message.GetRebalance().GetSelection(),
		message.GetTier().GetSelection(),
		message.GetGather().GetSelection(),
		message.GetReplicate().GetSelection(),
	)
}

// DiskLists returns the lists in which a goal names disks, for the caller to change in place.
func DiskLists(message *droverv1.Goal) [][]string {
	return [][]string{message.GetTarget().GetDiskNames(), message.GetDrain().GetDisks(), message.GetTier().GetDisks(), SelectionOf(message).GetTo()}
}

// IsNightly reports whether a goal is one of those that keep a pool in order, and often have nothing to do.
func IsNightly(message *droverv1.Goal) bool {
	return message.GetTier() != nil || message.GetGather() != nil || message.GetReplicate() != nil
}

// NeedsProtocol2 reports whether a request asks for something that the first release does not know.
func NeedsProtocol2(message *droverv1.Goal, options *droverv1.Options) bool {
	selection := SelectionOf(message)
	newSelection := selection.GetDiskFiles() || selection.GetKeepFolders() > 0
	return IsNightly(message) || newSelection || message.GetDrain().GetKeepSource() || options.GetSubvolumes() || options.GetGentle()
}

// scopeOf is that of a goal that picks its items among all disks.
func scopeOf(s *droverv1.Selection) Scope {
	return Scope{Selection: orEverything(s), Together: int(s.GetKeepTogether()), KeepFolders: int(s.GetKeepFolders())}
}

// SomeOf lists the first few names, and counts the rest.
func SomeOf(names []string) string {
	const most = 12

	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(names[:most], ", "), len(names)-most)
	}
	return strings.Join(names, ", ")
}

// staysPut reports whether an item is left alone, or could not be deleted.
func (l Layout) staysPut(item string) bool {
	return l.Pinned[item] || (l.Options.Skip != nil && l.Options.Skip(item))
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
		if slices.Contains(scope.Sources, disk) {
			return fmt.Errorf("disk %q cannot both give and receive", disk)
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
	selection.Folders = l.Options.Folders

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
