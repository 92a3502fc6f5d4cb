package execute

import (
	"time"

	"github.com/drover/drover/planner"
)

const (
	// fileCost is the bytes that take as long to move as one more file does.
	fileCost = 32 << 10
	// rateWindow is the time over which the rate is averaged.
	rateWindow = 10 * time.Second
)

// work is an amount of transferring. Its cost is its bytes, and fileCost for each file.
type work struct{ bytes, cost int64 }

// meter measures a run's progress since it was taken up.
type meter struct {
	disks []diskMeter
	// partial holds what was left of the transfers that an earlier run began.
	partial     map[*planner.Transfer]work
	total, done work
	samples     []sample
}

type diskMeter struct {
	// initial is the bytes that were to move, and running those in transfers that are under way.
	initial, running int64
	left             work
}

type sample struct {
	at    time.Time
	bytes int64
}

func newMeter(disks int) *meter {
	return &meter{disks: make([]diskMeter, disks), partial: map[*planner.Transfer]work{}, samples: []sample{{at: time.Now()}}}
}

// workOf returns what a transfer had left when the run was taken up.
func (m *meter) workOf(t *planner.Transfer) work {
	if left, begun := m.partial[t]; begun {
		return left
	}
	return work{bytes: t.Bytes, cost: t.Bytes + fileCost*int64(len(t.Pieces))}
}

func (m *meter) endsOf(t *planner.Transfer) [2]*diskMeter {
	return [2]*diskMeter{&m.disks[t.From], &m.disks[t.To]}
}

func (m *meter) add(t *planner.Transfer, outstanding []planner.Piece) {
	if len(outstanding) < len(t.Pieces) {
		var left work
		for _, piece := range outstanding {
			left.add(work{bytes: piece.Length, cost: piece.Length + fileCost})
		}
		m.partial[t] = left
	}

	w := m.workOf(t)
	m.total.add(w)
	for _, disk := range m.endsOf(t) {
		disk.initial += w.bytes
		disk.left.add(w)
	}
}

func (w *work) add(more work) {
	w.bytes += more.bytes
	w.cost += more.cost
}

func (m *meter) start(t *planner.Transfer) { m.addRunning(t, m.workOf(t).bytes) }
func (m *meter) stop(t *planner.Transfer)  { m.addRunning(t, -m.workOf(t).bytes) }

func (m *meter) addRunning(t *planner.Transfer, bytes int64) {
	for _, disk := range m.endsOf(t) {
		disk.running += bytes
	}
}

func (m *meter) end(t *planner.Transfer) {
	w := m.workOf(t)
	m.done.add(w)
	for _, disk := range m.endsOf(t) {
		disk.left.add(work{bytes: -w.bytes, cost: -w.cost})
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
