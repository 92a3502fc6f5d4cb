package planner

import (
	"cmp"
	"context"
	"slices"
)

// The effort of a search by chains is counted in steps, so that planning stays near-linear and repeatable.
const (
	chainSteps        = 1 << 22
	chainStepsPerUnit = 32
)

// chains mends a packing. It puts a unit on a full disk, and moves others out of its way, which may move others in turn.
type chains struct {
	*packing
	// mayLose lets a unit that gives way lose a host or a rack.
	mayLose bool
	// log holds the present chain's moves, for taking them back.
	log []shifted
	// inChain marks the disks that wait for room. stuck holds, for each disk that could not
	// make room since the last success, the bytes that it was asked for.
	inChain []bool
	stuck   map[int32]int64
	// cursor is where the search through each disk's units goes on.
	cursor []int
}

type shifted struct{ unit, from int32 }

// mend finds places for the units that have none, and better ones for those that lose a domain.
func (p *packing) mend(ctx context.Context) error {
	n := len(p.on)
	c := &chains{packing: p, inChain: make([]bool, n), stuck: map[int32]int64{}, cursor: make([]int, n)}

	if err := c.improveAll(ctx, p.isUnplaced); err != nil {
		return err
	}

	// To empty the disk matters more than to keep the spread.
	c.mayLose = true
	if err := c.improveAll(ctx, p.isUnplaced); err != nil {
		return err
	}

	c.mayLose = false
	return c.improveAll(ctx, func(index int32) bool { return !p.isUnplaced(index) && p.loss(index, p.disk[index]) > 0 })
}

func (c *chains) improveAll(ctx context.Context, chosen func(index int32) bool) error {
	indexes := c.largestFirst(chosen)
	c.steps = chainSteps + chainStepsPerUnit*len(c.units)
	clear(c.stuck)

	for _, index := range indexes {
		if c.steps <= 0 || ctx.Err() != nil {
			break
		}
		if c.improve(index) {
			clear(c.stuck)
		}
		c.log = c.log[:0]
	}
	return ctx.Err()
}

// option is a disk that a unit could go to.
type option struct {
	disk int32
	loss loss
}

// options returns the disks on which a unit loses less than limit: those that lose least first, then the emptiest.
func (p *packing) options(index int32, limit loss) (options []option) {
	for _, to := range p.start.targets {
		if lost := p.loss(index, to); lost < limit {
			options = append(options, option{to, lost})
		}
	}

	slices.SortStableFunc(options, func(a, b option) int {
		return cmp.Or(cmp.Compare(a.loss, b.loss), cmp.Compare(p.room(b.disk), p.room(a.disk)))
	})
	return options
}

// improve moves a unit to a disk that is better than its own, and reports whether it found one.
func (c *chains) improve(index int32) bool {
	limit := barred
	if !c.isUnplaced(index) {
		limit = c.loss(index, c.disk[index])
	}

	for _, o := range c.options(index, limit) {
		if c.force(index, o.disk) {
			return true
		}
	}
	return false
}

// force puts a unit on a disk and makes room for it there. If that fails, it changes nothing.
func (c *chains) force(index, to int32) bool {
	if c.units[index].space > c.room(to)+c.taken[to].bytes {
		return false
	}

	before := len(c.log)
	c.shift(index, to)
	if !c.overfull(to) || c.relieve(to, index) {
		return true
	}

	for _, undone := range slices.Backward(c.log[before:]) {
		c.put(undone.unit, undone.from)
	}
	c.log = c.log[:before]
	return false
}

func (c *chains) shift(index, to int32) {
	c.log = append(c.log, shifted{index, c.disk[index]})
	c.put(index, to)
}

// relieve moves units other than the newcomer off a disk until it is within its limits.
func (c *chains) relieve(disk, newcomer int32) bool {
	// A disk that has failed is asked again only for clearly less.
	asked := max(-c.room(disk), 0)
	if failed, known := c.stuck[disk]; known && asked >= failed-failed/8 {
		return false
	}

	c.inChain[disk] = true
	relieved := c.evict(disk, newcomer, c.shiftIfItFits) || c.evict(disk, newcomer, c.force)
	c.inChain[disk] = false

	if !relieved {
		c.stuck[disk] = asked
	}
	return relieved
}

func (c *chains) shiftIfItFits(index, to int32) bool {
	if !c.fits(index, to) {
		return false
	}
	c.shift(index, to)
	return true
}

// evict offers each of a disk's units to the other disks, until the disk is within its limits.
func (c *chains) evict(disk, newcomer int32, move func(index, to int32) bool) bool {
	for tries := len(c.on[disk]); tries > 0 && c.steps > 0 && c.overfull(disk); tries-- {
		c.cursor[disk] %= len(c.on[disk])
		index := c.on[disk][c.cursor[disk]]

		// A unit that leaves has its place in the list taken by another.
		if index == newcomer || !c.giveWay(index, move) {
			c.cursor[disk]++
		}
	}
	return !c.overfull(disk)
}

func (c *chains) giveWay(index int32, move func(index, to int32) bool) bool {
	from := c.disk[index]
	limit := barred
	if !c.mayLose {
		limit = c.loss(index, from) + 1
	}

	for _, to := range c.start.targets {
		if to == from || c.loss(index, to) >= limit {
			continue
		}

		// A disk further up the chain may take a smaller unit in exchange, but starts no chain of its own.
		if c.inChain[to] && !c.fits(index, to) {
			continue
		}
		if move(index, to) {
			return true
		}
	}
	return false
}
