package e2e

import (
	"fmt"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/drover/drover/internal/command/show"
)

// slowDrain starts an embedded drain that takes minutes.
func slowDrain(t *testing.T) (*site, *process) {
	t.Parallel()
	s := embeddedSite(t, 1, "", "slow", "failing", "new")
	for i := range 100 {
		s.write(fmt.Sprint("disks/slow/f", i), noise(i, 200_000))
	}
	s.write("disks/failing/precious", []byte("data"))

	drain := s.ctl("drain", "slow", "--to", "new", "--timetable", "00:00,200kB/s", "--time-zone", "UTC")
	until(t, "the drain has begun", func() bool {
		copies, _ := filepath.Glob(s.path("disks/new/f*")) // the pattern is valid
		return len(copies) > 0
	})
	return s, drain
}

func TestAnUrgentDrainLeavesAStoppedOneStopped(t *testing.T) {
	s, drain := slowDrain(t)
	drain.stop(syscall.SIGINT)
	s.ctl("drain", "failing", "--dry-run").exits(t, 0, "comes first", "--urgent", "droverctl cancel 1")

	s.ctl("drain", "failing", "--to", "new", "--urgent").exits(t, 0, "Migration 2 is done")
	stopped := decode[show.MigrationJSON](t, s.ctl("status", "1", "--json").exits(t, 0))
	if stopped.State != "planning" || stopped.Events[len(stopped.Events)-1].Action != "gave way" {
		t.Errorf("the stopped drain is %+v", stopped)
	}
}

func TestAnUrgentDrainPassesOneThatAnotherProcessRuns(t *testing.T) {
	s, _ := slowDrain(t)
	s.ctl("drain", "failing", "--urgent", "--hook", "true").exits(t, 2, "leave out --hook")

	s.ctl("drain", "failing", "--to", "new", "--urgent").exits(t, 0, "Migration 2 is done")
	until(t, "the first drain goes on", func() bool { return s.status().State == "running" })
}

func TestAQueuedMigrationIsShownAsQueued(t *testing.T) {
	c := newCluster(t, 1, 2, "100kB/s")
	c.write("disks/d0/large", noise(0, 10_000_000))
	c.write("disks/d2/small", []byte("data"))
	c.ctl("drain", "d0", "--to", "d1", "--detach").exits(t, 0)
	c.ctl("pause").exits(t, 0)

	c.ctl("drain", "d2", "--to", "d3", "--detach").exits(t, 0, "Migration 2 is queued", "which is paused", "--urgent", "cancel 1")
	c.ctl("status", "2").exits(t, 0, "): queued")
	c.ctl("status", "2", "--json").exits(t, 0, `"state":"planning"`, `"queued":true`, `"queued_behind":1`)
	if page := c.get("s0", "/status.json"); !strings.Contains(page, `"queued":true`) {
		t.Errorf("the page has %s", page)
	}

	c.ctl("drain", "d2", "--to", "d3", "--urgent").exits(t, 0, "Migration 2 is done")
	c.ctl("status", "1").exits(t, 0, "): paused")
}
