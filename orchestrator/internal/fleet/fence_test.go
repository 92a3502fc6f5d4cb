package fleet

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

var errBroken = errors.New("broken")

func TestFenceIsPutOnceForEachEpochAndRunOfAnAgent(t *testing.T) {
	withRig(t, func(r *rig) {
		fence := r.fleet.NewFence(Terms{})
		r.must(r.putAll(fence))
		r.must(fence.Revoke(r.ctx, "a", 1))
		r.wantCalls(r.a, "prepare", "revoke")

		r.restart(r.a)
		r.must(fence.Revoke(r.ctx, "a", 1))
		r.wantCalls(r.a, "prepare", "revoke", "prepare", "revoke")
		r.wantCalls(r.b, "prepare")

		fence.Raise()
		r.must(r.putAll(fence))
		r.wantCalls(r.b, "prepare", "prepare")
	})
}

func TestEachFenceIsHigherThanTheLast(t *testing.T) {
	withRig(t, func(r *rig) {
		fence := r.fleet.NewFence(Terms{})
		r.must(r.putAll(fence))
		fence.Raise()
		r.must(r.putAll(fence))
		r.must(r.putAll(r.fleet.NewFence(Terms{})))

		orders := r.a.orders
		if orders[0].Epoch >= orders[1].Epoch || orders[1].Epoch >= orders[2].Epoch {
			r.t.Errorf("the epochs do not rise: %v", orders)
		}
	})
}

func TestOldFenceKeepsItsEpoch(t *testing.T) {
	withRig(t, func(r *rig) {
		old := r.fleet.NewFence(Terms{})
		r.must(r.putAll(old))
		r.must(r.putAll(r.fleet.NewFence(Terms{})))

		r.must(old.Revoke(r.ctx, "a", 1))

		if r.a.lastOrder().Epoch != r.a.orders[0].Epoch {
			r.t.Errorf("a late order would pass for a new one: %v", r.a.orders)
		}
	})
}

func TestAgentsAreToldTheTerms(t *testing.T) {
	tests := []struct {
		name   string
		terms  Terms
		record *statev1.Disk
		want   *linkv1.PrepareRequest
	}{
		{"none", Terms{}, &statev1.Disk{Slots: 2, Bandwidth: 90}, &linkv1.PrepareRequest{Slots: 2, Bandwidth: 90}},
		{"waivers", Terms{Waive: 5}, &statev1.Disk{}, &linkv1.PrepareRequest{Slots: 1, Waive: 5}},
		{"verify media", Terms{VerifyMedia: true}, &statev1.Disk{}, &linkv1.PrepareRequest{Slots: 1, VerifyMedia: true}},
		{"a limit", Terms{Limit: 50}, &statev1.Disk{}, &linkv1.PrepareRequest{Slots: 1, Bandwidth: 50}},
		{"a limit below the disk's", Terms{Limit: 50}, &statev1.Disk{Bandwidth: 90}, &linkv1.PrepareRequest{Slots: 1, Bandwidth: 50}},
		{"a limit above the disk's", Terms{Limit: 95}, &statev1.Disk{Bandwidth: 90}, &linkv1.PrepareRequest{Slots: 1, Bandwidth: 90}},
		{"an operator's slots", Terms{}, &statev1.Disk{Slots: 2, SetSlots: new(uint32(8))}, &linkv1.PrepareRequest{Slots: 8, OperatorSlots: true}},
		{"a host's link", Terms{}, &statev1.Disk{SetHostBandwidth: new(int64(40))}, &linkv1.PrepareRequest{Slots: 1, HostBandwidth: 40}},
		{"a disk that has just been forgotten", Terms{}, nil, &linkv1.PrepareRequest{Slots: 1}},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				r.records["a"] = test.record

				r.must(r.fleet.NewFence(test.terms).Revoke(r.ctx, "a", 1))

				test.want.Order = &linkv1.Order{Disk: "a", Session: r.a.session, Term: term, Epoch: 1}
				test.want.Protocol = link.Protocol
				if !proto.Equal(r.a.preparation, test.want) {
					r.t.Errorf("got %v, want %v", r.a.preparation, test.want)
				}
			})
		})
	}
}

func TestPutAllPassesOverADiskThatIsOffline(t *testing.T) {
	withRig(t, func(r *rig) {
		r.report(r.a, "unplugged")

		r.must(r.putAll(r.fleet.NewFence(Terms{})))

		r.wantCalls(r.a)
		r.wantCalls(r.b, "prepare")
	})
}

func TestPutAllFailsWhileAnAgentDoesNotAccept(t *testing.T) {
	withRig(t, func(r *rig) {
		r.a.fail("prepare", errBroken)

		err := r.putAll(r.fleet.NewFence(Terms{}))

		if link.Message(err) != "disk a: broken" {
			r.t.Errorf("got %v", err)
		}
	})
}

func TestPutAllWaitsForAgentsThatHaveYetToReport(t *testing.T) {
	withRig(t, func(r *rig) {
		// A new leader knows the disks' records, and nothing of their agents.
		r.fleet = New(r.ctx, r.fleet.config)
		done := make(chan error)
		go func() { done <- r.putAll(r.fleet.NewFence(Terms{})) }()
		synctest.Wait()

		r.report(r.a, "")

		r.must(<-done)
		r.wantCalls(r.a, "prepare")
	})
}

func TestPutAllThatIsCancelledDoesNotPassForDone(t *testing.T) {
	withRig(t, func(r *rig) {
		r.fleet = New(r.ctx, r.fleet.config)
		ctx, cancel := context.WithCancel(r.ctx)
		cancel()
		r.ctx = ctx

		err := r.putAll(r.fleet.NewFence(Terms{}))

		if !errors.Is(err, context.Canceled) {
			r.t.Errorf("got %v", err)
		}
	})
}

func TestNewJobsAreDistinctAndNotTheCallers(t *testing.T) {
	withRig(t, func(r *rig) {
		fence := r.fleet.NewFence(Terms{})

		first := fence.NewJob()
		second := fence.NewJob()

		if first == second || min(first, second) < 1<<63 {
			r.t.Errorf("got %d and %d", first, second)
		}
	})
}
