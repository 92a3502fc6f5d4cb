package orchestrator

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// revokeTime is how long the ends of an abandoned transfer get to say that it is over.
const revokeTime = 2 * time.Second

func namesOf(move *planner.Move) [][]byte {
	names := make([][]byte, len(move.Names))
	for i, name := range move.Names {
		names[i] = []byte(name)
	}
	return names
}

func (r *run) startTransfer(t int) {
	transfer := &r.plan.Transfers[t]
	pieces := r.outstanding(transfer)
	if len(pieces) == 0 {
		r.meter.end(transfer)
		r.queue.Done(t, time.Since(r.began))
		return
	}
	for _, piece := range pieces {
		r.stateOf(piece.Move).inFlight++
	}
	tries := r.tries[t]
	if tries == nil {
		tries = &retries{}
	}
	r.meter.start(transfer)
	job := uint64(t) + 1
	r.spawn(func() (func(), error) {
		grant := &linkv1.Grant{Pieces: make([]*linkv1.Piece, len(pieces))}
		for i, p := range pieces {
			move := &r.plan.Moves[p.Move]
			grant.Pieces[i] = &linkv1.Piece{Names: namesOf(move), Kind: linkv1.Kind(move.Kind)}
			if g := grant.Pieces[i]; p.Length != move.Size {
				g.Ranged, g.Offset, g.Length, g.Size = true, p.Offset, p.Length, move.Size
			}
		}
		began := time.Now()
		arrivals, err := r.transfer(job, planner.Hop{From: transfer.From, To: transfer.To}, pieces, grant, &linkv1.TransferRequest{})
		if err != nil && r.ctx.Err() != nil {
			return nil, r.ctx.Err()
		}
		r.node.metrics.transfers.Observe(time.Since(began).Seconds())
		evidence, pause, again := r.weigh(job, transfer, pieces, arrivals, err, tries)
		// The slots are free now; the commit need not keep them.
		r.post(func() {
			if r.meter.stop(transfer); again {
				r.tries[t] = tries
				r.queue.Hold(t)
			} else {
				delete(r.tries, t)
				r.meter.end(transfer)
				r.queue.Done(t, time.Since(r.began))
			}
		})
		return func() {
			r.absorb(evidence, pieces)
			if again {
				r.after(pause, func() { r.queue.Ready(t) })
			}
		}, r.record(evidence)
	})
}

// record commits evidence. It does so even if the stint is over: finished work is not to be done again.
func (r *run) record(evidence []*statev1.Evidence) error {
	if len(evidence) == 0 {
		return nil
	}
	return r.progress(&statev1.Progress{Pass: uint32(r.pass), Evidence: evidence})
}

func (r *run) absorb(evidence []*statev1.Evidence, pieces []planner.Piece) {
	for _, e := range evidence {
		r.learn(e)
	}
	for _, piece := range pieces {
		if state := r.moves[piece.Move]; state != nil {
			state.inFlight--
			r.advance(piece.Move)
		}
	}
}

// mayPass reports whether a fault is worth another try.
func mayPass(fault *linkv1.Fault) bool {
	return fault.Code == linkv1.Fault_CODE_FAILED || fault.Code == linkv1.Fault_CODE_BUSY || fault.Code == linkv1.Fault_CODE_CHANGED
}

// weigh turns an attempt's outcome into evidence, and says whether some of the transfer is to be tried again.
func (r *run) weigh(job uint64, t *planner.Transfer, pieces []planner.Piece, arrivals []*linkv1.Arrival, err error, tries *retries) (evidence []*statev1.Evidence, pause time.Duration, again bool) {
	r.setWait(job, "", "")
	if err != nil {
		if pause, again = tries.after(err, r.node.config.Patience); again {
			r.node.metrics.retries.Inc()
			r.setWait(job, r.plan.Moves[pieces[0].Move].Names[0], link.Message(err))
			return nil, pause, true
		}
	}
	for i, piece := range pieces {
		move := &r.plan.Moves[piece.Move]
		e := &statev1.Evidence{Move: uint32(piece.Move), Disk: t.To, Kind: statev1.Evidence_KIND_PLACED, Offset: piece.Offset, Bytes: piece.Length}
		if err != nil {
			e.Arrival = &linkv1.Arrival{Fault: &linkv1.Fault{Code: linkv1.Fault_CODE_REFUSED, Reason: link.Text(link.Message(err))}}
		} else {
			e.Arrival = arrivals[i]
		}
		switch fault := e.Arrival.Fault; {
		case fault != nil && mayPass(fault) && tries.faults+1 < maxTries:
			if !again {
				r.setWait(job, move.Names[0], "to be tried again: "+fault.Reason)
			}
			again = true
			continue
		case fault != nil:
			e.Kind, e.Bytes = statev1.Evidence_KIND_FAILED, 0
		case piece.Length != move.Size:
			e.Kind = statev1.Evidence_KIND_RANGE
		}
		evidence = append(evidence, e)
	}
	if again {
		r.node.metrics.retries.Inc()
		pause = backoff(tries.faults)
		tries.faults++
	}
	return evidence, pause, again
}

// transfer grants the pieces to the receiver and orders it to fetch them.
func (r *run) transfer(job uint64, hop planner.Hop, pieces []planner.Piece, grant *linkv1.Grant, request *linkv1.TransferRequest) ([]*linkv1.Arrival, error) {
	if r.areAliased(hop.From, hop.To) {
		refused := &linkv1.Arrival{Fault: &linkv1.Fault{Code: linkv1.Fault_CODE_ALIASED, Reason: r.aliasReason(hop.From, hop.To)}}
		return slices.Repeat([]*linkv1.Arrival{refused}, len(pieces)), nil
	}

	request.Folders = r.originFolders(pieces)
	source, order, err := r.address(r.ctx, r.plan.disks[hop.From], job)
	if err != nil {
		return nil, err
	}
	grant.Order = order
	receiver, order, err := r.address(r.ctx, r.plan.disks[hop.To], job)
	if err != nil {
		return nil, err
	}
	grant.Reader = receiver.endpoint.Credential
	encoded, err := proto.Marshal(grant)
	if err != nil {
		return nil, err
	}
	request.Order, request.Ticket = order, &linkv1.Ticket{Grant: encoded, Mac: link.Sign(source.key, encoded)}
	request.SourceAddress, request.SourceCredential = source.endpoint.Address, source.endpoint.Credential

	ctx, cancel := joined(receiver.ctx, source.ctx)
	defer cancel()
	// When the run ends, the transfer is revoked rather than hung up on, so that what it has placed is reported.
	revoked := make(chan struct{})
	stop := context.AfterFunc(r.ctx, func() {
		defer close(revoked)
		late := time.AfterFunc(revokeTime, cancel)
		r.revokeAt(job, hop.To)
		<-ctx.Done()
		late.Stop()
	})
	response, err := receiver.agent.Transfer(ctx, request)
	if cancel(); !stop() {
		<-revoked
	}
	if err == nil && (len(response.Arrivals) != len(grant.Pieces) || slices.ContainsFunc(response.Arrivals, unproven)) {
		err = errors.New("the receiver's answer is garbled")
	}
	if err != nil {
		// An end that is stuck on the other would keep its slot.
		r.revokeAt(job, hop.From, hop.To)
		if link.MayHavePlaced(err) {
			r.recordUnanswered(hop, pieces)
		}
		return nil, connect.NewError(connect.CodeOf(err), fmt.Errorf("from %s to %s: %s", r.plan.disks[hop.From], r.plan.disks[hop.To], link.Message(err)))
	}

	// A copy can fail after it got its name, as when its directory cannot be synced.
	var failed []planner.Piece
	for i, arrival := range response.Arrivals {
		if arrival.GetFault().GetCode() == linkv1.Fault_CODE_FAILED {
			failed = append(failed, pieces[i])
		}
	}
	r.recordUnanswered(hop, failed)
	return response.Arrivals, nil
}

// originFolders returns the directories that pieces which leave a parking disk had at their origin.
func (r *run) originFolders(pieces []planner.Piece) (folders []*linkv1.FolderMeta) {
	if len(r.ancestries) == 0 {
		return nil
	}

	seen := map[string]bool{}
	for _, piece := range pieces {
		for _, folder := range r.ancestries[uint32(piece.Move)].GetFolders() {
			if !seen[string(folder.Name)] {
				seen[string(folder.Name)] = true
				folders = append(folders, folder)
			}
		}
	}
	return folders
}

// recordUnanswered notes, once for each copy, that it may be on its disk although no answer said so.
func (r *run) recordUnanswered(hop planner.Hop, pieces []planner.Piece) {
	var evidence []*statev1.Evidence
	for _, piece := range pieces {
		if piece.Length != r.plan.Moves[piece.Move].Size {
			continue // a range is only staged
		}
		if _, known := r.unanswered.LoadOrStore(copyKey{piece.Move, hop.To}, true); !known {
			evidence = append(evidence, &statev1.Evidence{Move: uint32(piece.Move), Disk: hop.To, Kind: statev1.Evidence_KIND_UNANSWERED})
		}
	}

	// A commit fails only with the term, and a later term presumes nothing.
	_ = r.record(evidence)
}

func unproven(a *linkv1.Arrival) bool {
	return a.GetFault() == nil && len(a.GetSource().GetDigest()) == 0
}

// revokeAt is only a courtesy: the job's next attempt, or the next fence, ends the same work.
func (r *run) revokeAt(job uint64, disks ...int32) {
	ctx, cancel := context.WithTimeout(r.leader.ctx, revokeTime)
	defer cancel()
	var calls sync.WaitGroup
	for _, disk := range disks {
		calls.Go(func() { _ = r.send(ctx, r.plan.disks[disk], job, revoke) })
	}
	calls.Wait()
}

// startSeal has the receiver make a file of a hop's ranges.
func (r *run) startSeal(move int32, hop planner.Hop, c *copyState) {
	m := &r.plan.Moves[move]
	var ranges []*linkv1.Range
	version, mixed := c.ranges[0].GetArrival().GetSource().GetVersion(), false
	for _, offset := range slices.Sorted(maps.Keys(c.ranges)) {
		e := c.ranges[offset]
		ranges = append(ranges, &linkv1.Range{Offset: offset, Length: e.Bytes, Digest: e.Arrival.Source.Digest})
		mixed = mixed || !bytes.Equal(e.Arrival.Source.Version, version)
	}
	r.moves[move].inFlight++
	r.spawn(func() (func(), error) {
		arrival := &linkv1.Arrival{Fault: &linkv1.Fault{Code: linkv1.Fault_CODE_CHANGED, Reason: "it changed during its move"}}
		if job := r.newJob(); !mixed {
			err := r.insist(r.ctx, r.node.config.Patience, func(bool) error {
				grant := &linkv1.Grant{Seal: true, Pieces: []*linkv1.Piece{{Names: namesOf(m)}}}
				arrivals, err := r.transfer(job, hop, []planner.Piece{{Move: move, Length: m.Size}}, grant, &linkv1.TransferRequest{Version: version, Ranges: ranges})
				if err != nil {
					return err
				} else if arrival = arrivals[0]; arrival.Fault != nil && mayPass(arrival.Fault) && arrival.Fault.Code != linkv1.Fault_CODE_CHANGED {
					return connect.NewError(connect.CodeInternal, errors.New(arrival.Fault.Reason))
				}
				return nil
			})
			if err != nil && r.ctx.Err() != nil {
				return nil, r.ctx.Err()
			} else if err != nil {
				arrival = &linkv1.Arrival{Fault: &linkv1.Fault{Code: linkv1.Fault_CODE_FAILED, Reason: link.Text(link.Message(err))}}
			}
		}
		evidence := []*statev1.Evidence{{Move: uint32(move), Disk: hop.To, Kind: statev1.Evidence_KIND_PLACED, Bytes: m.Size, Arrival: arrival}}
		if arrival.Fault.GetCode() == linkv1.Fault_CODE_LOST {
			evidence = nil
		} else if arrival.Fault != nil {
			evidence[0].Kind, evidence[0].Bytes = statev1.Evidence_KIND_FAILED, 0
		}
		return func() { r.absorb(evidence, []planner.Piece{{Move: move}}) }, r.record(evidence)
	})
}
