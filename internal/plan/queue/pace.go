package queue

import (
	"math"
	"time"
)

// pace follows how long jobs take, and how alike those times are.
type pace struct {
	// memory is how many jobs the averages reach back over: about a round, whose last jobs start later than its first.
	memory float64
	// sparse is set if a disk has work with few of the others. A slot that falls out of step there
	// seldom finds a free partner, and puts those that it does find out of step too.
	sparse bool

	mean float64
	// uneven is the recent share of jobs that were far from the mean.
	uneven float64
}

func newPace(disks []disk) pace {
	var busy, partners, running float64
	for i := range disks {
		if d := &disks[i]; d.pending > 0 {
			busy, partners, running = busy+1, partners+float64(len(d.links)), running+float64(min(d.slots, d.pending))/2
		}
	}
	return pace{memory: max(running, 32), sparse: partners < busy*(busy-1)/4}
}

// observe records a job's duration, and returns how long its disks may wait for their next partners.
func (p *pace) observe(took time.Duration) time.Duration {
	const mostUneven = 0.25
	near, graceShare := 0.1, 0.3
	if p.sparse {
		near, graceShare = 0.25, 1.2
	}
	if p.mean == 0 {
		p.mean = float64(took)
	}
	off, far := float64(took)-p.mean, 0.0
	if math.Abs(off) > near*p.mean {
		far = 1
	}
	p.mean += off / p.memory
	if p.uneven += (far - p.uneven) / p.memory; p.uneven > mostUneven {
		return 0
	}
	return time.Duration(graceShare * min(p.mean, float64(took)))
}
