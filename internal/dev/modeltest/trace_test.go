package modeltest

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
)

// logf adds an event to the trace. The caller holds the world's lock.
func (w *world) logf(format string, args ...any) {
	line := fmt.Sprintf("%8.3f  %s", time.Since(w.began).Seconds(), fmt.Sprintf(format, args...))
	w.trace = append(w.trace, line)
}

// now is the position in the trace. It orders events, which the fake clock does not: it stands still during most.
func (w *world) now() int { return len(w.trace) }

// traceDrover logs the names that have come and gone on a store since it was last traced.
func (w *world) traceDrover(s *store) {
	names := s.names()
	var changes []string
	for _, name := range slices.Sorted(maps.Keys(s.traced)) {
		if !names[name] {
			changes = append(changes, "-"+name)
		}
	}
	for _, name := range slices.Sorted(maps.Keys(names)) {
		if !s.traced[name] {
			changes = append(changes, "+"+name)
			w.followRenamedFolder(s, name)
			w.followLateReturn(s, name, names)
		}
	}

	s.traced = names
	if len(changes) > 0 {
		w.logf("    on %s: %s", s.name, strings.Join(changes, " "))
	}
}

// names returns the files that are worth tracing: the items, and those in the trash or set aside.
func (s *store) names() map[string]bool {
	fs := files{s.Borrow()}
	defer fs.Return()

	names := map[string]bool{}
	fs.walk(".", func(name string) {
		if isItem(name) || inFolder(name, "trash") || inFolder(name, "aside") {
			names[name] = true
		}
	})
	return names
}
