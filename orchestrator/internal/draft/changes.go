package draft

import (
	"maps"
	"slices"

	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Changes gathers what the passes of a migration did, so that it can be undone.
type Changes struct {
	// origins are the copies that it found, and copies those that it set out to make, in the order of its moves.
	origins, copies       []goal.Placed
	origin, made, removed map[goal.Placed]bool
	// unseen are the copies that it may have made, on disks that it could not ask at its end.
	unseen map[goal.Placed]bool
	// gone are the copies that were not on their disks after some pass, and struck those of its own that a later migration deleted.
	gone, struck map[goal.Placed]bool
	// unscanned are the disks that some pass did not look at.
	unscanned []string
}

// NewChanges returns an empty record.
func NewChanges() *Changes {
	return &Changes{
		origin:  map[goal.Placed]bool{},
		made:    map[goal.Placed]bool{},
		removed: map[goal.Placed]bool{},
		unseen:  map[goal.Placed]bool{},
		gone:    map[goal.Placed]bool{},
		struck:  map[goal.Placed]bool{},
	}
}

// AddPass takes the migration's passes in their order.
func (c *Changes) AddPass(record *statev1.Planned, plan *plans.Plan) {
	c.unscanned = append(c.unscanned, plan.Names(plan.Unseen)...)
	foundLinks := goal.SetOf(record.FoundLinks)
	// No stock is recorded of a pass whose moves all reached their target.
	allArrived := len(record.Begun) == 0 && record.Term != 0

	for bit, one := range plan.Copies() {
		if len(record.Begun) > 0 && !statev1.Bits(record.Begun).Has(one.Move) {
			continue
		}

		move := &plan.Moves[one.Move]
		surplus := !slices.Contains(move.Route.Target, one.Disk)
		for _, item := range move.Names {
			p := goal.Placed{Item: item, Disk: plan.DiskNames[one.Disk]}
			c.add(p, one.New && !foundLinks[p])
			c.removed[p] = c.removed[p] || surplus
			c.unseen[p] = statev1.Bits(record.Unseen).Has(bit)

			// If a copy never arrived, or went again, whatever has its place now is someone else's.
			if statev1.Bits(record.Absent).Has(bit) || (allArrived && surplus) {
				delete(c.made, p)
				c.gone[p] = true
			}
		}
	}
	maps.DeleteFunc(c.unseen, func(_ goal.Placed, unseen bool) bool { return !unseen })
}

func (c *Changes) add(p goal.Placed, isNew bool) {
	if c.origin[p] || c.made[p] {
		return
	}

	if isNew {
		c.made[p] = true
		c.copies = append(c.copies, p)
		return
	}
	c.origin[p] = true
	c.origins = append(c.origins, p)
}

// AddLaterPass takes the passes of later migrations in their order. If one deleted a copy, whatever has
// its place now is someone else's, unless another has made it again.
func (c *Changes) AddLaterPass(record *statev1.Planned, plan *plans.Plan) {
	c.strikeUnseen(plan)

	later := NewChanges()
	later.AddPass(record, plan)
	for _, p := range c.copies {
		switch {
		case later.made[p] && c.struck[p]:
			c.made[p] = true
		case later.gone[p] && c.made[p]:
			delete(c.made, p)
			c.struck[p] = true
		}
	}
}

// strikeUnseen strikes the unseen copies that a later migration's scan did not find.
func (c *Changes) strikeUnseen(plan *plans.Plan) {
	disksOf := map[string][]string{}
	for p := range c.unseen {
		disksOf[p.Item] = append(disksOf[p.Item], p.Disk)
	}

	for i := range plan.Moves {
		move := &plan.Moves[i]
		for _, item := range move.Names {
			for _, disk := range disksOf[item] {
				if !slices.Contains(plan.Names(slices.Concat(move.Route.Holders, plan.Unseen)), disk) {
					delete(c.made, goal.Placed{Item: item, Disk: disk})
				}
			}
		}
	}
}

// Undo returns the goal that undoes the migration.
func (c *Changes) Undo(migration uint64) goal.Undo {
	kept := slices.DeleteFunc(slices.Clone(c.origins), func(p goal.Placed) bool { return c.removed[p] })
	made := slices.DeleteFunc(slices.Clone(c.copies), func(p goal.Placed) bool { return !c.made[p] })
	return goal.Undo{ID: migration, Origins: goal.TargetOf(c.origins), Kept: goal.TargetOf(kept), Made: goal.TargetOf(made), Unseen: c.unscanned}
}

// noteFoundLinks records the names that a hop's destination has already. A disk
// is no holder of a hard-linked file unless it has them all, yet an undo must leave them.
func (d *drafting) noteFoundLinks() {
	plan := d.draft.Plan
	arriving := map[goal.Placed]bool{}
	for i := range plan.Moves {
		move := &plan.Moves[i]
		if len(move.Names) == 1 {
			continue
		}

		for _, hop := range move.Route.Hops {
			for _, name := range move.Names {
				arriving[goal.Placed{Item: name, Disk: plan.DiskNames[hop.To]}] = true
			}
		}
	}
	if len(arriving) == 0 {
		return
	}

	var found []goal.Placed
	for _, c := range d.found.Copies {
		p := goal.Placed{Item: c.Item, Disk: d.found.Disks[c.Disk].Name}
		if arriving[p] {
			found = append(found, p)
		}
	}
	d.draft.FoundLinks = goal.TargetOf(found)
}
