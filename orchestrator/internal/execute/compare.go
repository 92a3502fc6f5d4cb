package execute

import (
	"bytes"
	"slices"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/planner"
)

// compare stops the items whose surplus copy is not known to equal the copies that stand in for it.
// A copy that this pass wrote from the surplus one was compared on its way, and costs no call here.
func (d *deletion) compare(pair pair, items []*item) {
	if len(items) == 0 {
		return
	}

	// First what is cheap to learn, since that decides which copies have to be read.
	d.describeEach(pair, items, false, func(it *item, disk int32) bool {
		return it.on(disk).condition == nil && (it.wasRead(disk) || d.mayTrust(it))
	})
	for _, it := range where(items, (*item).underWay) {
		it.mustRead = it.mustRead || !d.trusted(pair, it)
	}
	d.describeEach(pair, items, true, func(it *item, disk int32) bool { return it.mustRead && !it.wasRead(disk) })

	for _, it := range where(items, (*item).underWay) {
		for _, other := range d.standIns(pair, it) {
			d.compareCopies(it, pair.surplus, other)
		}
	}
}

// standIns are the survivor, and each other copy of the target that may be an end of the same move.
func (d *deletion) standIns(pair pair, it *item) []int32 {
	disks := []int32{pair.survivor}

	// A copy that a transfer found in its place may be one of ours, made from an older version before a kill.
	for i, hop := range d.route.Hops {
		found := plans.Origin(d.route, hop) == pair.surplus && it.arrivals[i].GetExisted()
		if found && hop.To != pair.survivor && slices.Contains(d.route.Target, hop.To) {
			disks = append(disks, hop.To)
		}
	}
	if it.carried == nil {
		return disks
	}

	for _, disk := range d.route.Holders {
		made := ledger.Made(ledger.On(it.carried, d.name(disk)))
		if made && disk != pair.survivor && slices.Contains(d.route.Target, disk) {
			disks = append(disks, disk)
		}
	}
	return disks
}

// involved returns the copies that have to be asked about. There are none if all stand-ins were written from the surplus copy.
func (d *deletion) involved(pair pair, it *item) (disks []int32) {
	for _, other := range d.standIns(pair, it) {
		if it.descendsFrom(other, pair.surplus) {
			continue
		}
		disks = append(disks, pair.surplus, other)

		// Trust in a new copy is trust in the replica that it came from. One that went at parking is not settled.
		for _, holder := range d.route.Holders {
			if d.mayTrust(it) && it.descendsFrom(other, holder) {
				disks = append(disks, holder)
			}
		}
	}
	return disks
}

// mayTrust reports whether the operator's word can cover an item at all.
func (d *deletion) mayTrust(it *item) bool {
	return d.with.settings.TrustReplicas && !it.mustRead && it.carried == nil && !d.with.journal.Differs(it.move.Names[0])
}

// trusted reports whether each original that is involved was there when the migration began, and has not changed since.
func (d *deletion) trusted(pair pair, it *item) bool {
	if !d.mayTrust(it) {
		return false
	}

	for _, disk := range d.involved(pair, it) {
		known := it.on(disk)
		hop := hopTo(d.route, disk)
		if hop >= 0 && !it.arrivals[hop].GetExisted() {
			continue // this pass wrote it
		}

		replica := plans.ReplicaID(it.move.Names[0], d.name(disk), link.InodeOf(known.proof.GetVersion()))
		if !known.condition.GetSettled() || !d.with.replicas[replica] {
			return false
		}
	}
	return true
}

func (d *deletion) compareCopies(it *item, surplus, other int32) {
	a := *it.on(surplus)
	b := *it.on(other)
	read := it.wasRead(surplus) && it.wasRead(other)
	names := d.with.plan.Names([]int32{surplus, other})

	switch {
	case len(a.proof.GetVersion()) == 0:
		// The surplus copy is gone already.

	case a.proof.Size != b.proof.GetSize(), read && !bytes.Equal(a.proof.Digest, b.proof.Digest), !read && it.mustRead:
		it.stop("its copies on %s and %s differ, so both are kept", names[0], names[1])
		d.outcome.Differing = append(d.outcome.Differing, it.names[0])

	case d.mayHoldNewerMetadata(it, surplus, other) && !bytes.Equal(a.condition.GetMeta(), b.condition.GetMeta()):
		it.stop("its copies on %s and %s differ in mode, owner, mtime or xattrs, so both are kept; remove the one that is out of date", names[0], names[1])

	case read && d.with.journal.Differs(it.move.Names[0]):
		d.outcome.Equal = append(d.outcome.Equal, it.names[0])
	}
}

// mayHoldNewerMetadata reports whether deleting the surplus copy could undo a chmod or the like.
// Settled replicas need only equal content, and the survivor keeps its own metadata.
func (d *deletion) mayHoldNewerMetadata(it *item, surplus, other int32) bool {
	if it.move.Kind == planner.Directory || it.descendsFrom(other, surplus) {
		return false
	}

	// A copy that is as Drover last read or wrote it has nothing to lose, if the other end of that transfer stays.
	known := *it.on(surplus)
	recorded := ledger.On(it.carried, d.name(surplus)).GetProof()
	if link.SameState(recorded.GetVersion(), known.proof.GetVersion()) && d.otherEndStays(it, surplus, other) {
		return false
	}

	// A copy that a transfer found in its place may be one of ours, from before a kill.
	hop := hopTo(d.route, other)
	found := hop >= 0 && it.arrivals[hop].GetExisted()
	return it.carried != nil || found || known.condition.GetRecent()
}

// otherEndStays reports whether a copy that an earlier pass made from the surplus one, or
// made the surplus one from, outlives it: itself, or as a copy that this pass wrote.
func (d *deletion) otherEndStays(it *item, surplus, other int32) bool {
	// A copy that was found, and not seen to be written, may come from any version.
	c := ledger.On(it.carried, d.name(other))
	hop := hopTo(d.route, other)
	if (ledger.Made(c) && c.Proof == nil) || (hop >= 0 && it.arrivals[hop].GetExisted()) {
		return false
	}

	leaving := ledger.On(it.carried, d.name(surplus))
	staying := append([]int32{other}, d.route.Target...)

	for _, holder := range d.route.Holders {
		// One without a proof may be an application's, which was found where ours was expected.
		c := ledger.On(it.carried, d.name(holder))
		if c.GetProof() == nil || (c.From != leaving.Disk && leaving.From != c.Disk) {
			continue
		}

		// Nor is a file that was saved over it that end any more.
		now := it.on(holder).proof.GetVersion()
		if len(now) > 0 && link.InodeOf(now) != link.InodeOf(c.Proof.Version) {
			continue
		}

		if slices.ContainsFunc(staying, func(disk int32) bool { return disk == holder || it.descendsFrom(disk, holder) }) {
			return true
		}
	}
	return false
}

// describeEach asks each disk about the involved copies that chosen accepts.
func (d *deletion) describeEach(pair pair, items []*item, read bool, chosen func(*item, int32) bool) {
	var disks []int32
	byDisk := map[int32][]*item{}
	for _, it := range where(items, (*item).underWay) {
		involved := d.involved(pair, it)
		slices.Sort(involved)

		for _, disk := range slices.Compact(involved) {
			if !chosen(it, disk) {
				continue
			}
			if byDisk[disk] == nil {
				disks = append(disks, disk)
			}
			byDisk[disk] = append(byDisk[disk], it)
		}
	}

	for _, disk := range disks {
		d.retry(where(byDisk[disk], (*item).underWay), func(try *attempt) error {
			return d.describeCopies(pair, disk, read, try)
		})
	}
}

func (d *deletion) describeCopies(pair pair, disk int32, read bool, try *attempt) error {
	if read {
		free, err := d.with.slots.take(d.ctx, disk)
		if err != nil {
			return err
		}
		defer free()

		phase := progress.Join(d.ctx, progress.Comparing, len(try.items))
		defer phase.End()
		defer countRead(phase, disk, try.items)
	}

	response, err := d.with.agents.Prove(d.ctx, d.name(disk), d.askJob, &linkv1.ClaimsRequest{
		Claims:   claimsOf(try.items, disk),
		Hash:     read,
		Began:    link.TimeOf(d.with.began),
		AgeNanos: int64(time.Since(d.with.began)),
	})
	if err != nil {
		return err
	}
	if len(response.Proofs) != len(try.items) || len(response.Conditions) != len(try.items) {
		return problem.Fault("the agent's answer is garbled")
	}

	leaving := disk != pair.survivor && !slices.Contains(d.route.Target, disk)
	for i, it := range try.items {
		fault := response.Faults[uint32(i)]
		switch {
		case fault == nil:
			it.described(disk, response.Proofs[i], response.Conditions[i])
		case fault.Code == linkv1.Fault_CODE_GONE && leaving:
			// The delete finds out whose doing that was. No file matches an empty proof.
			*it.on(disk) = knownCopy{disk: disk, proof: &linkv1.Proof{}, condition: &linkv1.Condition{}}
		case mayPass(fault) && !try.last:
			try.later(it, fault)
		default:
			it.stop("%s (on %s)", fault.Reason, d.name(disk))
		}
	}
	return nil
}

func countRead(phase *progress.Phase, disk int32, items []*item) {
	for _, it := range items {
		if it.wasRead(disk) {
			phase.Add(1, it.move.Size)
		}
	}
}

// described takes an agent's word on a copy. A version that was read stands, so that the delete notices any change since.
func (it *item) described(disk int32, proof *linkv1.Proof, condition *linkv1.Condition) {
	if !it.wasRead(disk) {
		it.on(disk).proof = proof
	}
	it.on(disk).condition = condition
}
