package goal

import (
	"maps"
	"slices"
	"strings"
)

// Part is as much of a disk as has to be walked. The zero Part is all of it.
type Part struct {
	// Roots, if set, are the only names that matter, with what is beneath them. They are in order, and none lies beneath another.
	Roots []string
	// These directories hold nothing that matters: by their paths, and by their own names at any depth.
	SkipPaths, SkipNames []string
}

// Givers returns the only disks that the goal takes items off, or nil if it may take them off any.
func (s Scope) Givers() []string {
	if len(s.Drained)+len(s.Sources) == 0 {
		return nil
	}
	return slices.Concat(s.Drained, s.Sources)
}

// Part returns where the goal's items can be. The goal must be valid.
func (s Scope) Part() Part {
	// Only a list of all items shows whether deletes have given their space back.
	if s.Fills {
		return Part{}
	}

	part := Part{Roots: topmost(s.starts())}

	// A file that is excluded still shows where its folder is at home.
	if s.Together == 0 {
		part.SkipPaths, part.SkipNames = plainPatterns(Patterns(s.Selection).Exclude)
	}
	return part
}

// starts returns names at or beneath which all of the goal's items lie. "" stands for a disk's root.
func (s Scope) starts() map[string]bool {
	starts := map[string]bool{}
	for _, item := range s.Rows.GetItems() {
		name := strings.TrimPrefix(strings.TrimSuffix(string(item), "/"), "./")
		starts[name] = true
	}

	for _, folder := range s.Within {
		starts[string(folder)] = true
	}
	if len(s.Within) > 0 {
		return starts
	}

	for _, pattern := range Patterns(s.Selection).Include {
		levels, _ := plainLevels(pattern)
		if s.Together > 0 {
			levels = levels[:min(len(levels), s.Together)]
		}
		starts[strings.Join(levels, "/")] = true
	}
	return starts
}

// topmost returns nil if the root is among the names.
func topmost(names map[string]bool) []string {
	if names[""] || names["."] {
		return nil
	}

	isBeneathAnother := func(name string) bool { return Covers(names, Parent(name)) }
	return slices.DeleteFunc(slices.Sorted(maps.Keys(names)), isBeneathAnother)
}

// plainLevels returns the levels that every match of a pattern begins with, and whether the pattern is no more than those.
func plainLevels(pattern string) (levels []string, complete bool) {
	pattern = strings.TrimRight(pattern, "/")
	if !strings.Contains(pattern, "/") {
		return nil, false // it matches at any depth
	}

	levels = strings.Split(strings.TrimPrefix(strings.TrimPrefix(pattern, "./"), "/"), "/")
	i := slices.IndexFunc(levels, func(level string) bool { return !isPlain(level) })
	if i >= 0 {
		return levels[:i], false
	}
	return levels, true
}

// longestName is that of most filesystems, in bytes.
const longestName = 255

// isPlain reports whether a level of a pattern matches one name only, which a disk can be asked for.
func isPlain(level string) bool {
	reserved := level == "" || level == "." || level == ".." || level == ".drover"
	return !reserved && len(level) <= longestName && !strings.ContainsAny(level, "*?[\\\x00")
}

// maxSkipBytes bounds the names to skip, which go into each request for a scan. Leaving one out only costs time.
const maxSkipBytes = 256 << 10

// plainPatterns returns the patterns that spell out a path, and those that spell out a name.
func plainPatterns(patterns []string) (paths, names []string) {
	bytes := 0
	for _, pattern := range patterns {
		bytes += len(pattern) + 1
		if bytes > maxSkipBytes {
			break
		}

		levels, complete := plainLevels(pattern)
		name := strings.TrimRight(pattern, "/")
		switch {
		case complete:
			paths = append(paths, strings.Join(levels, "/"))
		case isPlain(name) && !strings.Contains(name, "/"):
			names = append(names, name)
		}
	}
	return paths, names
}

// FolderOf returns the folder that the goal treats as one and that holds an item, or "".
func (s Scope) FolderOf(item string) string {
	levels := strings.SplitN(item, "/", s.Together+1)
	if len(levels) <= s.Together {
		return ""
	}
	return strings.Join(levels[:s.Together], "/")
}
