package queue

import (
	"math"
	"math/bits"
)

const noJob = math.MaxInt32

// lane is the jobs between two disks, in either direction.
type lane struct {
	disk, link [2]int32
	// end is where the lane's stretch of Queue.byLane ends.
	end int32
}

// link is a disk's view of a lane. Only a lane's first eligible job is ever worth starting, so a
// search costs one step per partner however many jobs there are.
type link struct{ peer, head int32 }

func (q *Queue) buildLanes() {
	index := map[[2]int32]int32{}
	for j := range q.transfers {
		t := &q.transfers[j]
		pair := [2]int32{min(t.From, t.To), max(t.From, t.To)}
		at, ok := index[pair]
		if !ok {
			at = int32(len(q.lanes))
			index[pair] = at
			ln := lane{disk: pair}
			for side, end := range pair {
				d := &q.disks[end]
				ln.link[side], d.links = int32(len(d.links)), append(d.links, link{pair[1-side], noJob})
			}
			q.lanes = append(q.lanes, ln)
		}
		q.jobs[j].lane = at
		q.lanes[at].end++
	}
	start := int32(0)
	for i := range q.lanes {
		q.lanes[i].end, start = start, start+q.lanes[i].end
	}
	q.byLane, q.eligible = make([]int32, len(q.jobs)), make([]uint64, len(q.jobs)/64+1)
	for j := range q.jobs {
		ln := &q.lanes[q.jobs[j].lane]
		q.jobs[j].place, q.byLane[ln.end] = ln.end, int32(j)
		ln.end++
	}
}

// refresh records whether a job lacks nothing but slots.
func (q *Queue) refresh(index int32) {
	j := &q.jobs[index]
	ln := &q.lanes[j.lane]
	head := q.disks[ln.disk[0]].links[ln.link[0]].head
	word, bit := &q.eligible[j.place/64], uint64(1)<<(j.place%64)
	if j.state == waiting && j.reserved && (!q.strict || index < q.horizon) {
		if *word |= bit; index < head {
			q.setHead(ln, index)
		}
	} else if *word &^= bit; index == head {
		q.setHead(ln, q.firstEligible(j.place, ln.end))
	}
}

func (q *Queue) setHead(ln *lane, head int32) {
	for side, d := range ln.disk {
		q.disks[d].links[ln.link[side]].head = head
		q.touch(d)
	}
}

// firstEligible returns the first eligible job in a stretch of byLane.
func (q *Queue) firstEligible(place, end int32) int32 {
	for ; place < end; place = (place/64 + 1) * 64 {
		if word := q.eligible[place/64] >> (place % 64); word != 0 {
			if place += int32(bits.TrailingZeros64(word)); place < end {
				return q.byLane[place]
			}
		}
	}
	return noJob
}
