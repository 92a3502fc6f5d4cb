package scan

import (
	"strconv"
	"testing"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func TestADiskIsWalkedOnlyWhereThatBeatsManyLookups(t *testing.T) {
	for name, c := range map[string]struct {
		disks, roots int
		files        int64
		walks        bool
	}{
		"few lookups":                      {disks: 3, roots: 5000, files: 10},
		"many on a small disk":             {disks: 3, roots: manyRoots, files: 10, walks: true},
		"many on a large disk":             {disks: 3, roots: manyRoots, files: 1_000_000},
		"a few on each of many small ones": {disks: 1000, roots: 5000, files: 10, walks: true},
		"a few on each of many large ones": {disks: 1000, roots: 5000, files: 1_000_000},
	} {
		t.Run(name, func(t *testing.T) {
			byID := map[string]*statev1.Disk{}
			for i := range c.disks {
				byID[strconv.Itoa(i)] = &statev1.Disk{}
			}
			var scope Scope
			for i := range c.roots {
				scope.Part.Roots = append(scope.Part.Roots, strconv.Itoa(i))
			}

			d := newDiskScan(0, byID["0"], byID)
			lookups := 0
			err := d.list(scope, func(request *linkv1.ScanRequest) error {
				lookups += len(request.Roots)
				d.filesystem = &linkv1.Filesystem{UsedInodes: c.files}
				return nil
			})
			if err != nil {
				t.Fatal(err)
			}

			want := c.roots
			if c.walks {
				want = 0
			}
			if d.whole != c.walks || lookups != want {
				t.Errorf("walked: %v, with %d lookups; want %v, with %d", d.whole, lookups, c.walks, want)
			}
		})
	}
}
