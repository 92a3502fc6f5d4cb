package agent

import (
	"context"
	"errors"
	"io"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/storage"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// onBench runs a subtest on a fake clock.
func onBench(t *testing.T, name string, test func(*testing.T, *bench)) {
	t.Run(name, func(t *testing.T) {
		synctest.Test(t, func(t *testing.T) { test(t, newBench(t)) })
	})
}

func (b *bench) orders() orders { return orders{b.Agent} }

// next returns the first attempt at a new job, under the disk's fence.
func (b *bench) next(disk string) *linkv1.Order {
	b.jobs++
	now := b.workers[disk].fence
	return b.order(disk, now.term, now.epoch, 100+b.jobs, 1)
}

func claimOfX() []*linkv1.Claim { return []*linkv1.Claim{{Names: [][]byte{[]byte("x")}}} }

// prove returns the claim of a disk's file x.
func (b *bench) prove(disk string) []*linkv1.Claim {
	claims := claimOfX()
	response := must(b.orders().Prove(b.t.Context(), &linkv1.ClaimsRequest{Order: b.next(disk), Claims: claims, Hash: true}))
	b.wantFault(0, response)
	claims[0].Proof = response.Proofs[0]
	return claims
}

func (b *bench) wantFault(code storage.Code, response *linkv1.ClaimsResponse) {
	b.t.Helper()
	if fault := response.Faults[0]; storage.Code(fault.GetCode()) != code {
		b.t.Fatalf("the fault is %v, want the code %d", fault, code)
	}
}

func (b *bench) sign(grant *linkv1.Grant) *linkv1.Ticket {
	encoded := must(proto.Marshal(grant))
	return &linkv1.Ticket{Grant: encoded, Mac: link.Sign(b.key, encoded)}
}

// survivor gives disk b a copy of x, and returns the grant to have it witnessed.
func (b *bench) survivor() *linkv1.Grant {
	b.b.Put("x", []byte("granted"))
	return &linkv1.Grant{Survivors: b.prove("b"), Order: b.next("b"), Reader: "reader"}
}

// deletion is the order to delete x from disk a.
func (b *bench) deletion(ticket *linkv1.Ticket) *linkv1.DeleteRequest {
	return &linkv1.DeleteRequest{Claims: b.prove("a"), Order: b.next("a"), Ticket: ticket, SurvivorAddress: "there", SurvivorCredential: "theirs"}
}

func (b *bench) wantX(want bool) {
	b.t.Helper()
	if _, got, _ := b.a.Holds("x", []byte("granted")); got != want {
		b.t.Fatalf("that disk a holds x is %v", got)
	}
}

func as(ctx context.Context, name string) context.Context {
	return link.WithCaller(ctx, link.Caller{Identity: pki.Identity{Role: pki.Agent, Name: name}})
}

// witnessFunc is a peer that only witnesses.
type witnessFunc struct {
	link.Peer
	witness func(context.Context, *linkv1.WitnessRequest) (*linkv1.ClaimsResponse, error)
}

func (w witnessFunc) Witness(ctx context.Context, request *linkv1.WitnessRequest) (*linkv1.ClaimsResponse, error) {
	return w.witness(as(ctx, "reader"), request)
}

// remote starts a second agent, which this one reaches as its peer.
func (b *bench) remote() *bench {
	other := newBench(b.t)
	b.config.Peer = func(at link.Endpoint) link.Peer {
		if at != (link.Endpoint{Address: "there", Credential: "theirs"}) {
			b.t.Errorf("the peer is sought at %v", at)
		}
		return witnessFunc{witness: peer{other.Agent}.Witness}
	}
	return other
}

func TestDeleteNeedsItsWitness(t *testing.T) {
	for name, c := range map[string]struct {
		// change comes after the survivor has been vouched for.
		change func(holder *bench, grant *linkv1.Grant)
		code   connect.Code
		fault  storage.Code
	}{
		"the survivor is there": {change: func(*bench, *linkv1.Grant) {}},
		"the survivor was replaced": {fault: storage.Failed, change: func(holder *bench, _ *linkv1.Grant) {
			holder.b.Put("x", []byte("another"))
		}},
		"the survivor is gone": {fault: storage.Aliased, change: func(_ *bench, grant *linkv1.Grant) {
			grant.Survivors[0].Names[0] = []byte("none")
		}},
		"its disk has a newer fence": {code: stale, change: func(holder *bench, _ *linkv1.Grant) {
			holder.configure("b", &linkv1.PrepareRequest{})
		}},
		"its disk is offline": {code: connect.CodeUnavailable, change: func(holder *bench, _ *linkv1.Grant) {
			holder.b.Put(".drover/disk", []byte(`{"format":1,"id":"OTHER"}`))
		}},
		"its disk is unknown": {code: connect.CodeNotFound, change: func(_ *bench, grant *linkv1.Grant) {
			grant.Order.Disk = "c"
		}},
		"no survivor is granted": {code: connect.CodeInvalidArgument, change: func(_ *bench, grant *linkv1.Grant) {
			grant.Survivors = nil
		}},
	} {
		for where, holderOf := range map[string]func(*bench) *bench{"local": func(b *bench) *bench { return b }, "remote": (*bench).remote} {
			onBench(t, name+"/"+where, func(t *testing.T, b *bench) {
				holder := holderOf(b)
				grant := holder.survivor()
				c.change(holder, grant)

				response, err := b.orders().Delete(t.Context(), b.deletion(holder.sign(grant)))
				b.want(c.code, err)
				if err == nil {
					b.wantFault(c.fault, response)
				}
				b.wantX(c.code != 0 || c.fault != 0)
			})
		}
	}

	onBench(t, "the survivor is the copy itself", func(t *testing.T, b *bench) {
		ticket := b.sign(&linkv1.Grant{Survivors: b.prove("a"), Order: b.next("a")})
		b.wantFault(storage.Aliased, must(b.orders().Delete(t.Context(), b.deletion(ticket))))
		b.wantX(true)
	})

	onBench(t, "the grant is garbled", func(t *testing.T, b *bench) {
		ticket := b.sign(b.survivor())
		ticket.Grant = append(ticket.Grant, 0xff)
		_, err := b.orders().Delete(t.Context(), b.deletion(ticket))
		b.want(connect.CodeInvalidArgument, err)
		b.wantX(true)
	})

	onBench(t, "the witness never answers", func(t *testing.T, b *bench) {
		other := b.remote()
		b.config.Peer = func(link.Endpoint) link.Peer {
			return witnessFunc{witness: func(ctx context.Context, _ *linkv1.WitnessRequest) (*linkv1.ClaimsResponse, error) {
				<-ctx.Done()
				return nil, ctx.Err()
			}}
		}

		_, err := b.orders().Delete(t.Context(), b.deletion(other.sign(other.survivor())))
		b.want(connect.CodeUnavailable, err)
		b.wantX(true)
	})
}

func TestWitnessAnswersOnlyWhatWasGranted(t *testing.T) {
	onBench(t, "grants", func(t *testing.T, b *bench) {
		ask := func(caller string, ticket *linkv1.Ticket, index uint32) error {
			_, err := peer{b.Agent}.Witness(as(t.Context(), caller), &linkv1.WitnessRequest{Ticket: ticket, Indexes: []uint32{index}})
			return err
		}
		grant := b.survivor()
		ticket := b.sign(grant)
		garbled := append(must(proto.Marshal(grant)), 0xff)

		const denied = connect.CodePermissionDenied
		b.want(denied, ask("reader", nil, 0))
		b.want(denied, ask("another", ticket, 0))
		b.want(denied, ask("reader", ticket, 1))
		b.want(denied, ask("reader", newBench(t).sign(grant), 0))
		b.want(denied, ask("reader", &linkv1.Ticket{Grant: garbled, Mac: link.Sign(b.key, garbled)}, 0))
		b.want(denied, ask("reader", b.ticket(b.next("a")), 0)) // a transfer's

		// One delete may ask several times.
		b.want(0, ask("reader", ticket, 0))
		b.want(0, ask("reader", ticket, 0))

		_, err := b.witness(t.Context(), grant, []int{-1})
		b.want(denied, err)
	})
}

func TestOldLeaderDeletesNothing(t *testing.T) {
	for name, protocol := range map[string]uint32{"unstated": 0, "first": 1} {
		onBench(t, name, func(t *testing.T, b *bench) {
			claims := b.prove("a")
			must(b.orders().Prepare(t.Context(), &linkv1.PrepareRequest{Order: b.order("a", 2, 3, 0, 0), Protocol: protocol}))

			for _, order := range []func(context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error){b.orders().Confirm, b.orders().Remove} {
				_, err := order(t.Context(), &linkv1.ClaimsRequest{Order: b.next("a"), Claims: claims})
				b.want(connect.CodeUnavailable, err)
				if !strings.Contains(err.Error(), "upgrade the servers") {
					t.Errorf("%q does not say whom to upgrade", err)
				}
			}
			b.wantX(true)

			b.configure("a", &linkv1.PrepareRequest{})
			b.wantFault(0, must(b.orders().Confirm(t.Context(), &linkv1.ClaimsRequest{Order: b.next("a"), Claims: claims})))
		})
	}
}

func TestConfirmGivesThePresentVersion(t *testing.T) {
	onBench(t, "of an equal copy only", func(t *testing.T, b *bench) {
		claims := b.prove("a")
		confirm := func(code storage.Code) []byte {
			response := must(b.orders().Confirm(t.Context(), &linkv1.ClaimsRequest{Order: b.next("a"), Claims: claims}))
			b.wantFault(code, response)
			return response.Versions[0]
		}

		if confirm(0) != nil {
			t.Error("an untouched copy has a new version")
		}
		b.a.Put("x", []byte("granted"))
		if string(confirm(0)) != string(b.prove("a")[0].Proof.Version) {
			t.Error("an equal copy lacks its version")
		}
		b.a.Put("x", []byte("another"))
		if confirm(storage.Changed) != nil {
			t.Error("a changed copy has a version")
		}
	})
}

func TestProveTakesTheEarlierBeginning(t *testing.T) {
	// The file was last changed an hour ago.
	for name, c := range map[string]struct {
		byClock, byAge time.Duration
		recent         bool
	}{
		"both are later":     {time.Minute, time.Minute, false},
		"the leader's clock": {2 * time.Hour, time.Minute, true},
		"the age":            {time.Minute, 2 * time.Hour, true},
	} {
		onBench(t, name, func(t *testing.T, b *bench) {
			response := must(b.orders().Prove(t.Context(), &linkv1.ClaimsRequest{
				Order: b.next("a"), Claims: claimOfX(), Began: link.TimeOf(time.Now().Add(-c.byClock)), AgeNanos: int64(c.byAge),
			}))
			if got := response.Conditions[0]; got.Recent != c.recent || got.Settled == c.recent {
				t.Errorf("its condition is %v", got)
			}
			if response.Proofs[0].Digest != nil {
				t.Error("an unread copy has a digest")
			}
		})
	}
}

func TestExamineAndSetAside(t *testing.T) {
	onBench(t, "a stale copy", func(t *testing.T, b *bench) {
		request := func() *linkv1.ClaimsRequest { return &linkv1.ClaimsRequest{Order: b.next("a"), Claims: claimOfX()} }
		b.wantFault(0, must(b.orders().Examine(t.Context(), request())))
		b.wantFault(storage.Changed, must(b.orders().SetAside(t.Context(), request())))

		proven := request()
		proven.Claims = b.prove("a")
		b.wantFault(0, must(b.orders().SetAside(t.Context(), proven)))
		b.wantFault(storage.Gone, must(b.orders().Examine(t.Context(), request())))
	})
}

func TestOnlyTheLastTidySweepsTheTrash(t *testing.T) {
	const entry = ".drover/trash/RUN1=x="
	tidy := func(b *bench, last bool) (*linkv1.TidyResponse, error) {
		return b.orders().Tidy(b.t.Context(), &linkv1.TidyRequest{Order: b.next("a"), Emptied: [][]byte{[]byte("secret")}, ClearStaging: last})
	}

	onBench(t, "and lists what it keeps", func(t *testing.T, b *bench) {
		b.a.Put(entry, []byte("left"))
		if failed := must(tidy(b, false)).Failed; len(failed) > 0 {
			t.Errorf("an earlier one lists %v", failed)
		}
		if failed := must(tidy(b, true)).Failed; len(failed) != 1 || string(failed[0].Name) != "x" {
			t.Errorf("the last lists %v", failed)
		}
	})

	for _, call := range []string{"Sync", "Unlink"} {
		onBench(t, "unless it fails at "+call, func(_ *testing.T, b *bench) {
			b.a.Put(".drover/stage/left", nil)
			b.a.SetHook(func(made string) error { return map[string]error{call: io.ErrNoProgress}[made] })
			_, err := tidy(b, true)
			b.want(connect.CodeInternal, err)
		})
	}
}

func TestOnlyTheDisksOwnErrorsCount(t *testing.T) {
	for err, want := range map[error]connect.Code{
		errors.New("a bad sector"): connect.CodeInternal,
		storage.ErrOffline:         connect.CodeUnavailable,
		context.Canceled:           connect.CodeUnavailable,
		context.DeadlineExceeded:   connect.CodeUnavailable,
		io.ErrUnexpectedEOF:        connect.CodeUnavailable,
		errStale:                   stale,
	} {
		if got := connect.CodeOf(withCode(err)); got != want {
			t.Errorf("%v has the code %v, want %v", err, got, want)
		}
	}
}
