package execute

import (
	"slices"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
	"github.com/drover/drover/planner"
)

// This file has what the steps of a deletion share.

func (d *deletion) name(disk int32) string { return d.with.plan.DiskNames[disk] }

func (d *deletion) isSurplus(disk int32) bool {
	return slices.ContainsFunc(d.pairs, func(pair pair) bool { return pair.surplus == disk })
}

func (d *deletion) underWay() []*item { return where(d.items, (*item).underWay) }

// holding returns the items under way that still have a copy on a disk.
func (d *deletion) holding(disk int32) []*item {
	return where(d.items, func(it *item) bool { return it.underWay() && !it.isRemoved(disk) })
}

func (d *deletion) commit(progress *statev1.Progress) error {
	progress.Pass = uint32(d.with.pass)
	return d.with.journal.CommitProgress(progress)
}

// announce tells applications where the items are, and then gives readers of the old place time to finish.
func (d *deletion) announce(items []*item, place func(*item) (on, leaving []int32)) error {
	grace := d.with.settings.DeleteGrace
	if !d.with.announcer.HasListeners() && grace == 0 {
		return nil
	}

	var placements []plans.Placement
	anyLeaves := false
	for _, it := range items {
		on, leaving := place(it)
		if len(on) == 0 || it.move.Kind == planner.Directory {
			continue
		}

		anyLeaves = anyLeaves || len(leaving) > 0
		for _, name := range it.move.Names {
			placement := d.with.plan.Placement(d.with.migration, name, d.route, on)
			placement.Removed = d.with.plan.Names(leaving)
			placements = append(placements, placement)
		}
	}

	if err := d.with.announcer.Announce(d.ctx, placements); err != nil {
		return err
	}
	if !anyLeaves {
		return nil
	}
	return link.Sleep(d.ctx, grace)
}

// attempt is one try at a step for some items.
type attempt struct {
	items []*item
	// last is set if a disk's fault will not be tried again.
	first, last bool
	// rest are the items that are to be tried again, and why is the reason for one of them.
	rest []*item
	why  string
}

func (a *attempt) later(it *item, fault *linkv1.Fault) {
	a.rest = append(a.rest, it)
	a.why = fault.Reason
}

// retry repeats a step until it leaves no item for later. Those that remain when tries or patience run out stay.
func (d *deletion) retry(items []*item, step func(*attempt) error) {
	if len(items) == 0 {
		return
	}

	err := d.with.retrier.Retry(d.ctx, d.with.settings.Patience, func(tries *wait.Tries) error {
		try := &attempt{items: items, first: tries.IsFirst(), last: tries.IsLast()}
		if err := step(try); err != nil {
			return err
		}
		if len(try.rest) == 0 {
			return nil
		}

		items = try.rest
		return problem.Fault(try.why)
	})
	if err == nil {
		return
	}

	for _, it := range items {
		it.stop("%s", link.Message(err))
	}
}
