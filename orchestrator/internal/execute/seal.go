package execute

import (
	"bytes"
	"maps"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
	"github.com/drover/drover/planner"
)

// A large file arrives in ranges. Once all are staged, a seal makes a file of them.

func (r *Run) startSeal(move int32, hop planner.Hop, c *copyState) {
	request, oneVersion := sealRequest(c.ranges)
	whole := planner.Piece{Move: move, Length: r.plan.Moves[move].Size}

	r.moves[move].inFlight++
	r.spawn(func() (func(), error) {
		arrival := failedArrival(linkv1.Fault_CODE_CHANGED, "it changed during its move")
		if oneVersion {
			arrival = r.seal(hop, whole, request)
		}
		if arrival == nil {
			return nil, r.ctx.Err()
		}

		// Ranges that were lost are no failure of the item. The next pass sends them again.
		var evidence []*statev1.Evidence
		if arrival.Fault.GetCode() != linkv1.Fault_CODE_LOST {
			evidence = append(evidence, r.evidenceOf(hop.To, whole, arrival))
		}
		return func() { r.absorb(evidence, []planner.Piece{whole}) }, r.commitEvidence(evidence)
	})
}

// sealRequest lists the ranges in order, and reports whether all were read from one version of their source.
func sealRequest(ranges map[int64]*statev1.Evidence) (request *linkv1.TransferRequest, oneVersion bool) {
	request = &linkv1.TransferRequest{Version: ranges[0].GetArrival().GetSource().GetVersion()}
	oneVersion = true

	for _, offset := range slices.Sorted(maps.Keys(ranges)) {
		e := ranges[offset]
		request.Ranges = append(request.Ranges, &linkv1.Range{Offset: offset, Length: e.Bytes, Digest: e.Arrival.Source.Digest})
		oneVersion = oneVersion && bytes.Equal(e.Arrival.Source.Version, request.Version)
	}
	return request, oneVersion
}

// seal returns nil if the run ended before a final answer came.
func (r *Run) seal(hop planner.Hop, whole planner.Piece, request *linkv1.TransferRequest) (arrival *linkv1.Arrival) {
	job := r.executor.Agents.NewJob()
	names := plans.NamesOf(&r.plan.Moves[whole.Move])

	err := r.executor.Retrier.Retry(r.ctx, r.executor.Settings.Patience, func(*wait.Tries) error {
		grant := &linkv1.Grant{Seal: true, Pieces: []*linkv1.Piece{{Names: names}}}
		arrivals, err := r.orderTransfer(job, hop, []planner.Piece{whole}, grant, proto.CloneOf(request))
		if err != nil {
			return err
		}

		// The staged ranges are of the old version, so a change cannot pass.
		fault := arrivals[0].Fault
		if fault != nil && mayPass(fault) && fault.Code != linkv1.Fault_CODE_CHANGED {
			return problem.Fault(fault.Reason)
		}

		arrival = arrivals[0]
		return nil
	})

	// An answer counts even if the run has ended: it may be the only word of a copy whose disk then goes offline.
	if arrival != nil {
		return arrival
	}
	if r.ctx.Err() != nil {
		return nil
	}
	return failedArrival(linkv1.Fault_CODE_FAILED, link.Message(err))
}
