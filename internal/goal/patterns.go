package goal

import (
	"fmt"
	"iter"
	"path"
	"regexp"
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// MaxPatterns bounds the patterns of one selection.
const MaxPatterns = 200_000

// maxRoots bounds the paths of disks under which its patterns are read.
const maxRoots = 1000

// Patterns returns the part of a selection that does not depend on the disks.
func Patterns(s *droverv1.Selection) planner.Selection {
	selection := planner.Selection{KeepTogether: int(s.GetKeepTogether())}
	for _, pattern := range s.GetInclude() {
		selection.Include = append(selection.Include, readingsOf(string(pattern), s.Roots)...)
	}
	for _, pattern := range s.GetExclude() {
		selection.Exclude = append(selection.Exclude, readingsOf(string(pattern), s.Roots)...)
	}
	return selection
}

var doubledSlashes = regexp.MustCompile(`//+`)

// readingsOf returns what a pattern can mean. A full path under a disk's root also means the item there.
func readingsOf(pattern string, roots [][]byte) []string {
	// Scripts that join paths often double a slash.
	pattern = doubledSlashes.ReplaceAllString(pattern, "/")

	readings := []string{asNames(pattern)}
	for _, root := range roots {
		item, under := below(pattern, string(root))
		if under {
			readings = append(readings, asNames(item))
		}
	}
	return readings
}

// below returns what follows a root in a path, with its leading slash.
func below(path, root string) (rest string, under bool) {
	rest, under = strings.CutPrefix(path, strings.TrimRight(root, "/"))
	return rest, under && strings.HasPrefix(rest, "/") && strings.Trim(rest, "/") != ""
}

// AddRoot has a goal understand the patterns and folders that start with a disk's path.
func AddRoot(message *droverv1.Goal, root string) {
	folders := message.GetGather().GetFolders()
	if len(folders) > 0 && message.GetGather().Selection == nil {
		message.GetGather().Selection = &droverv1.Selection{}
	}

	s := SelectionOf(message)
	starts := func(pattern []byte) bool {
		_, under := below(doubledSlashes.ReplaceAllString(string(pattern), "/"), root)
		return under
	}
	known := slices.ContainsFunc(s.GetRoots(), func(other []byte) bool { return string(other) == root })
	if known || !path.IsAbs(root) {
		return
	}

	if slices.ContainsFunc(s.GetInclude(), starts) || slices.ContainsFunc(s.GetExclude(), starts) || slices.ContainsFunc(folders, starts) {
		s.Roots = append(s.Roots, []byte(root))
	}
}

var escapeGlob = strings.NewReplacer(`\`, `\\`, `[`, `\[`, `*`, `\*`, `?`, `\?`)

// asNames takes each level that is no valid glob, such as "Live [1999", for the name that it spells.
func asNames(pattern string) string {
	levels := strings.Split(pattern, "/")
	for i, level := range levels {
		if _, err := path.Match(level, ""); err != nil {
			levels[i] = escapeGlob.Replace(level)
		}
	}
	return strings.Join(levels, "/")
}

// maxUnmatched bounds the patterns that are named in warnings.
const maxUnmatched = 20

// CheckPatterns warns of each pattern that matches none of the names. It fails if such a pattern is no valid glob either.
func CheckPatterns(s *droverv1.Selection, names iter.Seq[string]) (warnings []string, err error) {
	unmatched, err := unmatchedPatterns(s, names)
	if err != nil {
		return nil, err
	}

	for _, pattern := range unmatched {
		if asNames(pattern) != pattern {
			return nil, fmt.Errorf("pattern %q: %w", pattern, path.ErrBadPattern)
		}
		if len(warnings) < maxUnmatched {
			warnings = append(warnings, fmt.Sprintf("the pattern %q matches nothing", pattern))
		}
	}

	if more := len(unmatched) - len(warnings); more > 0 {
		warnings = append(warnings, fmt.Sprintf("%d more patterns match nothing", more))
	}
	return warnings, nil
}

func unmatchedPatterns(s *droverv1.Selection, names iter.Seq[string]) (unmatched []string, err error) {
	patterns := slices.Concat(s.GetInclude(), s.GetExclude())

	// Pattern i has the readings from ends[i] up to ends[i+1].
	var readings []string
	ends := []int{0}
	for _, pattern := range patterns {
		readings = append(readings, readingsOf(string(pattern), s.Roots)...)
		ends = append(ends, len(readings))
	}

	matched, err := planner.Matched(readings, names)
	if err != nil {
		return nil, err
	}

	for i, pattern := range patterns {
		if !slices.Contains(matched[ends[i]:ends[i+1]], true) {
			unmatched = append(unmatched, string(pattern))
		}
	}
	return unmatched, nil
}

// Names yields the name of each copy.
func Names(copies []planner.Copy) iter.Seq[string] {
	return func(yield func(string) bool) {
		for i := range copies {
			if !yield(copies[i].Item) {
				return
			}
		}
	}
}
