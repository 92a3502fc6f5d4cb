package orchestrator

import (
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// outlook is a run's latest word on how it is going.
type outlook struct {
	round      int
	rate       float64
	left       *float64
	bottleneck string
	waits      []*droverv1.Wait
}

// fileCost is the bytes that take as long to move as one more file does.
const fileCost = 32 << 10

// meter measures a run's progress since it was taken up.
type meter struct {
	// By disk: the bytes that were to move, those still to move, those in running transfers, and the cost still to move.
	initial, left, flying, leftCost []int64
	owed                            map[*planner.Transfer][2]int64
	cost, doneCost, doneBytes       int64
	samples                         []sample
	picture                         *picture
}

type sample struct {
	at    time.Time
	bytes int64
}

func (m *meter) init(disks []planner.Disk) {
	n := len(disks)
	m.initial, m.left, m.flying, m.leftCost = make([]int64, n), make([]int64, n), make([]int64, n), make([]int64, n)
	m.owed, m.samples = map[*planner.Transfer][2]int64{}, []sample{{at: time.Now()}}
}

// size returns the bytes and the cost that a transfer had left when the run was taken up.
func (m *meter) size(t *planner.Transfer) (bytes, cost int64) {
	if part, ok := m.owed[t]; ok {
		return part[0], part[1]
	}
	return t.Bytes, t.Bytes + fileCost*int64(len(t.Pieces))
}

func (m *meter) add(t *planner.Transfer, outstanding []planner.Piece) {
	if len(outstanding) == 0 {
		m.picture.End(t)
		return
	} else if len(outstanding) < len(t.Pieces) {
		var bytes int64
		for _, piece := range outstanding {
			bytes += piece.Length
		}
		m.owed[t] = [2]int64{bytes, bytes + fileCost*int64(len(outstanding))}
	}
	bytes, cost := m.size(t)
	m.cost += cost
	for _, disk := range [2]int32{t.From, t.To} {
		m.initial[disk] += bytes
		m.left[disk] += bytes
		m.leftCost[disk] += cost
	}
}

func (m *meter) start(t *planner.Transfer) { m.fly(t, 1) }
func (m *meter) stop(t *planner.Transfer)  { m.fly(t, -1) }

func (m *meter) fly(t *planner.Transfer, sign int64) {
	m.picture.Run(t, int32(sign))
	bytes, _ := m.size(t)
	m.flying[t.From] += sign * bytes
	m.flying[t.To] += sign * bytes
}

func (m *meter) end(t *planner.Transfer) {
	m.picture.End(t)
	bytes, cost := m.size(t)
	m.doneBytes, m.doneCost = m.doneBytes+bytes, m.doneCost+cost
	for _, disk := range [2]int32{t.From, t.To} {
		m.left[disk] -= bytes
		m.leftCost[disk] -= cost
	}
}

// rateWindow is the time over which the rate is averaged.
const rateWindow = 10 * time.Second

func (m *meter) rate() float64 {
	now := time.Now()
	m.samples = append(m.samples, sample{now, m.doneBytes})
	for len(m.samples) > 2 && now.Sub(m.samples[1].at) >= rateWindow {
		m.samples = m.samples[1:]
	}
	if span := now.Sub(m.samples[0].at); span > 0 {
		return float64(m.doneBytes-m.samples[0].bytes) / span.Seconds()
	}
	return 0
}

// forecast returns the time left and the disk that sets it, or -1. A throttled
// disk is taken to run at its limit until it is seen not to; otherwise the
// pace so far is taken to hold.
func (m *meter) forecast(disks []planner.Disk, elapsed float64) (seconds *float64, bottleneck int) {
	slowest, busiest, byLimit, load, lags := -1, -1, 0.0, 0.0, false
	for i, disk := range disks {
		if l := float64(m.leftCost[i]) / float64(disk.Slots); l > load {
			busiest, load = i, l
		}
		if disk.Bandwidth == 0 {
			continue
		}
		// Running transfers report only at their end, so the limit says how far along they are.
		allowed, least := float64(disk.Bandwidth)*elapsed, float64(m.left[i]-m.flying[i])
		left := min(max(float64(m.initial[i])-allowed, least), float64(m.left[i]))
		if t := left / float64(disk.Bandwidth); t > byLimit {
			slowest, byLimit, lags = i, t, elapsed > rateWindow.Seconds() && float64(m.initial[i])-least < 0.8*allowed
		}
	}
	if slowest >= 0 && !lags {
		return &byLimit, slowest
	} else if m.doneCost == 0 {
		return nil, busiest
	}
	return new(max(byLimit, elapsed*float64(m.cost-m.doneCost)/float64(m.doneCost))), busiest
}

// round counts the rounds' worth of transfers that have ended. Where slots are
// refilled, the lowest unfinished round says little: one of its transfers may run last.
func (r *run) round() int {
	round, all := r.queue.Round(), len(r.plan.Transfers)
	if all > 0 && !r.options.GetStrictRounds() {
		round = max(round, r.plan.Rounds*(all-r.queue.Left())/all)
	}
	return min(round, max(r.plan.Rounds-1, 0))
}

func (r *run) publishOutlook() {
	o := &outlook{round: r.round(), rate: r.meter.rate()}
	var bottleneck int
	if o.left, bottleneck = r.meter.forecast(r.disks, time.Since(r.began).Seconds()); bottleneck >= 0 {
		o.bottleneck = r.plan.disks[bottleneck]
	}
	for _, disk := range r.neededOffline() {
		item := r.plan.Moves[r.firstNeed[disk]].Names[0]
		o.waits, o.left = append(o.waits, &droverv1.Wait{Item: []byte(item), Reason: r.describeOffline(r.plan.disks[disk])}), nil
	}
	r.outlook.Store(o)
}
