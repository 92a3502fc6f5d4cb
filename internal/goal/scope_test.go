package goal

import (
	"bytes"
	"slices"
	"testing"

	"github.com/drover/drover/api/droverv1"
)

func TestRoots(t *testing.T) {
	for rows, want := range map[string]string{
		"x/f@a x/f@b y@a": "x/f y",
		"x@a x/y/f@b":     "x",
		"x@a xy@a":        "x xy",
		".@a x@b":         "",
	} {
		roots := Scope{Rows: rowsOf(rows)}.Roots()

		slices.SortFunc(roots, bytes.Compare)
		if got := string(bytes.Join(roots, []byte(" "))); got != want {
			t.Errorf("%s: got %q, want %q", rows, got, want)
		}
	}
}

func TestWhatAnUnscannedNameMayHide(t *testing.T) {
	named := Scope{Rows: rowsOf("x/y@a")}
	selection := &droverv1.Selection{Include: [][]byte{[]byte("*.log")}, Exclude: [][]byte{[]byte("cache")}}
	drained := Scope{Drained: []string{"a"}, Selection: selection}

	tests := []struct {
		scope      Scope
		disk, name string
		want       bool
	}{
		{named, "b", "x", true},
		{named, "b", "x/y/z", true},
		{named, "b", "x/other", false},
		{drained, "a", "folder", true},
		{drained, "a", "cache", false},
		{drained, "b", "folder", false},
	}

	for _, test := range tests {
		if got := test.scope.MayCover()(test.disk, test.name); got != test.want {
			t.Errorf("%s on %s: got %t", test.name, test.disk, got)
		}
	}
}
