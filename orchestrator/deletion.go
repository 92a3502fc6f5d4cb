package orchestrator

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// deletion removes the surplus copies of some moves that share a route.
type deletion struct {
	*run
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
	d.outcome.Pass = uint32(d.pass)

	steps := []func() error{
		d.checkVersions,  // Every new copy was made from one and the same version of its source.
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

			it.stop("it stays on %s: it changed during its move", d.plan.disks[hop.From])
			it.markStale(hop.From)
			break
		}
	}
	return nil
}

func (d *deletion) compareAll() error {
	for _, pair := range d.pairs {
		d.compare(pair, d.holding(pair.surplus))
	}
	return nil
}

func (d *deletion) announceNew() error {
	return d.tell(d.underWay(), func(it *item) (on, leaving []int32) {
		it.announced = true
		for _, disk := range it.holders() {
			if slices.ContainsFunc(d.pairs, func(pair pair) bool { return pair.surplus == disk }) {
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

	progress := &statev1.Progress{Pass: uint32(d.pass)}
	for _, pair := range d.pairs {
		progress.DeletingFrom = append(progress.DeletingFrom, pair.surplus)
	}
	for _, it := range items {
		progress.Deleting = append(progress.Deleting, uint32(it.index))
	}
	return d.progress(progress)
}

func (d *deletion) deleteSurplus() error {
	for _, pair := range d.pairs {
		job := d.newJob()
		d.retryItems(d.holding(pair.surplus), func(try *attempt) error { return d.attemptDelete(pair, job, try) })

		if d.aliased {
			if err := d.recordAliased(pair); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *deletion) attemptDelete(pair pair, job uint64, try *attempt) error {
	// An attempt whose outcome is unknown must be over before the survivor is confirmed anew.
	if try.again {
		if err := d.send(d.ctx, d.plan.disks[pair.surplus], job, revoke); err != nil {
			return err
		}
		d.compare(pair, where(try.items, func(it *item) bool { return it.mustRead }))
	}

	items := where(try.items, (*item).underWay)
	if d.areAliased(pair.surplus, pair.survivor) {
		for _, it := range items {
			it.stop("%s", d.aliasReason(pair.surplus, pair.survivor))
		}
		return nil
	}

	items, err := d.confirmSurvivors(pair, items, try)
	if err != nil || len(items) == 0 {
		return err
	}

	faults, err := d.orderDelete(pair, job, items)
	if err != nil {
		return err
	}
	for i, it := range items {
		d.judgeDelete(pair, it, faults[uint32(i)], try)
	}
	return nil
}

// confirmSurvivors returns the items whose survivor its agent vouches for, under this fence.
func (d *deletion) confirmSurvivors(pair pair, items []*item, try *attempt) (confirmed []*item, err error) {
	response, err := d.ask(link.Agent.Confirm, pair.survivor, items, &linkv1.ClaimsRequest{})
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

// orderDelete has the surplus copies' agent delete them, with the survivors' agent as its witness.
func (d *deletion) orderDelete(pair pair, job uint64, items []*item) (map[uint32]*linkv1.Fault, error) {
	witness, watch, err := d.address(d.ctx, d.plan.disks[pair.survivor], job)
	if err != nil {
		return nil, err
	}
	deleter, order, err := d.address(d.ctx, d.plan.disks[pair.surplus], job)
	if err != nil {
		return nil, err
	}

	grant, err := proto.Marshal(&linkv1.Grant{Order: watch, Reader: deleter.endpoint.Credential, Survivors: claimsOf(items, pair.survivor)})
	if err != nil {
		return nil, err
	}

	ctx, cancel := joined(d.ctx, deleter.ctx)
	defer cancel()
	response, err := deleter.agent.Delete(ctx, &linkv1.DeleteRequest{
		Order:              order,
		Claims:             claimsOf(items, pair.surplus),
		Ticket:             &linkv1.Ticket{Grant: grant, Mac: link.Sign(witness.key, grant)},
		SurvivorAddress:    witness.endpoint.Address,
		SurvivorCredential: witness.endpoint.Credential,
	})
	if err != nil {
		for _, it := range items {
			it.begun = append(it.begun, pair.surplus)
		}
		return nil, atDisk(d.plan.disks[pair.surplus], err)
	}
	return response.Faults, nil
}

func (d *deletion) judgeDelete(pair pair, it *item, fault *linkv1.Fault, try *attempt) {
	disk := d.plan.disks[pair.surplus]

	switch code := fault.GetCode(); {
	case fault == nil:
		it.removed = append(it.removed, pair.surplus)

	case code == linkv1.Fault_CODE_GONE && !it.hasCopyFrom(pair.surplus, disk):
		// Someone else has deleted a replica that was to go anyway.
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
		if len(it.names) > 1 {
			it.begun = append(it.begun, pair.surplus)
		}
		try.later(it, fault)

	case code == linkv1.Fault_CODE_CHANGED, code == linkv1.Fault_CODE_BUSY:
		// A copy that was written to is the item's home again.
		it.stop("it stays on %s: %s", disk, fault.Reason)
		it.markStale(pair.surplus)

	default:
		it.stop("it stays on %s: %s", disk, fault.Reason)
	}
}

func (d *deletion) survivorFailed(it *item, pair pair, fault *linkv1.Fault) {
	it.stop("the copy on %s is kept, because of the one on %s: %s", d.plan.disks[pair.surplus], d.plan.disks[pair.survivor], fault.Reason)

	// A survivor that was written to since it was announced is the item's home now, and stays so.
	if fault.Code == linkv1.Fault_CODE_CHANGED || fault.Code == linkv1.Fault_CODE_BUSY {
		it.announcementStands = true
	} else {
		it.lost = append(it.lost, pair.survivor)
	}
}

func vanishedFrom(disk string) string {
	return fmt.Sprintf("it was renamed or deleted on %s after it was copied", disk)
}

// checkTarget stops the items that are missing from a disk of their target. A delete's witness
// sees only the survivor, and another copy of the target may have been the surplus file itself.
func (d *deletion) checkTarget() error {
	if d.stage != lastStage {
		return nil
	}

	for _, disk := range d.route.Target {
		items := where(d.underWay(), func(it *item) bool { return d.mayHaveGoneAlong(it, disk) })
		if len(items) == 0 {
			continue
		}

		// A disk that cannot be asked holds nothing up: the survivors have been seen.
		response, _ := d.examine(d.plan.disks[disk], claimsOf(items, disk), d.node.config.Grace)
		for i, it := range items {
			if response.GetFaults()[uint32(i)].GetCode() == linkv1.Fault_CODE_GONE {
				it.stop("its copy on %s is gone: someone removed it, or that disk shows the files of one that it left", d.plan.disks[disk])
				it.lost = append(it.lost, disk)
			}
		}
	}
	return nil
}

// mayHaveGoneAlong reports whether some delete was made without proof that the copy on a disk is another file.
func (d *deletion) mayHaveGoneAlong(it *item, disk int32) bool {
	return slices.ContainsFunc(d.pairs, func(pair pair) bool {
		return disk != pair.survivor && !it.descendsFrom(disk, pair.surplus)
	})
}

// recordAliased keeps this leader and all later ones from moving anything more between the pair's disks.
func (d *deletion) recordAliased(pair pair) error {
	d.aliased = false
	disks := &statev1.DiskPair{One: d.plan.disks[pair.surplus], Other: d.plan.disks[pair.survivor]}
	return d.progress(&statev1.Progress{Pass: uint32(d.pass), Aliased: []*statev1.DiskPair{disks}})
}

// settleFailures announces where the items that stay really are, sets their stale copies aside, and frees their staged ranges.
func (d *deletion) settleFailures() error {
	stopped := where(d.items, func(it *item) bool { return !it.underWay() })

	// Committed first, so that no later leader announces a copy that is set aside.
	if err := d.record(staleEvidence(stopped)); err != nil {
		return err
	}

	// Nothing was announced for an item that failed before it had a new copy or lost one.
	misplaced := where(stopped, func(it *item) bool { return !it.announcementStands && (it.announced || it.hasNewCopy()) })
	err := d.tell(misplaced, func(it *item) (on, leaving []int32) { return it.holders(), it.stale })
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
			fault := &linkv1.Fault{Code: linkv1.Fault_CODE_CHANGED, Reason: link.Text(it.reason)}
			evidence = append(evidence, &statev1.Evidence{
				Move:    uint32(it.index),
				Disk:    disk,
				Kind:    statev1.Evidence_KIND_FAILED,
				Arrival: &linkv1.Arrival{Fault: fault},
			})
		}
	}
	return evidence
}

func (d *deletion) setAsideStale(stopped []*item) error {
	stale := where(stopped, func(it *item) bool { return len(it.stale) > 0 })

	// Listed first, so that no copy is ever out of sight without a word.
	if err := d.list(d.pass, problemsOf(stale)); err != nil {
		return err
	}

	for _, hop := range d.route.Hops {
		items := where(stale, func(it *item) bool { return slices.Contains(it.stale, hop.To) })
		if err := d.setAside(d.ctx, d.pass, d.plan.disks[hop.To], claimsOf(items, hop.To)); err != nil {
			return err
		}
	}
	return nil
}

// setAside takes stale copies out of sight, and adds what became of each to its item's reason.
// It makes one attempt: a copy that stays is listed, and harms nothing.
func (s *stint) setAside(ctx context.Context, pass int, disk string, claims []*linkv1.Claim) error {
	for page := range slices.Chunk(claims, deletionSize) {
		var response *linkv1.ClaimsResponse
		err := s.send(ctx, disk, s.newJob(), func(ctx context.Context, agent link.Agent, order *linkv1.Order) (err error) {
			response, err = agent.SetAside(ctx, &linkv1.ClaimsRequest{Order: order, Claims: page})
			return err
		})

		var remarks []*droverv1.Problem
		for i, claim := range page {
			remark := fmt.Sprintf("an older copy is on %s, in .drover/aside", disk)
			if err != nil {
				remark = fmt.Sprintf("its copy on %s may not have been set aside: %s", disk, link.Message(err))
			} else if fault := response.Faults[uint32(i)]; fault != nil {
				remark = fmt.Sprintf("its copy on %s was not set aside: %s", disk, fault.Reason)
			}

			for _, name := range claim.Names {
				remarks = append(remarks, problemOf(string(name), remark))
			}
		}
		if err := s.remark(pass, remarks); err != nil {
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
		_ = d.send(d.ctx, d.plan.disks[hop.To], d.newJob(), func(ctx context.Context, agent link.Agent, order *linkv1.Order) error {
			_, err := agent.Tidy(ctx, &linkv1.TidyRequest{Order: order, Discard: names})
			return err
		})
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
	return outcome, d.progress(outcome)
}

// tell announces where the items are, and then gives readers of the old place time to finish.
func (d *deletion) tell(items []*item, place func(*item) (on, leaving []int32)) error {
	if len(d.announcers) == 0 && d.node.config.DeleteGrace == 0 {
		return nil
	}

	var placements []Placement
	deleting := false
	for _, it := range items {
		on, leaving := place(it)
		if len(on) == 0 || it.move.Kind == planner.Directory {
			continue
		}

		deleting = deleting || len(leaving) > 0
		for _, name := range it.move.Names {
			placement := d.plan.placement(d.id, name, d.route, on)
			placement.Removed = d.plan.names(leaving)
			placements = append(placements, placement)
		}
	}

	if err := d.announce(d.ctx, placements); err != nil || !deleting {
		return err
	}
	return link.Sleep(d.ctx, d.node.config.DeleteGrace)
}

func (d *deletion) underWay() []*item { return where(d.items, (*item).underWay) }

// holding returns the items under way that still have a copy on a disk.
func (d *deletion) holding(disk int32) []*item {
	return where(d.items, func(it *item) bool { return it.underWay() && !it.isRemoved(disk) })
}

type claimsCall func(link.Agent, context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)

// ask makes one attempt at a call about the items' copies on a disk.
func (d *deletion) ask(call claimsCall, disk int32, items []*item, request *linkv1.ClaimsRequest) (response *linkv1.ClaimsResponse, err error) {
	request.Claims = claimsOf(items, disk)
	err = d.send(d.ctx, d.plan.disks[disk], d.askJob, func(ctx context.Context, agent link.Agent, order *linkv1.Order) error {
		request.Order = order
		response, err = call(agent, ctx, request)
		return err
	})
	return response, err
}

// attempt is one try at a step for some items.
type attempt struct {
	items []*item
	// again is set for all but the first try, and last if a disk's fault will not be tried again.
	again, last bool
	// rest are the items that are to be tried again, and why is the reason for one of them.
	rest []*item
	why  string
}

func (a *attempt) later(it *item, fault *linkv1.Fault) {
	a.rest = append(a.rest, it)
	a.why = fault.Reason
}

// retryItems repeats a step until it leaves no item for later. Those that remain when tries or patience run out stay.
func (d *deletion) retryItems(items []*item, step func(*attempt) error) {
	if len(items) == 0 {
		return
	}

	faults := 0
	err := d.insist(d.ctx, d.node.config.Patience, func(again bool) error {
		try := &attempt{items: items, again: again, last: faults+1 >= maxTries}
		err := step(try)
		if err == nil && len(try.rest) > 0 {
			items = try.rest
			err = connect.NewError(connect.CodeInternal, errors.New(try.why))
		}

		if connect.CodeOf(err) == connect.CodeInternal {
			faults++
		}
		return err
	})
	if err == nil {
		return
	}

	for _, it := range items {
		it.stop("%s", link.Message(err))
	}
}
