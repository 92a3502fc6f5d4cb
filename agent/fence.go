package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

type fence struct{ term, epoch uint64 }

func (f fence) below(o fence) bool { return f.term < o.term || (f.term == o.term && f.epoch < o.epoch) }

// prepare raises the fence, and waits for all work under any other to end.
func (w *worker) prepare(ctx context.Context, request *linkv1.PrepareRequest) error {
	cancelled, err := w.raiseFence(request)
	if err != nil {
		return err
	}
	return waitFor(ctx, cancelled)
}

// raiseFence returns the tasks that it has cancelled.
func (w *worker) raiseFence(request *linkv1.PrepareRequest) ([]*task, error) {
	w.mu.Lock()
	defer w.mu.Unlock()

	raised := fence{request.Order.Term, request.Order.Epoch}
	if raised.below(w.fence) || raised.epoch == 0 {
		return nil, errStale
	}
	if raised != w.fence {
		w.fence = raised
		w.attempts = map[uint64]uint64{}
		w.configure(request)
	}
	return w.cancelTasks(func(t *task) bool { return t.fence != raised && t.fence != fence{} }), nil
}

// dropFence forgets a fence from a cluster that has been replaced by one at a lower term.
func (w *worker) dropFence(term uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.fence.term > term {
		w.fence = fence{}
	}
}

// task is an order that is being carried out.
type task struct {
	fence        fence
	job, attempt uint64
	ctx          context.Context
	cancel       context.CancelFunc
	done         chan struct{}
	// overdue is when it was first seen to run on after being cancelled.
	overdue time.Time
}

// job is what a task works with.
type job struct {
	ctx       context.Context
	disk      *storage.Disk
	options   storage.Options
	lanes     lanes
	oldLeader bool
	// gate is the disk's. It is nil if other programs cannot be seen there.
	gate *gate
	// guest is nil unless this job gives way to them.
	guest *guest
}

type admission int

const (
	// begin starts a new attempt, which ends all earlier ones at its job.
	begin admission = iota
	// follow is a further step of the latest attempt.
	follow
	// watch only reads, under the fence, and may be repeated.
	watch
	// unfenced only reads, and needs no order.
	unfenced
)

// run carries out an order, unless it is stale or a duplicate.
func (w *worker) run(ctx context.Context, order *linkv1.Order, how admission, work func(job) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	t := &task{
		fence:   fence{order.GetTerm(), order.GetEpoch()},
		job:     order.GetJob(),
		attempt: order.GetAttempt(),
		ctx:     ctx,
		cancel:  cancel,
		done:    make(chan struct{}),
	}
	j, earlier, err := w.admit(ctx, t, how)
	if err != nil {
		return err
	}

	// Even if cancelled: whoever waits for this task must outwait the earlier ones too.
	_ = waitFor(context.WithoutCancel(ctx), earlier)
	err = ctx.Err()
	if err == nil {
		err = j.do(how, work)
	}
	w.finish(t)

	if errors.Is(err, storage.ErrOffline) {
		signal(w.wake)
	}
	return withCode(err)
}

// admit enters a task, and cancels the earlier ones that it replaces.
func (w *worker) admit(ctx context.Context, t *task, how admission) (j job, earlier []*task, err error) {
	w.mu.Lock()
	defer w.mu.Unlock()

	if !w.state.Claimed {
		reason := cmp.Or(w.state.Trouble, w.refusal, "it is not registered yet")
		return job{}, nil, connect.NewError(connect.CodeUnavailable, fmt.Errorf("disk %q is offline: %s", w.Name, reason))
	}
	if w.isStale(t, how) {
		return job{}, nil, errStale
	}

	if how == begin {
		w.attempts[t.job] = t.attempt
		earlier = w.cancelTasks(t.replaces)
	}
	w.tasks[t] = true

	j = job{ctx: ctx, disk: w.disk, options: w.options, lanes: w.lanes, oldLeader: w.oldLeader, gate: w.gate}
	if w.gentle && how != unfenced {
		j.guest = newGuest(w.gate)
	}
	return j, earlier, nil
}

// isStale reports whether a task is under another fence than the disk's, or is not the attempt that is due.
func (w *worker) isStale(t *task, how admission) bool {
	if how == unfenced {
		return false
	}
	if t.fence != w.fence || t.fence.epoch == 0 {
		return true
	}

	latest := w.attempts[t.job]
	if how == begin {
		return t.attempt <= latest
	}
	if how == follow {
		return t.attempt != latest
	}
	return false
}

// replaces reports whether other has to end before t may begin.
func (t *task) replaces(other *task) bool {
	if other.fence == (fence{}) {
		return false
	}
	return other.fence != t.fence || other.job == t.job
}

func (w *worker) finish(t *task) {
	w.mu.Lock()
	delete(w.tasks, t)
	w.mu.Unlock()

	close(t.done)
}

// cancelTasks cancels the chosen tasks, and returns them. The caller holds mu, and waits for them without it.
func (w *worker) cancelTasks(chosen func(*task) bool) (cancelled []*task) {
	for t := range w.tasks {
		if chosen(t) {
			t.cancel()
			cancelled = append(cancelled, t)
		}
	}
	return cancelled
}

func waitFor(ctx context.Context, tasks []*task) error {
	for _, t := range tasks {
		select {
		case <-t.done:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	return nil
}
