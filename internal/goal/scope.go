package goal

import (
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// Scope is the items and disks that a goal concerns.
type Scope struct {
	// A goal either names its items in rows, or picks them by a selection. The other field is nil.
	Rows      *droverv1.Target
	Selection *droverv1.Selection
	// Drained are the disks that it empties. They receive nothing while the migration is unfinished.
	Drained []string
	// Sources are the disks that it takes only some files off. They receive nothing from it.
	Sources []string
	// Within, if set, are the folders outside which it takes nothing.
	Within [][]byte
	// Together is the depth of the folders that it treats as one, or 0.
	Together int
	// Merges is set if a copy elsewhere can stand in for one that it would make.
	Merges bool
	// KeepFolders is the depth down to which empty folders stay where they are.
	KeepFolders int
	// KeepsSource is set if it only copies, and may delete nothing anywhere.
	KeepsSource bool
	// Fills is set if it is about how full the disks are, which is measured at the end.
	Fills bool
	// NeedsTimes is set if it goes by the items' ages.
	NeedsTimes bool
	// SkipsBusy is set if a file that is in use is no failure, and another can take its place.
	SkipsBusy bool
	// Spreads is set if it copies items that have several copies, which must first be found equal.
	Spreads bool
	// ComparesNamesakes is set if a file must be found equal to those of its name elsewhere, before it moves in beside them.
	ComparesNamesakes bool
	// ChoosesAfresh is set if its choices depend on each other, so that none stands once one is dropped.
	ChoosesAfresh bool
}

// Picks reports whether the goal picks its items and their destinations itself.
func (s Scope) Picks() bool { return s.Selection != nil }

// TakesFrom reports whether the goal names a disk as one to move files off.
func (s Scope) TakesFrom(disk string) bool {
	return slices.Contains(s.Drained, disk) || slices.Contains(s.Sources, disk)
}

// KeepsFolder reports whether a folder stays although it is empty.
func (s Scope) KeepsFolder(name string) bool { return strings.Count(name, "/") < s.KeepFolders }

// WithoutKeptFolders drops, in place, the empty folders that stay. They are no items of the goal's.
func (s Scope) WithoutKeptFolders(copies []planner.Copy) []planner.Copy {
	if s.KeepFolders == 0 {
		return copies
	}
	return slices.DeleteFunc(copies, func(c planner.Copy) bool { return c.Kind == planner.Directory && s.KeepsFolder(c.Item) })
}

// Disks returns every disk that the goal names. The goal must be valid.
func (s Scope) Disks() []string {
	disks := slices.Concat(s.Drained, s.Sources, s.Selection.GetTo())

	used := make([]bool, len(s.Rows.GetDiskNames()))
	for _, disk := range s.Rows.GetDisks() {
		if !used[disk] {
			used[disk] = true
			disks = append(disks, s.Rows.DiskNames[disk])
		}
	}
	return disks
}

// Selects returns the test of whether the selection takes an item. The goal must be valid.
func (s Scope) Selects() func(item string) bool {
	selects, _ := Patterns(s.Selection).Matcher() // Validate has checked the patterns
	return selects
}

// MayCover returns the test of whether a name that a disk could not scan may hide something of the goal's.
func (s Scope) MayCover() func(disk, name string) bool {
	named := map[string]bool{}
	above := map[string]bool{}
	for _, item := range s.Rows.GetItems() {
		named[string(item)] = true
		for folder := Parent(string(item)); folder != "" && !above[folder]; folder = Parent(folder) {
			above[folder] = true
		}
	}

	// A directory that no include pattern names can still hold a match.
	patterns := Patterns(s.Selection)
	patterns.Include = nil
	notExcluded, _ := patterns.Matcher() // Validate has checked the patterns

	return func(disk, name string) bool {
		if Covers(named, name) || above[name] {
			return true
		}
		return s.TakesFrom(disk) && notExcluded(name)
	}
}

// Covers reports whether an item, or a directory above it, is named.
func Covers(named map[string]bool, item string) bool {
	for ; item != ""; item = Parent(item) {
		if named[item] {
			return true
		}
	}
	return named["."]
}

// Parent returns the directory that holds an item. It is "" for an item at the root.
func Parent(item string) string { return item[:max(strings.LastIndexByte(item, '/'), 0)] }
