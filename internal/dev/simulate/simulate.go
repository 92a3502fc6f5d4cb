// Package simulate measures how long a migration takes under different dispatch policies, in
// simulated time.
//
// The model: a transfer holds a slot on both its disks, waits out a fixed overhead, then moves its
// bytes. Each disk's bandwidth is shared max-min fairly among the transfers moving bytes on it.
// Seeks, the network and failures are left out.
package simulate

import (
	"math"
	"slices"
	"time"

	"github.com/drover/drover/planner"
)

// Model describes the disks beyond their bandwidth.
type Model struct {
	// A transfer holds its slots without moving bytes for Transfer, which stands for syncs and calls,
	// and for File for each file or range.
	Transfer, File time.Duration
	// Burst is zero if the bandwidth is the medium's own. Otherwise the bandwidth is a throttle on a far
	// faster medium, and a disk saves up what it does not use, for at most this long.
	Burst time.Duration
}

// burstSpeed is how many times its bandwidth a disk moves while it spends its savings.
const burstSpeed = 20

// Policy decides when transfers start.
type Policy interface {
	// Next returns the index of a transfer to start now, if there is one.
	Next(now time.Duration) (job int, ok bool)
	// Wake returns a time at which to ask Next again even if nothing has finished.
	Wake() (at time.Duration, ok bool)
	// Done reports that a transfer has finished.
	Done(job int, now time.Duration)
}

// flow is a running transfer.
type flow struct {
	job  int
	ends [2]int32
	// opens is when its overhead is over.
	opens      time.Duration
	left, rate float64
}

// Run returns the time at which a policy has nothing left to start or wait for, and how many
// transfers finished. Every disk must have a bandwidth.
func Run(disks []planner.Disk, transfers []planner.Transfer, policy Policy, model Model) (end time.Duration, finished int) {
	var flows []flow
	links := sharing{disks: disks, meters: make([]meter, len(disks))}
	for now := time.Duration(0); ; {
		for job, ok := policy.Next(now); ok; job, ok = policy.Next(now) {
			t := &transfers[job]
			opens := now + model.Transfer + time.Duration(len(t.Pieces))*model.File
			flows = append(flows, flow{job: job, ends: [2]int32{t.From, t.To}, opens: opens, left: float64(t.Bytes)})
		}
		next, waking := policy.Wake()
		if !waking {
			if len(flows) == 0 {
				return now, finished
			}
			next = math.MaxInt64
		}
		links.share(flows, now)
		for _, m := range links.meters {
			if m.saved > 0 && m.usage > 1+1e-6 {
				next = min(next, now+duration(m.saved/(m.usage-1)))
			}
		}
		for _, f := range flows {
			if f.opens > now {
				next = min(next, f.opens)
			} else {
				next = min(next, now+duration(f.left/f.rate))
			}
		}
		for i := range flows {
			flows[i].left -= flows[i].rate * (next - now).Seconds()
		}
		for d := range links.meters {
			m := &links.meters[d]
			m.saved = min(max(m.saved+(1-m.usage)*(next-now).Seconds(), 0), model.Burst.Seconds())
		}
		now = next
		flows = slices.DeleteFunc(flows, func(f flow) bool {
			over := f.opens <= now && f.left < 1
			if over {
				policy.Done(f.job, now)
				finished++
			}
			return over
		})
	}
}

func duration(seconds float64) time.Duration {
	return time.Duration(math.Ceil(seconds * float64(time.Second)))
}

// sharing divides bandwidth by progressive filling: the disk with the least to offer each of its
// transfers fixes their rate, and what they cannot use elsewhere goes to the others.
type sharing struct {
	disks  []planner.Disk
	meters []meter
	open   []*flow
}

type meter struct {
	// spare is the bytes a second still to be divided, and users the transfers that will share them.
	spare float64
	users int
	// usage is the share of its bandwidth that the disk moves, and saved the seconds it has in hand.
	usage, saved float64
}

func (s *sharing) share(flows []flow, now time.Duration) {
	for d := range s.meters {
		m := &s.meters[d]
		// Spending savings of under a millisecond would cut time into ever smaller steps.
		if m.spare, m.usage = float64(s.disks[d].Bandwidth), 0; m.saved > 1e-3 {
			m.spare *= burstSpeed
		}
	}
	for i := range flows {
		if f := &flows[i]; f.opens <= now {
			s.open = append(s.open, f)
			s.meters[f.ends[0]].users++
			s.meters[f.ends[1]].users++
		}
	}
	offer := func(f *flow) float64 {
		u, v := &s.meters[f.ends[0]], &s.meters[f.ends[1]]
		return min(u.spare/float64(u.users), v.spare/float64(v.users))
	}
	for len(s.open) > 0 {
		least := math.Inf(1)
		for _, f := range s.open {
			least = min(least, offer(f))
		}
		s.open = slices.DeleteFunc(s.open, func(f *flow) bool {
			if offer(f) > least*(1+1e-9) {
				return false
			}
			f.rate = least
			for _, d := range f.ends {
				m := &s.meters[d]
				m.spare, m.users, m.usage = m.spare-least, m.users-1, m.usage+least/float64(s.disks[d].Bandwidth)
			}
			return true
		})
	}
}

// Bound returns the time that the busiest disk needs for its bytes alone.
func Bound(disks []planner.Disk, plan *planner.Plan) time.Duration {
	seconds := 0.0
	for d, load := range plan.Disks {
		seconds = max(seconds, float64(load.BytesIn+load.BytesOut)/float64(disks[d].Bandwidth))
	}
	return duration(seconds)
}
