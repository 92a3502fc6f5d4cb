package agent

import (
	"context"
	"errors"
	"sync"
	"testing"
	"testing/synctest"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link/linkv1"
)

func TestStaleDeleteDoesNothing(t *testing.T) {
	for name, spoil := range map[string]func(*bench, *linkv1.Order){
		"another session":   func(_ *bench, o *linkv1.Order) { o.Session = "earlier" },
		"an older term":     func(_ *bench, o *linkv1.Order) { o.Term-- },
		"an older epoch":    func(_ *bench, o *linkv1.Order) { o.Epoch-- },
		"an unknown epoch":  func(_ *bench, o *linkv1.Order) { o.Epoch++ },
		"a revoked attempt": func(b *bench, o *linkv1.Order) { must(b.orders().Revoke(b.t.Context(), o)) },
		"a new leader has prepared another disk": func(b *bench, _ *linkv1.Order) {
			must(b.orders().Prepare(b.t.Context(), &linkv1.PrepareRequest{Order: b.order("b", 3, 1, 0, 0)}))
		},
		"the same fence is prepared again": func(b *bench, o *linkv1.Order) {
			must(b.orders().Revoke(b.t.Context(), o))
			b.want(0, b.prepare(2, 2))
		},
	} {
		onBench(t, name, func(t *testing.T, b *bench) {
			other := b.remote()
			request := b.deletion(other.sign(other.survivor()))
			spoil(b, request.Order)

			_, err := b.orders().Delete(t.Context(), request)
			b.want(stale, err)
			b.wantX(true)
		})
	}
}

func TestFenceWaitsForADelete(t *testing.T) {
	onBench(t, "which is then taken back", func(t *testing.T, b *bench) {
		request := b.deletion(b.sign(b.survivor()))
		thaw := make(chan struct{})
		b.a.SetHook(func(call string) error {
			if call == "Take" {
				<-thaw
			}
			return nil
		})

		var running sync.WaitGroup
		var deleteErr error
		running.Go(func() { _, deleteErr = b.orders().Delete(t.Context(), request) })
		synctest.Wait()

		fenced := make(chan error, 1)
		running.Go(func() { fenced <- b.prepare(2, 3) })
		synctest.Wait()
		if len(fenced) > 0 {
			t.Error("the fence was acknowledged during the delete")
		}

		close(thaw)
		b.want(0, <-fenced)
		b.wantX(true)
		running.Wait()
		b.want(connect.CodeUnavailable, deleteErr)
	})
}

// stalled is a task on disk a that does not end until it is told to.
type stalled struct {
	ctx  context.Context // nil until its work has started
	end  func()
	done chan error
}

func (b *bench) stall(order *linkv1.Order, how admission) *stalled {
	thaw := make(chan struct{})
	s := &stalled{end: sync.OnceFunc(func() { close(thaw) }), done: make(chan error, 1)}
	b.t.Cleanup(s.end)

	go func() {
		s.done <- b.workers["a"].run(context.Background(), order, how, func(j job) error {
			s.ctx = j.ctx
			<-thaw
			return nil
		})
	}()
	synctest.Wait()
	return s
}

func TestWhatEndsATask(t *testing.T) {
	raise := func(b *bench, epoch uint64) {
		go func() { _ = b.prepare(2, epoch) }()
		synctest.Wait()
	}

	for name, c := range map[string]struct {
		action    func(*bench)
		cancelled bool
	}{
		"a later attempt": {func(b *bench) { b.stall(b.order("a", 2, 2, 1, 6), begin) }, true},
		"a higher fence":  {func(b *bench) { raise(b, 3) }, true},
		"the same fence":  {func(b *bench) { raise(b, 2) }, false},
		"another job":     {func(b *bench) { b.stall(b.order("a", 2, 2, 2, 6), begin) }, false},
		"its next step":   {func(b *bench) { b.stall(b.order("a", 2, 2, 1, 5), follow) }, false},
		"a witness":       {func(b *bench) { b.stall(b.order("a", 2, 2, 1, 6), watch) }, false},
	} {
		onBench(t, name, func(t *testing.T, b *bench) {
			scan := b.stall(nil, unfenced)
			task := b.stall(b.order("a", 2, 2, 1, 5), begin)
			c.action(b)

			if cancelled := task.ctx.Err() != nil; cancelled != c.cancelled {
				t.Errorf("cancelled is %v", cancelled)
			}
			if scan.ctx.Err() != nil {
				t.Error("a scan was cancelled")
			}
		})
	}

	onBench(t, "new work waits for all under an older fence", func(t *testing.T, b *bench) {
		old := b.stall(b.order("a", 2, 2, 1, 1), begin)
		raise(b, 3)
		task := b.stall(b.order("a", 2, 3, 2, 1), begin)
		if task.ctx != nil {
			t.Error("it did not wait")
		}

		old.end()
		task.end()
		b.want(0, <-task.done)
	})

	onBench(t, "an attempt that is replaced while it waits never starts", func(t *testing.T, b *bench) {
		first := b.stall(b.order("a", 2, 2, 1, 1), begin)
		second := b.stall(b.order("a", 2, 2, 1, 2), begin)
		third := b.stall(b.order("a", 2, 2, 1, 3), begin)
		if third.ctx != nil {
			t.Error("the third did not wait for the first")
		}

		first.end()
		second.end()
		b.want(connect.CodeUnavailable, <-second.done)
	})
}

func TestAdmission(t *testing.T) {
	run := func(b *bench, order *linkv1.Order, how admission) error {
		return b.workers["a"].run(b.t.Context(), order, how, func(job) error { return nil })
	}

	onBench(t, "only the latest attempt goes on", func(_ *testing.T, b *bench) {
		b.want(0, run(b, b.order("a", 2, 2, 1, 5), begin))
		b.want(stale, run(b, b.order("a", 2, 2, 1, 4), follow))
		b.want(stale, run(b, b.order("a", 2, 2, 1, 6), follow))
		b.want(0, run(b, b.order("a", 2, 2, 1, 5), follow))
	})

	onBench(t, "a fence has an epoch", func(_ *testing.T, b *bench) {
		b.want(stale, b.prepare(3, 0))
	})

	onBench(t, "a fence never falls", func(t *testing.T, b *bench) {
		b.want(stale, b.workers["a"].prepare(t.Context(), &linkv1.PrepareRequest{Order: b.order("a", 1, 9, 0, 0)}))
	})

	onBench(t, "nothing runs without a fence", func(_ *testing.T, b *bench) {
		b.workers["a"].dropFence(0)
		b.want(stale, run(b, b.order("a", 0, 0, 1, 1), begin))
	})

	onBench(t, "nothing runs on a disk that has gone", func(t *testing.T, b *bench) {
		w := b.workers["a"]
		<-w.wake
		b.a.Put(".drover/disk", []byte(`{"format":1,"id":"OTHER"}`))

		_, err := b.orders().Examine(t.Context(), &linkv1.ClaimsRequest{Order: b.next("a")})
		b.want(connect.CodeUnavailable, err)
		if len(w.wake) == 0 {
			t.Error("the worker was not told to check its disk")
		}

		w.refresh()
		b.want(connect.CodeUnavailable, run(b, b.next("a"), begin))
	})
}

// leaderFunc is a leader that answers as a test says.
type leaderFunc func() (*linkv1.HeartbeatResponse, error)

func (f leaderFunc) Heartbeat(context.Context, *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	return f()
}

func TestHeartbeatAndTheFence(t *testing.T) {
	for name, c := range map[string]struct {
		answer *linkv1.HeartbeatResponse
		// raced is set if a leader of term 3 gives an order before the answer comes.
		raced, heard bool
		term         uint64
		fence        fence
	}{
		"no answer":                    {nil, false, false, 2, fence{2, 2}},
		"a newer leader":               {&linkv1.HeartbeatResponse{Term: 3}, false, true, 3, fence{2, 2}},
		"a deposed leader":             {&linkv1.HeartbeatResponse{Term: 1}, false, false, 2, fence{2, 2}},
		"a new cluster":                {&linkv1.HeartbeatResponse{Term: 1, NewCluster: true}, false, true, 1, fence{}},
		"a new cluster, outdone since": {&linkv1.HeartbeatResponse{Term: 1, NewCluster: true}, true, false, 3, fence{3, 1}},
	} {
		onBench(t, name, func(t *testing.T, b *bench) {
			b.config.Leader = leaderFunc(func() (*linkv1.HeartbeatResponse, error) {
				if c.answer == nil {
					return nil, errors.New("unreachable")
				}
				if c.raced {
					b.want(0, b.prepare(3, 1))
				}
				return c.answer, nil
			})

			_, err := b.heartbeat(t.Context())
			if (err == nil) != c.heard || b.term.Load() != c.term || b.workers["a"].fence != c.fence {
				t.Errorf("got %v, with term %d and fence %v", err, b.term.Load(), b.workers["a"].fence)
			}
		})
	}
}
