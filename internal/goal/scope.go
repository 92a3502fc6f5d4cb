package goal

import (
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
)

// Scope is the items and disks that a goal concerns.
type Scope struct {
	// A goal either names its items in rows, or picks them by a selection. The other field is nil.
	Rows      *droverv1.Target
	Selection *droverv1.Selection
	// Drained are the disks that it empties. They receive nothing while the migration is unfinished.
	Drained []string
	// KeepsSource is set if it only copies off those, and may delete nothing anywhere.
	KeepsSource bool
	// Fills is set if it is about how full the disks are, which is measured at the end.
	Fills bool
}

// Picks reports whether the goal picks its items and their destinations itself.
func (s Scope) Picks() bool { return s.Selection != nil }

// Disks returns every disk that the goal names. The goal must be valid.
func (s Scope) Disks() []string {
	disks := slices.Concat(s.Drained, s.Selection.GetTo())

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
		return slices.Contains(s.Drained, disk) && notExcluded(name)
	}
}

// maxRoots is the most names for which a scan looks each one up instead of walking the disk.
const maxRoots = 1000

// Roots returns the topmost of the named items, or nil if whole disks are to be scanned.
func (s Scope) Roots() (roots [][]byte) {
	named := map[string]bool{}
	for _, item := range s.Rows.GetItems() {
		named[string(item)] = true
		if len(named) > maxRoots || string(item) == "." {
			return nil
		}
	}

	for item := range named {
		if !Covers(named, Parent(item)) {
			roots = append(roots, []byte(item))
		}
	}
	return roots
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
