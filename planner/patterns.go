package planner

import (
	"fmt"
	"path"
	"slices"
	"strings"
)

const anyDepth = "**"

// pattern has one glob for each level of a path.
type pattern struct {
	levels []string
	// number is its place in the list that it came from.
	number int
}

// patternSet finds patterns by the plain text that they begin with, so that a long list costs little more than a short one.
type patternSet struct {
	// anchored patterns start at the disk's root, and floating ones at any level.
	anchored, floating prefixIndex
}

type prefixIndex struct {
	byPrefix map[string][]pattern
	// lengths are those of the prefixes, in order.
	lengths []int
}

func parsePatterns(texts []string) (*patternSet, error) {
	set := &patternSet{}
	for number, text := range texts {
		levels, err := levelsOf(text)
		if err != nil {
			return nil, err
		}

		p := pattern{levels: levels, number: number}
		if levels[0] == anyDepth {
			set.floating.add(plainStart(levels[1:]), p)
		} else {
			set.anchored.add(plainStart(levels), p)
		}
	}
	return set, nil
}

func levelsOf(text string) ([]string, error) {
	glob := strings.TrimRight(text, "/")
	if !strings.Contains(glob, "/") {
		glob = anyDepth + "/" + glob
	}
	glob = strings.TrimPrefix(strings.TrimPrefix(glob, "./"), "/")

	levels := strings.Split(glob, "/")
	for _, level := range levels {
		_, err := path.Match(level, "")
		if err != nil || level == "" {
			return nil, fmt.Errorf("pattern %q: %w", text, path.ErrBadPattern)
		}
	}
	return levels, nil
}

// plainStart returns text that every match begins with.
func plainStart(levels []string) string {
	text := strings.Join(levels, "/")
	if i := strings.IndexAny(text, `*?[\`); i >= 0 {
		text = text[:i]
	}

	// A "**" may stand for no level, and then for no slash either.
	return strings.TrimSuffix(text, "/")
}

func (x *prefixIndex) add(prefix string, p pattern) {
	if x.byPrefix == nil {
		x.byPrefix = map[string][]pattern{}
	}
	x.byPrefix[prefix] = append(x.byPrefix[prefix], p)

	i, known := slices.BinarySearch(x.lengths, len(prefix))
	if !known {
		x.lengths = slices.Insert(x.lengths, i, len(prefix))
	}
}

// find calls accept with the number of each pattern that matches name, until that returns true.
func (x *prefixIndex) find(name string, accept func(number int) bool) bool {
	for _, length := range x.lengths {
		if length > len(name) {
			return false
		}
		for _, p := range x.byPrefix[name[:length]] {
			if p.matches(name) && accept(p.number) {
				return true
			}
		}
	}
	return false
}

// find is like that of an index, but may offer a pattern more than once.
func (s *patternSet) find(item string, accept func(number int) bool) bool {
	if s.anchored.find(item, accept) {
		return true
	}

	for rest := item; rest != "" && s.floating.byPrefix != nil; _, rest, _ = strings.Cut(rest, "/") {
		if s.floating.find(rest, accept) {
			return true
		}
	}
	return false
}

func (s *patternSet) matches(item string) bool {
	return s.find(item, func(int) bool { return true })
}

// matches reports whether the pattern matches name or a folder above it.
func (p pattern) matches(name string) bool {
	// On a mismatch the latest "**" takes one more level; going back further never helps.
	var retry []string
	retryName := ""

	for levels := p.levels; len(levels) > 0; {
		if levels[0] == anyDepth {
			levels = levels[1:]
			retry = levels
			retryName = name
			continue
		}

		level, rest, _ := strings.Cut(name, "/")
		if name != "" && levelMatches(levels[0], level) {
			levels = levels[1:]
			name = rest
			continue
		}

		_, retryName, _ = strings.Cut(retryName, "/")
		if retryName == "" {
			return false
		}
		levels = retry
		name = retryName
	}
	return true
}

// levelMatches also takes a glob for the name that it spells, since people paste names such as "Live [1999]".
func levelMatches(glob, name string) bool {
	if glob == name {
		return true
	}

	matched, _ := path.Match(glob, name) // levelsOf has checked the syntax
	return matched
}
