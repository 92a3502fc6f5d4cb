package planner

import (
	"iter"
	"strings"
)

// Selection says which items [Drain] and [Rebalance] may move, and where to.
type Selection struct {
	// An item is selected if it matches some Include pattern, or there is none, and no Exclude
	// pattern. Patterns are those of [path.Match], and "**" stands for any number of folders. One
	// without a slash matches a name at any depth; any other starts at the disk's root. A pattern that
	// matches a folder matches all beneath it. Each level also matches the name that it spells, brackets
	// and all. The root's lost+found is never selected.
	Include, Exclude []string
	// KeepTogether is the depth of the folders that move as one; 1 means those at the top, 0 none.
	KeepTogether int
	// To limits the destinations, unless it is empty.
	To []int32
	// KeepFree and TrustReplicas are what [Build] will be given.
	KeepFree      float64
	TrustReplicas bool
	// Merge makes a drain count a copy that is already on a remaining disk as moved.
	Merge bool
	// Fixed holds exact rows that are already decided. Their items are not chosen again, their space
	// and load count, and they are returned with the new rows.
	Fixed []Row
	// Skip reports further items to leave alone. It may be nil.
	Skip func(item string) bool
	// Folders is as in [Options].
	Folders [][]string

	// only, unless it is nil, marks the copies that may move, by their place in the sorted layout.
	only []bool
}

// Matcher returns a function that reports whether the patterns and the lost+found rule select an
// item, or an error naming a malformed pattern. The function ignores Skip.
func (s Selection) Matcher() (func(item string) bool, error) {
	include, err := parsePatterns(s.Include)
	if err != nil {
		return nil, err
	}
	exclude, err := parsePatterns(s.Exclude)
	if err != nil {
		return nil, err
	}

	return func(item string) bool {
		top, _, _ := strings.Cut(item, "/")
		return top != "lost+found" && !exclude.matches(item) && (len(s.Include) == 0 || include.matches(item))
	}, nil
}

// Matched reports for each of some patterns, in the form of a [Selection]'s, whether it matches any of the items.
func Matched(patterns []string, items iter.Seq[string]) ([]bool, error) {
	set, err := parsePatterns(patterns)
	if err != nil {
		return nil, err
	}

	matched := make([]bool, len(patterns))
	left := len(patterns)
	note := func(number int) bool {
		if !matched[number] {
			matched[number] = true
			left--
		}
		return left == 0
	}

	for item := range items {
		if left == 0 || set.find(item, note) {
			break
		}
	}
	return matched, nil
}

// folderAt returns the folder at the given depth that holds a copy, or "" if there is none.
func folderAt(c *Copy, depth int) string {
	for i := range len(c.Item) {
		if c.Item[i] == '/' {
			if depth--; depth == 0 {
				return c.Item[:i]
			}
		}
	}
	return ""
}
