package orchestrator

import (
	"fmt"
	"slices"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

const (
	// lastStage is the deletion that ends a move. Any other stage is the number of a hop that parks it.
	lastStage = -1
	// A deletion takes up to deletionSize moves with one route, and so the same disks.
	deletionSize = 1024
	// These bound the deletions that wait at once, as when etcd is down.
	maxDeletions, maxPerRoute = 4096, 8
)

// routeFacts is what a run works out once for each route.
type routeFacts struct {
	surplus []int32
	// needs are the disks that its moves cannot end without.
	needs   []int32
	running int
}

type deletionKey struct {
	route *planner.Route
	stage int
}

// deletions holds the moves whose surplus copies are due for deletion.
type deletions struct {
	routes  map[*planner.Route]*routeFacts
	due     map[deletionKey][]int32
	order   []deletionKey
	running int
	// reading lets as many comparisons read a disk at once as it has slots.
	reading []chan struct{}
}

func (q *deletions) init(disks []planner.Disk) {
	q.routes, q.due = map[*planner.Route]*routeFacts{}, map[deletionKey][]int32{}
	for _, disk := range disks {
		q.reading = append(q.reading, make(chan struct{}, disk.Slots))
	}
}

func (q *deletions) of(route *planner.Route) *routeFacts {
	facts := q.routes[route]
	if facts == nil {
		facts = &routeFacts{surplus: preview.Surplus(route)}
		for _, hop := range route.Hops {
			facts.needs = append(facts.needs, hop.From, hop.To)
		}
		for _, disk := range facts.surplus {
			facts.needs = append(facts.needs, disk, survivorOf(route, disk))
		}
		q.routes[route] = facts
	}
	return facts
}

// survivorOf picks the target copy that vouches for a surplus one: best the
// one made from it, and else another new one, whose digest is known too.
func survivorOf(route *planner.Route, surplus int32) int32 {
	survivor := route.Target[0]
	for _, hop := range route.Hops {
		if slices.Contains(route.Target, hop.To) {
			if survivor = hop.To; hop.From == surplus {
				break
			}
		}
	}
	return survivor
}

func (q *deletions) add(route *planner.Route, stage int, move int32) {
	key := deletionKey{route, stage}
	if len(q.due[key]) == 0 {
		q.order = append(q.order, key)
	}
	q.due[key] = append(q.due[key], move)
}

func (r *run) startDeletions() {
	q := &r.deletions
	if q.running >= maxDeletions {
		return
	}
	q.order = slices.DeleteFunc(q.order, func(key deletionKey) bool {
		facts, moves := q.of(key.route), q.due[key]
		if slices.ContainsFunc(facts.needs, func(disk int32) bool { return !r.online[disk] }) {
			return false
		}
		for len(moves) > 0 && q.running < maxDeletions && facts.running < maxPerRoute {
			n := min(len(moves), deletionSize)
			r.startDeletion(key, facts, moves[:n])
			moves = moves[n:]
		}
		if q.due[key] = moves; len(moves) == 0 {
			delete(q.due, key)
		}
		return len(moves) == 0
	})
}

func (r *run) startDeletion(key deletionKey, facts *routeFacts, moves []int32) {
	d := &deletion{run: r, route: key.route, stage: key.stage, askJob: r.newJob()}
	if key.stage == lastStage {
		for _, disk := range facts.surplus {
			d.pairs = append(d.pairs, pair{surplus: disk, survivor: survivorOf(key.route, disk)})
		}
	} else {
		hop := key.route.Hops[key.stage]
		d.pairs = []pair{{surplus: hop.From, survivor: hop.To}}
	}
	for _, move := range moves {
		d.items = append(d.items, r.newItem(move, key.stage))
	}

	facts.running++
	r.deletions.running++
	r.spawn(func() (func(), error) {
		outcome, err := d.carryOut()
		return func() {
			facts.running--
			r.deletions.running--
			r.endDeletion(d, outcome)
		}, err
	})
}

// newItem copies what a deletion needs of a move, since that runs in a goroutine of its own.
func (r *run) newItem(index int32, stage int) *item {
	move := &r.plan.Moves[index]
	it := &item{
		index:    index,
		move:     move,
		names:    namesOf(move),
		arrivals: make([]*linkv1.Arrival, len(move.Route.Hops)),
		carried:  r.carried.Find(move.Names...),
		begun:    slices.Clone(r.authorised[index]),
	}

	state := r.moves[index]
	if state == nil {
		return it
	}
	it.removed = slices.Clone(state.removed)
	it.removedBefore = len(state.removed)

	for i, hop := range move.Route.Hops {
		if c := &state.copies[i]; c.arrival != nil {
			it.arrived(i, c.arrival)
		} else if c.fault != nil && stage == lastStage {
			it.stop("%s (from %s to %s)", c.fault.Reason, r.plan.disks[hop.From], r.plan.disks[hop.To])
		}
	}
	return it
}

func (r *run) endDeletion(d *deletion, outcome *statev1.Progress) {
	for _, e := range outcome.Evidence {
		r.learn(e)
	}

	for _, it := range d.items {
		delete(r.authorised, it.index)
		if d.stage != lastStage && it.underWay() {
			r.moves[it.index].deleting = false
			r.advance(it.index)
			continue
		}

		for _, disk := range it.removed[it.removedBefore:] {
			r.queue.Give(disk, it.move.Space)
		}
		r.settled.Add(it.index)
		r.meter.picture.Settle(it.move, it.underWay())
		r.left--

		for _, hop := range it.move.Route.Hops {
			r.unblock(it.index, hop.To)
		}
		delete(r.moves, it.index)
	}
}

// areAliased reports whether this migration has caught two disks showing the same files.
func (r *run) areAliased(a, b int32) (aliased bool) {
	r.migration(func(m *statev1.Migration) { aliased = machine.Aliased(m, r.plan.disks[a], r.plan.disks[b]) })
	return aliased
}

func (r *run) aliasReason(a, b int32) string {
	return fmt.Sprintf("disks %s and %s seem to show the same files, so nothing more is moved between them", r.plan.disks[a], r.plan.disks[b])
}
