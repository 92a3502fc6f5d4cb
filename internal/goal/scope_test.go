package goal

import (
	"testing"

	"github.com/drover/drover/api/droverv1"
)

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
