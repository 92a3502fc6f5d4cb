package execute

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Stock is what a pass has left half done. It is taken behind a fence, before
// the next plan and before the migration ends. The disks are asked, because a
// copy is placed before it is recorded, and a kill can come between the two.
type Stock struct {
	executor *Executor
	examiner examiner
	ctx      context.Context

	ledger *ledger.Ledger
	// wasEmpty is set if the stored ledger has no moves.
	wasEmpty bool
	listed   map[string]bool

	pass plans.Pass
	// plan is nil if there is none yet, or it has no bearing on the ledger.
	plan *plans.Plan
	// begun holds the plan's moves that may have changed a disk.
	begun statev1.Bits
	// undeleted holds, for a copy that the pass's scan found, the names whose delete it has not ordered.
	undeleted map[*ledger.Copy][][]byte
	// missed holds the sources that the pass's scan did not find, though no delete of them had been ordered.
	missed map[*ledger.Copy]bool

	// now holds what each copy's disk has just said of it.
	now map[*ledger.Copy]sighting
}

// TakeStock brings the ledger up to date with the last pass and the disks. The caller commits it.
func (e *Executor) TakeStock(ctx context.Context, patience time.Duration) (*Stock, error) {
	phase := progress.Begin(ctx, progress.Checking, 0)
	defer phase.End()

	unfinished, err := e.History.Ledger()
	if err != nil {
		return nil, err
	}

	k := &Stock{
		executor: e,
		examiner: examiner{agents: e.Agents, disks: e.Disks, retrier: e.Retrier, patience: patience},
		ctx:      ctx,
		ledger:   unfinished,
		wasEmpty: len(unfinished.Moves) == 0,
		listed:   e.History.Listed(),
		pass:     e.History.LastPass(),
	}
	if k.passMatters() {
		if err := k.addPass(); err != nil {
			return nil, err
		}
	}

	k.lookAtCopies()
	return k, ctx.Err()
}

func (k *Stock) passMatters() bool {
	// It is in the ledger already, and the copies that are there now may be another migration's.
	if k.pass.GaveWay() {
		return false
	}

	for move := range k.pass.Moves {
		if !k.wasEmpty || !k.pass.Arrived(move) {
			return true
		}
	}

	// A move can reach its target while a surplus copy is out of sight.
	if k.pass.Number < 2 {
		return false
	}
	notes, err := k.executor.History.Notes(k.pass.Number)
	return err != nil || slices.ContainsFunc(notes.Deferred, func(d *statev1.Deferred) bool { return len(d.Item) > 0 })
}

// lookAtCopies asks the disks about every copy in the ledger, and drops those on a disk that has been forgotten.
func (k *Stock) lookAtCopies() {
	byDisk := map[string][]*ledger.Move{}
	for _, entry := range k.ledger.Moves {
		for _, c := range entry.Copies {
			byDisk[c.Disk] = append(byDisk[c.Disk], entry)
		}
	}

	k.now = map[*ledger.Copy]sighting{}
	for disk, entries := range byDisk {
		if k.executor.Disks.Record(disk) == nil {
			for _, entry := range entries {
				ledger.Drop(entry, disk)
			}
			continue
		}

		k.examiner.examine(k.ctx, disk, len(entries), func(i int) [][]byte { return entries[i].Names }, func(i int, seen sighting) {
			c := ledger.On(entries[i], disk)
			k.now[c] = seen
			if seen.answered {
				c.Presence = statev1.LedgerCopy_PRESENCE_SEEN
			}
		})
	}
}

func (k *Stock) isGone(c *ledger.Copy) bool { return k.now[c].isGone() }

// isUnchanged reports whether a copy's disk holds it as it was made or read.
func (k *Stock) isUnchanged(c *ledger.Copy) bool {
	return link.SameState(k.now[c].proof.GetVersion(), c.Proof.GetVersion())
}

// isOurs reports whether this migration was the last to work on a move.
func (k *Stock) isOurs(entry *ledger.Move) bool { return entry.Migration == k.pass.Migration }

// Commit stores the ledger, less the copies that are gone and the moves that this ends.
func (k *Stock) Commit() error {
	journal := k.executor.Journal
	if err := journal.CommitProblems(k.pass.Number, slices.Concat(k.missedSources(), k.lostSources(), k.lostLinks())); err != nil {
		return err
	}

	for _, entry := range k.ledger.Moves {
		entry.Copies = slices.DeleteFunc(entry.Copies, k.isGone)
	}
	if err := k.commitChangedEnds(); err != nil {
		return err
	}

	record := &statev1.Stock{Pass: uint32(k.pass.Number), Begun: k.begun}
	record.Absent, record.Unseen = k.copiesLeft()

	k.ledger.DropFinished()
	if k.wasEmpty && k.plan == nil {
		return nil
	}
	return journal.CommitStock(record, k.ledger)
}

// commitChangedEnds keeps the operator's trust from covering a move of which one end
// has changed. The ledger forgets that move once a later goal wants both ends.
func (k *Stock) commitChangedEnds() error {
	// A copy that was placed just before a kill has no proof, so it may have changed too.
	changed := func(c *ledger.Copy) bool { return (c.Proof != nil || ledger.Made(c)) && !k.isUnchanged(c) }

	progress := &statev1.Progress{Pass: uint32(k.pass.Number)}
	for _, entry := range k.ledger.Moves {
		forgotten := !slices.ContainsFunc(entry.Copies, (*ledger.Copy).GetLeaving)
		if forgotten && len(entry.Copies) > 1 && slices.ContainsFunc(entry.Copies, changed) {
			progress.Differing = append(progress.Differing, entry.Names...)
		}
	}

	if len(progress.Differing) == 0 {
		return nil
	}
	return k.executor.Journal.CommitProgress(progress)
}

// copiesLeft says for an undo which of the plan's copies are not on their disks, and which may not be.
func (k *Stock) copiesLeft() (absent, unseen statev1.Bits) {
	if k.plan == nil {
		return nil, nil
	}

	count := 0
	for i := range k.plan.Moves {
		route := k.plan.Moves[i].Route
		count += len(route.Holders) + len(route.Hops)
	}
	absent = statev1.NewBits(count)
	unseen = statev1.NewBits(count)

	for bit, c := range k.plan.Copies() {
		move := &k.plan.Moves[c.Move]
		entry := k.ledger.Find(move.Names...)
		known := ledger.On(entry, k.plan.DiskNames[c.Disk])

		var isAbsent bool
		switch {
		case k.pass.Arrived(c.Move):
			isAbsent = !slices.Contains(move.Route.Target, c.Disk)
		case entry == nil:
			// Nothing is known of a directory, or of the holders of a move that left no copy.
			isAbsent = move.Kind != planner.Directory && c.New
		case known == nil:
			isAbsent = true
		case known.Presence != statev1.LedgerCopy_PRESENCE_SEEN:
			unseen.Add(bit)
		}
		if isAbsent {
			absent.Add(bit)
		}
	}
	return absent, unseen
}

// CanFinish reports whether another pass could end a move of this migration that is not listed.
func (k *Stock) CanFinish() bool {
	return slices.ContainsFunc(k.ledger.Moves, func(entry *ledger.Move) bool {
		unseen := slices.ContainsFunc(entry.Copies, func(c *ledger.Copy) bool { return !k.now[c].isThere() })
		return k.isOurs(entry) && !k.listed[string(entry.Names[0])] && !unseen
	})
}

// OutOfSight returns the originals that this migration has yet to delete, and whose disks did not answer.
// The last plan may know nothing of them, if no scan has seen both ends of their moves.
func (k *Stock) OutOfSight() (awaited []*statev1.Deferred) {
	for _, entry := range k.ledger.Moves {
		if !k.isOurs(entry) || k.listed[string(entry.Names[0])] {
			continue
		}

		for _, c := range entry.Copies {
			if c.Leaving && !ledger.Made(c) && !k.now[c].answered {
				awaited = append(awaited, &statev1.Deferred{Item: entry.Names[0], Disk: c.Disk})
			}
		}
	}
	return awaited
}

// ListUnfinished says where the items are that this migration leaves half moved.
func (k *Stock) ListUnfinished() error {
	var remarks []*droverv1.Problem
	doubtful := map[string]bool{}

	for _, entry := range k.ledger.Moves {
		if !k.isOurs(entry) {
			continue
		}
		for _, c := range entry.Copies {
			if c.Presence == statev1.LedgerCopy_PRESENCE_PLANNED {
				doubtful[c.Disk] = true
			}
		}

		if whereabouts := ledger.Whereabouts(entry); whereabouts != "" {
			remarks = append(remarks, problem.WithEach(entry.Names, whereabouts)...)
		}
	}

	for _, disk := range slices.Sorted(maps.Keys(doubtful)) {
		reason := fmt.Sprintf("disk %s is offline, and may hold further copies of items that were on their way to it", disk)
		remarks = append(remarks, problem.With("", reason))
	}
	return k.executor.Journal.CommitRemarks(k.pass.Number, remarks)
}
