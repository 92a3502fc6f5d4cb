package orchestrator

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// stock is what a pass has left half done. It is taken behind a fence, before
// the next plan and before the migration ends. The disks are asked, because a
// copy is placed before it is recorded, and a kill can come between the two.
type stock struct {
	stint    *stint
	patience time.Duration
	ledger   *ledger.Ledger
	// wasEmpty is set if the stored ledger has no moves.
	wasEmpty bool
	// draining is set if the migration is a drain.
	draining bool

	// The last pass, and its committed progress. There is no plan before the first.
	pass            int
	planned         *statev1.Planned
	plan            *loadedPlan
	settled, failed statev1.Bits
	dossiers        map[uint32]*statev1.Dossier
	listed          map[string]bool
	begun           statev1.Bits
	// undeleted holds, for a copy that the pass's scan found, the names whose delete it has not ordered.
	undeleted map[*ledger.Copy][][]byte
	// missed holds the sources that the pass's scan did not find, though no delete of them had been ordered.
	missed map[*ledger.Copy]bool

	// now holds the present version of each copy that was looked at. It is nil for one that is gone.
	now map[*ledger.Copy]*linkv1.Proof
}

// takeStock brings the ledger up to date with the last pass and the disks. The caller commits it.
func (s *stint) takeStock(patience time.Duration) (*stock, error) {
	stored, err := s.machine.Ledger()
	if err != nil {
		return nil, err
	}

	k := &stock{stint: s, patience: patience, ledger: ledger.New(stored), wasEmpty: len(stored.Moves) == 0}
	if err := k.loadPass(); err != nil {
		return nil, err
	}
	if k.plan != nil {
		k.addPass()
	}

	k.lookAtCopies()
	return k, s.ctx.Err()
}

// loadPass leaves out a plan that has no bearing on the ledger.
func (k *stock) loadPass() (err error) {
	k.listed = map[string]bool{}
	k.dossiers = map[uint32]*statev1.Dossier{}
	k.stint.migration(func(m *statev1.Migration) {
		k.draining = len(m.Draining) > 0
		k.pass = len(m.Plans)
		if k.pass > 0 {
			k.planned = proto.CloneOf(m.Plans[k.pass-1])
		}

		k.settled = slices.Clone(m.Settled)
		k.failed = slices.Clone(m.Failed)
		for move, dossier := range m.Dossiers {
			k.dossiers[move] = &statev1.Dossier{Evidence: slices.Clone(dossier.Evidence), Deleting: dossier.Deleting}
		}
		for _, problem := range m.Problems {
			k.listed[string(problem.Item)] = true
		}
	})

	for move := range int32(k.planned.GetMoves()) {
		if !k.wasEmpty || !k.done(move) {
			k.plan, err = k.stint.loadPlan(k.planned.PlanBlob)
			return err
		}
	}
	return nil
}

func (k *stock) done(move int32) bool { return k.settled.Has(move) && !k.failed.Has(move) }

// addPass enters each move of the plan that has left, or may have left, a copy behind.
func (k *stock) addPass() {
	k.begun = statev1.NewBits(len(k.plan.Moves))
	k.undeleted = map[*ledger.Copy][][]byte{}
	k.missed = map[*ledger.Copy]bool{}
	made := k.findCopiesMade()

	var notes statev1.Notes
	_ = k.stint.machine.Blob(k.planned.NotesBlob, &notes) // it is stored for as long as the plan is carried out

	for i := range int32(len(k.plan.Moves)) {
		move := &k.plan.Moves[i]
		dossier := k.dossiers[uint32(i)]
		if k.done(i) || len(made[i]) > 0 || len(dossier.GetDeleting()) > 0 {
			k.begun.Add(i)
		}

		if move.Kind == planner.Directory || (len(made[i]) == 0 && k.ledger.Find(move.Names...) == nil) {
			continue
		}
		entry := k.enter(i, made[i])
		k.noteUndeleted(i, entry)
		if ancestry := notes.Ancestries[uint32(i)]; ancestry != nil {
			entry.Ancestry = ancestry
		}
	}
}

func (k *stock) noteUndeleted(i int32, entry *ledger.Move) {
	if k.done(i) || k.planned.Term == 0 || len(k.dossiers[uint32(i)].GetDeleting()) > 0 {
		return
	}

	move := &k.plan.Moves[i]
	for _, disk := range move.Route.Holders {
		if c := ledger.On(entry, k.plan.disks[disk]); c != nil {
			k.undeleted[c] = append(k.undeleted[c], namesOf(move)...)
		}
	}
}

// madeCopy is a hop whose copy is, or may be, on its disk.
type madeCopy struct {
	hop      planner.Hop
	presence statev1.LedgerCopy_Presence
}

// findCopiesMade asks each destination about the moves that have not reached their target.
func (k *stock) findCopiesMade() map[int32][]madeCopy {
	expected := map[int32][]int32{}
	for i := range int32(len(k.plan.Moves)) {
		if k.done(i) {
			continue
		}
		for _, hop := range k.plan.Moves[i].Route.Hops {
			expected[hop.To] = append(expected[hop.To], i)
		}
	}

	made := map[int32][]madeCopy{}
	for _, disk := range slices.Sorted(maps.Keys(expected)) {
		moves := expected[disk]
		claimOf := func(i int) *linkv1.Claim { return &linkv1.Claim{Names: namesOf(&k.plan.Moves[moves[i]])} }

		k.examine(k.plan.disks[disk], len(moves), claimOf, func(i int, proof *linkv1.Proof, known bool) {
			presence, possible := statev1.LedgerCopy_PRESENCE_SEEN, proof != nil
			if !known {
				presence, possible = k.presumePresence(moves[i], disk)
			}

			if possible {
				route := k.plan.Moves[moves[i]].Route
				made[moves[i]] = append(made[moves[i]], madeCopy{route.Hops[hopTo(route, disk)], presence})
			}
		})
	}
	return made
}

// presumePresence goes by the evidence, for a disk that cannot be asked.
func (k *stock) presumePresence(move, disk int32) (presence statev1.LedgerCopy_Presence, possible bool) {
	switch {
	case k.evidence(move, disk, statev1.Evidence_KIND_REMOVED) != nil:
		return 0, false
	case k.evidence(move, disk, statev1.Evidence_KIND_PLACED) != nil:
		return statev1.LedgerCopy_PRESENCE_SEEN, true
	case k.evidence(move, disk, statev1.Evidence_KIND_UNANSWERED) != nil:
		return statev1.LedgerCopy_PRESENCE_UNANSWERED, true
	}
	return statev1.LedgerCopy_PRESENCE_PLANNED, k.planned.Term != k.stint.term
}

func (k *stock) evidence(move, disk int32, kind statev1.Evidence_Kind) *statev1.Evidence {
	for _, e := range k.dossiers[uint32(move)].GetEvidence() {
		if e.Disk == disk && e.Kind == kind {
			return e
		}
	}
	return nil
}

// enter merges one move of the plan into the ledger.
func (k *stock) enter(i int32, made []madeCopy) *ledger.Move {
	move := &k.plan.Moves[i]
	route := move.Route
	entry := k.ledger.Open(move.Names)
	k.noteMissed(entry, route)
	entry.Kind = linkv1.Kind(move.Kind)
	entry.Migration = k.stint.id
	deleted := k.done(i) && len(preview.Surplus(route)) > 0
	entry.Deleting = entry.Deleting || deleted || k.planned.Term == 0 || len(k.dossiers[uint32(i)].GetDeleting()) > 0

	for _, disk := range route.Holders {
		ledger.Ensure(entry, k.plan.disks[disk])
	}
	if k.done(i) {
		for _, hop := range route.Hops {
			made = append(made, madeCopy{hop: hop})
		}
	}
	for _, c := range made {
		k.enterMade(entry, i, c)
	}

	k.markLeaving(entry, route)
	for _, disk := range preview.Surplus(route) {
		if k.done(i) || k.evidence(i, disk, statev1.Evidence_KIND_REMOVED) != nil {
			ledger.Drop(entry, k.plan.disks[disk])
		}
	}
	return entry
}

// noteMissed comes before the pass is entered, whose own deletes would hide that a source had gone.
func (k *stock) noteMissed(entry *ledger.Move, route *planner.Route) {
	if entry.Migration != k.stint.id || entry.Deleting {
		return
	}

	holders := k.plan.names(route.Holders)
	for _, c := range entry.Copies {
		source := ledger.On(entry, c.From)
		if source.GetLeaving() && !slices.Contains(holders, source.Disk) {
			k.missed[source] = true
		}
	}
}

func (k *stock) enterMade(entry *ledger.Move, move int32, made madeCopy) {
	c := ledger.Ensure(entry, k.plan.disks[made.hop.To])
	c.From = k.plan.disks[made.hop.From]
	c.Presence = made.presence

	arrival := k.evidence(move, made.hop.To, statev1.Evidence_KIND_PLACED).GetArrival()
	if arrival == nil || arrival.Existed {
		return
	}
	c.Proof = copyProofOf(arrival)

	// The earliest version stands, so that any change since then shows.
	source := ledger.Ensure(entry, c.From)
	if source.Proof == nil {
		source.Proof = arrival.Source
	}

	// If its copies came from two versions, it has changed whichever it has now. No file matches an empty proof.
	if !link.SameState(source.Proof.Version, arrival.Source.Version) {
		source.Proof = &linkv1.Proof{}
	}
}

// markLeaving says which copies the route does not want. The plan did not see
// those outside it. There, a copy of Drover's making has been replaced by another.
func (k *stock) markLeaving(entry *ledger.Move, route *planner.Route) {
	target := k.plan.names(route.Target)
	surplus := k.plan.names(preview.Surplus(route))

	// A drain keeps the copies on other disks without wanting them, so one that was too many still is.
	excess := 0
	if k.draining && entry.Wanted > 0 && len(target) >= len(route.Holders) {
		excess = len(target) - int(entry.Wanted)
	}
	entry.Wanted = uint32(len(target))

	for _, c := range entry.Copies {
		switch {
		case slices.Contains(target, c.Disk) && c.Leaving && excess > 0:
			excess--
			entry.Wanted--
		case slices.Contains(target, c.Disk):
			c.Leaving = false
		case slices.Contains(surplus, c.Disk), ledger.Made(c):
			c.Leaving = true
		case !c.Leaving:
			entry.Wanted++
		}
	}
}

// lookAtCopies asks the disks about every copy in the ledger, and drops those on a disk that has been forgotten.
func (k *stock) lookAtCopies() {
	byDisk := map[string][]*ledger.Move{}
	for _, entry := range k.ledger.Moves {
		for _, c := range entry.Copies {
			byDisk[c.Disk] = append(byDisk[c.Disk], entry)
		}
	}

	k.now = map[*ledger.Copy]*linkv1.Proof{}
	for disk, entries := range byDisk {
		forgotten := k.stint.disk(disk) == nil
		claimOf := func(i int) *linkv1.Claim { return &linkv1.Claim{Names: entries[i].Names} }

		k.examine(disk, len(entries), claimOf, func(i int, proof *linkv1.Proof, known bool) {
			c := ledger.On(entries[i], disk)
			if forgotten {
				ledger.Drop(entries[i], disk)
			} else if known {
				k.now[c] = proof
				c.Presence = statev1.LedgerCopy_PRESENCE_SEEN
			}
		})
	}
}

// examinePage bounds the items in one order.
const examinePage = 4096

// examine calls found for each of count items: with the version that a disk holds,
// with nil if it holds none, or with known false if the disk could not say.
func (k *stock) examine(disk string, count int, claimOf func(int) *linkv1.Claim, found func(i int, proof *linkv1.Proof, known bool)) {
	s := k.stint
	var err error
	for start := 0; start < count; start += examinePage {
		claims := make([]*linkv1.Claim, min(examinePage, count-start))
		for i := range claims {
			claims[i] = claimOf(start + i)
		}

		var response *linkv1.ClaimsResponse
		if err == nil {
			response, err = s.examine(disk, claims, k.patience)
		}

		for i := range claims {
			fault := response.GetFaults()[uint32(i)]
			switch {
			case err != nil:
				found(start+i, nil, false)
			case fault != nil:
				found(start+i, nil, fault.Code == linkv1.Fault_CODE_GONE)
			default:
				found(start+i, response.Proofs[i], true)
			}
		}
	}
}

func (s *stint) examine(disk string, claims []*linkv1.Claim, patience time.Duration) (response *linkv1.ClaimsResponse, err error) {
	job := s.newJob()
	err = s.insist(s.ctx, patience, func(bool) error {
		if s.registry.status(disk).contact == nil {
			return nil
		}
		return s.send(s.ctx, disk, job, func(ctx context.Context, agent link.Agent, order *linkv1.Order) (err error) {
			response, err = agent.Examine(ctx, &linkv1.ClaimsRequest{Order: order, Claims: claims})
			return err
		})
	})

	if err == nil && len(response.GetProofs()) != len(claims) {
		err = errors.New("the disk is offline")
	}
	return response, err
}

// gone reports whether a copy's disk has said that it does not hold it.
func (k *stock) gone(c *ledger.Copy) bool {
	proof, asked := k.now[c]
	return asked && proof == nil
}

// unchanged reports whether a copy's disk holds it as it was made or read.
func (k *stock) unchanged(c *ledger.Copy) bool {
	return link.SameState(k.now[c].GetVersion(), c.Proof.GetVersion())
}

// setAsideStale deals with this migration's copies whose source has changed or vanished, as their
// delete would have. It leaves an item that is listed, since the operator may have removed its source by hand.
func (k *stock) setAsideStale() error {
	var placements []Placement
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
		for _, name := range entry.Names {
			problems = append(problems, problemOf(string(name), reason))
		}
		placements = append(placements, k.placementsWithout(entry, copies)...)
	}
	if len(stale) == 0 {
		return nil
	}

	s := k.stint
	if err := s.announce(s.ctx, placements); err != nil {
		return err
	}
	if err := link.Sleep(s.ctx, s.node.config.DeleteGrace); err != nil {
		return err
	}
	// Listed first, so that no copy is ever out of sight without a word.
	if err := s.list(k.pass, problems); err != nil {
		return err
	}

	for disk, claims := range stale {
		if err := s.setAside(s.ctx, k.pass, disk, claims); err != nil {
			return err
		}
	}
	k.lookAtCopies()
	return s.ctx.Err()
}

func (k *stock) staleCopies(entry *ledger.Move) (stale []*ledger.Copy, reason string) {
	if entry.Migration != k.stint.id || entry.Deleting || k.listed[string(entry.Names[0])] {
		return nil, ""
	}

	for _, c := range entry.Copies {
		source := ledger.On(entry, c.From)
		_, asked := k.now[source]
		if !asked || !source.Leaving || source.Proof == nil || k.unchanged(source) || !k.unchanged(c) {
			continue
		}

		stale = append(stale, c)
		reason = fmt.Sprintf("it stays on %s: it changed during its move", source.Disk)
		if k.gone(source) {
			reason = vanishedFrom(source.Disk)
		}
	}
	return stale, reason
}

func (k *stock) placementsWithout(entry *ledger.Move, stale []*ledger.Copy) (placements []Placement) {
	placement := Placement{Migration: k.stint.id}
	for _, c := range entry.Copies {
		if slices.Contains(stale, c) {
			placement.Removed = append(placement.Removed, c.Disk)
		} else if !k.gone(c) && c.Presence == statev1.LedgerCopy_PRESENCE_SEEN {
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

// commit stores the ledger, less the copies that are gone and the moves that this ends.
func (k *stock) commit() error {
	if err := k.stint.list(k.pass, append(k.unexplainedLosses(), k.lostLinks()...)); err != nil {
		return err
	}

	for _, entry := range k.ledger.Moves {
		entry.Copies = slices.DeleteFunc(entry.Copies, k.gone)
	}
	if err := k.noteChangedEnds(); err != nil {
		return err
	}
	absent, unseen := k.copiesLeft()
	k.ledger.DropFinished()
	if k.wasEmpty && k.plan == nil {
		return nil
	}

	stock := &statev1.Stock{Pass: uint32(k.pass), Begun: k.begun, Absent: absent, Unseen: unseen}
	if len(k.ledger.Moves) > 0 {
		var err error
		stock.LedgerBlob, err = k.stint.upload(&statev1.Ledger{Moves: k.ledger.Moves})
		if err != nil {
			return err
		}
	}
	return k.stint.report(&statev1.Command{Kind: &statev1.Command_Stock{Stock: stock}})
}

// copiesLeft says for an undo which of the plan's copies are not on their disks, and which may not be.
func (k *stock) copiesLeft() (absent, unseen statev1.Bits) {
	if k.plan == nil {
		return nil, nil
	}

	count := 0
	for i := range k.plan.Moves {
		count += copyCount(k.plan.Moves[i].Route)
	}
	absent = statev1.NewBits(count)
	unseen = statev1.NewBits(count)

	bit := int32(0)
	for i := range int32(len(k.plan.Moves)) {
		move := &k.plan.Moves[i]
		entry := k.ledger.Find(move.Names...)

		for n := range copyCount(move.Route) {
			disk := copyDisk(move.Route, n)
			c := ledger.On(entry, k.plan.disks[disk])
			switch {
			case k.done(i):
				if !slices.Contains(move.Route.Target, disk) {
					absent.Add(bit)
				}
			case entry == nil:
				// Nothing is known of a directory, or of the holders of a move that left no copy.
				if move.Kind != planner.Directory && n >= len(move.Route.Holders) {
					absent.Add(bit)
				}
			case c == nil:
				absent.Add(bit)
			case c.Presence != statev1.LedgerCopy_PRESENCE_SEEN:
				unseen.Add(bit)
			}
			bit++
		}
	}
	return absent, unseen
}

// noteChangedEnds keeps the operator's trust from covering a move of which one end
// has changed. The ledger forgets that move once a later goal wants both ends.
func (k *stock) noteChangedEnds() error {
	// A copy that was placed just before a kill has no proof, so it may have changed too.
	changed := func(c *ledger.Copy) bool { return (c.Proof != nil || ledger.Made(c)) && !k.unchanged(c) }

	progress := &statev1.Progress{Pass: uint32(k.pass)}
	for _, entry := range k.ledger.Moves {
		forgotten := !slices.ContainsFunc(entry.Copies, (*ledger.Copy).GetLeaving)
		if forgotten && len(entry.Copies) > 1 && slices.ContainsFunc(entry.Copies, changed) {
			progress.Differing = append(progress.Differing, entry.Names...)
		}
	}
	if len(progress.Differing) == 0 {
		return nil
	}
	return k.stint.progress(progress)
}

// unexplainedLosses lists the items whose source went without a delete of ours, and whose copy is still in sight.
// If the source was renamed, that copy is one too many.
func (k *stock) unexplainedLosses() (problems []*droverv1.Problem) {
	for _, entry := range k.ledger.Moves {
		if entry.Migration != k.stint.id {
			continue
		}

		for _, c := range entry.Copies {
			if k.missed[c] && k.gone(c) {
				for _, name := range entry.Names {
					problems = append(problems, problemOf(string(name), vanishedFrom(c.Disk)+"; its copy stays"))
				}
			}

			source := ledger.On(entry, c.From)
			if k.gone(c) || !source.GetLeaving() || !k.gone(source) {
				continue
			}

			// The ledger is about to forget the source, so this cannot wait for a disk that is offline.
			reason := fmt.Sprintf("%s; its copy on %s stays", vanishedFrom(source.Disk), c.Disk)
			if k.now[c] == nil {
				reason = fmt.Sprintf("it was renamed or deleted on %s during its move, and a copy may be on %s", source.Disk, c.Disk)
			}
			for _, name := range k.namesExpected(entry, source) {
				problems = append(problems, problemOf(string(name), reason))
			}
		}
	}
	return problems
}

// namesExpected returns the names of a source that no delete of ours can have taken. An old one cannot, if a scan has found them since.
func (k *stock) namesExpected(entry *ledger.Move, source *ledger.Copy) [][]byte {
	if entry.Deleting {
		return k.undeleted[source]
	}
	return entry.Names
}

// lostLinks is unexplainedLosses for single names of a hard-linked source, which is not gone while it has any.
func (k *stock) lostLinks() (problems []*droverv1.Problem) {
	names := map[[2]string][][]byte{}
	for _, entry := range k.ledger.Moves {
		if entry.Migration != k.stint.id || len(entry.Names) == 1 {
			continue
		}

		for _, c := range entry.Copies {
			source := ledger.On(entry, c.From)
			if k.now[c] != nil && source.GetLeaving() && k.now[source] != nil {
				hop := [2]string{source.Disk, c.Disk}
				names[hop] = append(names[hop], k.namesExpected(entry, source)...)
			}
		}
	}

	for hop, all := range names {
		from, to := hop[0], hop[1]
		_, lost := k.sortNames(from, all)
		copied, _ := k.sortNames(to, lost)
		for _, name := range copied {
			problems = append(problems, problemOf(string(name), fmt.Sprintf("%s; its copy on %s stays", vanishedFrom(from), to)))
		}
	}
	return problems
}

// sortNames returns the names that a disk says it holds, and those that it says it does not.
func (k *stock) sortNames(disk string, names [][]byte) (held, gone [][]byte) {
	claimOf := func(i int) *linkv1.Claim { return &linkv1.Claim{Names: names[i : i+1]} }
	k.examine(disk, len(names), claimOf, func(i int, proof *linkv1.Proof, known bool) {
		if proof != nil {
			held = append(held, names[i])
		} else if known {
			gone = append(gone, names[i])
		}
	})
	return held, gone
}

// finishable reports whether another pass could end a move of this migration that is not listed.
func (k *stock) finishable() bool {
	return slices.ContainsFunc(k.ledger.Moves, func(entry *ledger.Move) bool {
		unseen := slices.ContainsFunc(entry.Copies, func(c *ledger.Copy) bool { return k.now[c] == nil })
		return entry.Migration == k.stint.id && !k.listed[string(entry.Names[0])] && !unseen
	})
}

// listUnfinished says where the items are that this migration leaves half moved.
func (k *stock) listUnfinished() error {
	var remarks []*droverv1.Problem
	doubtful := map[string]bool{}

	for _, entry := range k.ledger.Moves {
		if entry.Migration != k.stint.id {
			continue
		}
		for _, c := range entry.Copies {
			if c.Presence == statev1.LedgerCopy_PRESENCE_PLANNED {
				doubtful[c.Disk] = true
			}
		}

		whereabouts := ledger.Whereabouts(entry)
		if whereabouts == "" {
			continue
		}
		for _, name := range entry.Names {
			remarks = append(remarks, problemOf(string(name), whereabouts))
		}
	}

	for _, disk := range slices.Sorted(maps.Keys(doubtful)) {
		remarks = append(remarks, problemOf("", fmt.Sprintf("disk %s is offline, and may hold further copies of items that were on their way to it", disk)))
	}
	return k.stint.remark(k.pass, remarks)
}
