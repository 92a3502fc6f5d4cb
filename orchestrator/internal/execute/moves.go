package execute

import (
	"slices"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// moveState is what the committed evidence says of one move, and what is under way for it.
type moveState struct {
	phase movePhase
	// copies has an entry for each hop of the route.
	copies []copyState
	// removed are the disks whose copies went when the item was parked.
	removed []int32
	// inFlight counts its pieces and seals that are under way.
	inFlight int
}

// copyState is the making of one new copy.
type copyState struct {
	phase copyPhase
	// ranges holds those that are staged, by offset, and staged their bytes.
	ranges map[int64]*statev1.Evidence
	staged int64
	// covered is the parts of the file that they add up to.
	covered spans
	// outcome says how it was placed, or why it failed.
	outcome *linkv1.Arrival
}

// copyKey is one disk's copy in one move.
type copyKey struct{ move, disk int32 }

// ended is false for nil.
func (c *copyState) ended() bool { return c != nil && (c.phase == copyPlaced || c.phase == copyFailed) }

func (c *copyState) end(phase copyPhase, outcome *linkv1.Arrival) {
	c.enter(phase)
	c.outcome = outcome
	c.ranges = nil
	c.covered = nil
}

func (c *copyState) addRange(e *statev1.Evidence) {
	if c.ranges == nil {
		c.ranges = map[int64]*statev1.Evidence{}
	}
	c.ranges[e.Offset] = e
	c.staged += e.Bytes
	c.covered = c.covered.with(span{e.Offset, e.Offset + e.Bytes})
}

func (r *Run) stateOf(move int32) *moveState {
	if r.moves[move] == nil {
		r.moves[move] = &moveState{copies: make([]copyState, len(r.plan.Moves[move].Route.Hops))}
	}
	return r.moves[move]
}

// hopTo returns the index of the hop that ends on a disk, or -1.
func hopTo(route *planner.Route, disk int32) int {
	return slices.IndexFunc(route.Hops, func(h planner.Hop) bool { return h.To == disk })
}

// copyOf is nil for a move that has not begun, and for a disk that no hop leads to.
func (r *Run) copyOf(move, disk int32) *copyState {
	state := r.moves[move]
	hop := hopTo(r.plan.Moves[move].Route, disk)
	if state == nil || hop < 0 {
		return nil
	}
	return &state.copies[hop]
}

// outstanding returns the pieces of a transfer that are still to be sent.
func (r *Run) outstanding(t *planner.Transfer) []planner.Piece {
	begun := func(p planner.Piece) bool { return r.pass.Settled.Has(p.Move) || r.moves[p.Move] != nil }
	if !slices.ContainsFunc(t.Pieces, begun) {
		return t.Pieces
	}

	var pieces []planner.Piece
	for _, p := range t.Pieces {
		c := r.copyOf(p.Move, t.To)
		switch {
		case r.pass.Settled.Has(p.Move) || c.ended():
		case c == nil || c.covered == nil:
			pieces = append(pieces, p)
		default:
			pieces = append(pieces, c.covered.cutFrom(p)...)
		}
	}
	return pieces
}

// learn takes in evidence that has been committed.
func (r *Run) learn(e *statev1.Evidence) {
	move := int32(e.Move)
	if int(e.Move) >= len(r.plan.Moves) || r.pass.Settled.Has(move) {
		return
	}

	state := r.stateOf(move)
	if e.Kind == statev1.Evidence_KIND_REMOVED {
		state.removed = append(state.removed, e.Disk)
		r.queue.Give(e.Disk, r.plan.Moves[move].Frees(r.disks, e.Disk))
		return
	}

	c := r.copyOf(move, e.Disk)
	if c == nil {
		return
	}
	switch e.Kind {
	case statev1.Evidence_KIND_RANGE:
		c.addRange(e)
	case statev1.Evidence_KIND_PLACED:
		c.end(copyPlaced, e.Arrival)
		r.unblock(move, e.Disk)
	case statev1.Evidence_KIND_FAILED:
		r.failCopy(move, e.Disk, e.Arrival)
	}
}

// failCopy ends a hop, and the hops that would have started from its copy.
func (r *Run) failCopy(move, disk int32, outcome *linkv1.Arrival) {
	r.copyOf(move, disk).end(copyFailed, outcome)

	for _, hop := range r.plan.Moves[move].Route.Hops {
		if hop.From == disk && !r.copyOf(move, hop.To).ended() {
			r.failCopy(move, hop.To, outcome)
		}
	}
	r.unblock(move, disk)
}

// unblock frees the transfers that waited for a copy on a parking disk.
func (r *Run) unblock(move, disk int32) {
	key := copyKey{move, disk}
	for _, t := range r.dependents[key] {
		r.blocked[t]--
		if r.blocked[t] == 0 {
			r.queue.Ready(t)
		}
	}
	delete(r.dependents, key)
}

// advance starts whatever a move's evidence now allows. This is where a deletion becomes due.
func (r *Run) advance(move int32) {
	if r.pass.Settled.Has(move) {
		return
	}
	route := r.plan.Moves[move].Route
	if len(route.Hops) == 0 {
		r.deletions.add(route, lastStage, move)
		return
	}

	state := r.moves[move]
	allEnded := true
	for i, hop := range route.Hops {
		c := &state.copies[i]
		allStaged := c.ranges != nil && c.staged == r.plan.Moves[move].Size
		if allStaged && c.enter(copySealing) {
			r.startSeal(move, hop, c)
		}
		allEnded = allEnded && c.ended()
	}

	if allEnded {
		if state.inFlight == 0 && state.enter(moveEnding) {
			r.deletions.add(route, lastStage, move)
		}
		return
	}

	// Parking is for freeing the source's space, so that cannot wait for the end.
	for i, hop := range route.Hops {
		if r.frees(move, hop) && state.enter(moveFreeing) {
			r.deletions.add(route, i, move)
		}
	}
}

// frees reports whether a hop has parked the item, and its source's copy can now go.
func (r *Run) frees(move int32, hop planner.Hop) bool {
	route := r.plan.Moves[move].Route
	if !plans.Parks(route, hop) || slices.Contains(route.Target, hop.From) || slices.Contains(r.moves[move].removed, hop.From) {
		return false
	}

	// Every copy that is made from that source has to be there, this hop's too.
	return !slices.ContainsFunc(route.Hops, func(other planner.Hop) bool {
		return other.From == hop.From && r.copyOf(move, other.To).phase != copyPlaced
	})
}
