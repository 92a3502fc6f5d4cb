package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

const (
	// slotWait is how long a transfer waits for a slot before it gives up the
	// one it holds elsewhere, so that no leader can deadlock two disks.
	slotWait = 2 * time.Second
	// burstTime is the bandwidth that a disk may save up, to make good the gaps between transfers.
	burstTime = 200 * time.Millisecond
)

type fence struct{ term, epoch uint64 }

func (f fence) below(o fence) bool { return f.term < o.term || (f.term == o.term && f.epoch < o.epoch) }

// task is an order that is being carried out.
type task struct {
	fence        fence
	job, attempt uint64
	cancel       context.CancelFunc
	done         chan struct{}
}

// worker guards one disk: its identity, fence, slots and bandwidth.
type worker struct {
	Disk
	metrics diskMetrics
	wake    chan struct{}

	// looking serialises look and close, which alone replace disk.
	looking sync.Mutex

	mu    sync.Mutex
	disk  *storage.Disk
	state *linkv1.DiskReport
	// reported is the disk that the leader's next verdict is about.
	reported *storage.Disk
	accepted bool
	refusal  string
	tasks    map[*task]bool
	// fence is zero until the leader prepares the disk. attempts holds each job's latest under it.
	fence    fence
	attempts map[uint64]uint64
	options  storage.Options
	// oldLeader is set if the fence is that of a leader with an older protocol.
	oldLeader bool

	slots, active int
	slotFreed     chan struct{}
}

func newWorker(disk Disk, metrics *metrics) *worker {
	return &worker{
		Disk: disk, metrics: metrics.of(disk.Name), wake: make(chan struct{}, 1),
		state: &linkv1.DiskReport{}, tasks: map[*task]bool{}, slotFreed: make(chan struct{}),
	}
}

func (w *worker) report() *linkv1.DiskReport {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.state
}

// judge records the leader's verdict on the disk as last reported, and returns whether it is news.
func (w *worker) judge(refusal string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	accepted := refusal == "" && w.disk != nil && w.disk == w.reported
	news := accepted != w.accepted || refusal != w.refusal
	if w.accepted, w.refusal = accepted, refusal; news {
		signal(w.wake)
	}
	return news
}

func (w *worker) reportToLeader() *linkv1.DiskReport {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.reported = w.disk
	report := proto.CloneOf(w.state)
	report.Active = uint32(w.active)
	return report
}

// look checks the disk, claims it once the leader has accepted it, and opens it afresh if it is not claimed.
func (w *worker) look() {
	w.looking.Lock()
	defer w.looking.Unlock()
	w.mu.Lock()
	disk, claimed, accepted := w.disk, w.state.Claimed, w.accepted
	w.mu.Unlock()

	var err error
	if disk == nil {
		disk, err = storage.Open(w.Storage)
	} else if err = disk.Check(); err == nil && accepted && !claimed {
		err, claimed = disk.Claim(), true
	}
	state := &linkv1.DiskReport{
		Name: w.Name, Path: []byte(w.Storage.Path), Host: w.Host, Rack: w.Rack,
		Slots: uint32(w.Slots), Bandwidth: w.Bandwidth, Capacity: w.Capacity,
	}
	if err == nil {
		state.Total, state.Free, err = disk.Usage()
	}
	if err != nil {
		state.Trouble = link.Text(err.Error())
		w.abandon(disk, state)
		return
	}
	state.Id, state.Claimed, state.Hollow = disk.ID(), claimed, !claimed && disk.Hollow()
	if state.Slots == 0 && disk.Rotational() {
		state.Slots = 1
	} else if state.Slots == 0 {
		state.Slots = 4
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	w.disk, w.state = disk, state
	if w.slots == 0 {
		w.metrics.slots.Set(float64(state.Slots))
	}
	w.metrics.observe(state)
}

// abandon takes the disk offline, and closes it once all work on it has ended.
func (w *worker) abandon(disk *storage.Disk, state *linkv1.DiskReport) {
	w.mu.Lock()
	w.disk, w.state, w.accepted = nil, state, false
	w.metrics.observe(state)
	ended := w.end(func(*task) bool { return true })
	w.mu.Unlock()
	_ = ended(context.Background()) // which never expires
	if disk != nil {
		disk.Close()
	}
}

func (w *worker) close() {
	w.looking.Lock()
	defer w.looking.Unlock()
	w.abandon(w.disk, &linkv1.DiskReport{Name: w.Name, Trouble: "its agent has stopped"})
}

// end cancels the chosen tasks. The caller holds mu, and calls the result without it to wait for them.
func (w *worker) end(chosen func(*task) bool) func(context.Context) error {
	var ending []*task
	for t := range w.tasks {
		if chosen(t) {
			t.cancel()
			ending = append(ending, t)
		}
	}
	return func(ctx context.Context) error {
		for _, t := range ending {
			select {
			case <-t.done:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
		return nil
	}
}

// prepare raises the fence, and waits for all work under any other to end.
func (w *worker) prepare(ctx context.Context, request *linkv1.PrepareRequest) error {
	raised := fence{request.Order.Term, request.Order.Epoch}
	w.mu.Lock()
	if raised.below(w.fence) || raised.epoch == 0 {
		w.mu.Unlock()
		return errStale
	} else if raised != w.fence {
		w.fence, w.attempts = raised, map[uint64]uint64{}
		w.configure(request)
	}
	ended := w.end(func(t *task) bool { return t.fence != raised && t.fence != fence{} })
	w.mu.Unlock()
	return ended(ctx)
}

func (w *worker) configure(request *linkv1.PrepareRequest) {
	w.oldLeader = request.Protocol < link.Protocol
	w.slots = int(max(request.Slots, 1))
	if own := int(w.state.Slots); !request.OperatorSlots && own > 0 {
		w.slots = min(w.slots, own)
	}
	w.metrics.slots.Set(float64(w.slots))
	w.options = storage.Options{Waive: storage.Waiver(request.Waive), VerifyMedia: request.VerifyMedia}
	var limiter *rate.Limiter
	if request.Bandwidth > 0 {
		burst := int(max(float64(request.Bandwidth)*burstTime.Seconds(), 1))
		limiter = rate.NewLimiter(rate.Limit(request.Bandwidth), burst)
		w.options.Step = max(burst/4, 1)
		limiter.AllowN(time.Now(), burst) // it starts empty, or a short move would run too fast
	}
	w.options.Pace = func(ctx context.Context, n int) error {
		w.metrics.bytes.Add(float64(n))
		for ; limiter != nil && n > 0; n -= limiter.Burst() {
			if err := limiter.WaitN(ctx, min(n, limiter.Burst())); err != nil {
				return errors.Join(context.Canceled, err)
			}
		}
		return ctx.Err()
	}
}

// dropFence forgets a fence from a cluster that has been replaced by one at a lower term.
func (w *worker) dropFence(term uint64) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.fence.term > term {
		w.fence = fence{}
	}
}

// job is what a task works with.
type job struct {
	ctx       context.Context
	disk      *storage.Disk
	options   storage.Options
	oldLeader bool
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
	t := &task{fence: fence{order.GetTerm(), order.GetEpoch()}, job: order.GetJob(), attempt: order.GetAttempt(), done: make(chan struct{})}
	ctx, t.cancel = context.WithCancel(ctx)
	defer t.cancel()

	w.mu.Lock()
	j := job{ctx: ctx, disk: w.disk, options: w.options, oldLeader: w.oldLeader}
	latest := w.attempts[t.job]
	switch {
	case !w.state.Claimed:
		defer w.mu.Unlock()
		return connect.NewError(connect.CodeUnavailable, fmt.Errorf("disk %q is offline: %s", w.Name, cmp.Or(w.state.Trouble, w.refusal, "it is not registered yet")))
	case how == unfenced:
	case t.fence != w.fence, t.fence.epoch == 0, how == begin && t.attempt <= latest, how == follow && t.attempt != latest:
		w.mu.Unlock()
		return errStale
	case how == begin:
		w.attempts[t.job] = t.attempt
	}
	ended := w.end(func(o *task) bool {
		return how == begin && o.fence != (fence{}) && (o.fence != t.fence || o.job == t.job)
	})
	w.tasks[t] = true
	w.mu.Unlock()

	// Even if cancelled: whoever waits for this task must outwait its forerunners too.
	err := cmp.Or(ended(context.WithoutCancel(ctx)), ctx.Err())
	if err == nil {
		err = work(j)
	}
	w.mu.Lock()
	delete(w.tasks, t)
	w.mu.Unlock()
	close(t.done)
	if errors.Is(err, storage.ErrOffline) {
		signal(w.wake)
	}
	return coded(err)
}

// inSlot runs work once the disk has a slot for it.
func (w *worker) inSlot(ctx context.Context, work func() error) error {
	var expired <-chan time.Time
	for w.mu.Lock(); w.active >= w.slots; w.mu.Lock() {
		freed := w.slotFreed
		w.mu.Unlock()
		if expired == nil {
			expired = time.After(slotWait)
		}
		select {
		case <-freed:
		case <-expired:
			return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("disk %q has no free slot", w.Name))
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	w.active++
	w.metrics.active.Set(float64(w.active))
	w.mu.Unlock()
	defer func() {
		w.mu.Lock()
		defer w.mu.Unlock()
		w.active--
		w.metrics.active.Set(float64(w.active))
		close(w.slotFreed)
		w.slotFreed = make(chan struct{})
	}()
	return work()
}
