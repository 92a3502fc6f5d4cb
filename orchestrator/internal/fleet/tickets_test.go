package fleet

import (
	"bytes"
	"context"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
)

func onePiece() []*linkv1.Piece { return []*linkv1.Piece{{Names: [][]byte{[]byte("f")}}} }

func transferToA(ctx context.Context, f *Fence) ([]*linkv1.Arrival, error) {
	return f.Transfer(ctx, "b", "a", job, &linkv1.Grant{Pieces: onePiece()}, &linkv1.TransferRequest{})
}

// wantTicket checks that b's agent would honour a ticket from a's agent, for what is granted and no more.
func (r *rig) wantTicket(ticket *linkv1.Ticket, want *linkv1.Grant) {
	r.t.Helper()
	if !bytes.Equal(ticket.Mac, link.Sign(r.b.key(), ticket.Grant)) {
		r.t.Error("the ticket is not signed with the key of the agent that is called")
	}

	got := &linkv1.Grant{}
	r.must(proto.Unmarshal(ticket.Grant, got))

	want.Reader = r.a.credential()
	want.Order = &linkv1.Order{Disk: "b", Session: r.b.session, Term: term, Epoch: 1, Job: job, Attempt: 1}
	if !proto.Equal(got, want) {
		r.t.Errorf("the grant is %v, want %v", got, want)
	}
}

func TestReceiverGetsATicketForTheSource(t *testing.T) {
	withRig(t, func(r *rig) {
		arrivals, err := transferToA(r.ctx, r.fleet.NewFence(Terms{}))
		r.must(err)

		request := r.a.transfer
		r.wantTicket(request.Ticket, &linkv1.Grant{Pieces: onePiece()})
		r.wantCalls(r.b, "prepare")
		if request.SourceAddress != r.b.address() || request.SourceCredential != r.b.credential() {
			r.t.Errorf("the request names another source: %v", request)
		}
		if len(arrivals) != 1 || arrivals[0] != r.a.arrivals[0] {
			r.t.Errorf("the arrivals are %v", arrivals)
		}
	})
}

func TestDeleterGetsATicketForTheWitness(t *testing.T) {
	withRig(t, func(r *rig) {
		surplus := []*linkv1.Claim{{Proof: &linkv1.Proof{Version: []byte("surplus")}}}
		survivors := []*linkv1.Claim{{Proof: &linkv1.Proof{Version: []byte("survivor")}}}
		r.a.faults = map[uint32]*linkv1.Fault{0: {Code: linkv1.Fault_CODE_BUSY}}

		faults, sent, err := r.fleet.NewFence(Terms{}).Delete(r.ctx, "a", "b", job, surplus, survivors)
		r.must(err)

		request := r.a.deletion
		r.wantTicket(request.Ticket, &linkv1.Grant{Survivors: survivors})
		r.wantCalls(r.b, "prepare")
		if request.SurvivorAddress != r.b.address() || request.SurvivorCredential != r.b.credential() || request.Claims[0] != surplus[0] {
			r.t.Errorf("the request is %v", request)
		}
		if !sent || faults[0] != r.a.faults[0] {
			r.t.Errorf("got %v, and sent is %t", faults, sent)
		}
	})
}

func TestFailedDeleteSaysWhetherItWasSent(t *testing.T) {
	tests := []struct {
		name    string
		arrange func(*rig)
		sent    bool
	}{
		{"the witness is offline", func(r *rig) { r.report(r.b, "unplugged") }, false},
		{"the witness is too old", func(r *rig) {
			r.b.protocol = link.Protocol - 1
			r.restart(r.b)
		}, false},
		{"the fence is refused", func(r *rig) { r.a.fail("prepare", errBroken) }, false},
		{"the call fails", func(r *rig) { r.a.fail("delete", errBroken) }, true},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				test.arrange(r)

				_, sent, err := r.fleet.NewFence(Terms{}).Delete(r.ctx, "a", "b", job, nil, nil)

				reached := r.a.deletion != nil
				if err == nil || sent != test.sent || reached != test.sent {
					r.t.Errorf("got %v; sent is %t, and it reached the agent: %t", err, sent, reached)
				}
			})
		})
	}
}

func TestFailedTransferSaysWhetherItMayHavePlaced(t *testing.T) {
	tests := []struct {
		name    string
		arrange func(*rig)
		placed  bool
	}{
		{"the source is offline", func(r *rig) { r.report(r.b, "unplugged") }, false},
		{"the receiver says that it has not", func(r *rig) { r.a.fail("transfer", link.Unplaced(errBroken)) }, false},
		{"the call fails", func(r *rig) { r.a.fail("transfer", errBroken) }, true},
		{"an arrival is missing", func(r *rig) { r.a.arrivals = nil }, true},
		{"an arrival has neither digest nor fault", func(r *rig) { r.a.arrivals[0].Source.Digest = nil }, true},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			withRig(t, func(r *rig) {
				test.arrange(r)

				_, err := transferToA(r.ctx, r.fleet.NewFence(Terms{}))

				if err == nil || link.MayHavePlaced(err) != test.placed {
					r.t.Errorf("got %v, want an error that may have placed: %t", err, test.placed)
				}
			})
		})
	}
}

func TestPieceThatFailsNeedsNoDigest(t *testing.T) {
	withRig(t, func(r *rig) {
		r.a.arrivals = []*linkv1.Arrival{{Fault: &linkv1.Fault{Code: linkv1.Fault_CODE_GONE}}}

		arrivals, err := transferToA(r.ctx, r.fleet.NewFence(Terms{}))

		if err != nil || arrivals[0].Fault == nil {
			r.t.Errorf("got %v and %v", arrivals, err)
		}
	})
}

func TestFailedTransferIsRevokedAtBothEnds(t *testing.T) {
	withRig(t, func(r *rig) {
		r.a.fail("transfer", errBroken)

		_, err := transferToA(r.ctx, r.fleet.NewFence(Terms{}))

		r.wantError(err, connect.CodeUnknown, "from b to a: broken")
		r.wantCalls(r.a, "prepare", "transfer", "revoke")
		r.wantCalls(r.b, "prepare", "revoke")
	})
}

func TestCancelledTransferStillReportsWhatItPlaced(t *testing.T) {
	withRig(t, func(r *rig) {
		ctx, cancel := context.WithCancel(r.ctx)
		revoked := make(chan struct{})
		revokeIsOver := false
		r.a.hooks["transfer"] = func(call context.Context) error {
			cancel()
			<-revoked
			return call.Err()
		}
		r.a.hooks["revoke"] = func(call context.Context) error {
			close(revoked)
			<-call.Done()
			revokeIsOver = true
			return nil
		}

		arrivals, err := transferToA(ctx, r.fleet.NewFence(Terms{}))

		if err != nil || len(arrivals) != 1 {
			r.t.Errorf("got %v and %v", arrivals, err)
		}
		if !revokeIsOver {
			r.t.Error("an order is still on its way, and the fence may be raised")
		}
	})
}

func TestCancelledTransferHangsUpOnAFrozenReceiver(t *testing.T) {
	withRig(t, func(r *rig) {
		r.a.freeze("transfer")
		ctx, cancel := context.WithTimeout(r.ctx, time.Second)
		defer cancel()
		began := time.Now()

		_, err := transferToA(ctx, r.fleet.NewFence(Terms{}))

		if took := time.Since(began); err == nil || took != time.Second+revokeTime {
			r.t.Errorf("got %v after %v", err, took)
		}
	})
}

func TestTransferEndsWhenItsSourceGoesOffline(t *testing.T) {
	withRig(t, func(r *rig) {
		r.a.freeze("transfer")
		done := make(chan error)
		go func() { done <- everyOrder["transfer"](r.ctx, r.fleet.NewFence(Terms{})) }()
		synctest.Wait()

		r.report(r.b, "unplugged")

		if err := <-done; err == nil || !link.MayHavePlaced(err) {
			r.t.Errorf("got %v", err)
		}
	})
}
