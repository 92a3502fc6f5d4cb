package execute

import (
	"slices"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

const (
	// lastStage is the deletion that ends a move. Any other stage is the number of a hop that parks it.
	lastStage = -1
	// A deletion takes up to deletionSize moves with one route, and so the same disks.
	deletionSize = 1024
	// These bound the deletions that wait at once, as when etcd is down.
	maxDeletions = 4096
	maxPerRoute  = 8
)

// deletionQueue holds the moves whose surplus copies are due for deletion.
type deletionQueue struct {
	routes  map[*planner.Route]*routeFacts
	due     map[deletionKey][]int32
	order   []deletionKey
	running int
}

type deletionKey struct {
	route *planner.Route
	stage int
}

// routeFacts is what a run works out once for each route.
type routeFacts struct {
	surplus []int32
	// needs are the disks that its moves cannot end without.
	needs   []int32
	running int
}

func newDeletionQueue() deletionQueue {
	return deletionQueue{routes: map[*planner.Route]*routeFacts{}, due: map[deletionKey][]int32{}}
}

func (q *deletionQueue) add(route *planner.Route, stage int, move int32) {
	key := deletionKey{route, stage}
	if len(q.due[key]) == 0 {
		q.order = append(q.order, key)
	}
	q.due[key] = append(q.due[key], move)
}

func (q *deletionQueue) factsOf(route *planner.Route) *routeFacts {
	if facts := q.routes[route]; facts != nil {
		return facts
	}

	facts := &routeFacts{surplus: preview.Surplus(route)}
	for _, hop := range route.Hops {
		facts.needs = append(facts.needs, hop.From, hop.To)
	}
	for _, disk := range facts.surplus {
		facts.needs = append(facts.needs, disk, survivorOf(route, disk))
	}

	q.routes[route] = facts
	return facts
}

// survivorOf picks the target copy that vouches for a surplus one: best the
// one made from it, and else another new one, whose digest is known too.
func survivorOf(route *planner.Route, surplus int32) int32 {
	survivor := route.Target[0]
	for _, hop := range route.Hops {
		if plans.Parks(route, hop) {
			continue
		}
		if hop.From == surplus {
			return hop.To
		}
		survivor = hop.To
	}
	return survivor
}

func (e *Executor) newDeleter(pass plans.Pass, plan *plans.Plan, disks []planner.Disk) (*deleter, error) {
	carried, err := e.History.Ledger()
	if err != nil {
		return nil, err
	}
	replicas, err := e.firstReplicas()
	if err != nil {
		return nil, err
	}

	d := &deleter{
		agents:    e.Agents,
		disks:     e.Disks,
		journal:   e.Journal,
		announcer: e.Announcer,
		retrier:   e.Retrier,
		settings:  e.Settings,
		migration: pass.Migration,
		pass:      pass.Number,
		plan:      plan,
		carried:   carried,
		began:     pass.Began,
		replicas:  replicas,
		slots:     newSlots(disks),
	}
	return d, nil
}

// firstReplicas returns the replicas that the operator's trust can cover.
func (e *Executor) firstReplicas() (map[uint64]bool, error) {
	if !e.Settings.TrustReplicas {
		return nil, nil
	}
	notes, err := e.History.Notes(1)
	if err != nil {
		return nil, err
	}

	replicas := map[uint64]bool{}
	for _, replica := range notes.Replicas {
		replicas[replica] = true
	}
	return replicas, nil
}

func (r *Run) startDeletions() {
	q := &r.deletions
	if q.running >= maxDeletions {
		return
	}

	for _, key := range q.order {
		r.startDue(key)
	}
	q.order = slices.DeleteFunc(q.order, func(key deletionKey) bool { return q.due[key] == nil })
}

// startDue starts as many of a route's deletions as may run.
func (r *Run) startDue(key deletionKey) {
	q := &r.deletions
	facts := q.factsOf(key.route)
	if slices.ContainsFunc(facts.needs, func(disk int32) bool { return !r.online[disk] }) {
		return
	}

	for q.running < maxDeletions && facts.running < maxPerRoute {
		moves := q.due[key]
		n := min(len(moves), deletionSize)
		r.startDeletion(key, facts, moves[:n])

		if n == len(moves) {
			delete(q.due, key)
			return
		}
		q.due[key] = moves[n:]
	}
}

func (r *Run) startDeletion(key deletionKey, facts *routeFacts, moves []int32) {
	d := &deletion{
		with:   r.deleter,
		ctx:    r.ctx,
		route:  key.route,
		stage:  key.stage,
		pairs:  pairsOf(key, facts),
		askJob: r.executor.Agents.NewJob(),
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

func pairsOf(key deletionKey, facts *routeFacts) (pairs []pair) {
	if key.stage != lastStage {
		parking := key.route.Hops[key.stage]
		return []pair{{surplus: parking.From, survivor: parking.To}}
	}

	for _, disk := range facts.surplus {
		pairs = append(pairs, pair{surplus: disk, survivor: survivorOf(key.route, disk)})
	}
	return pairs
}

// newItem copies what a deletion needs of a move, since that runs in a goroutine of its own.
func (r *Run) newItem(index int32, stage int) *item {
	move := &r.plan.Moves[index]
	it := &item{
		index:    index,
		move:     move,
		names:    plans.NamesOf(move),
		arrivals: make([]*linkv1.Arrival, len(move.Route.Hops)),
		copies:   make([]knownCopy, 0, len(move.Route.Holders)+len(move.Route.Hops)),
		carried:  r.deleter.carried.Find(move.Names...),
		// An earlier run may have carried out the deletes that it authorised.
		begun: slices.Clone(r.pass.Dossiers[uint32(index)].GetDeleting()),
	}

	state := r.moves[index]
	if state == nil {
		return it
	}
	it.removed = slices.Clone(state.removed)
	it.removedBefore = len(state.removed)

	for i, hop := range move.Route.Hops {
		c := &state.copies[i]
		if c.phase == copyPlaced {
			it.arrived(i, c.outcome)
		}
		if c.phase == copyFailed && stage == lastStage {
			it.stopFor(c.outcome.GetFault(), "%s (from %s to %s)", c.outcome.GetFault().GetReason(), r.plan.DiskNames[hop.From], r.plan.DiskNames[hop.To])
		}
	}
	return it
}

func (r *Run) endDeletion(d *deletion, outcome *statev1.Progress) {
	for _, e := range outcome.Evidence {
		r.learn(e)
	}

	for _, it := range d.items {
		delete(r.pass.Dossiers, uint32(it.index))

		if d.stage != lastStage && it.underWay() {
			r.moves[it.index].enter(moveCopying)
			r.advance(it.index)
			continue
		}
		r.endMove(it)
	}
}

func (r *Run) endMove(it *item) {
	for _, disk := range it.removed[it.removedBefore:] {
		r.queue.Give(disk, it.move.Frees(r.disks, disk))
	}

	r.pass.Settled.Add(it.index)
	r.settle(it.move, it.underWay())
	r.left--

	for _, hop := range it.move.Route.Hops {
		r.unblock(it.index, hop.To)
	}
	r.moves[it.index] = nil
}
