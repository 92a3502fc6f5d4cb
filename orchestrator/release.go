package orchestrator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"slices"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/preview"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// release deletes the surplus copies of some moves with one route. A copy goes
// only after these steps, in this order:
//
//  1. Its digest equals that of a survivor, which is durable and committed.
//  2. The new placement is announced, and the grace period has passed.
//  3. The delete is committed, so a leader without a quorum gets no further.
//  4. The survivor's agent confirms the survivor, under this stint's fence.
//  5. The copy's own agent finds it unchanged.
type release struct {
	*run
	route *planner.Route
	stage int
	pairs []pair
	items []parting
	// outcome gathers what is committed at the end.
	outcome statev1.Progress
}

// pair is a copy to delete, and the one that must outlive it.
type pair struct{ surplus, survivor int32 }

// copyProof is what is known of one disk's copy.
type copyProof struct {
	disk  int32
	proof *linkv1.Proof
}

// parting is one move in a release.
type parting struct {
	index  int32
	move   *planner.Move
	names  [][]byte
	proofs []copyProof
	// arrivals has the new copy of each hop, or nil.
	arrivals []*linkv1.Arrival
	// removed are the disks that no longer hold it, the first removedBefore of them since an earlier stage.
	removed       []int32
	removedBefore int
	// lost are survivors that could not be confirmed.
	lost []int32
	// reason is why the move ends short of its target.
	reason string
	// withdrawn is set once this release has announced it, and amend if what was last announced may be wrong.
	withdrawn, amend bool
	// stale are the disks with a new copy whose source, on home, has changed since.
	stale []int32
	home  int32
}

func (p *parting) init(index int32, move *planner.Move, state *moveState, last bool, disks []string) {
	p.index, p.move = index, move
	if state == nil {
		return
	}
	p.removed, p.removedBefore = slices.Clone(state.removed), len(state.removed)
	p.arrivals = make([]*linkv1.Arrival, len(state.copies))
	for i, hop := range move.Route.Hops {
		if p.arrivals[i] = state.copies[i].arrival; last && state.copies[i].fault != nil && p.reason == "" {
			p.reason = fmt.Sprintf("%s (from %s to %s)", state.copies[i].fault.Reason, disks[hop.From], disks[hop.To])
		}
	}
	p.amend = p.reason != ""
}

// gatherProofs takes what the transfers proved on their way.
func (p *parting) gatherProofs() {
	p.names = namesOf(p.move)
	for i, a := range p.arrivals {
		if hop := p.move.Route.Hops[i]; a != nil {
			p.proofs = append(p.proofs, copyProof{hop.From, a.Source}, copyProof{hop.To, &linkv1.Proof{Version: a.Copy, Digest: a.Source.Digest, Size: a.Source.Size}})
		}
	}
}

// proof returns the latest proof of a disk's copy, or nil.
func (p *parting) proof(disk int32) *linkv1.Proof {
	for _, known := range slices.Backward(p.proofs) {
		if known.disk == disk {
			return known.proof
		}
	}
	return nil
}

// holders are the disks that have a copy now.
func (p *parting) holders() []int32 {
	on := slices.Clone(p.move.Route.Holders)
	for i, a := range p.arrivals {
		if a != nil {
			on = append(on, p.move.Route.Hops[i].To)
		}
	}
	slices.Sort(on)
	return slices.DeleteFunc(on, func(disk int32) bool { return slices.Contains(slices.Concat(p.removed, p.lost, p.stale), disk) })
}

func (p *parting) fail(format string, args ...any) {
	if p.reason == "" {
		p.reason = fmt.Sprintf(format, args...)
	}
}

// carryOut returns what it has committed.
func (rel *release) carryOut() (*statev1.Progress, error) {
	rel.outcome.Pass = uint32(rel.pass)
	for i := range rel.items {
		rel.items[i].gatherProofs()
	}
	for _, step := range []func() error{rel.compare, rel.withdraw, rel.authorise, rel.deleteSurplus, rel.amend} {
		if err := errors.Join(step(), rel.ctx.Err()); err != nil {
			return nil, err
		}
	}
	o := &rel.outcome
	for i := range rel.items {
		switch p := &rel.items[i]; {
		case p.reason != "":
			o.Failed = append(o.Failed, uint32(p.index))
			for _, name := range p.move.Names {
				o.Problems = append(o.Problems, problemOf(name, p.reason))
			}
		case rel.stage == lastStage:
			o.Done, o.Items = append(o.Done, uint32(p.index)), o.Items+preview.Items(p.move)
		default:
			o.Evidence = append(o.Evidence, &statev1.Evidence{Move: uint32(p.index), Disk: rel.pairs[0].surplus, Kind: statev1.Evidence_KIND_REMOVED})
		}
	}
	return o, rel.progress(o)
}

// where returns the items that have not failed and that chosen accepts.
func (rel *release) where(chosen func(*parting) bool) (items []*parting) {
	for i := range rel.items {
		if p := &rel.items[i]; p.reason == "" && chosen(p) {
			items = append(items, p)
		}
	}
	return items
}

func (rel *release) holding(disk int32) []*parting {
	return rel.where(func(p *parting) bool { return !slices.Contains(p.removed, disk) })
}

type claimsCall func(link.Agent, context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)

// ask makes one attempt at a call about the items' copies on a disk.
func (rel *release) ask(call claimsCall, disk int32, job uint64, items []*parting, hash bool) (response *linkv1.ClaimsResponse, err error) {
	claims := make([]*linkv1.Claim, len(items))
	for i, p := range items {
		claims[i] = &linkv1.Claim{Names: p.names, Kind: linkv1.Kind(p.move.Kind), Proof: p.proof(disk)}
	}
	err = rel.send(rel.ctx, rel.plan.disks[disk], job, func(ctx context.Context, agent link.Agent, order *linkv1.Order) error {
		response, err = call(agent, ctx, &linkv1.ClaimsRequest{Order: order, Claims: claims, Hash: hash})
		return err
	})
	return response, err
}

// persist runs attempt until it leaves no item to be tried again. Those that remain when tries or patience run out fail.
func (rel *release) persist(items []*parting, attempt func(items []*parting, last, again bool) (rest []*parting, why string, err error)) {
	if len(items) == 0 {
		return
	}
	faults := 0
	err := rel.insist(rel.ctx, rel.node.config.Patience, func(again bool) error {
		rest, why, err := attempt(items, faults+1 >= maxTries, again)
		if err == nil && len(rest) > 0 {
			items, err = rest, connect.NewError(connect.CodeInternal, errors.New(why))
		}
		if connect.CodeOf(err) == connect.CodeInternal {
			faults++
		}
		return err
	})
	for _, p := range items {
		if err != nil && p.reason == "" {
			p.reason, p.amend = link.Message(err), true
		}
	}
}

// compare fails the items whose surplus copy is not known to equal its survivor.
func (rel *release) compare() error {
	trust := rel.options.GetTrustReplicas()
	mustRead := func(p *parting) bool { return !trust || rel.machine.Differs(p.move.Names[0]) }
	for _, pair := range rel.pairs {
		for _, disk := range []int32{pair.surplus, pair.survivor} {
			for _, read := range []bool{true, false} {
				rel.prove(disk, disk == pair.surplus, read, rel.where(func(p *parting) bool {
					return !slices.Contains(p.removed, pair.surplus) && p.proof(disk) == nil && mustRead(p) == read
				}))
			}
		}
		for _, p := range rel.holding(pair.surplus) {
			a, b := p.proof(pair.surplus), p.proof(pair.survivor)
			read := len(a.Digest) > 0 && len(b.Digest) > 0
			switch {
			case len(a.Version) == 0: // gone already
			case a.Size != b.Size || (read && !bytes.Equal(a.Digest, b.Digest)) || (!read && !trust):
				p.fail("its copies on %s and %s differ, so both are kept", rel.plan.disks[pair.surplus], rel.plan.disks[pair.survivor])
				p.amend = true
				rel.outcome.Differing = append(rel.outcome.Differing, p.names[0])
			case read && rel.machine.Differs(p.move.Names[0]):
				rel.outcome.Equal = append(rel.outcome.Equal, p.names[0])
			}
		}
	}
	return nil
}

func (rel *release) prove(disk int32, surplus, read bool, items []*parting) {
	job := rel.newJob()
	rel.persist(items, func(items []*parting, last, _ bool) (rest []*parting, why string, err error) {
		select {
		case rel.releases.reading[disk] <- struct{}{}:
			defer func() { <-rel.releases.reading[disk] }()
		case <-rel.ctx.Done():
			return nil, "", rel.ctx.Err()
		}
		response, err := rel.ask(link.Agent.Prove, disk, job, items, read)
		if err != nil {
			return nil, "", err
		} else if len(response.Proofs) != len(items) {
			return nil, "", connect.NewError(connect.CodeInternal, errors.New("the agent's answer is garbled"))
		}
		for i, p := range items {
			switch fault := response.Faults[uint32(i)]; {
			case fault == nil:
				p.proofs = append(p.proofs, copyProof{disk, response.Proofs[i]})
			case fault.Code == linkv1.Fault_CODE_GONE && surplus:
				// An earlier leader's delete may have gone through. No file matches an empty proof.
				p.proofs = append(p.proofs, copyProof{disk, &linkv1.Proof{}})
			case mayPass(fault) && !last:
				rest, why = append(rest, p), fault.Reason
			default:
				p.fail("%s (on %s)", fault.Reason, rel.plan.disks[disk])
				p.amend = true
			}
		}
		return rest, why, nil
	})
}

// tell announces where the items are, and then gives readers of the old place time to finish.
func (rel *release) tell(items []*parting, place func(*parting) (on, leaving []int32)) error {
	if len(rel.announcers) == 0 && rel.node.config.DeleteGrace == 0 {
		return nil
	}
	var placements []Placement
	deleting := false
	for _, p := range items {
		on, leaving := place(p)
		if len(on) == 0 || p.move.Kind == planner.Directory {
			continue
		}
		deleting = deleting || len(leaving) > 0
		for _, name := range p.move.Names {
			placement := rel.plan.placement(rel.id, name, rel.route, on)
			placement.Removed = rel.plan.names(leaving)
			placements = append(placements, placement)
		}
	}
	if err := rel.announce(rel.ctx, placements); err != nil || !deleting {
		return err
	}
	return link.Sleep(rel.ctx, rel.node.config.DeleteGrace)
}

func (rel *release) withdraw() error {
	return rel.tell(rel.where(func(*parting) bool { return true }), func(p *parting) (on, leaving []int32) {
		p.withdrawn = true
		for _, disk := range p.holders() {
			if slices.ContainsFunc(rel.pairs, func(pair pair) bool { return pair.surplus == disk }) {
				leaving = append(leaving, disk)
			} else {
				on = append(on, disk)
			}
		}
		return on, leaving
	})
}

func (rel *release) authorise() error {
	progress := &statev1.Progress{Pass: uint32(rel.pass)}
	for _, pair := range rel.pairs {
		progress.DeletingFrom = append(progress.DeletingFrom, pair.surplus)
	}
	for _, p := range rel.where(func(*parting) bool { return len(rel.pairs) > 0 }) {
		progress.Deleting = append(progress.Deleting, uint32(p.index))
	}
	if len(progress.Deleting) == 0 {
		return nil
	}
	return rel.progress(progress)
}
