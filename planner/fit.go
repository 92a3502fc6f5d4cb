package planner

import (
	"cmp"
	"context"
	"slices"
)

// fitting checks that each receiving disk ends within its limits of bytes and inodes.
type fitting struct {
	*builder
	// growth is each disk's net change, and incoming the bytes and inodes that arrive on it.
	growth, incoming []demand
	// users counts, for each directory that a disk lacks, the entries that will be made in it.
	users   map[folderOn]int
	present folderSet
	// folderBytes is the part of growth that new directories take.
	folderBytes []int64
}

// fitTarget refuses a target that does not fit. A lenient plan gives up moves to a disk
// until it does, which may in turn overfill the disks that keep those items.
func (b *builder) fitTarget(context.Context) error {
	f := &fitting{
		builder:     b,
		growth:      make([]demand, len(b.disks)),
		incoming:    make([]demand, len(b.disks)),
		users:       map[folderOn]int{},
		present:     b.folders(b.Folders),
		folderBytes: make([]int64, len(b.disks)),
	}
	for i := range b.plan.Moves {
		f.count(&b.plan.Moves[i], 1)
	}

	var over []int32
	for d := range int32(len(b.disks)) {
		if f.isOver(d) {
			over = append(over, d)
		}
	}
	if len(over) > 0 && !b.Lenient {
		return f.refusal(over)
	}
	if len(over) > 0 {
		f.giveUpUntilItFits(over)
	}

	// Directories are paid for at the start, so the rounds need only count files.
	for d, bytes := range f.folderBytes {
		b.plan.Disks[d].Room -= bytes
	}
	b.folderBytes = f.folderBytes
	return nil
}

// count adds a move to the totals, or with sign -1 takes it off.
func (f *fitting) count(m *Move, sign int64) {
	inodes := sign
	if m.Kind == Directory {
		inodes = 0 // it is counted with the other directories
	}

	for _, hop := range m.Route.Hops {
		disk := &f.disks[hop.To]
		f.arrive(hop.To, demand{bytes: sign * disk.Takes(m.Space), inodes: inodes})
		if !disk.paysForFolders() {
			continue
		}
		for _, name := range m.Names {
			f.countFolders(hop.To, deepestFolder(name, m.Kind), int(sign))
		}
	}

	for d := range m.Route.losers() {
		f.growth[d].bytes -= sign * f.disks[d].Holds(m.Space)
		f.growth[d].inodes -= inodes
	}
}

func (f *fitting) arrive(disk int32, more demand) {
	f.growth[disk].bytes += more.bytes
	f.growth[disk].inodes += more.inodes
	f.incoming[disk].bytes += more.bytes
	f.incoming[disk].inodes += more.inodes
}

func (f *fitting) countFolders(disk int32, folder string, sign int) {
	cost := f.disks[disk].demandOfFolders(countUsers(f.users, f.present, folderOn{disk, folder}, sign))
	f.arrive(disk, cost)
	f.folderBytes[disk] += cost.bytes
}

// shortage is what a disk lacks. One that takes in nothing lacks nothing, however full it is.
func (f *fitting) shortage(d int32) (short demand) {
	if f.incoming[d].bytes > 0 {
		short.bytes = max(f.growth[d].bytes-f.plan.Disks[d].Room, 0)
	}
	if f.incoming[d].inodes > 0 {
		short.inodes = max(f.growth[d].inodes-f.disks[d].freeInodes(), 0)
	}
	return short
}

func (f *fitting) isOver(d int32) bool { return f.shortage(d) != demand{} }

func (f *fitting) refusal(over []int32) error {
	worst := slices.MaxFunc(over, func(x, y int32) int { return cmp.Compare(f.shortage(x).bytes, f.shortage(y).bytes) })
	short := f.shortage(worst)
	return &SpaceError{Disk: f.disks[worst].Name, Short: short.bytes, Inodes: short.inodes}
}

func (f *fitting) giveUpUntilItFits(over []int32) {
	moves := f.plan.Moves
	arriving := make([][]int32, len(f.disks))
	for _, l := range listLegs(moves) {
		arriving[l.to] = append(arriving[l.to], l.move)
	}

	for i := 0; i < len(over); i++ {
		d := over[i]

		// Largest first, which gives up the fewest items.
		if f.isOver(d) {
			slices.SortStableFunc(arriving[d], func(x, y int32) int { return cmp.Compare(moves[x].Space, moves[y].Space) })
		}
		for f.isOver(d) {
			last := len(arriving[d]) - 1
			m := &moves[arriving[d][last]]
			arriving[d] = arriving[d][:last]
			if m.Route == nil {
				continue
			}

			f.count(m, -1)
			for loser := range m.Route.losers() {
				if f.isOver(loser) && !slices.Contains(over[i+1:], loser) {
					over = append(over, loser)
				}
			}
			f.giveUp(m, d)
		}
	}
	f.dropGivenUp()
}

// giveUp turns a move into a problem, for want of room on a disk.
func (b *builder) giveUp(m *Move, disk int32) {
	first := len(b.plan.Problems)
	b.problem(m.Names, -1, "no room on disk %s", b.disks[disk].Name)
	for i := first; i < len(b.plan.Problems); i++ {
		b.plan.Problems[i].NoRoom = true
	}
	m.Route = nil
}

// dropGivenUp removes those moves, and renumbers the pieces to match.
func (b *builder) dropGivenUp() {
	index := make([]int32, len(b.plan.Moves))
	kept := b.plan.Moves[:0]
	for i, m := range b.plan.Moves {
		index[i] = int32(len(kept))
		if m.Route != nil {
			kept = append(kept, m)
		}
	}
	b.plan.Moves = kept

	for _, t := range b.plan.Transfers {
		for i := range t.Pieces {
			t.Pieces[i].Move = index[t.Pieces[i].Move]
		}
	}
}
