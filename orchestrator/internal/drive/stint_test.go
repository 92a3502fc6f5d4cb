package drive

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/machine"
)

// work is the calls that show how far a migration got. A fence counts once for each of the two disks.
var work = []string{"fence", "scan", "delete"}

func TestOptionsReachTheAgents(t *testing.T) {
	withRig(t, func(r *rig) {
		waivers := []string{"owner", "times"}
		bits, err := link.WaiverBits(waivers)
		r.must(err)
		r.submit(&droverv1.Options{Waive: waivers, VerifyMedia: true, KeepFree: new(25.0), Subvolumes: true, Timetable: "00:00,1MB/s"})

		r.driveFor(time.Minute, machine.Done)

		got := r.agent.preparation
		if got.Waive != bits || !got.VerifyMedia || got.KeepFree != 0.25 || !got.Subvolumes || got.Bandwidth != 1_000_000 {
			r.t.Errorf("the agent was told %v", got)
		}
	})
}

func TestOptionsReachTheExecutor(t *testing.T) {
	withRig(t, func(r *rig) {
		r.config.Grace = time.Second
		r.config.Patience = time.Minute
		r.config.DeleteGrace = time.Hour
		options := &droverv1.Options{TrustReplicas: true, StrictRounds: true}

		got := New(r.config).newStint(r.t.Context(), turn{limit: 50}, options).executor.Settings

		want := execute.Settings{
			Term: term, TrustReplicas: true, StrictRounds: true, Limit: 50,
			Grace: time.Second, Patience: time.Minute, DeleteGrace: time.Hour,
		}
		if got != want {
			r.t.Errorf("got %+v, want %+v", got, want)
		}
	})
}

func TestReplicasAreReadUnlessTheyAreTrusted(t *testing.T) {
	for trust, want := range map[bool][]string{false: {"read", "read", "delete"}, true: {"delete"}} {
		withRig(t, func(r *rig) {
			r.submit(&droverv1.Options{TrustReplicas: trust})

			r.driveFor(time.Minute, machine.Done)

			r.wantCalls([]string{"read", "delete"}, want...)
		})
	}
}

func TestDeleteWaitsForItsGrace(t *testing.T) {
	withRig(t, func(r *rig) {
		r.config.DeleteGrace = time.Minute
		r.submit(nil)

		r.driveFor(time.Minute-time.Second, machine.Open)
		r.wantCalls([]string{"delete"})

		r.driveFor(time.Minute+time.Second, machine.Done)
		r.wantCalls([]string{"delete"}, "delete")
	})
}

func TestDisksAreFencedBeforeTheyAreScanned(t *testing.T) {
	withRig(t, func(r *rig) {
		r.submit(nil)

		r.driveFor(time.Minute, machine.Done)

		r.wantCalls(work, "fence", "fence", "scan", "delete")
	})
}

func TestPauseHoldsOnceTheAgentsHaveAcceptedAFence(t *testing.T) {
	withRig(t, func(r *rig) {
		r.submit(nil)
		r.steer(droverv1.SteerRequest_ACTION_PAUSE)

		r.agent.refusal = errors.New("still busy")
		r.driveFor(time.Minute, machine.Pausing)

		r.agent.refusal = nil
		r.driveFor(time.Minute, machine.Paused)
		r.wantCalls([]string{"scan", "delete"})
	})
}

func TestHoursThatAreOffBeginWithAFence(t *testing.T) {
	withRig(t, func(r *rig) {
		r.submit(&droverv1.Options{Timetable: "00:00,off 01:00,unlimited"})

		r.driveFor(time.Minute, machine.Open)
		r.wantCalls(work, "fence", "fence")

		r.driveFor(time.Hour, machine.Done)
	})
}

func TestCancellationFencesBeforeAndAfterItWindsDown(t *testing.T) {
	withRig(t, func(r *rig) {
		r.submit(nil)
		r.steer(droverv1.SteerRequest_ACTION_CANCEL)

		r.driveFor(time.Minute, machine.Cancelled)

		r.wantCalls(work, "fence", "fence", "fence", "fence")
	})
}

func olderServer(context.Context) error { return errors.New("upgrade the server") }

func TestNothingMovesUntilEveryServerCanFollowTheLog(t *testing.T) {
	withRig(t, func(r *rig) {
		upgraded := r.config.CheckServers
		r.submit(nil)

		r.config.CheckServers = olderServer
		r.driveFor(time.Minute, machine.Open)
		r.wantCalls(work)
		r.wantFormat(1)

		r.config.CheckServers = upgraded
		r.driveFor(time.Minute, machine.Done)
		r.wantFormat(machine.Format)
	})
}

func TestCancellationStopsTheAgentsAndThenWaitsForAnUpgrade(t *testing.T) {
	withRig(t, func(r *rig) {
		r.config.CheckServers = olderServer
		r.submit(nil)
		r.steer(droverv1.SteerRequest_ACTION_CANCEL)

		r.driveFor(time.Minute, machine.Cancelling)

		r.wantCalls(work, "fence", "fence")
	})
}

func TestServersAreNotAskedOnceTheLogIsUpgraded(t *testing.T) {
	withRig(t, func(r *rig) {
		r.must(New(r.config).UpgradeLog(r.t.Context()))
		r.config.CheckServers = olderServer
		r.submit(nil)

		r.driveFor(time.Minute, machine.Done)
	})
}

func TestPlanThatAnOlderAgentScannedForIsNotCarriedOut(t *testing.T) {
	withRig(t, func(r *rig) {
		r.startAgent("older", link.Protocol-1)
		r.submit(nil)
		time.AfterFunc(10*time.Second, func() { r.startAgent("upgraded", link.Protocol) })

		r.driveFor(time.Minute, machine.Done)

		r.wantCalls([]string{"scan", "delete"}, "scan", "scan", "delete")
	})
}

func (r *rig) wantFormat(want uint32) {
	r.t.Helper()
	if got := r.config.Machine.Format(); got != want {
		r.t.Errorf("the log has format %d, want %d", got, want)
	}
}

func TestGentleIsSwitchedWithoutANewPlan(t *testing.T) {
	withRig(t, func(r *rig) {
		r.config.DeleteGrace = time.Minute
		r.submit(nil)
		time.AfterFunc(time.Second, func() { r.steer(droverv1.SteerRequest_ACTION_GENTLE_ON) })

		r.driveFor(2*time.Minute, machine.Done)

		r.wantCalls([]string{"scan"}, "scan")
		if !r.agent.preparation.Gentle {
			r.t.Errorf("the agent was told %v", r.agent.preparation)
		}
	})
}
