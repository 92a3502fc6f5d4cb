package orchestrator

import (
	"encoding/binary"
	"maps"
	"slices"

	"github.com/zeebo/xxh3"

	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/planner"
)

// withoutExcess returns the layout as a drain or rebalance should see it. A goal keeps the number of
// copies of each item, so it is not shown those that an unfinished move has yet to delete. The
// second result holds, for each such item, the disks of the copies that it is shown.
func (d *drafting) withoutExcess(selection *planner.Selection) ([]planner.Copy, map[string][]int32, error) {
	s := d.survey
	if len(d.carried.Moves) == 0 {
		return s.copies, nil, nil
	}
	selects, err := selection.Matcher()
	if err != nil {
		return nil, nil, err
	}

	holders := map[string][]int32{}
	for _, c := range s.copies {
		if d.carried.Find(c.Item) != nil && selects(c.Item) && (d.options.Skip == nil || !d.options.Skip(c.Item)) {
			holders[c.Item] = append(holders[c.Item], c.Disk)
		}
	}
	for _, row := range selection.Fixed {
		delete(holders, row.Item)
	}

	shown := map[string][]int32{}
	for item, disks := range holders {
		excess := d.excess(d.carried.Find(item), disks, selection.To)
		if len(excess) > 0 {
			shown[item] = slices.DeleteFunc(disks, func(disk int32) bool { return slices.Contains(excess, disk) })
		}
	}

	copies := slices.DeleteFunc(slices.Clone(s.copies), func(c planner.Copy) bool {
		return shown[c.Item] != nil && !slices.Contains(shown[c.Item], c.Disk)
	})
	return copies, shown, nil
}

// excess picks the copies of an unfinished move that are too many, among those that the goal may delete.
func (d *drafting) excess(move *ledger.Move, holders, to []int32) []int32 {
	drain := d.request.goal.GetDrain()
	drained := func(disk int32) bool { return slices.Contains(drain.GetDisks(), d.survey.disks[disk].Name) }
	ours := d.earlier != nil && move.Migration == d.earlier.id
	if drain != nil && !ours && !slices.ContainsFunc(holders, drained) {
		return nil
	}

	// Best to lose is a copy of Drover's making on a disk that this goal would not have chosen.
	var unwelcome, leaving []int32
	count := 0
	for _, disk := range holders {
		c := ledger.On(move, d.survey.disks[disk].Name)
		if c == nil {
			continue
		}

		count++
		switch {
		case ledger.Made(c) && (drained(disk) || (len(to) > 0 && !slices.Contains(to, disk))):
			unwelcome = append(unwelcome, disk)
		case c.Leaving && (drain == nil || drained(disk) || ledger.Made(c)):
			leaving = append(leaving, disk)
		}
	}

	candidates := slices.Concat(unwelcome, leaving)
	return candidates[:min(max(count-int(max(move.Wanted, 1)), 0), len(candidates))]
}

// finishMoves adds rows for the items that the goal leaves where it was shown them, so that their excess copies go.
func (d *drafting) finishMoves(shown map[string][]int32) {
	if len(shown) == 0 {
		return
	}

	for _, row := range d.rows {
		delete(shown, row.Item)
	}
	for _, problem := range d.problems {
		delete(shown, string(problem.Item))
	}

	for _, item := range slices.Sorted(maps.Keys(shown)) {
		for _, disk := range shown[item] {
			d.rows = append(d.rows, planner.Row{Item: item, Disk: disk})
		}
	}
}

// noteReplicas records the replicas that the first scan found. The operator's trust covers no others.
func (d *drafting) noteReplicas() {
	replicated := map[string]bool{}
	for i := range d.plan.Moves {
		if move := &d.plan.Moves[i]; len(move.Route.Holders) > 1 {
			replicated[move.Names[0]] = true
		}
	}
	if len(replicated) == 0 {
		return
	}

	for _, c := range d.survey.copies {
		if replicated[c.Item] {
			d.notes.Replicas = append(d.notes.Replicas, replicaID(c.Item, d.survey.disks[c.Disk].Name, c.Inode))
		}
	}
}

func replicaID(item, disk string, inode uint64) uint64 {
	text := binary.LittleEndian.AppendUint64(nil, inode)
	return xxh3.Hash(append(text, disk+"/"+item...))
}
