package agent

import (
	"context"
	"sync"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// worker guards one disk: its identity, fence, slots and bandwidth.
type worker struct {
	Disk
	metrics diskMetrics
	wake    chan struct{}
	shared  *shared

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
	// lanes are those of the host's link under the fence.
	lanes lanes
	// oldLeader is set if the fence is that of a leader with an older protocol.
	oldLeader bool
	// gentle is set if the work under the fence gives way to other programs. gate is nil if those cannot be seen.
	gentle bool
	gate   *gate

	// nextRow is the row that a reload wants, until the worker has taken it up. removed is set while the table has none.
	nextRow *Disk
	removed bool
	// checking is when the check that is under way began, or zero.
	checking time.Time

	// awaited counts those who wait for a slot.
	slots, active, awaited int
	slotFreed              chan struct{}
}

// shared is what an agent's disks may have in common.
type shared struct {
	links hostLinks
	gates gates
}

func newWorker(disk Disk, shared *shared, metrics *metrics) *worker {
	return &worker{
		Disk: disk, shared: shared, metrics: metrics.of(disk.Name), wake: make(chan struct{}, 1),
		state: &linkv1.DiskReport{}, tasks: map[*task]bool{}, slotFreed: make(chan struct{}),
	}
}

// refresh checks the disk, claims it once the leader has accepted it, and opens it afresh if it was offline.
func (w *worker) refresh() {
	w.refreshing.Lock()
	defer w.refreshing.Unlock()

	state := &linkv1.DiskReport{
		Name: w.Name, Path: []byte(w.Storage.Path), Host: w.Host, Rack: w.Rack,
		Slots: uint32(w.Slots), Bandwidth: w.Bandwidth, Capacity: w.Capacity,
		Rules: w.rules(),
	}
	disk, claimed, err := w.openOrClaim()

	var room storage.Room
	if err == nil {
		room, err = disk.Room()
	}
	if err != nil {
		state.Trouble = link.Text(err.Error())
		w.takeOffline(disk, state)
		return
	}

	state.Total = room.Total
	state.Free = room.Free
	state.ReadOnly = room.ReadOnly
	state.Rotates = disk.Rotational()

	state.Id = disk.ID()
	state.Fingerprint = disk.Fingerprint(w.Name)
	state.Claimed = claimed
	state.Hollow = !claimed && disk.Hollow()
	if state.Slots == 0 {
		state.Slots = defaultSlots(disk)
	}

	w.mu.Lock()
	defer w.mu.Unlock()

	w.disk = disk
	w.gate = w.shared.gates.of(disk)
	w.state = state
	if w.slots == 0 {
		w.metrics.slots.Set(float64(state.Slots))
	}
	w.metrics.observe(state)
}

func (w *worker) rules() *linkv1.DiskRules {
	rules := &linkv1.DiskRules{
		Cordoned:      w.Cordoned,
		ReadOnly:      w.Storage.ReadOnly,
		Reserve:       w.Storage.Reserve,
		Pool:          []byte(w.Pool),
		HostBandwidth: w.HostBandwidth,
	}
	if w.Storage.Rotation != storage.AskDevice {
		rules.Rotates = new(w.Storage.Rotation == storage.Rotates)
	}
	return rules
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
	if w.Visit {
		return disk, true, disk.Visit()
	}
	return disk, true, disk.Claim()
}

func defaultSlots(disk *storage.Disk) uint32 {
	if disk.Rotational() {
		return 1
	}
	return 4
}

func (w *worker) close() {
	w.refreshing.Lock()
	defer w.refreshing.Unlock()
	w.takeOffline(w.disk, &linkv1.DiskReport{Name: w.Name, Trouble: "its agent has stopped"})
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

func (w *worker) report() *linkv1.DiskReport {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.state
}

func (w *worker) reportToLeader() *linkv1.DiskReport {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.reported = w.disk
	report := proto.CloneOf(w.state)
	report.Active = uint32(w.active)
	report.Yielding = w.gate.isYielding()
	if report.Claimed {
		report.Trouble = w.hang()
	}
	return report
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
