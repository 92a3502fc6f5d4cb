package fleet

import (
	"context"
	"strings"
	"testing"
	"testing/synctest"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
)

const job = 42

// order gives disk a one order. Where that takes two disks, b is the other.
type order func(context.Context, *Fence) error

func claimsOrder(send func(*Fence, context.Context, string, uint64, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)) order {
	return func(ctx context.Context, f *Fence) error {
		_, err := send(f, ctx, "a", job, &linkv1.ClaimsRequest{})
		return err
	}
}

var everyOrder = map[string]order{
	"examine":   claimsOrder((*Fence).Examine),
	"prove":     claimsOrder((*Fence).Prove),
	"confirm":   claimsOrder((*Fence).Confirm),
	"set aside": claimsOrder((*Fence).SetAside),
	"revoke":    func(ctx context.Context, f *Fence) error { return f.Revoke(ctx, "a", job) },
	"tidy": func(ctx context.Context, f *Fence) error {
		_, err := f.Tidy(ctx, "a", job, &linkv1.TidyRequest{})
		return err
	},
	"transfer": func(ctx context.Context, f *Fence) error {
		_, err := transferToA(ctx, f)
		return err
	},
	"delete": func(ctx context.Context, f *Fence) error {
		_, _, err := f.Delete(ctx, "a", "b", job, nil, nil)
		return err
	},
}

// forEveryOrder runs a test once for each kind of order. give makes one attempt at it, always under the same fence.
func forEveryOrder(t *testing.T, test func(r *rig, call string, give func() error)) {
	for call, give := range everyOrder {
		t.Run(call, func(t *testing.T) {
			withRig(t, func(r *rig) {
				fence := r.fleet.NewFence(Terms{})
				test(r, call, func() error { return give(r.ctx, fence) })
			})
		})
	}
}

func (r *rig) wantError(err error, code connect.Code, text string) {
	r.t.Helper()
	if err == nil || connect.CodeOf(err) != code || !strings.Contains(err.Error(), text) {
		r.t.Errorf("got %v, want %v with %q", err, code, text)
	}
}

func TestEachAttemptFollowsTheFenceWithAHigherNumber(t *testing.T) {
	forEveryOrder(t, func(r *rig, call string, give func() error) {
		r.must(give())
		first := r.a.lastOrder()
		r.must(give())
		second := r.a.lastOrder()

		r.wantCalls(r.a, "prepare", call, call)
		want := &linkv1.Order{Disk: "a", Session: r.a.session, Term: term, Epoch: 1, Job: job, Attempt: second.GetAttempt()}
		if !proto.Equal(second, want) || second.Attempt <= first.GetAttempt() {
			r.t.Errorf("got %v and then %v", first, second)
		}
	})
}

func TestNoOrderIsGivenUntilTheFenceIsAccepted(t *testing.T) {
	forEveryOrder(t, func(r *rig, _ string, give func() error) {
		r.a.fail("prepare", connect.NewError(connect.CodeAborted, errBroken))

		r.wantError(give(), connect.CodeAborted, "disk a: broken")
		r.wantError(give(), connect.CodeAborted, "disk a: broken")

		r.wantCalls(r.a, "prepare", "prepare")
	})
}

func TestNoOrderIsGivenToADiskThatIsOffline(t *testing.T) {
	forEveryOrder(t, func(r *rig, _ string, give func() error) {
		r.report(r.a, "unplugged")

		r.wantError(give(), connect.CodeUnavailable, "disk a is offline: unplugged")

		r.wantCalls(r.a)
	})
}

func TestOlderAgentIsFencedAndGivenNoOrder(t *testing.T) {
	forEveryOrder(t, func(r *rig, _ string, give func() error) {
		r.a.protocol = link.Protocol - 1
		r.restart(r.a)

		r.wantError(give(), connect.CodeUnavailable, "upgrade the agent at "+r.a.address())

		r.wantCalls(r.a, "prepare")
	})
}

func TestCheckProtocolFailsOnlyForAnOlderAgentThatIsOnline(t *testing.T) {
	withRig(t, func(r *rig) {
		r.a.protocol = link.Protocol - 1
		r.restart(r.a)
		r.wantError(r.fleet.CheckProtocol("a"), connect.CodeUnavailable, "upgrade the agent")
		r.must(r.fleet.CheckProtocol("b"))

		r.report(r.a, "unplugged")
		r.must(r.fleet.CheckProtocol("a"))
	})
}

func TestAgentsErrorKeepsItsCode(t *testing.T) {
	forEveryOrder(t, func(r *rig, call string, give func() error) {
		r.a.fail(call, connect.NewError(connect.CodeInternal, errBroken))

		r.wantError(give(), connect.CodeInternal, "a: broken")
	})
}

func TestOrderToAFrozenAgentEndsWhenItsDiskGoesOffline(t *testing.T) {
	forEveryOrder(t, func(r *rig, call string, give func() error) {
		for _, frozen := range []string{call, "prepare"} {
			r.restart(r.a)
			r.a.freeze(frozen)
			done := make(chan error)
			go func() { done <- give() }()
			synctest.Wait()

			r.report(r.a, "unplugged")

			if <-done == nil {
				r.t.Errorf("the order succeeded with %s frozen", frozen)
			}
		}
	})
}
