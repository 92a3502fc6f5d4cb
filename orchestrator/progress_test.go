package orchestrator

import (
	"net/http"
	"net/http/httptest"
	"sync"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/storage/storagetest"
)

// notePhases asks for the phase at each call to a filesystem. The result tells whether a phase was seen.
func (w *world) notePhases(current func() *droverv1.Phase) (saw func(name string) bool) {
	var seen sync.Map
	hook := storagetest.Hook(func(string) error {
		seen.Store(current().GetName(), true)
		return nil
	})
	for _, d := range w.disks {
		d.onCall.Store(&hook)
	}

	return func(name string) bool {
		_, found := seen.Load(name)
		return found
	}
}

func TestAMigrationTellsItsPhases(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.put("films/twice", 1000, "d0", "d1")
		w.start()

		saw := w.notePhases(w.leader().run.Load().node.leader.Load().driver.Phase)
		w.ends(w.submit(layout{"films/twice": on("d1")}.goal(), nil), "done")

		for _, name := range []string{progress.Comparing, progress.Tidying} {
			if !saw(name) {
				t.Errorf("it never said that it was %s", name)
			}
		}
	})
}

func TestACallerCanFollowItsPreview(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.put("a", 1000, "d0")
		w.start()

		node := w.leader().run.Load().node
		current := func() *droverv1.Phase {
			answer, _ := control{node}.Progress(w.net.ctx, &droverv1.ProgressRequest{Id: "mine"}) // a failure shows no phase
			return answer.GetPhase()
		}
		saw := w.notePhases(current)

		request := httptest.NewRequestWithContext(w.net.ctx, http.MethodPost, droverv1.ControlServicePlanProcedure, http.NoBody)
		request.Header.Set(link.ProgressHeader, "mine")
		node.followed.serve(httptest.NewRecorder(), request, http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			if _, err := node.Control().Plan(r.Context(), &droverv1.PlanRequest{Goal: drainOf("d0")}); err != nil {
				t.Error(err)
			}
		}))

		if !saw(progress.Scanning) {
			t.Error("it never said that it was scanning")
		}
		if node.followed.find("mine") != nil {
			t.Error("the call is remembered after its end")
		}
	})
}
