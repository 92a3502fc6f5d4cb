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

	// refreshing serialises refresh and close, which alone replace disk.
	refreshing sync.Mutex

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

// recordVerdict records the leader's verdict on the disk as last reported, and returns whether it is news.
func (w *worker) recordVerdict(refusal string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()

	accepted := refusal == "" && w.disk != nil && w.disk == w.reported
	news := accepted != w.accepted || refusal != w.refusal
	w.accepted = accepted
	w.refusal = refusal

	if news {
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

// refresh checks the disk, claims it once the leader has accepted it, and opens it afresh if it was offline.
func (w *worker) refresh() {
	w.refreshing.Lock()
	defer w.refreshing.Unlock()

	state := &linkv1.DiskReport{
		Name: w.Name, Path: []byte(w.Storage.Path), Host: w.Host, Rack: w.Rack,
		Slots: uint32(w.Slots), Bandwidth: w.Bandwidth, Capacity: w.Capacity,
	}
	disk, claimed, err := w.openOrClaim()
	if err == nil {
		state.Total, state.Free, err = disk.Usage()
	}
	if err != nil {
		state.Trouble = link.Text(err.Error())
		w.takeOffline(disk, state)
		return
	}

	state.Id = disk.ID()
	state.Claimed = claimed
	state.Hollow = !claimed && disk.Hollow()
	if state.Slots == 0 {
		state.Slots = defaultSlots(disk)
	}

	w.mu.Lock()
	defer w.mu.Unlock()

	w.disk = disk
	w.state = state
	if w.slots == 0 {
		w.metrics.slots.Set(float64(state.Slots))
	}
	w.metrics.observe(state)
}

// openOrClaim takes the disk one step towards being claimed. A disk that is open is returned also with an error.
func (w *worker) openOrClaim() (disk *storage.Disk, claimed bool, err error) {
	w.mu.Lock()
	disk = w.disk
	claimed = w.state.Claimed
	accepted := w.accepted
	w.mu.Unlock()

	if disk == nil {
		disk, err = storage.Open(w.Storage)
		return disk, claimed, err
	}
	if err := disk.Check(); err != nil {
		return disk, claimed, err
	}
	if claimed || !accepted {
		return disk, claimed, nil
	}
	return disk, true, disk.Claim()
}

func defaultSlots(disk *storage.Disk) uint32 {
	if disk.Rotational() {
		return 1
	}
	return 4
}

// takeOffline refuses further orders, and closes the disk once all work on it has ended.
func (w *worker) takeOffline(disk *storage.Disk, state *linkv1.DiskReport) {
	w.mu.Lock()
	w.disk = nil
	w.state = state
	w.accepted = false
	w.metrics.observe(state)
	cancelled := w.cancelTasks(func(*task) bool { return true })
	w.mu.Unlock()

	_ = waitFor(context.Background(), cancelled) // which never expires
	if disk != nil {
		disk.Close()
	}
}

func (w *worker) close() {
	w.refreshing.Lock()
	defer w.refreshing.Unlock()
	w.takeOffline(w.disk, &linkv1.DiskReport{Name: w.Name, Trouble: "its agent has stopped"})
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

// configure takes over the options that hold under a new fence.
func (w *worker) configure(request *linkv1.PrepareRequest) {
	w.oldLeader = request.Protocol < link.Protocol

	w.slots = int(max(request.Slots, 1))
	own := int(w.state.Slots)
	if !request.OperatorSlots && own > 0 {
		w.slots = min(w.slots, own)
	}
	w.metrics.slots.Set(float64(w.slots))

	w.options = storage.Options{Waive: storage.Waiver(request.Waive), VerifyMedia: request.VerifyMedia}

	var limiter *rate.Limiter
	if request.Bandwidth > 0 {
		burst := int(max(float64(request.Bandwidth)*burstTime.Seconds(), 1))
		limiter = rate.NewLimiter(rate.Limit(request.Bandwidth), burst)
		limiter.AllowN(time.Now(), burst) // it starts empty, or a short move would run too fast
		w.options.Step = max(burst/4, 1)
	}
	w.options.Pace = func(ctx context.Context, n int) error {
		w.metrics.bytes.Add(float64(n))
		return throttle(ctx, limiter, n)
	}
}

// throttle waits until n more bytes may pass. A nil limiter lets all pass.
func throttle(ctx context.Context, limiter *rate.Limiter, n int) error {
	for limiter != nil && n > 0 {
		step := min(n, limiter.Burst())
		if err := limiter.WaitN(ctx, step); err != nil {
			return errors.Join(context.Canceled, err)
		}
		n -= step
	}
	return ctx.Err()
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
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()

	t := &task{
		fence:   fence{order.GetTerm(), order.GetEpoch()},
		job:     order.GetJob(),
		attempt: order.GetAttempt(),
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
		err = work(j)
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
	return job{ctx: ctx, disk: w.disk, options: w.options, oldLeader: w.oldLeader}, earlier, nil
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

// inSlot runs work once the disk has a slot for it.
func (w *worker) inSlot(ctx context.Context, work func() error) error {
	if err := w.takeSlot(ctx); err != nil {
		return err
	}
	defer w.freeSlot()

	return work()
}

func (w *worker) takeSlot(ctx context.Context) error {
	var expired <-chan time.Time
	for {
		taken, freed := w.trySlot()
		if taken {
			return nil
		}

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
}

// trySlot takes a slot, or else returns a channel that is closed when one is freed.
func (w *worker) trySlot() (taken bool, freed <-chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()

	if w.active >= w.slots {
		return false, w.slotFreed
	}
	w.active++
	w.metrics.active.Set(float64(w.active))
	return true, nil
}

func (w *worker) freeSlot() {
	w.mu.Lock()
	defer w.mu.Unlock()

	w.active--
	w.metrics.active.Set(float64(w.active))
	close(w.slotFreed)
	w.slotFreed = make(chan struct{})
}
