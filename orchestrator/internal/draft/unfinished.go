package draft

import (
	"fmt"
	"maps"
	"slices"

	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/planner"
)

func (d *drafting) isParked(item, disk string) bool {
	return ledger.Stray(d.request.Ledger.Find(item), disk)
}

// blockHalfMoved keeps a goal that counts copies from counting one that an unfinished move is yet to delete.
func (d *drafting) blockHalfMoved() {
	if !d.scope.Spreads || len(d.request.Ledger.Moves) == 0 {
		return
	}

	selects := d.scope.Selects()
	for _, c := range d.found.Copies {
		disk := d.found.Disks[c.Disk].Name
		move := d.request.Ledger.Find(c.Item)
		goes := ledger.On(move, disk).GetLeaving() || d.isParked(c.Item, disk)

		if goes && selects(c.Item) && !d.isSkipped(c.Item) {
			d.blocked[c.Item] = fmt.Sprintf("migration %d left it half moved, so its copy on %s will go; run that goal again, or undo it", move.Migration, disk)
		}
	}
}

// withoutExcess returns the copies that the goal is shown. A goal that picks its items keeps the
// number of copies of each, so it is not shown those that an unfinished move has yet to delete.
// The second result holds, for each such item, the disks of the copies that it is shown.
func (d *drafting) withoutExcess(decided []planner.Row) ([]planner.Copy, map[string][]int32) {
	if len(d.request.Ledger.Moves) == 0 || !d.scope.Picks() || d.scope.KeepsSource {
		return d.found.Copies, nil
	}

	selects := d.scope.Selects()
	holders := map[string][]int32{}
	for _, c := range d.found.Copies {
		if d.request.Ledger.Find(c.Item) != nil && selects(c.Item) && !d.isSkipped(c.Item) {
			holders[c.Item] = append(holders[c.Item], c.Disk)
		}
	}
	for _, row := range decided {
		delete(holders, row.Item)
	}

	shown := map[string][]int32{}
	for item, disks := range holders {
		excess := d.excess(d.request.Ledger.Find(item), disks)
		if len(excess) > 0 {
			shown[item] = slices.DeleteFunc(disks, func(disk int32) bool { return slices.Contains(excess, disk) })
		}
	}

	hidden := func(c planner.Copy) bool { return shown[c.Item] != nil && !slices.Contains(shown[c.Item], c.Disk) }
	return slices.DeleteFunc(slices.Clone(d.found.Copies), hidden), shown
}

// excess picks the copies of an unfinished move that are too many, among those that the goal may delete.
func (d *drafting) excess(move *ledger.Move, holders []int32) []int32 {
	drains := len(d.scope.Drained) > 0
	onDrained := slices.ContainsFunc(holders, func(disk int32) bool { return d.isDrained(d.found.Disks[disk].Name) })
	ours := d.earlier != nil && move.Migration == d.earlier.pass.Migration
	if drains && !ours && !onDrained {
		return nil
	}

	// Best to lose is a copy of Drover's making on a disk that this goal would not have chosen.
	var unwelcome, leaving []int32
	count := d.bystandersOutOfSight(move)
	for _, disk := range holders {
		name := d.found.Disks[disk].Name
		c := ledger.On(move, name)
		if c == nil {
			continue
		}

		count++
		switch {
		case ledger.Made(c) && !d.mayReceive(name):
			unwelcome = append(unwelcome, disk)
		case c.Leaving && (!drains || d.isDrained(name) || ledger.Made(c)):
			leaving = append(leaving, disk)
		}
	}

	candidates := slices.Concat(unwelcome, leaving)
	tooMany := max(count-int(max(move.Wanted, 1)), 0)
	return candidates[:min(tooMany, len(candidates))]
}

// bystandersOutOfSight counts the replicas on offline disks that a move was to leave alone.
// They are among the copies that it wants, so without them its two ends would pass for two replicas.
func (d *drafting) bystandersOutOfSight(move *ledger.Move) (count int) {
	for _, c := range move.Copies {
		if !ledger.Made(c) && !c.Leaving && slices.Contains(d.offline, c.Disk) {
			count++
		}
	}
	return count
}

func (d *drafting) mayReceive(disk string) bool {
	to := d.scope.Selection.GetTo()
	return !d.scope.TakesFrom(disk) && (len(to) == 0 || slices.Contains(to, disk))
}

// finishMoves adds rows for the items that the goal leaves where it was shown them, so that their excess copies go.
func (d *drafting) finishMoves(shown map[string][]int32) {
	if len(shown) == 0 {
		return
	}

	for _, row := range d.choice.Rows {
		delete(shown, row.Item)
	}
	for _, p := range d.draft.Problems {
		delete(shown, string(p.Item))
	}

	for _, item := range slices.Sorted(maps.Keys(shown)) {
		for _, disk := range shown[item] {
			d.choice.Rows = append(d.choice.Rows, planner.Row{Item: item, Disk: disk})
		}
	}
}

// noteReplicas records the replicas that the first scan found. The operator's trust covers no others.
func (d *drafting) noteReplicas() {
	replicated := map[string]bool{}
	for i := range d.draft.Plan.Moves {
		move := &d.draft.Plan.Moves[i]
		if len(move.Route.Holders) > 1 {
			replicated[move.Names[0]] = true
		}
	}
	if len(replicated) == 0 {
		return
	}

	notes := d.draft.Notes
	for _, c := range d.found.Copies {
		if replicated[c.Item] {
			notes.Replicas = append(notes.Replicas, plans.ReplicaID(c.Item, d.found.Disks[c.Disk].Name, c.Inode))
		}
	}
}
