// Package queue decides when each transfer of a plan starts.
//
// A transfer of any round may start once both its disks have a free slot and its space is reserved.
// The disks with most work left go first, and rounds order the rest. A Queue has no clock and does
// no I/O, and is for one goroutine. A job is an index into the plan's transfers.
package queue

import (
	"math"
	"time"

	"github.com/drover/drover/planner"
)

type state uint8

const (
	waiting state = iota
	held
	running
	done
)

type job struct {
	// need is the space to reserve: that of the hops which begin with this job.
	need    int64
	started time.Duration
	// lane is the job's pair of disks, and place its position in Queue.byLane.
	lane, place int32
	state       state
	reserved    bool
}

type disk struct {
	slots, free int
	offline     bool
	// pending counts the disk's jobs that are neither running nor done.
	pending int
	// room is the space not yet reserved, and arrivals the jobs that wait for it, in plan order.
	room     int64
	arrivals []int32
	links    []link

	// patience is the time until which the disk may keep its free slots for its next partners.
	patience time.Duration
	// dirty and alarmed say that the disk is listed in Queue.dirty and Queue.alarms.
	dirty, alarmed bool
}

// view is what a search reads about each of a disk's partners, packed to stay in the cache.
type view struct {
	// Jobs from gate on may not take the disk's free slots for now.
	gate int32
	// rounds is the pending jobs for each slot, rounded up.
	rounds int32
	// open means online with a free slot.
	open bool
}

// Queue is the dispatch order of one plan.
type Queue struct {
	transfers []planner.Transfer
	jobs      []job
	disks     []disk
	views     []view
	// roundEnd holds the job after each round's last.
	roundEnd        []int32
	strict, ordered bool
	wires           wires
	left            int
	// oldest is the first unfinished job. In strict mode, jobs from horizon on are in later rounds.
	oldest, horizon int32

	lanes []lane
	// byLane lists the jobs by lane, then in plan order. eligible has a bit for each that may start.
	byLane   []int32
	eligible []uint64

	// dirty holds the disks where something changed, and offers the best job that each then found.
	dirty  []int32
	offers heap
	alarms heap
	pace   pace
	begun  bool
}

// New returns a queue with every job waiting and every disk online. In strict mode a round starts
// only when the one before has ended. The plan must be valid, and must not change afterwards.
func New(disks []planner.Disk, plan *planner.Plan, strict bool) *Queue {
	q := &Queue{
		transfers: plan.Transfers,
		jobs:      make([]job, len(plan.Transfers)),
		disks:     make([]disk, len(disks)),
		views:     make([]view, len(disks)),
		strict:    strict,
		ordered:   plan.Ordered,
		wires:     newWires(disks, plan.Transfers),
		left:      len(plan.Transfers),
	}
	for d := range disks {
		slots := min(max(disks[d].Slots, 1), math.MaxInt32)
		q.disks[d] = disk{slots: slots, free: slots, room: plan.Disks[d].Room}
	}
	q.buildLanes()
	q.countJobs(disks, plan)
	q.pace = newPace(q.disks)
	q.advance()
	for d := range disks {
		q.touch(int32(d))
		q.reserve(int32(d))
	}
	return q
}

func (q *Queue) countJobs(disks []planner.Disk, plan *planner.Plan) {
	type hop struct{ move, to int32 }
	begun := map[hop]bool{}
	for j := range q.transfers {
		t := &q.transfers[j]
		for _, piece := range t.Pieces {
			move := &plan.Moves[piece.Move]
			if piece.Length < move.Size {
				if begun[hop{piece.Move, t.To}] {
					continue
				}
				begun[hop{piece.Move, t.To}] = true
			}
			q.jobs[j].need += disks[t.To].Takes(move.Space)
		}
		for len(q.roundEnd) <= int(t.Round) {
			q.roundEnd = append(q.roundEnd, 0)
		}
		q.roundEnd[t.Round] = int32(j) + 1
		q.disks[t.From].pending++
		q.disks[t.To].pending++
		q.disks[t.To].arrivals = append(q.disks[t.To].arrivals, int32(j))
	}
}

// Done finishes a job for good. The job need not have started, as when resuming or skipping it.
// Either way its space counts as taken, until [Queue.Give] says otherwise.
func (q *Queue) Done(job int, now time.Duration) {
	j, t := &q.jobs[job], &q.transfers[job]
	switch j.state {
	case done:
		return
	case running:
		grace := q.pace.observe(now - j.started)
		q.disks[t.From].patience, q.disks[t.To].patience = now+grace, now+grace
	}
	q.become(int32(job), done)
	q.left--
	if !j.reserved {
		j.reserved = true
		q.disks[t.To].room -= j.need
		q.reserve(t.To)
	}
	q.advance()
}

// Hold keeps a job from starting until [Queue.Ready]. A running job gives up its slots. The job
// keeps its space, and its place in the order.
func (q *Queue) Hold(job int) {
	if q.jobs[job].state != done {
		q.become(int32(job), held)
	}
}

// Ready undoes [Queue.Hold]. It does nothing to a job that is not held.
func (q *Queue) Ready(job int) {
	if q.jobs[job].state == held {
		q.become(int32(job), waiting)
	}
}

// Give returns space to a disk. Call it with what the move frees for each copy deleted, those of moves
// without hops included, and for each new copy that failed or was skipped.
func (q *Queue) Give(disk int32, bytes int64) {
	q.disks[disk].room += bytes
	q.reserve(disk)
}

// SetOnline says whether jobs may start on a disk. Running jobs are the caller's to hold.
func (q *Queue) SetOnline(disk int32, online bool) {
	q.disks[disk].offline = !online
	q.touch(disk)
}

// Round returns the lowest unfinished round, or the number of rounds when all are finished.
func (q *Queue) Round() int {
	switch {
	case q.left > 0:
		return int(q.transfers[q.oldest].Round)
	case len(q.transfers) > 0:
		return int(q.transfers[len(q.transfers)-1].Round) + 1
	}
	return 0
}

// Left returns the number of unfinished jobs.
func (q *Queue) Left() int { return q.left }

// reserve hands out a disk's room in plan order. As the plan fits, the earliest unfinished job
// gets its space once earlier rounds have given theirs back, so there is no deadlock.
func (q *Queue) reserve(index int32) {
	d := &q.disks[index]
	for ; len(d.arrivals) > 0; d.arrivals = d.arrivals[1:] {
		j := &q.jobs[d.arrivals[0]]
		if j.reserved {
			continue
		}
		if j.need > max(d.room, 0) {
			return
		}
		d.room -= j.need
		j.reserved = true
		q.refresh(d.arrivals[0])
	}
}

// advance moves past finished jobs, and in strict mode opens the round that it reaches.
func (q *Queue) advance() {
	for int(q.oldest) < len(q.jobs) && q.jobs[q.oldest].state == done {
		q.oldest++
	}
	for q.strict && int(q.horizon) < len(q.jobs) && int(q.transfers[q.horizon].Round) <= q.Round() {
		q.horizon++
		q.refresh(q.horizon - 1)
	}
}

// become changes a job's state and keeps its disks' counts in step.
func (q *Queue) become(index int32, next state) {
	j, t := &q.jobs[index], &q.transfers[index]
	for _, end := range [...]int32{t.From, t.To} {
		d := &q.disks[end]
		d.count(j.state, -1)
		d.count(next, 1)
		q.touch(end)
	}
	q.wires.count(t, j.state, -1)
	q.wires.count(t, next, 1)

	j.state = next
	q.refresh(index)
}

func (d *disk) count(s state, n int) {
	switch s {
	case running:
		d.free -= n
	case waiting, held:
		d.pending += n
	}
}

// touch notes that a disk's choices may have changed.
func (q *Queue) touch(index int32) {
	d := &q.disks[index]
	q.views[index].open, q.views[index].rounds = d.free > 0 && !d.offline, int32((d.pending+d.slots-1)/d.slots)
	if !d.dirty {
		d.dirty, q.dirty = true, append(q.dirty, index)
	}
}
