package orchestrator

import (
	"fmt"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/preview"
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

	changes := changeLog{origin: map[placed]bool{}, made: map[placed]bool{}, removed: map[placed]bool{}}
	for _, pass := range passes {
		plan, err := l.loadPlan(pass.PlanBlob)
		if err != nil {
			return nil, impossiblef("migration %d cannot be undone: %v", id, err)
		}

		for i := range plan.Moves {
			if len(pass.Begun) == 0 || machine.Bits(pass.Begun).Has(int32(i)) {
				changes.add(plan, &plan.Moves[i])
			}
		}
	}

	kept := slices.DeleteFunc(slices.Clone(changes.origins), func(p placed) bool { return changes.removed[p] })
	return &statev1.Goal{
		Goal: &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: targetOf(changes.origins)}},
		Made: targetOf(changes.copies),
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
}

func (c *changeLog) add(plan *loadedPlan, move *planner.Move) {
	for _, item := range move.Names {
		for _, disk := range move.Route.Holders {
			if p := (placed{item, plan.disks[disk]}); !c.origin[p] && !c.made[p] {
				c.origin[p] = true
				c.origins = append(c.origins, p)
			}
		}

		for _, hop := range move.Route.Hops {
			if p := (placed{item, plan.disks[hop.To]}); !c.origin[p] && !c.made[p] {
				c.made[p] = true
				c.copies = append(c.copies, p)
			}
		}

		for _, disk := range preview.Surplus(move.Route) {
			c.removed[placed{item, plan.disks[disk]}] = true
		}
	}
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
