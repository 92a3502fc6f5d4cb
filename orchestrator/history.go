package orchestrator

import (
	"fmt"
	"maps"
	"slices"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/preview"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Targets that are worked out from stored plans. A plan knows nothing of the
// disks that were offline at the time, so such a target must not cost them their copies.

func planBlobs(m *statev1.Migration) (blobs []string) {
	for _, plan := range m.Plans {
		blobs = append(blobs, plan.PlanBlob)
	}
	return blobs
}

// eachMove visits every item of some plans, and says whether it is met for the first time.
func (l *leader) eachMove(blobs []string, visit func(plan *loadedPlan, route *planner.Route, item string, first bool)) error {
	seen := map[string]bool{}
	for n, blob := range blobs {
		plan, err := l.loadPlan(blob)
		if err != nil {
			return err
		}
		for i := range plan.Moves {
			for _, item := range plan.Moves[i].Names {
				if visit(plan, plan.Moves[i].Route, item, !seen[item]); n < len(blobs)-1 {
					seen[item] = true
				}
			}
		}
	}
	return nil
}

// placed is one item on one disk.
type placed struct{ item, disk string }

func targetOf(rows []placed) *droverv1.Target {
	target, numbers := &droverv1.Target{}, map[string]uint32{}
	for _, row := range rows {
		if _, ok := numbers[row.disk]; !ok {
			numbers[row.disk], target.DiskNames = uint32(len(numbers)), append(target.DiskNames, row.disk)
		}
		target.Items, target.Disks = append(target.Items, []byte(row.item)), append(target.Disks, numbers[row.disk])
	}
	return target
}

// originsOf returns the target that puts a migration's items back where it
// first found them, and the copies that it may not have seen then.
func (l *leader) originsOf(id uint64) (target, spared *droverv1.Target, err error) {
	var blobs []string
	if err = impossiblef("there is no migration to undo"); id != 0 {
		err = connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no migration %d", id))
	}
	l.machine.View(func(s *statev1.State) {
		if m := machine.Find(s, id); m != nil && machine.Unfinished(m) {
			err = impossiblef("migration %d has not ended; cancel it first", id)
		} else if m != nil {
			blobs, err = planBlobs(m), nil
		}
	})
	if err != nil {
		return nil, nil, err
	}
	var origins []placed
	unseen := map[placed]bool{}
	err = l.eachMove(blobs, func(plan *loadedPlan, route *planner.Route, item string, first bool) {
		if first {
			for _, disk := range route.Holders {
				origins = append(origins, placed{item, plan.disks[disk]})
			}
			for _, disk := range plan.unseen {
				unseen[placed{item, plan.disks[disk]}] = true
			}
			return
		}
		// A later pass that sees the disk shows whether the item had been there.
		for disk, name := range plan.disks {
			if p := (placed{item, name}); unseen[p] && !slices.Contains(plan.unseen, int32(disk)) {
				if delete(unseen, p); slices.Contains(route.Holders, int32(disk)) {
					origins = append(origins, p)
				}
			}
		}
	})
	if err != nil {
		return nil, nil, impossiblef("migration %d cannot be undone: %v", id, err)
	}
	return targetOf(origins), targetOf(slices.Collect(maps.Keys(unseen))), nil
}

// spare adds a row for each of these copies that exists.
func (d *drafting) spare(copies *droverv1.Target) {
	if len(copies.GetItems()) == 0 {
		return
	}
	spared := map[placed]bool{}
	for i, item := range copies.Items {
		spared[placed{string(item), copies.DiskNames[copies.Disks[i]]}] = true
	}
	for _, c := range d.survey.copies {
		if spared[placed{c.Item, d.survey.disks[c.Disk].Name}] {
			d.rows = append(d.rows, planner.Row{Item: c.Item, Disk: c.Disk})
		}
	}
}

// earlierChoices returns the rows that earlier passes of a drain or rebalance chose.
// They stand, or an item that was caught on two disks would pass for two replicas.
func (d *drafting) earlierChoices(l *leader) ([]planner.Row, error) {
	s, drained := d.survey, d.request.goal.GetDrain().GetDisks()
	holders := map[string][]int32{}
	for _, c := range s.copies {
		holders[c.Item] = append(holders[c.Item], c.Disk)
	}
	chosen, touched := map[string][]string{}, map[placed]bool{}
	newestFirst := slices.Clone(d.earlier.blobs)
	slices.Reverse(newestFirst)
	err := l.eachMove(newestFirst, func(plan *loadedPlan, route *planner.Route, item string, newest bool) {
		for _, disk := range preview.Surplus(route) {
			touched[placed{item, plan.disks[disk]}] = true
		}
		// A drain chooses again where its destination has gone.
		lost := drained != nil && slices.ContainsFunc(route.Hops, func(hop planner.Hop) bool {
			return slices.Contains(route.Target, hop.To) && s.disks[s.diskIndex(plan.disks[hop.To])].Unavailable
		})
		if newest && !lost && !d.request.listed[item] {
			chosen[item] = plan.names(route.Target)
		}
	})
	rows := []planner.Row{}
	for _, item := range slices.Sorted(maps.Keys(chosen)) {
		keep := chosen[item]
		for _, disk := range holders[item] {
			if name := s.disks[disk].Name; !touched[placed{item, name}] && !slices.Contains(keep, name) {
				keep = append(keep, name)
			}
		}
		// A copy on a drained disk that the earlier pass could not see needs a destination of its own.
		if slices.ContainsFunc(keep, func(name string) bool { return slices.Contains(drained, name) }) {
			continue
		}
		for _, name := range keep {
			rows = append(rows, planner.Row{Item: item, Disk: s.diskIndex(name)})
		}
	}
	return rows, err
}
