package execute

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
	"github.com/drover/drover/planner"
)

// deleter is all that the delete protocol can reach. Its fields do not change during a run.
type deleter struct {
	agents    Agents
	disks     Disks
	journal   Journal
	announcer Announcer
	retrier   wait.Retrier
	settings  Settings

	migration uint64
	pass      int
	plan      *plans.Plan
	// carried holds what earlier passes and migrations left unfinished.
	carried *ledger.Ledger
	// began is when the migration began, and replicas are those that its first scan found.
	began    time.Time
	replicas map[uint64]bool
	slots    slots
}

// deletion removes the surplus copies of some moves that share a route.
type deletion struct {
	with  *deleter
	ctx   context.Context
	route *planner.Route
	stage int
	pairs []pair
	items []*item
	// askJob numbers the calls that only look, so that each ends the one before.
	askJob uint64
	// aliased is set from when an agent finds that two disks are one, until that is committed.
	aliased bool
	// outcome gathers what is committed at the end.
	outcome statev1.Progress
}

// pair is a copy to delete, and the one that must outlive it.
type pair struct{ surplus, survivor int32 }

// carryOut is the delete protocol. An item that fails a step takes no part in
// the later ones, until the last. It returns what it has committed.
func (d *deletion) carryOut() (*statev1.Progress, error) {
	steps := []func() error{
		d.checkVersions,  // Every new copy was made from one and the same version of its source.
		d.checkRelays,    // No new copy was changed before it was passed on.
		d.compareAll,     // The surplus copy equals its survivor, which is durable and committed.
		d.announceNew,    // Applications know the new place, and the grace period has passed.
		d.authorise,      // The delete is committed, so a leader without a quorum gets no further.
		d.deleteSurplus,  // The survivor is confirmed before the surplus name goes, and witnessed after.
		d.checkTarget,    // No copy of the target went with a surplus one.
		d.settleFailures, // What stays is announced, and stale copies are set aside.
	}

	for _, step := range steps {
		if err := errors.Join(step(), d.ctx.Err()); err != nil {
			return nil, err
		}
	}
	return d.commitOutcome()
}

// checkVersions stops the items whose source changed between one copy and the next.
func (d *deletion) checkVersions() error {
	for _, it := range d.underWay() {
		for i, hop := range d.route.Hops {
			if it.arrivals[i] == nil || it.isRemoved(hop.From) || it.madeFromOneVersion(i) {
				continue
			}

			it.stop("%s", changedOn(d.name(hop.From)))
			it.markStale(hop.From)
			break
		}
	}
	return nil
}

// compareAll stops the items whose copies differ. compare.go has the rules.
func (d *deletion) compareAll() error {
	for _, pair := range d.pairs {
		d.compare(pair, d.holding(pair.surplus))
	}
	return nil
}

func (d *deletion) announceNew() error {
	items := d.underWay()
	for _, it := range items {
		it.announcement = announced
	}

	return d.announce(items, func(it *item) (on, leaving []int32) {
		for _, disk := range it.holders() {
			if d.isSurplus(disk) {
				leaving = append(leaving, disk)
			} else {
				on = append(on, disk)
			}
		}
		return on, leaving
	})
}

func (d *deletion) authorise() error {
	items := d.underWay()
	if len(items) == 0 || len(d.pairs) == 0 {
		return nil
	}

	progress := &statev1.Progress{}
	for _, pair := range d.pairs {
		progress.DeletingFrom = append(progress.DeletingFrom, pair.surplus)
	}
	for _, it := range items {
		progress.Deleting = append(progress.Deleting, uint32(it.index))
	}
	return d.commit(progress)
}

func (d *deletion) deleteSurplus() error {
	for _, pair := range d.pairs {
		job := d.with.agents.NewJob()
		d.retry(d.holding(pair.surplus), func(try *attempt) error { return d.attemptDelete(pair, job, try) })

		if d.aliased {
			if err := d.commitAliased(pair); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *deletion) attemptDelete(pair pair, job uint64, try *attempt) error {
	surplus := d.name(pair.surplus)
	survivor := d.name(pair.survivor)

	// An attempt whose outcome is unknown must be over before the survivor is confirmed anew.
	if !try.first {
		if err := d.with.agents.Revoke(d.ctx, surplus, job); err != nil {
			return err
		}
		d.compare(pair, where(try.items, func(it *item) bool { return it.mustRead }))
	}

	items := where(try.items, (*item).underWay)
	if d.with.journal.Aliased(surplus, survivor) {
		for _, it := range items {
			it.stop("%s", aliasReason(surplus, survivor))
		}
		return nil
	}

	items, err := d.confirmSurvivors(pair, items, try)
	if err != nil || len(items) == 0 {
		return err
	}

	faults, sent, err := d.with.agents.Delete(d.ctx, surplus, survivor, job, claimsOf(items, pair.surplus), claimsOf(items, pair.survivor))
	for i, it := range items {
		if err == nil {
			d.judgeDelete(pair, it, faults[uint32(i)], try)
		} else if sent {
			it.begun = append(it.begun, pair.surplus)
		}
	}
	return err
}

// confirmSurvivors returns the items whose survivor its agent vouches for, under this fence.
func (d *deletion) confirmSurvivors(pair pair, items []*item, try *attempt) (confirmed []*item, err error) {
	request := &linkv1.ClaimsRequest{Claims: claimsOf(items, pair.survivor)}
	response, err := d.with.agents.Confirm(d.ctx, d.name(pair.survivor), d.askJob, request)
	if err != nil {
		return nil, err
	}

	for i, it := range items {
		fault := response.Faults[uint32(i)]
		switch {
		case fault == nil:
			it.renew(pair.survivor, response.Versions[uint32(i)])
			confirmed = append(confirmed, it)
		case fault.Code == linkv1.Fault_CODE_FAILED && !try.last:
			try.later(it, fault)
		case fault.Code == linkv1.Fault_CODE_CHANGED && !it.wasRead(pair.survivor) && !try.last:
			it.distrust()
			try.later(it, fault)
		default:
			d.survivorFailed(it, pair, fault)
		}
	}
	return confirmed, nil
}

func (d *deletion) survivorFailed(it *item, pair pair, fault *linkv1.Fault) {
	it.stop("the copy on %s is kept, because of the one on %s: %s", d.name(pair.surplus), d.name(pair.survivor), fault.Reason)

	// A survivor that was written to since it was announced is the item's home now, and stays so.
	if fault.Code == linkv1.Fault_CODE_CHANGED || fault.Code == linkv1.Fault_CODE_BUSY {
		it.announcement = announcementStands
		return
	}
	it.lost = append(it.lost, pair.survivor)
}

func (d *deletion) judgeDelete(pair pair, it *item, fault *linkv1.Fault, try *attempt) {
	disk := d.name(pair.surplus)
	code := fault.GetCode()

	switch {
	case fault == nil:
		it.removed = append(it.removed, pair.surplus)

	case code == linkv1.Fault_CODE_GONE && !it.hasCopyFrom(pair.surplus, disk) && len(it.names) == 1:
		// Someone else has deleted a replica that was to go anyway. A hard-linked one may have lost only one name.
		it.removed = append(it.removed, pair.surplus)

	case code == linkv1.Fault_CODE_GONE:
		it.stop("%s", vanishedFrom(disk))
		it.lost = append(it.lost, pair.surplus)
		it.markStale(pair.surplus)

	case code == linkv1.Fault_CODE_ALIASED:
		d.aliased = true
		it.stop("it stays on %s: %s", disk, fault.Reason)

	case code == linkv1.Fault_CODE_CHANGED && !it.wasRead(pair.surplus) && !try.last:
		it.distrust()
		try.later(it, fault)

	case (code == linkv1.Fault_CODE_FAILED || code == linkv1.Fault_CODE_BUSY) && !try.last:
		// Some of a hard-linked file's names may be gone.
		if len(it.names) > 1 {
			it.begun = append(it.begun, pair.surplus)
		}
		try.later(it, fault)

	case code == linkv1.Fault_CODE_CHANGED, code == linkv1.Fault_CODE_BUSY:
		// A copy that was written to is the item's home again.
		it.stopFor(fault, "it stays on %s: %s", disk, fault.Reason)
		it.markStale(pair.surplus)

	default:
		it.stop("it stays on %s: %s", disk, fault.Reason)
	}
}

// commitAliased keeps this leader and all later ones from moving anything more between the pair's disks.
func (d *deletion) commitAliased(pair pair) error {
	d.aliased = false
	disks := &statev1.DiskPair{One: d.name(pair.surplus), Other: d.name(pair.survivor)}
	return d.commit(&statev1.Progress{Aliased: []*statev1.DiskPair{disks}})
}

// checkTarget stops the items that are missing from a disk of their target. A delete's witness
// sees only the survivor, and another copy of the target may have been the surplus file itself.
func (d *deletion) checkTarget() error {
	if d.stage != lastStage {
		return nil
	}

	for _, disk := range d.route.Target {
		items := where(d.underWay(), func(it *item) bool { return d.mayHaveGoneAlong(it, disk) })

		// A disk that cannot be asked holds nothing up: the survivors have been seen.
		ask := examiner{agents: d.with.agents, disks: d.with.disks, retrier: d.with.retrier, patience: d.with.settings.Grace}
		ask.examine(d.ctx, d.name(disk), len(items), func(i int) [][]byte { return items[i].names }, func(i int, seen sighting) {
			if seen.isGone() {
				items[i].stop("its copy on %s is gone: someone removed it, or that disk shows the files of one that it left", d.name(disk))
				items[i].lost = append(items[i].lost, disk)
			}
		})
	}
	return nil
}

// mayHaveGoneAlong reports whether some delete was made without proof that the copy on a disk is another file.
func (d *deletion) mayHaveGoneAlong(it *item, disk int32) bool {
	return slices.ContainsFunc(d.pairs, func(pair pair) bool {
		return disk != pair.survivor && !it.descendsFrom(disk, pair.surplus)
	})
}

// settleFailures announces where the items that stay really are, sets their stale copies aside, and frees their staged ranges.
func (d *deletion) settleFailures() error {
	stopped := where(d.items, func(it *item) bool { return !it.underWay() })

	// Committed first, so that no later leader announces a copy that is set aside.
	if evidence := staleEvidence(stopped); len(evidence) > 0 {
		if err := d.commit(&statev1.Progress{Evidence: evidence}); err != nil {
			return err
		}
	}

	misplaced := where(stopped, (*item).needsCorrection)
	err := d.announce(misplaced, func(it *item) (on, leaving []int32) { return it.holders(), it.stale })
	if err != nil {
		return err
	}

	if err := d.setAsideStale(stopped); err != nil {
		return err
	}
	d.discardRanges(stopped)
	return nil
}

func staleEvidence(items []*item) (evidence []*statev1.Evidence) {
	for _, it := range items {
		for _, disk := range it.stale {
			evidence = append(evidence, &statev1.Evidence{
				Move:    uint32(it.index),
				Disk:    disk,
				Kind:    statev1.Evidence_KIND_FAILED,
				Arrival: failedArrival(linkv1.Fault_CODE_CHANGED, it.reason),
			})
		}
	}
	return evidence
}

func (d *deletion) setAsideStale(stopped []*item) error {
	stale := where(stopped, func(it *item) bool { return len(it.stale) > 0 })

	// Listed first, so that no copy is ever out of sight without a word.
	if err := d.with.journal.CommitProblems(d.with.pass, problemsOf(stale)); err != nil {
		return err
	}

	for _, hop := range d.route.Hops {
		items := where(stale, func(it *item) bool { return slices.Contains(it.stale, hop.To) })
		err := setAside(d.ctx, d.with.agents, d.with.journal, d.with.pass, d.name(hop.To), claimsOf(items, hop.To))
		if err != nil {
			return err
		}
	}
	return nil
}

func (d *deletion) discardRanges(stopped []*item) {
	for i, hop := range d.route.Hops {
		var names [][]byte
		for _, it := range stopped {
			if it.arrivals[i] == nil {
				names = append(names, it.names[0])
			}
		}
		if len(names) == 0 {
			continue
		}

		// If this fails, the end of the migration clears them.
		_, _ = d.with.agents.Tidy(d.ctx, d.name(hop.To), d.with.agents.NewJob(), &linkv1.TidyRequest{Discard: names})
	}
}

func (d *deletion) commitOutcome() (*statev1.Progress, error) {
	outcome := &d.outcome
	for _, it := range d.items {
		move := uint32(it.index)
		switch {
		case !it.underWay():
			outcome.Failed = append(outcome.Failed, move)
			outcome.Problems = append(outcome.Problems, it.problems()...)
		case d.stage == lastStage:
			outcome.Done = append(outcome.Done, move)
			outcome.Items += preview.Items(it.move)
		default:
			removed := &statev1.Evidence{Move: move, Disk: d.pairs[0].surplus, Kind: statev1.Evidence_KIND_REMOVED}
			outcome.Evidence = append(outcome.Evidence, removed)
		}
	}
	return outcome, d.commit(outcome)
}
