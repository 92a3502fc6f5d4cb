package show

import (
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/progress"
)

func TestProgressNamesThePhaseWithItsCounts(t *testing.T) {
	for want, m := range map[string]*droverv1.Migration{
		"scanning: 12,000 files and folders, 3.0 MB so far (8s)": {
			State: "planning", Phase: &droverv1.Phase{Name: progress.Scanning, Done: 12_000, Bytes: 3e6, Seconds: 8},
		},
		"planning for 5 copies": {
			State: "planning", Phase: &droverv1.Phase{Name: progress.Planning, Total: 5},
		},
		"0%, 0 of 2 items, comparing: 1 of 2 copies, 10 B so far": {
			State: "running", ItemsTotal: 2, Phase: &droverv1.Phase{Name: progress.Comparing, Done: 1, Total: 2, Bytes: 10},
		},
		"100%, 2 of 2 items, tidying: 3 of 9 folders": {
			State: "running", ItemsMoved: 2, ItemsTotal: 2, Phase: &droverv1.Phase{Name: progress.Tidying, Done: 3, Total: 9},
		},
	} {
		if got := Progress(m); got != want {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}
