package orchestrator

import (
	"slices"
	"time"

	"github.com/drover/drover/internal/command/page"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// picture is the status page's view of one pass. It outlives the run, to show a pause or the end.
type picture struct {
	drawing   *page.Picture
	migration uint64
	pass      int
}

func newPicture(pass plans.Pass, disks []planner.Disk, plan *planner.Plan) *picture {
	return &picture{drawing: page.NewPicture(disks, plan), migration: pass.Migration, pass: pass.Number}
}

// startPicture has the page follow a run.
func (l *leader) startPicture(pass plans.Pass, disks []planner.Disk, plan *planner.Plan) execute.Observer {
	p := newPicture(pass, disks, plan)
	l.picture.Store(p)
	return p.drawing
}

// drawnMigration is what the page needs to know of the migration that it draws.
type drawnMigration struct {
	id         uint64
	pass       int
	bottleneck []string
	active     bool
	// ended is zero while it is unfinished.
	ended time.Time
}

// pageMigrations returns the queue and then the newest of the history, and the one to draw: the first.
func (l *leader) pageMigrations() (ids []uint64, drawn drawnMigration) {
	l.machine.View(func(s *statev1.State) {
		ids = machine.Queue(s)
		for _, m := range slices.Backward(s.Migrations) {
			if !machine.Unfinished(m) {
				ids = append(ids, m.Id)
			}
		}
		if len(ids) == 0 {
			return
		}

		m := machine.Find(s, ids[0])
		drawn = drawnMigration{id: m.Id, pass: len(m.Plans), bottleneck: m.Bottleneck, active: m.Active}
		if !machine.Unfinished(m) && len(m.Events) > 0 {
			drawn.ended = m.Events[len(m.Events)-1].Time.AsTime()
		}
	})
	return ids, drawn
}

// pictureOf returns nil if this leader cannot draw the migration.
func (l *leader) pictureOf(m drawnMigration) *picture {
	last := l.picture.Load()
	if last != nil && last.migration == m.id && last.pass == m.pass {
		return last
	}
	if !m.active {
		return nil
	}

	// It was paused, or its timetable was off, when this leader took over.
	var replayed *picture
	ok := l.driver.Replay(m.id, func(pass plans.Pass, disks []planner.Disk, plan *planner.Plan) execute.Observer {
		replayed = newPicture(pass, disks, plan)
		return replayed.drawing
	})
	if !ok {
		return nil
	}

	l.picture.CompareAndSwap(last, replayed)
	return replayed
}
