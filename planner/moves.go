package planner

import (
	"context"
	"fmt"
	"slices"
)

// change is an item, or a group of hard-linked names, with where it is and where it should be.
type change struct {
	names           []string
	copies          []Copy
	holders, target []int32
	row             int32
}

// load describes one named item in c, and reports whether it needs attention.
func (b *builder) load(c *change, item int32) bool {
	if c.row = b.rowOf[item]; c.row == unnamed {
		return false
	}
	c.copies = b.copiesOf(item)
	c.names = append(c.names[:0], c.copies[0].Item)
	c.holders = appendHolders(c.holders[:0], c.copies)
	c.target = appendTarget(c.target[:0], b.rowsAt(c.row))
	return !slices.Equal(c.holders, c.target) || firstDifference(c.copies) != nil
}

// firstDifference returns a copy that is known to differ from the first, or nil.
func firstDifference(copies []Copy) *Copy {
	for i := 1; i < len(copies); i++ {
		if copies[i].differs(&copies[0]) {
			return &copies[i]
		}
	}
	return nil
}

// findMoves makes a move or a problem of every item that is not where the target wants it.
func (b *builder) findMoves(ctx context.Context) error {
	var c change
	changed := 0
	for item := range b.items() {
		if b.load(&c, item) {
			changed++
		}
	}
	b.plan.Moves, b.names = make([]Move, 0, changed), make([]string, 0, changed)
	groups := b.linkGroups()
	for item := range b.items() {
		if item%pollEvery == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		if group, linked := groups[item]; linked {
			if item != group[0] || !b.loadGroup(&c, group) {
				continue
			}
		} else if !b.load(&c, item) {
			continue
		}
		if err := b.addMove(&c); err != nil {
			return err
		}
	}
	return nil
}

func (b *builder) addMove(c *change) error {
	for _, d := range c.target {
		state, cause := b.disks[d].closed()
		if cause == nil || slices.Contains(c.holders, d) {
			continue
		}
		if !b.Lenient {
			rows := b.rowsAt(c.row)
			return rows[slices.IndexFunc(rows, func(r Row) bool { return r.Disk == d })].fail(cause)
		}
		b.problem(c.names, -1, "disk %s is %s and receives nothing", b.disks[d].Name, state)
		return nil
	}
	first := &c.copies[0]
	if other := firstDifference(c.copies); other != nil {
		b.problem(c.names, -1, "the copies on %s and %s differ in size or kind", b.disks[first.Disk].Name, b.disks[other.Disk].Name)
		return nil
	}
	if !b.reachable(c) || slices.Equal(c.holders, c.target) {
		return nil
	}
	move := Move{Kind: first.Kind, Route: b.firstRoute(c.holders, c.target)}
	if move.Kind != Directory {
		move.Size = first.Size
	}
	for i := range c.copies {
		move.Space = max(move.Space, c.copies[i].Space)
	}
	b.names = append(b.names, c.names...)
	move.Names = slices.Clip(b.names[len(b.names)-len(c.names):])
	b.plan.Moves = append(b.plan.Moves, move)
	return nil
}

// reachable reports whether a change can go ahead without the unavailable disks. If replicas are
// trusted, new copies are made even while a surplus copy is out of reach; that copy leaves holders.
func (b *builder) reachable(c *change) bool {
	down := func(d int32) bool { return b.disks[d].Unavailable }
	up := func(d int32) bool { return !down(d) }
	wait := func(d int32) { b.problem(c.names, d, "waits for disk %s, which is unavailable", b.disks[d].Name) }
	for _, d := range c.target {
		if down(d) && !slices.Contains(c.holders, d) {
			wait(d)
			return false
		}
	}
	for _, side := range [][]int32{c.holders, c.target} {
		if !slices.ContainsFunc(side, up) {
			wait(side[0])
			return false
		}
	}
	stranded := func(d int32) bool { return down(d) && !slices.Contains(c.target, d) }
	if i := slices.IndexFunc(c.holders, stranded); i >= 0 {
		wait(c.holders[i])
		c.holders = slices.DeleteFunc(c.holders, stranded)
		return b.TrustReplicas
	}
	return true
}

func (b *builder) problem(names []string, waits int32, format string, args ...any) {
	reason := fmt.Sprintf(format, args...)
	if n := len(b.plan.Problems); n > 0 && b.plan.Problems[n-1].Reason == reason {
		reason = b.plan.Problems[n-1].Reason // a million items may wait for one disk
	}
	for _, name := range names {
		b.plan.Problems = append(b.plan.Problems, Problem{Item: name, Reason: reason, Waits: waits})
	}
}
