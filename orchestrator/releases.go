package orchestrator

import (
	"slices"

	"github.com/drover/drover/internal/preview"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

const (
	// lastStage is the release that ends a move. Any other stage is the number of a hop that parks it.
	lastStage = -1
	// A release takes up to releaseSize moves with one route, and so the same disks.
	releaseSize = 1024
	// These bound the releases that wait at once, as when etcd is down.
	maxReleases, maxPerRoute = 4096, 8
)

// routeFacts is what a run works out once for each route.
type routeFacts struct {
	surplus []int32
	// needs are the disks that its moves cannot end without.
	needs   []int32
	running int
}

type releaseKey struct {
	route *planner.Route
	stage int
}

// releases holds the moves whose surplus copies are due for deletion.
type releases struct {
	routes  map[*planner.Route]*routeFacts
	due     map[releaseKey][]int32
	order   []releaseKey
	running int
	// reading lets as many comparisons read a disk at once as it has slots.
	reading []chan struct{}
}

func (q *releases) init(disks []planner.Disk) {
	q.routes, q.due = map[*planner.Route]*routeFacts{}, map[releaseKey][]int32{}
	for _, disk := range disks {
		q.reading = append(q.reading, make(chan struct{}, disk.Slots))
	}
}

func (q *releases) of(route *planner.Route) *routeFacts {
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

func (q *releases) add(route *planner.Route, stage int, move int32) {
	key := releaseKey{route, stage}
	if len(q.due[key]) == 0 {
		q.order = append(q.order, key)
	}
	q.due[key] = append(q.due[key], move)
}

func (r *run) startReleases() {
	q := &r.releases
	if q.running >= maxReleases {
		return
	}
	q.order = slices.DeleteFunc(q.order, func(key releaseKey) bool {
		facts, moves := q.of(key.route), q.due[key]
		if slices.ContainsFunc(facts.needs, func(disk int32) bool { return !r.online[disk] }) {
			return false
		}
		for len(moves) > 0 && q.running < maxReleases && facts.running < maxPerRoute {
			n := min(len(moves), releaseSize)
			r.startRelease(key, facts, moves[:n])
			moves = moves[n:]
		}
		if q.due[key] = moves; len(moves) == 0 {
			delete(q.due, key)
		}
		return len(moves) == 0
	})
}

func (r *run) startRelease(key releaseKey, facts *routeFacts, moves []int32) {
	rel := &release{run: r, route: key.route, stage: key.stage, items: make([]parting, len(moves))}
	if key.stage == lastStage {
		for _, disk := range facts.surplus {
			rel.pairs = append(rel.pairs, pair{surplus: disk, survivor: survivorOf(key.route, disk)})
		}
	} else {
		hop := key.route.Hops[key.stage]
		rel.pairs = []pair{{surplus: hop.From, survivor: hop.To}}
	}
	for i, move := range moves {
		rel.items[i].init(move, &r.plan.Moves[move], r.moves[move], key.stage == lastStage, r.plan.disks)
	}
	facts.running++
	r.releases.running++
	r.spawn(func() (func(), error) {
		outcome, err := rel.carryOut()
		return func() {
			facts.running--
			r.releases.running--
			r.endRelease(rel, outcome)
		}, err
	})
}

func (r *run) endRelease(rel *release, outcome *statev1.Progress) {
	for _, e := range outcome.Evidence {
		r.learn(e)
	}
	for i := range rel.items {
		p := &rel.items[i]
		if rel.stage != lastStage && p.reason == "" {
			r.moves[p.index].releasing = false
			r.advance(p.index)
			continue
		}
		for _, disk := range p.removed[p.removedBefore:] {
			r.queue.Give(disk, p.move.Space)
		}
		r.settled.Add(p.index)
		r.meter.picture.Settle(p.move, p.reason == "")
		r.left--
		for _, hop := range p.move.Route.Hops {
			r.unblock(p.index, hop.To)
		}
		delete(r.moves, p.index)
	}
}
