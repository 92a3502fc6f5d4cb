package planner_test

import (
	"slices"
	"testing"

	"github.com/drover/drover/planner"
)

func TestPatternsMatchTheNamesThatTheySpell(t *testing.T) {
	items := []string{"music/Live [1999]/1.flac", `odd/back\slash`, "films/a/b/x.mkv"}
	want := map[string]bool{
		"music/Live [1999]":         true,
		"Live [1999]":               true,
		"/music/Live [1999]/*.fla?": true,
		`back\slash`:                true,
		"films/**":                  true,
		"films/**/x.mkv":            true,
		"**/a/b":                    true,
		"**":                        true,
		"Live [2000]":               false,
		"/Live [1999]":              false,
		"film":                      false,
		"/films/a/b/x.mkv/more":     false,
	}

	var patterns []string
	for pattern := range want {
		patterns = append(patterns, pattern)
	}
	matched, err := planner.Matched(patterns, slices.Values(items))
	if err != nil {
		t.Fatal(err)
	}

	for i, pattern := range patterns {
		selects, err := planner.Selection{Include: []string{pattern}}.Matcher()
		if err != nil {
			t.Fatal(err)
		}
		if matched[i] != want[pattern] || slices.ContainsFunc(items, selects) != want[pattern] {
			t.Errorf("%q: want %v", pattern, want[pattern])
		}
	}
}
