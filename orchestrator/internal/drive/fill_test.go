package drive

import (
	"context"
	"testing"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// lagging has two equal disks, of which the first shows the space of its deletes only from some time on.
type lagging struct {
	filesystem string
	freed      time.Time
}

func (l lagging) Scan(context.Context, scan.Scope) (*scan.Result, error) {
	result := &scan.Result{Disks: []planner.Disk{{Name: "a", Capacity: 100}, {Name: "b", Capacity: 100}}}
	result.Usage = []scan.Usage{{Used: 40, Filesystem: &linkv1.Filesystem{Type: l.filesystem}}, {Used: 40}}
	if time.Now().Before(l.freed) {
		result.Usage[0].Used = 80
	}
	return result, nil
}

func TestFillIsMeasuredOnceTheFilesystemHasCountedTheDeletes(t *testing.T) {
	for _, c := range []struct {
		filesystem string
		lag        time.Duration
		missed     int
	}{
		{"xfs", 3 * time.Second, 0},
		{"zfs", 10 * time.Second, 0},
		{"xfs", time.Hour, 1},
		{"ext4", time.Millisecond, 1},
	} {
		withRig(t, func(r *rig) {
			r.submit(nil)
			r.config.Drafter.Scanner = lagging{c.filesystem, time.Now().Add(c.lag)}
			asked, err := goal.New(&droverv1.Goal{Kind: &droverv1.Goal_Rebalance{Rebalance: &droverv1.Rebalance{}}})
			r.must(err)

			missed, _, err := New(r.config).newStint(r.t.Context(), turn{migration: 1}, nil).measureOnceFreed(asked, &statev1.Notes{})

			if err != nil || len(missed) != c.missed {
				r.t.Errorf("%+v: got %v, %v", c, missed, err)
			}
		})
	}
}

// notingScanner writes down the scope of each scan.
type notingScanner struct {
	lagging
	scopes []scan.Scope
}

func (n *notingScanner) Scan(ctx context.Context, scope scan.Scope) (*scan.Result, error) {
	n.scopes = append(n.scopes, scope)
	return n.lagging.Scan(ctx, scope)
}

func TestAGentleMigrationJudgesItsFillGently(t *testing.T) {
	withRig(t, func(r *rig) {
		r.submit(&droverv1.Options{Gentle: true})
		r.config.DeleteGrace = time.Hour
		r.driveFor(time.Minute, machine.Open)

		// A disk that stays too full is measured, and then listed.
		disks := &notingScanner{lagging: lagging{"ext4", time.Now().Add(time.Hour)}}
		r.config.Drafter.Scanner = disks
		asked, err := goal.New(&droverv1.Goal{Kind: &droverv1.Goal_Rebalance{Rebalance: &droverv1.Rebalance{}}})
		r.must(err)
		driver := New(r.config)
		now, options, _ := driver.currentTurn()
		s := driver.newStint(r.t.Context(), now, options)

		r.must(s.findMissedFill(asked, &statev1.Progress{}))

		if len(disks.scopes) != 2 || !disks.scopes[0].Gentle || !disks.scopes[1].Gentle {
			r.t.Errorf("the scans are %+v, want two gentle ones", disks.scopes)
		}
	})
}
