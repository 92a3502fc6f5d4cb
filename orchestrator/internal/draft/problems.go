package draft

import (
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Each item that a goal covers and a plan does not move is either listed as a problem, or deferred until a disk is back.

func (d *drafting) accountForTheRest() error {
	d.sortProblems(d.draft.Plan.Problems)
	d.draft.Plan.Problems = nil

	if err := d.sortUnmatched(); err != nil {
		return err
	}
	d.deferUnseenDisks()

	if d.earlier != nil {
		d.carryOver()
	}
	d.noteHeld()
	return nil
}

// noteHeld records where a target's deferred items are. No plan shows their surplus
// copies, and those may be offline in turn once the disk that they wait for is back.
func (d *drafting) noteHeld() {
	notes := d.draft.Notes
	if d.scope.Picks() || len(notes.Deferred) == 0 {
		return
	}

	waits := map[string]bool{}
	for _, waiting := range notes.Deferred {
		waits[string(waiting.Item)] = true
	}
	for i := range d.draft.Plan.Moves {
		for _, name := range d.draft.Plan.Moves[i].Names {
			delete(waits, name)
		}
	}

	for _, c := range d.found.Copies {
		if waits[c.Item] {
			notes.Held = append(notes.Held, &statev1.Deferred{Item: []byte(c.Item), Disk: d.found.Disks[c.Disk].Name})
		}
	}
}

func (d *drafting) addProblem(item, reason string) {
	d.draft.Problems = append(d.draft.Problems, problem.With(item, reason))
}

// addDeferred waits for a disk. The item "" stands for whatever that disk holds.
func (d *drafting) addDeferred(item, disk string) {
	d.draft.Notes.Deferred = append(d.draft.Notes.Deferred, &statev1.Deferred{Item: []byte(item), Disk: disk})
}

// sortProblems tells items that have to wait for a disk from those that cannot move.
func (d *drafting) sortProblems(problems []planner.Problem) {
	for _, p := range problems {
		if p.Waits >= 0 {
			d.addDeferred(p.Item, d.found.Disks[p.Waits].Name)
		} else {
			d.addProblem(p.Item, p.Reason)
		}
	}
}

// listUnscanned lists what the scan could not see and the goal may cover.
func (d *drafting) listUnscanned() {
	if len(d.found.Unscanned) == 0 {
		return
	}

	mayCover := d.scope.MayCover()
	for _, u := range d.found.Unscanned {
		if mayCover(u.Disk, string(u.Problem.Item)) {
			d.draft.Problems = append(d.draft.Problems, u.Problem)
		}
	}
}

// sortUnmatched deals with rows that name nothing that the scan saw.
func (d *drafting) sortUnmatched() error {
	unscanned := map[string]bool{}
	for _, u := range d.found.Unscanned {
		unscanned[string(u.Problem.Item)] = true
	}

	done := map[string]bool{}
	for _, row := range d.draft.Plan.Unmatched {
		if done[row.Item] || (d.earlier != nil && !d.earlier.awaits(row.Item)) {
			continue
		}
		done[row.Item] = true

		switch {
		case goal.Covers(unscanned, row.Item):
			d.addProblem(row.Item, "it could not be scanned")
		case len(d.offline) > 0:
			d.addDeferred(row.Item, d.earlier.likelyHolder(row.Item, d.offline))
		case d.userWaits() && !d.choice.Lenient:
			return problem.InvalidRow(row.Line, "item %q: %v", row.Item, planner.ErrUnknownItem)
		default:
			d.addProblem(row.Item, planner.ErrUnknownItem.Error())
		}
	}
	return nil
}

// deferUnseenDisks waits for each offline disk that may hold something the goal covers.
func (d *drafting) deferUnseenDisks() {
	for _, disk := range d.found.Disks {
		if disk.Unavailable && d.mayHoldMore(disk.Name) {
			d.addDeferred("", disk.Name)
		}
	}
}

func (d *drafting) mayHoldMore(disk string) bool {
	if d.scope.TakesFrom(disk) {
		return true
	}
	if d.earlier != nil {
		return d.earlier.unseen[disk] // the first pass saw the others
	}
	return !d.choice.Exact && (d.draft.Plan.Broad || len(d.draft.Plan.Unmatched) > 0)
}

// locateProblems says where each listed item is, for the report. A copy on a disk that the goal takes from counts first.
func (d *drafting) locateProblems() {
	if len(d.draft.Problems) == 0 {
		return
	}

	byItem := map[string]*droverv1.Problem{}
	for _, p := range slices.Backward(d.draft.Problems) {
		byItem[string(p.Item)] = p
	}

	for _, c := range d.found.Copies {
		p := byItem[c.Item]
		disk := d.found.Disks[c.Disk].Name
		if p != nil && (p.Disk == "" || d.scope.TakesFrom(disk)) {
			p.Disk = disk
			p.Size = new(c.Size)
		}
	}
}
