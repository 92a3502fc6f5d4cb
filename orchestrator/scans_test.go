package orchestrator

import (
	"slices"
	"sync/atomic"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link/linkv1"
)

func TestScansAreGentleIfTheirMigrationIs(t *testing.T) {
	for name, gentle := range map[string]bool{"plain": false, "gentle": true} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, Config{}, oneEach, func(w *world) {
				var scanned atomic.Bool
				w.onScan = func(request *linkv1.ScanRequest) {
					scanned.Store(true)
					if request.Gentle != gentle {
						w.t.Errorf("an agent was asked for the scan %v", request)
					}
				}
				w.put("f", 100, "d0")
				w.start()

				id := w.submit(drainOf("d0"), &droverv1.Options{Gentle: gentle})
				w.ends(id, "done")

				if !scanned.Load() {
					w.t.Error("no scan was seen")
				}
			})
		})
	}
}

func TestADrainAnnouncesTheCopyOnADiskThatPlaysNoPart(t *testing.T) {
	r := &recorder{}
	oneHost := [][]int{{1, 1, 1}}

	simulate(t, 1, Config{Announcers: []Announcer{r}}, oneHost, func(w *world) {
		w.put("f", 100, "d0", "d2")
		w.start()
		drain := drainOf("d0")
		drain.GetDrain().Selection = &droverv1.Selection{To: []string{"d1"}}

		id := w.submit(drain, nil)
		w.ends(id, "done")
	})

	if len(r.told) == 0 {
		t.Fatal("nothing was announced")
	}
	last := r.told[len(r.told)-1]
	disks := slices.Sorted(slices.Values(last.Disks))
	if !slices.Equal(disks, []string{"d1", "d2"}) {
		t.Errorf("the item was announced on %q, want d1 and d2", disks)
	}
}
