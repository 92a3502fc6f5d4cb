package planner

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

// Selection says which items [Drain] and [Rebalance] may move, and where to.
type Selection struct {
	// An item is selected if it matches some Include pattern, or there is none, and no Exclude
	// pattern. Patterns are those of [path.Match], and "**" stands for any number of folders. One
	// without a slash matches a name at any depth; any other starts at the disk's root. A pattern that
	// matches a folder matches all beneath it. The root's lost+found is never selected.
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
		matches := func(p pattern) bool { return p.matches(item) }
		top, _, _ := strings.Cut(item, "/")
		return top != "lost+found" && !slices.ContainsFunc(exclude, matches) &&
			(len(include) == 0 || slices.ContainsFunc(include, matches))
	}, nil
}

// pattern has one glob for each level of a path.
type pattern []string

const anyDepth = "**"

func parsePatterns(texts []string) ([]pattern, error) {
	var patterns []pattern
	for _, text := range texts {
		glob := strings.TrimRight(text, "/")
		if !strings.Contains(glob, "/") {
			glob = anyDepth + "/" + glob
		}
		p := pattern(strings.Split(strings.TrimPrefix(strings.TrimPrefix(glob, "./"), "/"), "/"))
		for _, level := range p {
			if _, err := path.Match(level, ""); err != nil || level == "" {
				return nil, fmt.Errorf("pattern %q: %w", text, path.ErrBadPattern)
			}
		}
		patterns = append(patterns, p)
	}
	return patterns, nil
}

// matches reports whether the pattern matches name or a folder above it.
func (p pattern) matches(name string) bool {
	// On a mismatch the latest "**" takes one more level; going back further never helps.
	var retry pattern
	retryName := ""
	for len(p) > 0 {
		if p[0] == anyDepth {
			p, retry, retryName = p[1:], p[1:], name
			continue
		}
		level, rest, _ := strings.Cut(name, "/")
		if ok, _ := path.Match(p[0], level); ok && name != "" { // parsePatterns checked the syntax
			p, name = p[1:], rest
			continue
		}
		if _, retryName, _ = strings.Cut(retryName, "/"); retryName == "" {
			return false
		}
		p, name = retry, retryName
	}
	return true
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
