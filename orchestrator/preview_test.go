package orchestrator

import (
	"strings"
	"testing"
	"time"

	"github.com/drover/drover/api/droverv1"
)

func TestHowLongAPreviewServesItsMigration(t *testing.T) {
	folder := layout{"p": {"d1"}}.goal()
	tier := &droverv1.Goal{Kind: &droverv1.Goal_Tier{Tier: &droverv1.Tier{Disks: []string{"d0"}, OlderThanSeconds: new(int64(1))}}}
	nothing := func(*world) {}
	throttle := func(w *world) { w.setDisk(&droverv1.SetDiskRequest{Name: "d1", Bandwidth: new(int64(1e9))}) }

	// A file that comes after the preview moves only if there is another scan.
	for name, c := range map[string]struct {
		goal             *droverv1.Goal
		wait             time.Duration
		meanwhile        func(*world)
		scans, isWarning bool
	}{
		"at once":                 {folder, 5 * time.Second, nothing, false, false},
		"after some thought":      {folder, 5 * time.Minute, nothing, false, true},
		"too late":                {folder, 61 * time.Minute, nothing, true, false},
		"after a disk changed":    {folder, 5 * time.Second, throttle, true, false},
		"a goal that goes by age": {tier, 2 * time.Minute, nothing, true, false},
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, Config{}, oneEach, func(w *world) {
				w.put("p/early", 100, "d0")
				w.start()
				if _, err := ask(w, droverv1.ControlServiceHandler.Plan, &droverv1.PlanRequest{Goal: c.goal, FindUnfinished: true}); err != nil {
					w.t.Fatal(err)
				}

				w.put("p/late", 100, "d0")
				c.meanwhile(w)
				time.Sleep(c.wait) // on the fake clock
				m := w.ends(w.submit(c.goal, nil), "done")

				scanned := w.layout()["p/late"][0] != "d0"
				warned := strings.Contains(strings.Join(m.Warnings, " "), "plan of the preview")
				if scanned != c.scans || warned != c.isWarning {
					w.t.Errorf("the layout is %v, and the warnings are %q", w.layout(), m.Warnings)
				}
			})
		})
	}
}
