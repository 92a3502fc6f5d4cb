package queue

import (
	"math"
	"sort"
	"time"
)

const noGate = math.MaxInt32

// Next returns a job to start now, and takes its slots. Call it until it reports false, after
// every other call that changes the queue and at the time that [Queue.Wake] gives.
func (q *Queue) Next(now time.Duration) (job int, ok bool) {
	for len(q.alarms) > 0 && time.Duration(q.alarms[0].key) <= now {
		d := q.alarms.pop().disk
		q.disks[d].alarmed = false
		q.touch(d)
	}
	// All gates come first, as an offer depends on those at both ends.
	for _, d := range q.dirty {
		q.disks[d].dirty = false
		q.setGate(d, now)
	}
	for _, d := range q.dirty {
		q.offer(d)
	}
	q.dirty = q.dirty[:0]
	for len(q.offers) > 0 {
		offer := q.offers.pop()
		index := int32(offer.key)
		if t := &q.transfers[index]; q.jobs[index].state == waiting && q.open[t.From] && q.open[t.To] && q.inTurn(index) {
			q.jobs[index].started = now
			q.become(index, running)
			return int(index), true
		}
		q.offer(offer.disk)
	}
	return 0, false
}

// Wake returns when [Queue.Next] should be called again if nothing else happens. It reports false
// if no slot is being kept for a partner.
func (q *Queue) Wake() (at time.Duration, ok bool) {
	for len(q.alarms) > 0 {
		alarm := q.alarms[0]
		d := &q.disks[alarm.disk]
		if d.gate != noGate && time.Duration(alarm.key) >= d.patience {
			return time.Duration(alarm.key), true
		}
		q.alarms.pop()
		if d.alarmed = d.gate != noGate; d.alarmed {
			q.alarms.push(entry{int64(d.patience), alarm.disk})
		}
	}
	return 0, false
}

// offer puts forward the earliest job that a disk can start.
func (q *Queue) offer(index int32) {
	if !q.open[index] {
		return
	}
	best := int32(noJob)
	for _, l := range q.disks[index].links {
		if l.head < best && q.open[l.peer] && q.inTurn(l.head) {
			best = l.head
		}
	}
	if best != noJob {
		q.offers.push(entry{int64(best), index})
	}
}

// setGate decides whether a disk keeps its free slots for its earliest round. While transfers take
// equal time, the partners that the plan chose are about to be free as well. Taking whoever is free
// first would undo the colouring, and end like a greedy one.
func (q *Queue) setGate(index int32, now time.Duration) {
	d := &q.disks[index]
	if d.gate = noGate; !q.open[index] || q.strict || now >= d.patience {
		return
	}
	first := link{head: noJob}
	for _, l := range d.links {
		if l.head < first.head && !q.disks[l.peer].offline {
			first = l
		}
	}
	if first.head == noJob || q.busier(index, first.peer) {
		return
	}
	round := q.transfers[first.head].Round
	if d.free > 1 && q.due(d, round) < d.free {
		return
	}
	d.gate = round
	if !d.alarmed {
		d.alarmed = true
		q.alarms.push(entry{int64(d.patience), index})
	}
}

// due counts a disk's eligible jobs in its earliest round, up to its free slots.
func (q *Queue) due(d *disk, round int32) int {
	n := 0
	end := q.roundEnd(round)
	for _, l := range d.links {
		for head := l.head; head < end && n < d.free; n++ {
			j := &q.jobs[head]
			head = q.firstEligible(j.place+1, q.lanes[j.lane].end)
		}
	}
	return n
}

// roundEnd returns the first job of a later round.
func (q *Queue) roundEnd(round int32) int32 {
	return int32(sort.Search(len(q.transfers), func(j int) bool { return q.transfers[j].Round > round }))
}

// inTurn reports whether the gates at both ends let a job start.
func (q *Queue) inTurn(index int32) bool {
	t := &q.transfers[index]
	return (t.Round <= q.disks[t.From].gate || q.busier(t.To, t.From)) &&
		(t.Round <= q.disks[t.To].gate || q.busier(t.From, t.To))
}

// busier reports that disk a has clearly more work left than disk b. It then neither waits for b
// nor lets b keep it waiting, since its time is the migration's.
func (q *Queue) busier(a, b int32) bool {
	x, y := &q.disks[a], &q.disks[b]
	return float64(x.pending)/float64(x.slots) > 1.05*float64(y.pending)/float64(y.slots)+2
}

// pace follows how long jobs take, and how alike those times are.
type pace struct {
	mean float64
	// uneven is the recent share of jobs that were far from the mean.
	uneven float64
}

// observe records a job's duration, and returns how long its disks may wait for their next partners.
func (p *pace) observe(took time.Duration) time.Duration {
	const memory, near, mostUneven, graceShare = 32, 0.1, 0.25, 0.3
	if p.mean == 0 {
		p.mean = float64(took)
	}
	off, far := float64(took)-p.mean, 0.0
	if math.Abs(off) > near*p.mean {
		far = 1
	}
	p.mean += off / memory
	if p.uneven += (far - p.uneven) / memory; p.uneven > mostUneven {
		return 0
	}
	return time.Duration(graceShare * min(p.mean, float64(took)))
}
