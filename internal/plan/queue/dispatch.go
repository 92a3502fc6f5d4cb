package queue

import (
	"math"
	"time"
)

// Next returns a job to start now, and takes its slots. Call it until it reports false, after
// every other call that changes the queue and at the time that [Queue.Wake] gives.
func (q *Queue) Next(now time.Duration) (job int, ok bool) {
	if !q.begun && q.pace.sparse {
		// The first round starts as planned, and only the slots that it leaves are refilled.
		for d := range q.disks {
			q.disks[d].patience = now + 1
		}
		q.begun = true
	}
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
		from, to := &q.views[q.transfers[index].From], &q.views[q.transfers[index].To]
		if q.jobs[index].state == waiting && from.open && to.open && inTurn(index, from, to) {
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
		d, gated := &q.disks[alarm.disk], q.views[alarm.disk].gate != noJob
		if gated && time.Duration(alarm.key) >= d.patience {
			return time.Duration(alarm.key), true
		}
		q.alarms.pop()
		if d.alarmed = gated; d.alarmed {
			q.alarms.push(entry{int64(d.patience), alarm.disk})
		}
	}
	return 0, false
}

// offer puts forward the best job that a disk can start: the earliest of those whose two disks
// have most rounds of work left, since such disks decide when the migration ends.
func (q *Queue) offer(index int32) {
	own := &q.views[index]
	if !own.open {
		return
	}
	best := int64(math.MaxInt64)
	for _, l := range q.disks[index].links {
		peer := &q.views[l.peer]
		if !peer.open || l.head == noJob || !inTurn(l.head, own, peer) {
			continue
		}

		urgency := own.rounds + peer.rounds
		if q.ordered || q.wires.all != nil {
			urgency = q.urgency(l.head, own.rounds, peer.rounds)
		}
		best = min(best, -int64(urgency)<<32|int64(l.head))
	}
	if best != math.MaxInt64 {
		q.offers.push(entry{best, index})
	}
}

// urgency ranks a job whose disks have so many rounds left, where the plan's order or a host's link counts too.
func (q *Queue) urgency(job, own, peer int32) int32 {
	wire, full := q.wires.rounds(&q.transfers[job])
	switch {
	case full:
		return 0
	case q.ordered:
		// Only the busier end can delay the migration, so the plan's order decides among its partners.
		return max(own, peer, wire)
	}
	return max(own, wire) + max(peer, wire)
}

// setGate decides whether a disk keeps its free slots for its earliest round. While transfers take
// equal time, the partners that the plan chose are about to be free as well. Taking whoever is free
// first would undo the colouring, and end like a greedy one.
func (q *Queue) setGate(index int32, now time.Duration) {
	d, v := &q.disks[index], &q.views[index]
	if v.gate = noJob; !v.open || q.strict || now >= d.patience {
		return
	}
	first := link{head: noJob}
	for _, l := range d.links {
		if l.head < first.head && !q.disks[l.peer].offline {
			first = l
		}
	}
	if first.head == noJob || v.busier(&q.views[first.peer]) {
		return
	}
	end := q.roundEnd[q.transfers[first.head].Round]
	if d.free > 1 && q.due(d, end) < d.free {
		return
	}
	if v.gate = end; !d.alarmed {
		d.alarmed = true
		q.alarms.push(entry{int64(d.patience), index})
	}
}

// due counts a disk's eligible jobs before end, up to its free slots.
func (q *Queue) due(d *disk, end int32) int {
	n := 0
	for _, l := range d.links {
		for head := l.head; head < end && n < d.free; n++ {
			j := &q.jobs[head]
			head = q.firstEligible(j.place+1, q.lanes[j.lane].end)
		}
	}
	return n
}

// inTurn reports whether the gates at a job's two disks let it start.
func inTurn(job int32, x, y *view) bool {
	return (job < x.gate || y.busier(x)) && (job < y.gate || x.busier(y))
}

// busier reports that a disk has clearly more work left than another. It then neither waits for the
// other nor lets the other keep it waiting.
func (v *view) busier(other *view) bool { return v.rounds > other.rounds+other.rounds/20+2 }
