package execute

import (
	"fmt"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// This file deals with sources that an application changed or removed between their copy and their delete.

// SetAsideStale deals with this migration's copies whose source has changed or vanished, as their
// delete would have. It leaves an item that is listed, since the operator may have removed its source by hand.
func (k *Stock) SetAsideStale() error {
	var placements []plans.Placement
	var problems []*droverv1.Problem
	stale := map[string][]*linkv1.Claim{}

	for _, entry := range k.ledger.Moves {
		copies, reason := k.staleCopies(entry)
		if len(copies) == 0 {
			continue
		}

		for _, c := range copies {
			stale[c.Disk] = append(stale[c.Disk], &linkv1.Claim{Names: entry.Names, Kind: entry.Kind, Proof: c.Proof})
		}
		problems = append(problems, problem.WithEach(entry.Names, reason)...)
		placements = append(placements, k.placementsWithout(entry, copies)...)
	}

	if len(stale) == 0 {
		return nil
	}
	return k.takeOutOfSight(stale, placements, problems)
}

func (k *Stock) takeOutOfSight(stale map[string][]*linkv1.Claim, placements []plans.Placement, problems []*droverv1.Problem) error {
	e := k.executor
	if err := e.Announcer.Announce(k.ctx, placements); err != nil {
		return err
	}
	if err := link.Sleep(k.ctx, e.Settings.DeleteGrace); err != nil {
		return err
	}

	// Listed first, so that no copy is ever out of sight without a word.
	if err := e.Journal.CommitProblems(k.pass.Number, problems); err != nil {
		return err
	}
	for disk, claims := range stale {
		if err := setAside(k.ctx, e.Agents, e.Journal, k.pass.Number, disk, claims); err != nil {
			return err
		}
	}

	k.lookAtCopies()
	return k.ctx.Err()
}

func (k *Stock) staleCopies(entry *ledger.Move) (stale []*ledger.Copy, reason string) {
	if !k.isOurs(entry) || entry.Deleting || k.listed[string(entry.Names[0])] {
		return nil, ""
	}

	for _, c := range entry.Copies {
		source := firstSource(entry, c)
		if !k.now[source].answered || !source.Leaving || source.Proof == nil {
			continue
		}
		if k.isUnchanged(source) || !k.isUnchanged(c) {
			continue
		}

		stale = append(stale, c)
		reason = changedOn(source.Disk)
		if k.isGone(source) {
			reason = vanishedFrom(source.Disk)
		}
	}
	return stale, reason
}

func (k *Stock) placementsWithout(entry *ledger.Move, stale []*ledger.Copy) (placements []plans.Placement) {
	placement := plans.Placement{Migration: k.pass.Migration}
	for _, c := range entry.Copies {
		switch {
		case slices.Contains(stale, c):
			placement.Removed = append(placement.Removed, c.Disk)
		case !k.isGone(c) && c.Presence == statev1.LedgerCopy_PRESENCE_SEEN:
			placement.Disks = append(placement.Disks, c.Disk)
		}
	}
	if len(placement.Disks) == 0 {
		return nil
	}

	for _, name := range entry.Names {
		placement.Item = string(name)
		placements = append(placements, placement)
	}
	return placements
}

// missedSources lists the items whose source vanished just before a scan, so that the plan went on from their copy.
func (k *Stock) missedSources() (problems []*droverv1.Problem) {
	for _, entry := range k.ledger.Moves {
		for _, c := range entry.Copies {
			if k.missed[c] && k.isGone(c) {
				problems = append(problems, problem.WithEach(entry.Names, vanishedFrom(c.Disk)+"; its copy stays")...)
			}
		}
	}
	return problems
}

// lostSources lists the items whose source went without a delete of ours, and whose copy is still in sight.
// If the source was renamed, that copy is one too many.
func (k *Stock) lostSources() (problems []*droverv1.Problem) {
	for _, entry := range k.ledger.Moves {
		if !k.isOurs(entry) {
			continue
		}

		for _, c := range entry.Copies {
			source := ledger.On(entry, c.From)
			if k.isGone(c) || !source.GetLeaving() || !k.isGone(source) {
				continue
			}

			// The ledger is about to forget the source, so this cannot wait for a disk that is offline.
			reason := copyStays(source.Disk, c.Disk)
			if !k.now[c].isThere() {
				reason = fmt.Sprintf("it was renamed or deleted on %s during its move, and a copy may be on %s", source.Disk, c.Disk)
			}
			problems = append(problems, problem.WithEach(k.namesExpected(entry, source), reason)...)
		}
	}
	return problems
}

func copyStays(from, to string) string {
	return fmt.Sprintf("%s; its copy on %s stays", vanishedFrom(from), to)
}

// namesExpected returns the names of a source that no delete of ours can have taken. An old one cannot, if a scan has found them since.
func (k *Stock) namesExpected(entry *ledger.Move, source *ledger.Copy) [][]byte {
	if entry.Deleting {
		return k.undeleted[source]
	}
	return entry.Names
}

// lostLinks is lostSources for single names of a hard-linked source, which is not gone while it has any.
func (k *Stock) lostLinks() (problems []*droverv1.Problem) {
	type hop struct{ from, to string }

	names := map[hop][][]byte{}
	for _, entry := range k.ledger.Moves {
		if !k.isOurs(entry) || len(entry.Names) == 1 {
			continue
		}

		for _, c := range entry.Copies {
			source := ledger.On(entry, c.From)
			if k.now[c].isThere() && source.GetLeaving() && k.now[source].isThere() {
				h := hop{source.Disk, c.Disk}
				names[h] = append(names[h], k.namesExpected(entry, source)...)
			}
		}
	}

	for h, all := range names {
		lost := k.namesWhere(h.from, all, sighting.isGone)
		copied := k.namesWhere(h.to, lost, sighting.isThere)
		problems = append(problems, problem.WithEach(copied, copyStays(h.from, h.to))...)
	}
	return problems
}

// namesWhere asks a disk about each name by itself, and returns those whose answer is chosen.
func (k *Stock) namesWhere(disk string, names [][]byte, chosen func(sighting) bool) (found [][]byte) {
	k.examiner.examine(k.ctx, disk, len(names), func(i int) [][]byte { return names[i : i+1] }, func(i int, seen sighting) {
		if chosen(seen) {
			found = append(found, names[i])
		}
	})
	return found
}
