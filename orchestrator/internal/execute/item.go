package execute

import (
	"bytes"
	"fmt"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/planner"
)

// item is one move in a deletion.
type item struct {
	index int32
	move  *planner.Move
	names [][]byte
	state itemState
	// reason tells people why it stopped.
	reason string
	// inUse is set if it stopped because a program has its source open, or has changed or removed it.
	inUse bool

	// arrivals has the new copy of each hop, or nil.
	arrivals []*linkv1.Arrival
	// carried is what an earlier pass or migration left unfinished, or nil.
	carried *ledger.Move
	copies  []knownCopy
	// mustRead is set once the operator's trust has been found not to cover it.
	mustRead bool

	// begun are the disks where a delete was ordered and its outcome is not known.
	begun []int32
	// removed are the disks that no longer hold it, the first removedBefore of them since an earlier stage.
	removed       []int32
	removedBefore int
	// lost are the disks whose copies vanished, or could not be confirmed.
	lost []int32
	// stale are the disks with a new copy whose source has changed or vanished since.
	stale []int32

	announcement announcement
}

// knownCopy is what is known of one disk's copy.
type knownCopy struct {
	disk  int32
	proof *linkv1.Proof
	// condition is nil until the copy has been asked about.
	condition *linkv1.Condition
}

// copyProofOf describes the copy that a transfer made.
func copyProofOf(arrival *linkv1.Arrival) *linkv1.Proof {
	return &linkv1.Proof{Version: arrival.Copy, Digest: arrival.Source.Digest, Size: arrival.Source.Size}
}

// arrived takes what a hop's transfer proved on its way.
func (it *item) arrived(hop int, arrival *linkv1.Arrival) {
	it.arrivals[hop] = arrival
	it.on(it.move.Route.Hops[hop].From).proof = arrival.Source
	it.on(it.move.Route.Hops[hop].To).proof = copyProofOf(arrival)
}

// on returns what is known of a disk's copy. The pointer holds until the next call.
func (it *item) on(disk int32) *knownCopy {
	for i := range it.copies {
		if it.copies[i].disk == disk {
			return &it.copies[i]
		}
	}

	it.copies = append(it.copies, knownCopy{disk: disk})
	return &it.copies[len(it.copies)-1]
}

func (it *item) wasRead(disk int32) bool { return len(it.on(disk).proof.GetDigest()) > 0 }

// renew notes a newer version of a copy with the same content, if there is one.
func (it *item) renew(disk int32, version []byte) {
	if len(version) == 0 {
		return
	}

	known := it.on(disk)
	known.proof = &linkv1.Proof{Version: version, Digest: known.proof.GetDigest(), Size: known.proof.GetSize()}
}

// distrust has the copies that were taken on trust read after all.
func (it *item) distrust() {
	it.mustRead = true
	for i := range it.copies {
		if !it.wasRead(it.copies[i].disk) {
			it.copies[i].proof = nil
		}
	}
}

func (it *item) underWay() bool { return it.state == itemUnderWay }

// stop keeps the first reason.
func (it *item) stop(format string, args ...any) {
	if it.underWay() {
		it.state = itemStopped
		it.reason = fmt.Sprintf(format, args...)
	}
}

// stopFor stops the item because of a fault in reading or deleting its source.
func (it *item) stopFor(fault *linkv1.Fault, format string, args ...any) {
	if it.underWay() {
		it.inUse = meansInUse(fault)
	}
	it.stop(format, args...)
}

// meansInUse reports whether a fault says that a program has a file open, or has changed or removed it.
func meansInUse(fault *linkv1.Fault) bool {
	code := fault.GetCode()
	return code == linkv1.Fault_CODE_BUSY || code == linkv1.Fault_CODE_CHANGED || code == linkv1.Fault_CODE_GONE
}

func (it *item) isRemoved(disk int32) bool { return slices.Contains(it.removed, disk) }

// needsCorrection reports whether applications have to be told where a stopped item really is.
func (it *item) needsCorrection() bool {
	if it.announcement == unannounced {
		return slices.ContainsFunc(it.arrivals, func(a *linkv1.Arrival) bool { return a != nil })
	}
	return it.announcement == announced
}

// hasCopyFrom reports whether Drover has copied the item from a disk, in this pass or in an unfinished move.
func (it *item) hasCopyFrom(disk int32, name string) bool {
	if slices.ContainsFunc(it.carried.GetCopies(), func(c *ledger.Copy) bool { return c.From == name }) {
		return true
	}

	for i, hop := range it.move.Route.Hops {
		if hop.From == disk && it.arrivals[i] != nil {
			return true
		}
	}
	return false
}

// descendsFrom reports whether this pass wrote the copy on a disk from the one on origin, perhaps by way of others.
func (it *item) descendsFrom(disk, origin int32) bool {
	hop := hopTo(it.move.Route, disk)
	if hop < 0 || it.arrivals[hop] == nil || it.arrivals[hop].Existed {
		return false
	}

	from := it.move.Route.Hops[hop].From
	return from == origin || it.descendsFrom(from, origin)
}

// madeFromOneVersion reports whether a hop read the same version of its source as every other hop from there.
func (it *item) madeFromOneVersion(hop int) bool {
	hops := it.move.Route.Hops
	read := it.arrivals[hop].Source

	for i, other := range it.arrivals {
		if other == nil || hops[i].From != hops[hop].From || it.move.Kind == planner.Directory {
			continue
		}
		if !link.SameState(other.Source.Version, read.Version) || !bytes.Equal(other.Source.Digest, read.Digest) {
			return false
		}
	}
	return true
}

// markStale notes the copies that came from a source which is no longer as it was read.
func (it *item) markStale(source int32) {
	// A copy that has vouched for a deleted one has to stay, stale or not.
	if len(it.removed) > it.removedBefore || slices.ContainsFunc(it.begun, func(disk int32) bool { return disk != source }) {
		return
	}

	for _, hop := range it.move.Route.Hops {
		if it.stemsFrom(hop.To, source) && !it.isRemoved(hop.To) && !slices.Contains(it.stale, hop.To) {
			it.stale = append(it.stale, hop.To)
		}
	}
}

// holders are the disks that have a copy now.
func (it *item) holders() []int32 {
	on := slices.Clone(it.move.Route.Holders)
	for i, arrival := range it.arrivals {
		if arrival != nil {
			on = append(on, it.move.Route.Hops[i].To)
		}
	}

	slices.Sort(on)
	without := slices.Concat(it.removed, it.lost, it.stale)
	return slices.DeleteFunc(on, func(disk int32) bool { return slices.Contains(without, disk) })
}

func (it *item) problems() []*droverv1.Problem {
	problems := problem.WithEach(it.move.Names, it.reason)
	for _, p := range problems {
		p.Skipped = it.inUse
	}
	return problems
}

func problemsOf(items []*item) (problems []*droverv1.Problem) {
	for _, it := range items {
		problems = append(problems, it.problems()...)
	}
	return problems
}

func claimsOf(items []*item, disk int32) []*linkv1.Claim {
	claims := make([]*linkv1.Claim, len(items))
	for i, it := range items {
		claims[i] = &linkv1.Claim{
			Names: it.names,
			Kind:  linkv1.Kind(it.move.Kind),
			Proof: it.on(disk).proof,
			Begun: slices.Contains(it.begun, disk),
		}
	}
	return claims
}

func where(items []*item, chosen func(*item) bool) (found []*item) {
	for _, it := range items {
		if chosen(it) {
			found = append(found, it)
		}
	}
	return found
}
