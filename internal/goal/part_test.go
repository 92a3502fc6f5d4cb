package goal

import (
	"bytes"
	"strings"
	"testing"

	"github.com/drover/drover/api/droverv1"
)

func TestThePartOfATarget(t *testing.T) {
	for rows, want := range map[string]string{
		"x/f@a x/f@b y@a": "x/f y",
		"x@a x/y/f@b":     "x",
		"x@a xy@a":        "x xy",
		"./x/@a":          "x",
		".@a x@b":         "",
	} {
		if got := strings.Join(Scope{Rows: rowsOf(rows)}.Part().Roots, " "); got != want {
			t.Errorf("%s: got %q, want %q", rows, got, want)
		}
	}
}

func TestThePartOfASelection(t *testing.T) {
	for _, c := range []struct {
		include, exclude    string
		together            uint32
		roots, paths, names string
	}{
		{include: "inbox/new /films ./a/b/", roots: "a/b films inbox/new"},
		{include: "tv/*/extras tv/old", roots: "tv"},
		{include: "music/Live[1999]/x", roots: "music"},
		{include: "/mnt/a/inbox", roots: "inbox mnt/a/inbox"},
		{include: "a/../b", roots: "a"},
		{include: "inbox/new *.mkv"},
		{include: "inbox/new films"},
		{include: "**/new"},
		{include: "/.drover/trash"},
		{exclude: "/archive a/b/ cache *.tmp a/*/c", paths: "archive a/b", names: "cache"},
		{include: "tv/show/s1", exclude: "cache", together: 2, roots: "tv/show"},
	} {
		selection := &droverv1.Selection{
			Include:      bytes.Fields([]byte(c.include)),
			Exclude:      bytes.Fields([]byte(c.exclude)),
			KeepTogether: c.together,
			Roots:        [][]byte{[]byte("/mnt/a")},
		}

		part := scopeOf(selection).Part()
		if strings.Join(part.Roots, " ") != c.roots || strings.Join(part.SkipPaths, " ") != c.paths || strings.Join(part.SkipNames, " ") != c.names {
			t.Errorf("%+v: got %+v", c, part)
		}
	}
}

func TestAGoalAboutFillSeesEverything(t *testing.T) {
	selection := &droverv1.Selection{Include: [][]byte{[]byte("/inbox")}, Exclude: [][]byte{[]byte("cache")}}
	if part := (rebalance{&droverv1.Rebalance{Selection: selection}}).Scope().Part(); part.Roots != nil || part.SkipNames != nil {
		t.Errorf("got %+v", part)
	}
}
