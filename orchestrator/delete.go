package orchestrator

import (
	"context"
	"slices"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func (rel *release) deleteSurplus() error {
	for _, pair := range rel.pairs {
		job, confirmJob := rel.newJob(), rel.newJob()
		rel.persist(rel.holding(pair.surplus), func(items []*parting, last, again bool) (rest []*parting, why string, err error) {
			// An attempt whose outcome is unknown must be over before the survivor is confirmed anew.
			if again {
				if err := rel.send(rel.ctx, rel.plan.disks[pair.surplus], job, revoke); err != nil {
					return nil, "", err
				}
			}
			items = slices.DeleteFunc(slices.Clone(items), func(p *parting) bool { return p.reason != "" })
			confirmed, err := rel.ask(link.Agent.Confirm, pair.survivor, confirmJob, items, false)
			if err != nil {
				return nil, "", err
			}
			var safe []*parting
			for i, p := range items {
				if fault := confirmed.Faults[uint32(i)]; fault == nil {
					safe = append(safe, p)
				} else if fault.Code == linkv1.Fault_CODE_FAILED && !last {
					rest, why = append(rest, p), fault.Reason
				} else {
					rel.survivorFailed(p, pair, fault)
				}
			}
			removed, err := rel.ask(link.Agent.Remove, pair.surplus, job, safe, false)
			if err != nil {
				return nil, "", err
			}
			for i, p := range safe {
				if fault := removed.Faults[uint32(i)]; fault == nil {
					p.removed = append(p.removed, pair.surplus)
				} else if mayPass(fault) && fault.Code != linkv1.Fault_CODE_CHANGED && !last {
					rest, why = append(rest, p), fault.Reason
				} else {
					rel.surplusStays(p, pair, fault)
				}
			}
			return rest, why, nil
		})
	}
	return nil
}

func (rel *release) survivorFailed(p *parting, pair pair, fault *linkv1.Fault) {
	p.fail("the copy on %s is kept, because of the one on %s: %s", rel.plan.disks[pair.surplus], rel.plan.disks[pair.survivor], fault.Reason)
	// A survivor that was written to since it was announced is the item's home now, and stays so.
	if fault.Code != linkv1.Fault_CODE_CHANGED && fault.Code != linkv1.Fault_CODE_BUSY {
		p.lost, p.amend = append(p.lost, pair.survivor), true
	}
}

// surplusStays makes a copy that was written to the item's home again. The copies made from it are stale.
func (rel *release) surplusStays(p *parting, pair pair, fault *linkv1.Fault) {
	p.fail("it stays on %s: %s", rel.plan.disks[pair.surplus], fault.Reason)
	p.amend = true
	// A copy that has vouched for a deleted one has to stay, stale or not.
	if len(p.removed) > p.removedBefore || (fault.Code != linkv1.Fault_CODE_CHANGED && fault.Code != linkv1.Fault_CODE_BUSY) {
		p.reason += "; it is also on " + rel.plan.disks[pair.survivor]
		return
	}
	for i, hop := range rel.route.Hops {
		if a := p.arrivals[i]; a != nil && !a.Existed && (hop.From == pair.surplus || slices.Contains(p.stale, hop.From)) {
			p.stale = append(p.stale, hop.To)
		}
	}
	p.home = pair.surplus
}

// amend deals with the items that failed: it announces where they really are,
// sets their stale copies aside, and frees their staged ranges.
func (rel *release) amend() error {
	var changed []*parting
	stale, staged := map[pair][]*parting{}, map[int32][][]byte{}
	var evidence []*statev1.Evidence
	for i := range rel.items {
		p := &rel.items[i]
		// Nothing was announced for an item that failed before it had a new copy or lost one.
		if p.amend && (p.withdrawn || slices.ContainsFunc(p.arrivals, func(a *linkv1.Arrival) bool { return a != nil })) {
			changed = append(changed, p)
		}
		for _, disk := range p.stale {
			key := pair{surplus: disk, survivor: p.home}
			stale[key] = append(stale[key], p)
			fault := &linkv1.Fault{Code: linkv1.Fault_CODE_CHANGED, Reason: link.Text(p.reason)}
			evidence = append(evidence, &statev1.Evidence{Move: uint32(p.index), Disk: disk, Kind: statev1.Evidence_KIND_FAILED, Arrival: &linkv1.Arrival{Fault: fault}})
		}
		for hop, a := range p.arrivals {
			if disk := rel.route.Hops[hop].To; a == nil && p.reason != "" {
				staged[disk] = append(staged[disk], p.names[0])
			}
		}
	}
	// Committed first, so that no later leader announces a copy that is set aside.
	if err := rel.record(evidence); err != nil {
		return err
	} else if err := rel.tell(changed, func(p *parting) (on, leaving []int32) { return p.holders(), p.stale }); err != nil {
		return err
	}
	for pair, items := range stale {
		rel.setAside(pair, items)
	}
	for disk, names := range staged {
		// If this fails, the end of the migration clears them.
		_ = rel.send(rel.ctx, rel.plan.disks[disk], rel.newJob(), func(ctx context.Context, agent link.Agent, order *linkv1.Order) error {
			_, err := agent.Tidy(ctx, &linkv1.TidyRequest{Order: order, Discard: names})
			return err
		})
	}
	return nil
}

// setAside takes stale copies out of sight, once their home is seen to exist still. It makes one attempt: they harm nothing.
func (rel *release) setAside(pair pair, items []*parting) {
	disk := rel.plan.disks[pair.surplus]
	for _, p := range items {
		p.reason += "; an older copy is on " + disk
	}
	homes, err := rel.ask(link.Agent.Confirm, pair.survivor, rel.newJob(), items, false)
	if err != nil {
		return
	}
	var safe []*parting
	for i, p := range items {
		if fault := homes.Faults[uint32(i)]; fault == nil || fault.Code == linkv1.Fault_CODE_CHANGED || fault.Code == linkv1.Fault_CODE_BUSY {
			safe = append(safe, p)
		}
	}
	moved, err := rel.ask(link.Agent.SetAside, pair.surplus, rel.newJob(), safe, false)
	for i, p := range safe {
		if err == nil && moved.Faults[uint32(i)] == nil {
			p.reason += ", in .drover/aside"
		}
	}
}
