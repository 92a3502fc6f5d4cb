package execute

import "github.com/drover/drover/planner"

// A transfer holds its source's slot while the receiver syncs and verifies. A hard disk uses that time to read the start of its next.

// readAheadBytes and readAheadFiles bound what a source is told of its next transfer.
const (
	readAheadBytes = 64 << 20
	readAheadFiles = 1024
)

// orderReads fills in sentNext. A disk with more slots has other transfers to keep it busy, and a throttled one has time to spare.
func (r *Run) orderReads() {
	r.sentNext = map[int]int{}
	last := map[int32]int{}

	for t := range r.plan.Transfers {
		from := r.plan.Transfers[t].From
		disk := &r.disks[from]
		if !disk.Rotates || disk.Slots > 1 || disk.Bandwidth > 0 {
			continue
		}

		if before, known := last[from]; known {
			r.sentNext[before] = t
		}
		last[from] = t
	}
}

// readAheadAfter returns the pieces that a transfer's source will probably be asked for next.
func (r *Run) readAheadAfter(t int) []planner.Piece {
	next, known := r.sentNext[t]
	if !known || r.blocked[next] > 0 {
		return nil
	}

	pieces := r.outstanding(&r.plan.Transfers[next])
	var bytes int64
	for i, piece := range pieces {
		if bytes >= readAheadBytes || i == readAheadFiles {
			return pieces[:i]
		}
		bytes += piece.Length
	}
	return pieces
}
