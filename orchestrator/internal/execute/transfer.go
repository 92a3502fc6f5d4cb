package execute

import (
	"cmp"
	"slices"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
	"github.com/drover/drover/planner"
)

// transferTries is kept for a transfer between one attempt and the next.
type transferTries struct {
	tries  wait.Tries
	notice wait.Notice
}

// verdict is what one attempt at a transfer comes to.
type verdict struct {
	evidence []*statev1.Evidence
	// again is set if some pieces are to be tried once more, after the pause.
	again bool
	pause time.Duration
	// setback is set if they are to go to another disk instead.
	setback *statev1.Setback
}

func (r *Run) startTransfer(t int) {
	transfer := &r.plan.Transfers[t]
	pieces := r.outstanding(transfer)
	if len(pieces) == 0 {
		r.endTransfer(t)
		return
	}

	for _, piece := range pieces {
		r.stateOf(piece.Move).inFlight++
	}
	if r.retrying[t] == nil {
		r.retrying[t] = &transferTries{notice: r.executor.Retrier.Board.NewNotice()}
	}
	tries := r.retrying[t]
	next := r.readAheadAfter(t)

	r.meter.start(transfer)
	r.observer.Run(transfer, 1)
	r.spawn(func() (func(), error) { return r.attemptTransfer(t, pieces, next, tries) })
}

// attemptTransfer runs in a goroutine of its own.
func (r *Run) attemptTransfer(t int, pieces, next []planner.Piece, tries *transferTries) (then func(), err error) {
	transfer := &r.plan.Transfers[t]
	hop := planner.Hop{From: transfer.From, To: transfer.To}

	freeSlots, err := r.deleter.slots.take(r.ctx, hop.From, hop.To)
	if err != nil {
		return nil, err
	}

	began := time.Now()
	grant := &linkv1.Grant{Pieces: r.onTheWire(pieces), Next: r.onTheWire(next)}
	arrivals, err := r.orderTransfer(uint64(t)+1, hop, pieces, grant, &linkv1.TransferRequest{})
	freeSlots()
	if err != nil && r.ctx.Err() != nil {
		return nil, r.ctx.Err()
	}
	r.executor.TimeTransfer(time.Since(began))

	v := r.judgeAttempt(hop.To, pieces, arrivals, err, tries)
	if v.again {
		r.executor.Retrier.Count()
	}

	// The slots are free now. The commit need not keep them.
	r.events <- func() { r.stopTransfer(t, v.again) }

	then = func() {
		r.absorb(v.evidence, pieces)
		r.setback = cmp.Or(r.setback, v.setback)
		if v.again && v.setback == nil {
			r.after(v.pause, func() { r.queue.Ready(t) })
		}
	}
	return then, r.commitEvidence(v.evidence)
}

func (r *Run) onTheWire(pieces []planner.Piece) []*linkv1.Piece {
	all := make([]*linkv1.Piece, len(pieces))
	for i, piece := range pieces {
		move := &r.plan.Moves[piece.Move]
		granted := &linkv1.Piece{Names: plans.NamesOf(move), Kind: linkv1.Kind(move.Kind)}

		if piece.Length != move.Size {
			granted.Ranged = true
			granted.Offset = piece.Offset
			granted.Length = piece.Length
			granted.Size = move.Size
		}
		all[i] = granted
	}
	return all
}

// orderTransfer has a hop's receiver fetch the pieces, and returns an arrival for each.
func (r *Run) orderTransfer(job uint64, hop planner.Hop, pieces []planner.Piece, grant *linkv1.Grant, request *linkv1.TransferRequest) ([]*linkv1.Arrival, error) {
	from := r.plan.DiskNames[hop.From]
	to := r.plan.DiskNames[hop.To]
	if r.executor.Journal.Aliased(from, to) {
		refused := failedArrival(linkv1.Fault_CODE_ALIASED, aliasReason(from, to))
		return slices.Repeat([]*linkv1.Arrival{refused}, len(pieces)), nil
	}

	grant.CrossesHosts = r.disks[hop.From].Host != r.disks[hop.To].Host
	request.Folders = append(r.originFolders(pieces), r.relayedFolders(hop, pieces)...)
	arrivals, err := r.executor.Agents.Transfer(r.ctx, from, to, job, grant, request)
	if err != nil {
		if link.MayHavePlaced(err) {
			r.commitUnanswered(hop, pieces)
		}
		return nil, err
	}

	// A copy can fail after it got its name, as when its directory cannot be synced.
	var failed []planner.Piece
	for i, arrival := range arrivals {
		if arrival.GetFault().GetCode() == linkv1.Fault_CODE_FAILED {
			failed = append(failed, pieces[i])
		}
	}
	r.commitUnanswered(hop, failed)
	return arrivals, nil
}

func failedArrival(code linkv1.Fault_Code, reason string) *linkv1.Arrival {
	return &linkv1.Arrival{Fault: &linkv1.Fault{Code: code, Reason: link.Text(reason)}}
}

// originFolders returns the directories that pieces which leave a parking disk had at their origin.
func (r *Run) originFolders(pieces []planner.Piece) (folders []*linkv1.FolderMeta) {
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

// commitUnanswered notes, once for each copy, that it may be on its disk although no answer said so.
func (r *Run) commitUnanswered(hop planner.Hop, pieces []planner.Piece) {
	var evidence []*statev1.Evidence
	for _, piece := range pieces {
		if piece.Length != r.plan.Moves[piece.Move].Size {
			continue // a range is only staged
		}

		_, known := r.unanswered.LoadOrStore(copyKey{piece.Move, hop.To}, true)
		if !known {
			evidence = append(evidence, &statev1.Evidence{Move: uint32(piece.Move), Disk: hop.To, Kind: statev1.Evidence_KIND_UNANSWERED})
		}
	}

	// A commit fails only with the term, and a later term presumes nothing.
	_ = r.commitEvidence(evidence)
}

// judgeAttempt turns an attempt's outcome into evidence, and says whether some of the transfer is to be tried again.
func (r *Run) judgeAttempt(to int32, pieces []planner.Piece, arrivals []*linkv1.Arrival, err error, t *transferTries) (v verdict) {
	t.notice.Clear()

	if err != nil {
		v.pause, v.again = t.tries.After(err, r.executor.Settings.Patience)
		if v.again {
			t.notice.Show(r.plan.Moves[pieces[0].Move].Names[0], link.Message(err))
			return v
		}

		refused := failedArrival(linkv1.Fault_CODE_REFUSED, link.Message(err))
		arrivals = slices.Repeat([]*linkv1.Arrival{refused}, len(pieces))
	}

	v.setback = r.findSetback(to, arrivals, t.tries.IsLast())
	for i, piece := range pieces {
		fault := arrivals[i].Fault
		if v.setback != nil && isDestinations(fault) {
			v.again = true
			continue
		}
		if fault == nil || !mayPass(fault) || t.tries.IsLast() {
			v.evidence = append(v.evidence, r.evidenceOf(to, piece, arrivals[i]))
			continue
		}

		if !v.again {
			t.notice.ShowPassing(r.plan.Moves[piece.Move].Names[0], "to be tried again: "+fault.Reason)
		}
		v.again = true
	}

	if v.again && v.setback == nil {
		v.pause = t.tries.AfterFault()
	}
	return v
}

func isDestinations(fault *linkv1.Fault) bool {
	return fault.GetCause() == linkv1.Fault_CAUSE_FULL || fault.GetCause() == linkv1.Fault_CAUSE_DAMAGED
}

// findSetback asks whether the goal would rather choose again. An I/O error gets its tries first.
func (r *Run) findSetback(to int32, arrivals []*linkv1.Arrival, lastTry bool) *statev1.Setback {
	i := slices.IndexFunc(arrivals, func(a *linkv1.Arrival) bool {
		return isDestinations(a.Fault) && (lastTry || a.Fault.Cause == linkv1.Fault_CAUSE_FULL)
	})
	if i < 0 || r.executor.SetbackFor == nil {
		return nil
	}
	return r.executor.SetbackFor(r.plan.DiskNames[to], arrivals[i].Fault)
}

// mayPass reports whether a fault is worth another try. A disk that could not read a file has tried often enough.
func mayPass(fault *linkv1.Fault) bool {
	if fault.Cause == linkv1.Fault_CAUSE_UNREADABLE {
		return false
	}
	return fault.Code == linkv1.Fault_CODE_FAILED || fault.Code == linkv1.Fault_CODE_BUSY || fault.Code == linkv1.Fault_CODE_CHANGED
}

func (r *Run) evidenceOf(to int32, piece planner.Piece, arrival *linkv1.Arrival) *statev1.Evidence {
	e := &statev1.Evidence{Move: uint32(piece.Move), Disk: to, Offset: piece.Offset, Bytes: piece.Length, Arrival: arrival}

	switch {
	case arrival.Fault != nil:
		e.Kind = statev1.Evidence_KIND_FAILED
		e.Bytes = 0
	case piece.Length != r.plan.Moves[piece.Move].Size:
		e.Kind = statev1.Evidence_KIND_RANGE
	default:
		e.Kind = statev1.Evidence_KIND_PLACED
	}
	return e
}

// commitEvidence commits even if the run is over: finished work is not to be done again.
func (r *Run) commitEvidence(evidence []*statev1.Evidence) error {
	if len(evidence) == 0 {
		return nil
	}
	return r.executor.Journal.CommitProgress(&statev1.Progress{Pass: uint32(r.pass.Number), Evidence: evidence})
}

// stopTransfer frees an attempt's slots.
func (r *Run) stopTransfer(t int, again bool) {
	r.meter.stop(&r.plan.Transfers[t])
	r.observer.Run(&r.plan.Transfers[t], -1)

	if again {
		r.queue.Hold(t)
		return
	}
	r.endTransfer(t)
}

func (r *Run) endTransfer(t int) {
	if tries := r.retrying[t]; tries != nil {
		tries.notice.Clear()
		delete(r.retrying, t)
	}

	r.meter.end(&r.plan.Transfers[t])
	r.observer.End(&r.plan.Transfers[t])
	r.queue.Done(t, time.Since(r.began))
}

// absorb takes in the committed outcome of pieces that were under way.
func (r *Run) absorb(evidence []*statev1.Evidence, pieces []planner.Piece) {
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
