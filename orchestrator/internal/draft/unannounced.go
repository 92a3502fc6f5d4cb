package draft

import (
	"slices"

	"github.com/drover/drover/orchestrator/internal/plans"
)

// noteUnannounced hands the new pass the placements that applications have yet to hear of.
// It announces them beside its own work, so that a hook which is down holds up no copying.
func (d *drafting) noteUnannounced() {
	inherited := d.withoutMoving(d.earlier.unannounced)
	if d.earlier.pass.GaveWay() {
		inherited = d.stillTrue(inherited)
		d.draft.Found = d.stillTrue(d.draft.Found)
	}

	plans.NoteUnannounced(d.draft.Notes, slices.Concat(inherited, d.draft.Found))
}

// withoutMoving drops the items that the new plan moves, and so announces itself.
func (d *drafting) withoutMoving(placements []plans.Placement) []plans.Placement {
	if len(placements) == 0 {
		return nil
	}

	moving := map[string]bool{}
	for i := range d.draft.Plan.Moves {
		for _, name := range d.draft.Plan.Moves[i].Names {
			moving[name] = true
		}
	}
	return slices.DeleteFunc(placements, func(p plans.Placement) bool { return moving[p.Item] })
}

// stillTrue keeps the placements that the scan bears out. Another migration has moved the rest, or they never began to move.
func (d *drafting) stillTrue(placements []plans.Placement) []plans.Placement {
	holders := map[string][]string{}
	for _, p := range placements {
		holders[p.Item] = nil
	}
	for _, c := range d.found.Copies {
		if disks, asked := holders[c.Item]; asked {
			holders[c.Item] = append(disks, d.found.Disks[c.Disk].Name)
		}
	}

	return slices.DeleteFunc(placements, func(p plans.Placement) bool {
		return !slices.Equal(slices.Sorted(slices.Values(p.Disks)), slices.Sorted(slices.Values(holders[p.Item])))
	})
}
