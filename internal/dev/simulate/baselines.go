package simulate

import (
	"slices"
	"time"

	"github.com/drover/drover/planner"
)

// OneAtATime starts each transfer, in order, when the one before has finished.
func OneAtATime(disks []planner.Disk, transfers []planner.Transfer) Policy {
	p := newFirstFit(disks, transfers)
	p.serial = true
	return p
}

// Batches starts, in order, every transfer that finds free slots, then waits for them all.
func Batches(disks []planner.Disk, transfers []planner.Transfer) Policy {
	p := newFirstFit(disks, transfers)
	p.barrier = true
	return p
}

// FirstCome starts the earliest transfer whose disks both have a free slot, whenever there is one.
// A blocked transfer does not hold up those behind it.
func FirstCome(disks []planner.Disk, transfers []planner.Transfer) Policy {
	return newFirstFit(disks, transfers)
}

type firstFit struct {
	transfers []planner.Transfer
	free      []int
	// pairs holds the waiting transfers of each pair of disks, in order.
	pairs           [][]int
	running         int
	serial, barrier bool
	// closed is set while a batch drains.
	closed bool
}

func newFirstFit(disks []planner.Disk, transfers []planner.Transfer) *firstFit {
	p := &firstFit{transfers: transfers, free: make([]int, len(disks)), pairs: make([][]int, len(disks)*len(disks))}
	for d := range disks {
		p.free[d] = max(disks[d].Slots, 1)
	}
	for job, t := range transfers {
		pair := int(min(t.From, t.To))*len(disks) + int(max(t.From, t.To))
		p.pairs[pair] = append(p.pairs[pair], job)
	}
	p.pairs = slices.DeleteFunc(p.pairs, func(jobs []int) bool { return len(jobs) == 0 })
	return p
}

func (p *firstFit) Next(time.Duration) (int, bool) {
	if p.running > 0 && (p.serial || p.closed) {
		return 0, false
	}
	best := -1
	for i, jobs := range p.pairs {
		if len(jobs) == 0 || best >= 0 && jobs[0] > p.pairs[best][0] {
			continue
		}
		if t := &p.transfers[jobs[0]]; p.free[t.From] > 0 && p.free[t.To] > 0 {
			best = i
		}
	}
	if p.closed = best < 0 && p.barrier; best < 0 {
		return 0, false
	}
	job := p.pairs[best][0]
	p.pairs[best] = p.pairs[best][1:]
	p.occupy(job, 1)
	return job, true
}

func (p *firstFit) Wake() (time.Duration, bool) { return 0, false }

func (p *firstFit) Done(job int, _ time.Duration) { p.occupy(job, -1) }

func (p *firstFit) occupy(job, n int) {
	p.free[p.transfers[job].From] -= n
	p.free[p.transfers[job].To] -= n
	p.running += n
}
