package execute

import (
	"slices"
	"time"

	"github.com/drover/drover/internal/plan/estimate"
	"github.com/drover/drover/planner"
)

const (
	// fileCost is the bytes that take as long to move as one more file does.
	fileCost = 32 << 10
	// rateWindow is the time over which the rate is averaged.
	rateWindow = 10 * time.Second
)

// work is an amount of transferring. Its cost is its bytes, and fileCost for each file. Its payload leaves out holes.
type work struct{ bytes, cost, payload int64 }

// meter measures a run's progress since it was taken up.
type meter struct {
	plan *planner.Plan
	// estimate is that of the whole plan, and planned its payload.
	estimate estimate.Estimate
	planned  int64

	disks []diskMeter
	// partial holds what was left of the transfers that an earlier run began.
	partial     map[*planner.Transfer]work
	total, done work
	samples     []sample
}

type diskMeter struct {
	// initial is the payload that was to move, and running that in transfers that are under way.
	initial, running int64
	left             work
}

type sample struct {
	at    time.Time
	bytes int64
}

func newMeter(disks []planner.Disk, plan *planner.Plan, settings Settings) *meter {
	m := &meter{plan: plan, disks: make([]diskMeter, len(disks)), partial: map[*planner.Transfer]work{}, samples: []sample{{at: time.Now()}}}
	m.estimate = estimate.Of(disks, plan, estimate.Options{TrustReplicas: settings.TrustReplicas, StrictRounds: settings.StrictRounds})
	for i := range plan.Transfers {
		m.planned += estimate.Payload(plan, plan.Transfers[i].Pieces)
	}
	return m
}

// workOf returns what a transfer had left when the run was taken up.
func (m *meter) workOf(t *planner.Transfer) work {
	if left, begun := m.partial[t]; begun {
		return left
	}
	return work{bytes: t.Bytes, cost: t.Bytes + fileCost*int64(len(t.Pieces)), payload: estimate.Payload(m.plan, t.Pieces)}
}

func (m *meter) endsOf(t *planner.Transfer) [2]*diskMeter {
	return [2]*diskMeter{&m.disks[t.From], &m.disks[t.To]}
}

func (m *meter) add(t *planner.Transfer, outstanding []planner.Piece) {
	if !slices.Equal(outstanding, t.Pieces) {
		left := work{payload: estimate.Payload(m.plan, outstanding)}
		for _, piece := range outstanding {
			left.add(work{bytes: piece.Length, cost: piece.Length + fileCost})
		}
		m.partial[t] = left
	}

	w := m.workOf(t)
	m.total.add(w)
	for _, disk := range m.endsOf(t) {
		disk.initial += w.payload
		disk.left.add(w)
	}
}

func (w *work) add(more work) {
	w.bytes += more.bytes
	w.cost += more.cost
	w.payload += more.payload
}

func (m *meter) start(t *planner.Transfer) { m.addRunning(t, m.workOf(t).payload) }
func (m *meter) stop(t *planner.Transfer)  { m.addRunning(t, -m.workOf(t).payload) }

func (m *meter) addRunning(t *planner.Transfer, bytes int64) {
	for _, disk := range m.endsOf(t) {
		disk.running += bytes
	}
}

func (m *meter) end(t *planner.Transfer) {
	w := m.workOf(t)
	m.done.add(w)
	for _, disk := range m.endsOf(t) {
		disk.left.add(work{bytes: -w.bytes, cost: -w.cost, payload: -w.payload})
	}
}

// rate takes a sample, and returns the bytes moved in a second of late.
func (m *meter) rate() float64 {
	now := time.Now()
	m.samples = append(m.samples, sample{now, m.done.bytes})
	for len(m.samples) > 2 && now.Sub(m.samples[1].at) >= rateWindow {
		m.samples = m.samples[1:]
	}

	oldest := m.samples[0]
	span := now.Sub(oldest.at)
	if span <= 0 {
		return 0
	}
	return float64(m.done.bytes-oldest.bytes) / span.Seconds()
}
