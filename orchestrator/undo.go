package orchestrator

import (
	"fmt"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// An undo brings back the copies that its migration removed, and deletes those that it made. It touches no others.

// undoOf returns the goal that undoes a migration.
func (l *leader) undoOf(id uint64) (*statev1.Goal, error) {
	passes, err := l.passesToUndo(id)
	if err != nil {
		return nil, err
	}

	changes := changeLog{origin: map[placed]bool{}, made: map[placed]bool{}, removed: map[placed]bool{}, unseen: map[placed]bool{}}
	for _, pass := range passes {
		plan, err := l.loadPlan(pass.PlanBlob)
		if err != nil {
			return nil, impossiblef("migration %d cannot be undone: %v", id, err)
		}
		changes.addPass(pass, plan)
	}
	l.ruleOutUnseen(id, &changes)
	made := slices.DeleteFunc(changes.copies, func(p placed) bool { return !changes.made[p] })

	kept := slices.DeleteFunc(slices.Clone(changes.origins), func(p placed) bool { return changes.removed[p] })
	return &statev1.Goal{
		Goal: &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: targetOf(changes.origins)}},
		Made: targetOf(made),
		Kept: targetOf(kept),
	}, nil
}

func (l *leader) passesToUndo(id uint64) (passes []*statev1.Planned, err error) {
	l.machine.View(func(s *statev1.State) {
		m := machine.Find(s, id)
		switch {
		case m == nil && id == 0:
			err = impossiblef("there is no migration to undo")
		case m == nil:
			err = connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no migration %d", id))
		case machine.Unfinished(m):
			err = impossiblef("migration %d has not ended; cancel it first", id)
		default:
			for _, pass := range m.Plans {
				passes = append(passes, proto.CloneOf(pass))
			}
		}
	})
	return passes, err
}

// changeLog gathers what the passes of a migration did.
type changeLog struct {
	// origins are the copies that it found, and copies those that it made, in the order of its moves.
	origins, copies       []placed
	origin, made, removed map[placed]bool
	// unseen are the copies that it may have made, on disks that it could not ask at its end.
	unseen map[placed]bool
}

// A move's copies are numbered: first the route's holders, and then the ends of its hops.
func copyCount(route *planner.Route) int { return len(route.Holders) + len(route.Hops) }

func copyDisk(route *planner.Route, n int) int32 {
	if n < len(route.Holders) {
		return route.Holders[n]
	}
	return route.Hops[n-len(route.Holders)].To
}

func (c *changeLog) addPass(pass *statev1.Planned, plan *loadedPlan) {
	foundLinks := setOf(pass.FoundLinks)

	first := 0
	for i := range plan.Moves {
		move := &plan.Moves[i]
		if len(pass.Begun) == 0 || statev1.Bits(pass.Begun).Has(int32(i)) {
			for _, item := range move.Names {
				c.add(plan, move.Route, item, foundLinks)
				c.addOutcome(pass, plan, move.Route, item, first)
			}
		}
		first += copyCount(move.Route)
	}
}

func (c *changeLog) add(plan *loadedPlan, route *planner.Route, item string, foundLinks map[placed]bool) {
	for n := range copyCount(route) {
		p := placed{item, plan.disks[copyDisk(route, n)]}
		switch {
		case c.origin[p], c.made[p]:
		case n < len(route.Holders), foundLinks[p]:
			c.origin[p] = true
			c.origins = append(c.origins, p)
		default:
			c.made[p] = true
			c.copies = append(c.copies, p)
		}
	}

	for _, disk := range preview.Surplus(route) {
		c.removed[placed{item, plan.disks[disk]}] = true
	}
}

// addOutcome strikes the copies that never arrived, or went again. Whatever has their place now is someone else's.
func (c *changeLog) addOutcome(pass *statev1.Planned, plan *loadedPlan, route *planner.Route, item string, first int) {
	// No stock is recorded of a pass whose moves all reached their target.
	allDone := len(pass.Begun) == 0 && pass.Term != 0

	for n := range copyCount(route) {
		disk := copyDisk(route, n)
		p := placed{item, plan.disks[disk]}
		bit := int32(first + n)
		if statev1.Bits(pass.Absent).Has(bit) || (allDone && !slices.Contains(route.Target, disk)) {
			delete(c.made, p)
		}

		delete(c.unseen, p)
		if statev1.Bits(pass.Unseen).Has(bit) {
			c.unseen[p] = true
		}
	}
}

// ruleOutUnseen strikes the unseen copies that a later migration's scan did not find.
func (l *leader) ruleOutUnseen(id uint64, changes *changeLog) {
	if len(changes.unseen) == 0 {
		return
	}

	var blobs []string
	l.machine.View(func(s *statev1.State) {
		for _, m := range s.Migrations {
			if m.Id > id {
				blobs = append(blobs, planBlobs(m)...)
			}
		}
	})

	disksOf := map[string][]string{}
	for p := range changes.unseen {
		disksOf[p.item] = append(disksOf[p.item], p.disk)
	}

	for _, blob := range blobs {
		// The plans of a migration that moved nothing are not kept.
		_ = l.eachMove([]string{blob}, func(plan *loadedPlan, route *planner.Route, item string, _ bool) {
			for _, disk := range disksOf[item] {
				if !slices.Contains(plan.names(slices.Concat(route.Holders, plan.unseen)), disk) {
					delete(changes.made, placed{item, disk})
				}
			}
		})
	}
}

// noteFoundLinks records the names that a hop's destination has already. A disk
// is no holder of a hard-linked file unless it has them all, yet an undo must leave them.
func (d *drafting) noteFoundLinks() {
	arriving := map[placed]bool{}
	for i := range d.plan.Moves {
		move := &d.plan.Moves[i]
		if len(move.Names) == 1 {
			continue
		}

		for _, hop := range move.Route.Hops {
			for _, name := range move.Names {
				arriving[placed{name, d.plan.disks[hop.To]}] = true
			}
		}
	}
	if len(arriving) == 0 {
		return
	}

	var found []placed
	for _, c := range d.survey.copies {
		if p := (placed{c.Item, d.survey.disks[c.Disk].Name}); arriving[p] {
			found = append(found, p)
		}
	}
	d.foundLinks = targetOf(found)
}

func setOf(rows *droverv1.Target) map[placed]bool {
	set := map[placed]bool{}
	for i, item := range rows.GetItems() {
		set[placed{string(item), rows.DiskNames[rows.Disks[i]]}] = true
	}
	return set
}

// limitUndo adjusts an undo's rows to what has happened since its migration.
func (d *drafting) limitUndo() {
	if d.request.undoes == 0 {
		return
	}

	holders := map[string][]int32{}
	for _, row := range d.rows {
		holders[row.Item] = nil
	}
	for _, c := range d.survey.copies {
		if _, named := holders[c.Item]; named {
			holders[c.Item] = append(holders[c.Item], c.Disk)
		}
	}

	// A replica that someone else has deleted since is not brought back.
	kept := setOf(d.request.kept)
	d.rows = slices.DeleteFunc(d.rows, func(row planner.Row) bool {
		disk := &d.survey.disks[row.Disk]
		return kept[placed{row.Item, disk.Name}] && !disk.Unavailable && !slices.Contains(holders[row.Item], row.Disk)
	})

	// A copy of the migration's on an offline disk is out of the scan's sight, but has to go. Later passes carry this over.
	if d.earlier == nil && len(d.offline) > 0 {
		for p := range setOf(d.request.made) {
			if slices.Contains(d.offline, p.disk) {
				d.postpone(p.item, p.disk)
			}
		}
	}

	mayDelete := d.undoMayDelete()
	for _, c := range d.survey.copies {
		if holders[c.Item] != nil && !mayDelete(placed{c.Item, d.survey.disks[c.Disk].Name}) {
			d.rows = append(d.rows, planner.Row{Item: c.Item, Disk: c.Disk})
		}
	}
}

// undoMayDelete returns the test of whether a copy is the migration's, or one that the undo itself has parked.
func (d *drafting) undoMayDelete() func(placed) bool {
	// An undo that the first release submitted names only what to spare.
	if d.request.made == nil {
		spared := setOf(d.request.spared)
		return func(p placed) bool { return !spared[p] }
	}

	made := setOf(d.request.made)
	return func(p placed) bool { return made[p] || ledger.Stray(d.carried.Find(p.item), p.disk) }
}
