package planner

import (
	"cmp"
	"context"
	"slices"
)

// Giving folders homes within the disks' room is the generalised assignment problem, which is NP-hard.
// Each folder starts at its cheapest home. Folders then leave the disks that are too full, the cheapest to
// move first, pushing another out where need be. A small case is searched whole.

const (
	// spareHomes is how many disks without a part of a folder are tried for it.
	spareHomes = 4
	// A case with up to exactFolders is searched, for up to homingSteps.
	exactFolders = 24
	homingSteps  = 500_000
	// pushTries bounds the pairs of folders that are tried for one disk that is too full.
	pushTries = 20_000
)

func (g *gatherer) chooseHomes(ctx context.Context) error {
	for i, f := range g.split {
		if i%256 == 0 && ctx.Err() != nil {
			return ctx.Err()
		}
		g.choose(f, g.cheapest(f))
	}
	if g.excess() == 0 {
		return nil
	}

	for _, f := range g.split {
		g.listOptions(f)
	}
	if err := g.relieve(ctx); err != nil {
		return err
	}
	g.retryThoseLeft()

	if len(g.split) <= exactFolders {
		g.search()
	}
	return nil
}

// cheapest ignores room. It returns nil if the folder cannot be made whole.
func (g *gatherer) cheapest(f *splitFolder) *homing {
	holders := g.holdersByWeight(f, 0)

	// With one copy of each item, the disk with most is the best if it will do.
	first := g.homingOn(f, holders[0])
	if first != nil && len(first.homes) == 1 {
		return first
	}

	g.listOptions(f)
	if len(f.options) == 0 {
		return nil
	}
	return f.options[0]
}

// listOptions finds the homings on each disk with a part of the folder and on the roomiest others, the cheapest first.
func (g *gatherer) listOptions(f *splitFolder) {
	if f.options != nil {
		return
	}

	f.options = []*homing{}
	for _, disk := range g.withRoomiest(g.holdersByWeight(f, 0)) {
		if f.chosen != nil && f.chosen.homes[0] == disk {
			f.options = append(f.options, f.chosen)
		} else if h := g.homingOn(f, disk); h != nil {
			f.options = append(f.options, h)
		}
	}
	slices.SortStableFunc(f.options, func(a, b *homing) int { return cmp.Compare(a.cost, b.cost) })
}

func (g *gatherer) withRoomiest(disks []int32) []int32 {
	if g.roomiest == nil {
		g.roomiest = slices.Clone(g.targets)
		slices.SortStableFunc(g.roomiest, func(a, b int32) int { return cmp.Compare(g.free[b]-g.net[b].bytes, g.free[a]-g.net[a].bytes) })
	}

	// A small pool is tried whole.
	most := len(disks) + spareHomes
	if len(g.roomiest) <= 4*spareHomes {
		most = len(g.disks)
	}

	for _, disk := range g.roomiest {
		if len(disks) >= most {
			break
		}
		if !slices.Contains(disks, disk) {
			disks = append(disks, disk)
		}
	}
	return disks
}

// choose replaces a folder's homing, and returns by how much that changes the excess. h may be nil.
func (g *gatherer) choose(f *splitFolder, h *homing) (change int64) {
	change = g.add(f.chosen, -1) + g.add(h, 1)
	f.chosen = h
	return change
}

func (g *gatherer) add(h *homing, sign int64) (change int64) {
	if h == nil {
		return 0
	}

	for _, c := range h.changes {
		change -= g.excessOn(c.disk)
		g.net[c.disk].bytes += sign * c.growth.bytes
		g.net[c.disk].inodes += sign * c.growth.inodes
		if c.receives {
			g.arriving[c.disk] += int(sign)
		}
		change += g.excessOn(c.disk)
	}
	return change
}

// excessOn is by how much a disk ends over its limits. As in [Build], one that receives nothing is never over.
func (g *gatherer) excessOn(disk int32) int64 {
	if g.arriving[disk] == 0 {
		return 0
	}
	return max(g.net[disk].bytes-g.free[disk], 0) + max(g.net[disk].inodes-g.spareInodes[disk], 0)
}

func (g *gatherer) excess() (total int64) {
	for disk := range int32(len(g.disks)) {
		total += g.excessOn(disk)
	}
	return total
}

// relieve changes homes until no disk is too full. Each step lowers the excess or gives a folder up, so it ends.
func (g *gatherer) relieve(ctx context.Context) error {
	for g.excess() > 0 {
		for disk := range int32(len(g.disks)) {
			if err := ctx.Err(); err != nil {
				return err
			}
			if g.excessOn(disk) == 0 {
				continue
			}

			guests := g.guestsOf(disk)
			g.sendElsewhere(disk, guests)
			if g.excessOn(disk) > 0 && !g.push(disk, guests) {
				g.giveUpOn(disk, guests)
			}
		}
	}
	return nil
}

// growthOn is what a homing adds to a disk, if it sends that anything. h may be nil.
func (h *homing) growthOn(disk int32) (bytes int64, receives bool) {
	if h == nil {
		return 0, false
	}

	i := slices.IndexFunc(h.changes, func(c diskChange) bool { return c.disk == disk })
	if i < 0 {
		return 0, false
	}
	return h.changes[i].growth.bytes, h.changes[i].receives
}

// guestsOf returns the folders that send a disk something, those first that lose least by going elsewhere.
func (g *gatherer) guestsOf(disk int32) (guests []*splitFolder) {
	regret := map[*splitFolder]float64{}
	for _, f := range g.split {
		if _, receives := f.chosen.growthOn(disk); !receives {
			continue
		}
		guests = append(guests, f)

		regret[f] = 2
		if i := slices.IndexFunc(f.options, func(h *homing) bool { return h.homes[0] != disk }); i >= 0 {
			other := f.options[i].cost
			regret[f] = float64(other-f.chosen.cost) / float64(other+f.chosen.cost)
		}
	}

	slices.SortStableFunc(guests, func(a, b *splitFolder) int { return cmp.Compare(regret[a], regret[b]) })
	return guests
}

func (g *gatherer) sendElsewhere(disk int32, guests []*splitFolder) {
	for _, f := range guests {
		if g.excessOn(disk) == 0 {
			return
		}
		g.improve(f, 0)
	}
}

// improve gives a folder the cheapest other homing that lowers the excess by more than some bytes, and reports whether there is one.
func (g *gatherer) improve(f *splitFolder, byMore int64) bool {
	before := f.chosen
	for _, h := range f.options {
		if h != before && g.choose(f, h) < -byMore {
			return true
		}
		g.choose(f, before)
	}
	return false
}

// push sends a folder to a disk that has no room for it, and one of that disk's elsewhere. So two folders can trade places.
func (g *gatherer) push(disk int32, guests []*splitFolder) bool {
	tries := 0
	others := map[int32][]*splitFolder{}

	for _, f := range guests {
		before := f.chosen
		for _, h := range f.options {
			to := h.homes[0]
			if to == disk || h == before {
				continue
			}
			if _, known := others[to]; !known {
				others[to] = g.guestsOf(to)
			}

			worse := g.choose(f, h)
			for _, other := range others[to] {
				tries++
				if other != f && tries < pushTries && g.improve(other, worse) {
					return true
				}
			}
			g.choose(f, before)
		}
		if tries >= pushTries {
			return false
		}
	}
	return false
}

// giveUpOn leaves folders split until a disk is within its limits, the largest first, which gives up the fewest.
func (g *gatherer) giveUpOn(disk int32, guests []*splitFolder) {
	slices.SortStableFunc(guests, func(a, b *splitFolder) int {
		x, _ := a.chosen.growthOn(disk)
		y, _ := b.chosen.growthOn(disk)
		return cmp.Compare(y, x)
	})

	for _, f := range guests {
		if _, receives := f.chosen.growthOn(disk); receives && g.excessOn(disk) > 0 {
			g.choose(f, nil)
		}
	}
}

// retryThoseLeft gives each folder the cheapest homing that fits beside the others, as long as that gains anything.
func (g *gatherer) retryThoseLeft() {
	for gained := true; gained; {
		gained = false
		for _, f := range g.split {
			before := f.chosen
			for _, h := range f.options {
				if before != nil && h.cost >= before.cost {
					break
				}
				if g.choose(f, h) == 0 {
					gained = true
					break
				}
				g.choose(f, before)
			}
		}
	}
}

// score is better with fewer folders left split, and then with fewer bytes moved.
type score struct {
	left int
	cost int64
}

func (s score) plus(h *homing) score {
	if h == nil {
		return score{s.left + 1, s.cost}
	}
	return score{s.left, s.cost + h.cost}
}

func (s score) beats(other score) bool {
	return cmp.Or(cmp.Compare(s.left, other.left), cmp.Compare(s.cost, other.cost)) < 0
}

// gatherSearch is a branch and bound over all homings, which starts from the best that is known.
type gatherSearch struct {
	*gatherer
	best      []*homing
	bestScore score
	// least is, from each folder on, a score that the rest cannot beat, and relief what they can free on each disk at most.
	least  []score
	relief [][]int64
	steps  int
}

func (g *gatherer) search() {
	n := len(g.split)
	s := &gatherSearch{gatherer: g, least: make([]score, n+1), relief: make([][]int64, n+1)}
	s.relief[n] = make([]int64, len(g.disks))

	for i, f := range slices.Backward(g.split) {
		s.best = slices.Insert(s.best, 0, f.chosen)
		s.bestScore = s.bestScore.plus(f.chosen)
		g.choose(f, nil)

		var cheapest *homing
		s.relief[i] = slices.Clone(s.relief[i+1])
		for _, h := range slices.Backward(f.options) {
			cheapest = h
			for _, c := range h.changes {
				s.relief[i][c.disk] = max(s.relief[i][c.disk], s.relief[i+1][c.disk]-c.growth.bytes)
			}
		}
		s.least[i] = s.least[i+1].plus(cheapest)
	}

	s.try(0, score{})
	for i, f := range g.split {
		g.choose(f, s.best[i])
	}
}

func (s *gatherSearch) try(i int, sofar score) {
	s.steps++
	bound := score{sofar.left + s.least[i].left, sofar.cost + s.least[i].cost}
	if s.steps > homingSteps || !bound.beats(s.bestScore) || s.isHopeless(i) {
		return
	}

	if i == len(s.split) {
		s.keepIfItFits(sofar)
		return
	}

	f := s.split[i]
	for _, h := range f.options {
		s.choose(f, h)
		s.try(i+1, sofar.plus(h))
	}
	s.choose(f, nil)
	s.try(i+1, sofar.plus(nil))
}

// isHopeless reports whether some disk is too full even if every later folder leaves it.
func (s *gatherSearch) isHopeless(i int) bool {
	for disk, net := range s.net {
		if s.arriving[disk] > 0 && net.bytes-s.relief[i][disk] > s.free[disk] {
			return true
		}
	}
	return false
}

func (s *gatherSearch) keepIfItFits(reached score) {
	if s.excess() > 0 {
		return
	}

	s.bestScore = reached
	for i, f := range s.split {
		s.best[i] = f.chosen
	}
}
