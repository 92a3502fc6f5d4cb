package orchestrator

import (
	"slices"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// moveState is what the committed evidence says of one move, and what is under way for it.
type moveState struct {
	// copies has an entry for each hop of the route.
	copies []copyState
	// removed are the disks whose copies went when the item was parked.
	removed []int32
	// inFlight counts its pieces and seals that are under way.
	inFlight int
	deleting bool
}

// copyState is the making of one new copy.
type copyState struct {
	ranges map[int64]*statev1.Evidence
	staged int64
	// The hop has ended once one of these is set.
	arrival *linkv1.Arrival
	fault   *linkv1.Fault
	// sealing is set once the seal is ordered. It stays set if the ranges were lost, which takes a new pass.
	sealing bool
}

func (c *copyState) ended() bool { return c != nil && (c.arrival != nil || c.fault != nil) }

func (r *run) stateOf(move int32) *moveState {
	state := r.moves[move]
	if state == nil {
		state = &moveState{copies: make([]copyState, len(r.plan.Moves[move].Route.Hops))}
		r.moves[move] = state
	}
	return state
}

func hopTo(route *planner.Route, disk int32) int {
	return slices.IndexFunc(route.Hops, func(h planner.Hop) bool { return h.To == disk })
}

// copyOf is nil for a move that has not begun, and for a disk that no hop leads to.
func (r *run) copyOf(move, disk int32) *copyState {
	if state, hop := r.moves[move], hopTo(r.plan.Moves[move].Route, disk); state != nil && hop >= 0 {
		return &state.copies[hop]
	}
	return nil
}

// outstanding returns the pieces of a transfer that are still to be sent.
func (r *run) outstanding(t *planner.Transfer) []planner.Piece {
	over := func(p planner.Piece) bool {
		c := r.copyOf(p.Move, t.To)
		return r.settled.Has(p.Move) || c.ended() || (c != nil && c.ranges[p.Offset] != nil)
	}
	if !slices.ContainsFunc(t.Pieces, over) {
		return t.Pieces
	}
	return slices.DeleteFunc(slices.Clone(t.Pieces), over)
}

// learn takes in evidence that has been committed.
func (r *run) learn(e *statev1.Evidence) {
	move := int32(e.Move)
	if int(e.Move) >= len(r.plan.Moves) || r.settled.Has(move) {
		return
	}
	state := r.stateOf(move)
	c := r.copyOf(move, e.Disk)
	switch {
	case e.Kind == statev1.Evidence_KIND_REMOVED:
		state.removed = append(state.removed, e.Disk)
		r.queue.Give(e.Disk, r.plan.Moves[move].Space)
	case c == nil, e.Kind == statev1.Evidence_KIND_UNANSWERED:
	case e.Kind == statev1.Evidence_KIND_RANGE:
		if c.ranges == nil {
			c.ranges = map[int64]*statev1.Evidence{}
		}
		c.ranges[e.Offset], c.staged = e, c.staged+e.Bytes
	case e.Kind == statev1.Evidence_KIND_PLACED:
		c.arrival, c.ranges = e.Arrival, nil
		r.unblock(move, e.Disk)
	default:
		r.failCopy(move, e.Disk, e.Arrival.GetFault())
	}
}

// failCopy ends a hop, and the hops that would have started from its copy.
func (r *run) failCopy(move, disk int32, fault *linkv1.Fault) {
	c := r.copyOf(move, disk)
	c.fault, c.arrival, c.ranges = fault, nil, nil
	for _, hop := range r.plan.Moves[move].Route.Hops {
		if hop.From == disk && !r.copyOf(move, hop.To).ended() {
			r.failCopy(move, hop.To, fault)
		}
	}
	r.unblock(move, disk)
}

func (r *run) unblock(move, disk int32) {
	if len(r.dependents) == 0 {
		return
	}
	key := copyKey{move, disk}
	for _, t := range r.dependents[key] {
		if r.blocked[t]--; r.blocked[t] == 0 {
			r.queue.Ready(t)
		}
	}
	delete(r.dependents, key)
}

// advance starts whatever a move's evidence now allows.
func (r *run) advance(move int32) {
	if r.settled.Has(move) {
		return
	}
	m, state := &r.plan.Moves[move], r.moves[move]
	if len(m.Route.Hops) == 0 {
		r.deletions.add(m.Route, lastStage, move)
		return
	}
	ended := true
	for i, hop := range m.Route.Hops {
		c := &state.copies[i]
		if !c.ended() && c.ranges != nil && c.staged == m.Size && !c.sealing {
			c.sealing = true
			r.startSeal(move, hop, c)
		}
		ended = ended && c.ended()
	}
	switch {
	case state.deleting:
	case ended && state.inFlight == 0:
		state.deleting = true
		r.deletions.add(m.Route, lastStage, move)
	case !ended:
		// Parking is for freeing the source's space, so that cannot wait for the end.
		for i, hop := range m.Route.Hops {
			if state.copies[i].arrival != nil && r.frees(move, hop) {
				state.deleting = true
				r.deletions.add(m.Route, i, move)
				return
			}
		}
	}
}

// frees reports whether a finished hop parks the item, and its source's copy can now go.
func (r *run) frees(move int32, hop planner.Hop) bool {
	route := r.plan.Moves[move].Route
	if slices.Contains(route.Target, hop.To) || slices.Contains(route.Target, hop.From) || slices.Contains(r.moves[move].removed, hop.From) {
		return false
	}
	return !slices.ContainsFunc(route.Hops, func(other planner.Hop) bool {
		return other.From == hop.From && r.copyOf(move, other.To).arrival == nil
	})
}
