package execute

import (
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// Forecast is a run's latest word on how it is going.
type Forecast struct {
	Round          int
	BytesPerSecond float64
	// SecondsLeft is nil if there is no estimate.
	SecondsLeft *float64
	// Busiest is the disk or the host that sets the time, or "".
	Busiest string
	// Waits names the disks that it needs and that are offline.
	Waits []*droverv1.Wait
	// Emptying has each disk that gives items away.
	Emptying []*droverv1.Emptying
}

// Forecast is nil until the run is dispatched. Any goroutine may call it.
func (r *Run) Forecast() *Forecast { return r.forecast.Load() }

func (r *Run) updateForecast() {
	seconds, busiest := r.meter.timeLeft(r.disks, time.Since(r.began).Seconds())
	f := &Forecast{Round: r.round(), BytesPerSecond: r.meter.rate(), SecondsLeft: seconds}
	if busiest >= 0 {
		f.Busiest = r.plan.DiskNames[busiest]
	}

	// One disk's bandwidth does not tell of links, or of slots that slower disks hold.
	if planned := r.meter.timeByPlan(time.Since(r.began).Seconds()); planned > 0 && (seconds == nil || planned > *seconds*1.1) {
		f.SecondsLeft = &planned
		f.Busiest = r.meter.estimate.Limit.GetName()
	}

	for _, disk := range r.neededOffline() {
		item := r.plan.Moves[r.firstNeed[disk]].Names[0]
		reason := r.executor.Disks.DescribeOffline(r.plan.DiskNames[disk])
		f.Waits = append(f.Waits, &droverv1.Wait{Item: []byte(item), Reason: reason})
		f.SecondsLeft = nil
	}

	f.Emptying = r.forecastEmptying(f.SecondsLeft)
	r.forecast.Store(f)
}

// round counts the rounds' worth of transfers that have ended. Where slots are
// refilled, the lowest unfinished round says little: one of its transfers may run last.
func (r *Run) round() int {
	round := r.queue.Round()
	all := len(r.plan.Transfers)
	if all > 0 && !r.executor.Settings.StrictRounds {
		round = max(round, r.plan.Rounds*(all-r.queue.Left())/all)
	}
	return min(round, max(r.plan.Rounds-1, 0))
}

// timeLeft returns the seconds left and the disk that sets them, or -1. A throttled disk is
// taken to run at its limit until it is seen not to. Otherwise the pace so far is taken to hold.
func (m *meter) timeLeft(disks []planner.Disk, elapsed float64) (seconds *float64, disk int) {
	byLimit, slowest, lags := m.timeByLimits(disks, elapsed)
	if slowest >= 0 && !lags {
		return &byLimit, slowest
	}

	busiest := m.busiest(disks)
	if m.done.cost == 0 {
		return nil, busiest
	}
	byPace := elapsed * float64(m.total.cost-m.done.cost) / float64(m.done.cost)
	return new(max(byLimit, byPace)), busiest
}

// timeByPlan is what is left of the plan's estimate, by the clock or by the work done, whichever is less.
func (m *meter) timeByPlan(elapsed float64) float64 {
	perByte := m.estimate.Seconds / float64(max(m.planned, 1))
	return min(perByte*float64(m.total.payload)-elapsed, perByte*float64(m.total.payload-m.done.payload))
}

// timeByLimits returns the throttled disk that needs longest, or -1, and whether it lags behind its limit.
func (m *meter) timeByLimits(disks []planner.Disk, elapsed float64) (seconds float64, slowest int, lags bool) {
	slowest = -1
	for i, disk := range disks {
		if disk.Bandwidth == 0 {
			continue
		}

		// Running transfers report only at their end, so the limit says how far along they are.
		initial := float64(m.disks[i].initial)
		allowed := float64(disk.Bandwidth) * elapsed
		most := float64(m.disks[i].left.payload)
		least := most - float64(m.disks[i].running)
		needs := min(max(initial-allowed, least), most) / float64(disk.Bandwidth)

		if needs > seconds {
			seconds = needs
			slowest = i
			lags = elapsed > rateWindow.Seconds() && initial-least < 0.8*allowed
		}
	}
	return seconds, slowest, lags
}

// busiest returns the disk with the most work left for each slot, or -1.
func (m *meter) busiest(disks []planner.Disk) int {
	busiest := -1
	highest := 0.0
	for i, disk := range disks {
		load := float64(m.disks[i].left.cost) / float64(disk.Slots)
		if load > highest {
			busiest = i
			highest = load
		}
	}
	return busiest
}
