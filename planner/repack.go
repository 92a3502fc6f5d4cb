package planner

import (
	"context"
	"slices"
)

// repack is for a drain whose first try left units without room, or cost items a host or a rack.
// It returns the best drain that it can find from start, and the units that still have no place.
func repack(ctx context.Context, start, first *drainer, units, unplaced []unit) (*drainer, []unit, error) {
	units = start.keepSettled(first, units, unplaced)

	best, err := mended(ctx, start, first, units)
	if err != nil {
		return nil, nil, err
	}

	// Spreading for speed can leave gaps too small to use, so failing that, pack for space.
	if best.shortcoming().units > 0 {
		best, err = squeezed(ctx, best)
		if err != nil {
			return nil, nil, err
		}
	}

	complete := best.shortcoming() == shortcoming{} || best.exhaust()
	start.impossible = best.shortcoming().units > 0 && (complete || best.hopeless())

	unplaced = nil
	for index, u := range units {
		if best.disk[index] == nowhere {
			unplaced = append(unplaced, u)
		} else {
			start.move(u, best.disk[index])
		}
	}
	return start, unplaced, ctx.Err()
}

// keepSettled repeats what the first try did with the units that leave no choice, and returns the others.
func (d *drainer) keepSettled(first *drainer, units, unplaced []unit) (open []unit) {
	lacksRoom := map[int32]bool{}
	for _, u := range unplaced {
		lacksRoom[u.copies[0]] = true
	}
	d.problems = first.problems

	for _, u := range units {
		to := first.at[u.copies[0]]
		switch {
		case to == merged:
			d.merge(u)
		case to == d.source(u) && !lacksRoom[u.copies[0]]:
			// It was refused, and is among the problems.
		case to != d.source(u) && d.holdsPart(u, to):
			d.move(u, to)
		default:
			open = append(open, u)
		}
	}
	return open
}

// holdsPart reports whether some hard-linked names of a unit have gone ahead to a disk.
func (d *drainer) holdsPart(u unit, disk int32) bool {
	return slices.ContainsFunc(u.copies, func(i int32) bool {
		return d.copies[i].hardLinked() && slices.ContainsFunc(d.copiesOf(d.item(i)), func(c Copy) bool { return c.Disk == disk })
	})
}

// mended returns a packing of what a try chose, improved along chains.
func mended(ctx context.Context, start, try *drainer, units []unit) (*packing, error) {
	p := newPacking(start, units)
	for index, u := range units {
		to := try.at[u.copies[0]]
		if to != merged && to != start.source(u) && p.loss(int32(index), to) < barred {
			p.put(int32(index), to)
		}
	}
	return p, p.mend(ctx)
}

// squeezed returns the better of a packing and one that starts from the largest units in the smallest gaps.
func squeezed(ctx context.Context, p *packing) (*packing, error) {
	try := p.start.clone()
	if _, err := try.squeeze(ctx, slices.Clone(p.units)); err != nil {
		return nil, err
	}

	tight, err := mended(ctx, p.start, try, p.units)
	if err != nil || tight.shortcoming().less(p.shortcoming()) {
		return tight, err
	}
	return p, nil
}
