package estimate

import (
	"math"
	"slices"
	"time"

	"github.com/drover/drover/internal/plan/queue"
	"github.com/drover/drover/planner"
)

const (
	// A plan of more transfers is rehearsed on a sample of its rounds, provided that has enough of them.
	mostRehearsed = 10_000
	fewestRounds  = 16
	// ticksPerFlow is how finely the mean transfer is followed.
	ticksPerFlow = 32
	// burstSeconds is the bandwidth that an agent's throttle saves up.
	burstSeconds = 0.2
)

// slowdown is how many times longer the transfers take than their tightest limit needs. It comes from
// a rehearsal with the real queue, since slots wait for each other and throttles make good short gaps.
func (c *cluster) slowdown(plan *planner.Plan, flows []flow, strict bool) float64 {
	sample := &planner.Plan{Ordered: plan.Ordered, Moves: plan.Moves, Disks: make([]planner.Load, len(c.disks))}
	share := mostRehearsed / float64(max(len(flows), 1))
	if len(flows) == 0 || share < 1 && share*float64(plan.Rounds) < fewestRounds {
		return 1
	}

	var sampled []flow
	used := c.newUsage()
	for i, t := range plan.Transfers {
		// Steps of the golden ratio keep time with no pattern in the rounds.
		if _, fraction := math.Modf(float64(t.Round) * math.Phi); fraction < share {
			sample.Transfers = append(sample.Transfers, t)
			sampled = append(sampled, flows[i])
			used.add(&flows[i])
		}
	}

	// The rehearsal leaves out space.
	for d := range sample.Disks {
		sample.Disks[d].Room = math.MaxInt64
	}

	least, _ := used.tightest()
	return c.rehearse(queue.New(c.disks, sample, strict), sampled) / least
}

// rehearsal carries out flows in ticks of simulated time.
type rehearsal struct {
	*cluster
	flows   []flow
	running []int
	// tick is the seconds of a step while no flow is held back by others.
	tick    float64
	buckets []bucket
}

// bucket is a throttle at work.
type bucket struct {
	// saved is the bytes that may pass, as of the time filled.
	saved, filled float64
	// waiting counts the flows that have yet to take their share in this tick.
	waiting float64
}

// rehearse returns the seconds until all flows have ended. It uses them up.
func (c *cluster) rehearse(q *queue.Queue, flows []flow) (now float64) {
	r := &rehearsal{cluster: c, flows: flows, buckets: make([]bucket, len(c.throttles))}
	for i := range flows {
		r.tick += flows[i].seconds() / float64(len(flows)) / ticksPerFlow
	}

	// The queue only compares times, so it is given them in ticks, which cannot overflow.
	for ticks := time.Duration(0); q.Left() > 0; {
		for job, ok := q.Next(ticks); ok; job, ok = q.Next(ticks) {
			r.running = append(r.running, job)
		}

		step := r.countWaiting()
		ticks += time.Duration(step * float64(time.Millisecond))
		now += step * r.tick
		r.flow(now, step*r.tick)

		r.running = slices.DeleteFunc(r.running, func(job int) bool {
			ended := flows[job].bytes < 1 && flows[job].overhead <= 0
			if ended {
				q.Done(job, ticks)
			}
			return ended
		})
	}
	return now
}

// countWaiting prepares a step, and returns its length in ticks. While every flow is slowed by others, longer steps are as exact.
func (r *rehearsal) countWaiting() (ticks float64) {
	for _, job := range r.running {
		for _, i := range r.flows[job].throttles() {
			r.buckets[i].waiting++
		}
	}

	ticks = float64(len(r.running))
	for _, job := range r.running {
		f := &r.flows[job]
		slowed := 0.0
		for _, i := range f.throttles() {
			slowed = max(slowed, f.speed*r.buckets[i].waiting/r.throttles[i].bandwidth)
		}
		ticks = min(ticks, slowed)
	}
	return max(ticks, 1)
}

// flow gives each running flow an equal part of what its throttles have saved. What it cannot use is left to the others.
func (r *rehearsal) flow(now, seconds float64) {
	for _, job := range r.running {
		for _, i := range r.flows[job].throttles() {
			b := &r.buckets[i]
			bandwidth := r.throttles[i].bandwidth
			b.saved = min(b.saved+(now-b.filled)*bandwidth, (burstSeconds+seconds)*bandwidth)
			b.filled = now
		}
	}

	for _, job := range r.running {
		f := &r.flows[job]
		bytes := f.bytes
		for _, i := range f.throttles() {
			bytes = min(bytes, r.buckets[i].saved/r.buckets[i].waiting)
		}

		for _, i := range f.throttles() {
			r.buckets[i].saved -= bytes
			r.buckets[i].waiting--
		}
		f.bytes -= bytes
		f.overhead -= seconds
	}
}
