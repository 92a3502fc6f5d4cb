package agent

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link/linkv1"
)

// recovered is the leader of a cluster's first recovery, at the term that the agent knows.
type recovered struct{}

func (recovered) Heartbeat(context.Context, *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	return &linkv1.HeartbeatResponse{Term: 2, Membership: &linkv1.Membership{Incarnation: &linkv1.Incarnation{Number: 1}}}, nil
}

func TestOrdersOfAnEarlierIncarnationAreRefused(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.config.Leader = recovered{}
		_, err := b.heartbeat(t.Context())
		b.want(0, err)

		b.want(stale, b.prepare(9, 9))

		// The old fence, which was higher, no longer stands in the way.
		order := b.order("a", 2, 1, 0, 0)
		order.Incarnation = 1
		_, err = orders{b.Agent}.Prepare(t.Context(), &linkv1.PrepareRequest{Order: order})
		b.want(0, err)
	})
}

func TestADiskKeepsItsFenceThroughAReload(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.Start()
		b.want(0, b.transfer(2, 2, 1, 5))

		both := b.config.Disks
		b.want(0, b.Reload(both[:1]))
		time.Sleep(time.Minute) // on the fake clock
		b.want(connect.CodeUnavailable, b.transfer(2, 2, 2, 1))

		b.want(0, b.Reload(both))
		time.Sleep(time.Minute)
		b.want(stale, b.transfer(2, 2, 1, 5))
		b.want(0, b.transfer(2, 2, 2, 2))
	})
}
