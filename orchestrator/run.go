package orchestrator

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/queue"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// run carries out one plan. All of its state follows from the plan and the
// committed progress, so any leader can take it up. One goroutine owns that
// state; the goroutines that call agents report back through post.
type run struct {
	*stint
	plan          *loadedPlan
	pass, repeats int
	disks         []planner.Disk
	queue         *queue.Queue
	copying       bool

	// carried holds what earlier passes and migrations left unfinished.
	carried *ledger.Ledger
	// since is when the migration began, and replicas are those that its first scan found.
	since    time.Time
	replicas map[uint64]bool
	// ancestries holds, by move, the directories of an item that is or will be parked.
	ancestries map[uint32]*statev1.Ancestry
	// authorised holds, by move, the disks where an earlier run may have deleted a copy.
	authorised map[int32][]int32

	// unanswered holds each copyKey that has been recorded as such.
	unanswered sync.Map

	settled statev1.Bits
	left    int
	// moves holds those that have begun and not ended.
	moves map[int32]*moveState
	// blocked counts, for a transfer out of a parking disk, the copies that have yet to get there.
	blocked    map[int]int
	dependents map[copyKey][]int
	tries      map[int]*retries
	deletions  deletions
	online     []bool
	// firstNeed is, for each disk, a move before which no unsettled one needs it.
	firstNeed []int

	ctx    context.Context
	began  time.Time
	events chan func()
	// busy counts the goroutines at work, and failed is the first commit that did not go through.
	busy    int
	failed  error
	workers sync.WaitGroup

	meter   meter
	outlook atomic.Pointer[outlook]
}

// copyKey is one disk's copy in one move.
type copyKey struct{ move, disk int32 }

type runOutcome int

const (
	allSettled runOutcome = iota
	// stuck means that what is left waits for space or ranges that will not come.
	stuck
	// lacksDisk means that a disk which is needed has been offline for the grace period.
	lacksDisk
)

// newRun takes up the committed plan. If the caller has that at hand, it is not decoded again.
func (s *stint) newRun(plan *loadedPlan) (*run, error) {
	r := &run{
		stint: s, plan: plan, moves: map[int32]*moveState{}, blocked: map[int]int{}, dependents: map[copyKey][]int{},
		tries: map[int]*retries{}, events: make(chan func(), 64), began: time.Now(), authorised: map[int32][]int32{},
	}
	var blob string
	var failed statev1.Bits
	var evidence []*statev1.Evidence // which the machine never changes in place
	s.migration(func(m *statev1.Migration) {
		if r.pass, r.repeats = len(m.Plans), int(m.Repeats); r.pass > 0 {
			blob = m.Plans[r.pass-1].PlanBlob
		}
		r.settled, failed = slices.Clone(m.Settled), slices.Clone(m.Failed)
		for move, dossier := range m.Dossiers {
			evidence = append(evidence, dossier.Evidence...)
			r.authorised[int32(move)] = dossier.Deleting
		}
		r.since = beginningOf(m)
	})
	if err := r.loadHistory(); err != nil {
		return nil, err
	}
	if r.plan == nil {
		var err error
		if r.plan, err = s.loadPlan(blob); err != nil {
			return nil, err
		}
	}
	for _, name := range r.plan.disks {
		record := s.disk(name)
		r.disks = append(r.disks, planner.Disk{Name: name, Slots: int(record.SlotsInForce()), Bandwidth: s.bandwidth(record)})
		r.online, r.firstNeed = append(r.online, true), append(r.firstNeed, 0)
	}
	r.queue = queue.New(r.disks, r.plan.Plan, s.options.GetStrictRounds())
	r.deletions.init(r.disks)
	r.resume(failed, evidence)
	return r, nil
}

// beginningOf is when a migration was submitted, or else when the scan of its preview began.
func beginningOf(m *statev1.Migration) (began time.Time) {
	if len(m.Events) > 0 {
		began = m.Events[0].Time.AsTime()
	}
	if len(m.Plans) == 0 || m.Plans[0].Scanned == nil {
		return began
	}

	if scanned := link.TimeFrom(m.Plans[0].Scanned); scanned.Before(began) {
		return scanned
	}
	return began
}

// loadHistory reads what the run has to know of the time before its plan.
func (r *run) loadHistory() error {
	stored, err := r.machine.Ledger()
	if err != nil {
		return err
	}
	r.carried = ledger.New(stored)

	notes, err := r.notes()
	if err != nil || len(notes) == 0 {
		return err
	}
	r.ancestries = notes[len(notes)-1].Ancestries

	if r.options.GetTrustReplicas() {
		r.replicas = map[uint64]bool{}
		for _, replica := range notes[0].Replicas {
			r.replicas[replica] = true
		}
	}
	return nil
}

// resume brings the queue to where the committed progress says.
func (r *run) resume(failed statev1.Bits, evidence []*statev1.Evidence) {
	for i := range r.plan.Moves {
		if move := &r.plan.Moves[i]; !r.settled.Has(int32(i)) {
			r.left++
		} else if !failed.Has(int32(i)) {
			for _, disk := range r.deletions.of(move.Route).surplus {
				r.queue.Give(disk, move.Space)
			}
		}
	}
	for _, e := range evidence {
		r.learn(e)
	}
	r.meter.init(r.disks)
	r.meter.picture = r.newPicture(failed)
	for t := range r.plan.Transfers {
		transfer := &r.plan.Transfers[t]
		pieces := r.outstanding(transfer)
		if r.meter.add(transfer, pieces); len(pieces) == 0 {
			r.queue.Done(t, 0)
		}
		for _, piece := range pieces {
			if !slices.Contains(r.plan.Moves[piece.Move].Route.Holders, transfer.From) && !r.copyOf(piece.Move, transfer.From).ended() {
				key := copyKey{piece.Move, transfer.From}
				r.dependents[key] = append(r.dependents[key], t)
				r.blocked[t]++
				r.queue.Hold(t)
			}
		}
	}
}

// tickTime is how often a run looks at the clock.
const tickTime = 250 * time.Millisecond

// dispatch runs until it can do no more. Without copying, it only completes the moves whose copies have all arrived.
func (r *run) dispatch(ctx context.Context, copying bool) (runOutcome, error) {
	var cancel context.CancelFunc
	r.ctx, cancel = context.WithCancel(ctx)
	r.copying = copying
	r.picture.Store(r.meter.picture)
	r.run.Store(r)
	defer func() {
		cancel()
		for r.busy > 0 {
			(<-r.events)()
		}
		r.workers.Wait()
		r.run.Store(nil)
	}()
	for i := range r.plan.Moves {
		if r.moves[int32(i)] != nil || (copying && len(r.plan.Moves[i].Route.Hops) == 0) {
			r.advance(int32(i))
		}
	}
	tick, wake := time.NewTicker(tickTime), time.NewTimer(tickTime)
	defer tick.Stop()
	defer wake.Stop()
	changed := r.checkOnline()
	r.publishOutlook()
	for r.failed == nil {
		r.startWork()
		at, waking := r.queue.Wake()
		if waking && copying {
			wake.Reset(at - time.Since(r.began))
		} else if r.busy == 0 && (r.left == 0 || !copying) {
			return allSettled, nil
		} else if r.busy == 0 && len(r.neededOffline()) == 0 {
			return stuck, nil
		}
		select {
		case event := <-r.events:
			// Transfers that end together free their slots together.
			for event(); len(r.events) > 0; {
				(<-r.events)()
			}
		case <-changed:
			changed = r.checkOnline()
		case <-wake.C:
		case <-tick.C:
			r.publishOutlook()
			for _, disk := range r.neededOffline() {
				if time.Since(r.registry.status(r.plan.disks[disk]).since) > r.node.config.Grace {
					return lacksDisk, nil
				}
			}
		case <-ctx.Done():
			return 0, ctx.Err()
		}
	}
	return 0, r.failed
}

func (r *run) startWork() {
	for r.copying {
		t, ok := r.queue.Next(time.Since(r.began))
		if !ok {
			break
		}
		r.startTransfer(t)
	}
	r.startDeletions()
}

// spawn runs work in a goroutine, and then what it returns in the run's own.
func (r *run) spawn(work func() (then func(), err error)) {
	if r.ctx.Err() != nil {
		return
	}
	r.busy++
	r.workers.Go(func() {
		then, err := work()
		r.post(func() {
			if r.busy--; err != nil && r.failed == nil {
				r.failed = err
			} else if err == nil && then != nil {
				then()
			}
		})
	})
}

func (r *run) post(event func()) { r.events <- event }

// after runs then in the run's goroutine once the pause is over.
func (r *run) after(pause time.Duration, then func()) {
	r.spawn(func() (func(), error) { return then, link.Sleep(r.ctx, pause) })
}

func (r *run) checkOnline() (changed <-chan struct{}) {
	changed = r.registry.changes.next()
	for i, name := range r.plan.disks {
		if online := r.registry.status(name).contact != nil; online != r.online[i] {
			r.online[i] = online
			r.queue.SetOnline(int32(i), online)
		}
	}
	return changed
}

// neededOffline returns the offline disks that an unsettled move involves.
func (r *run) neededOffline() (needed []int32) {
	for disk, online := range r.online {
		if online {
			continue
		}
		// Moves only ever settle, so the search goes on from where it stopped.
		i := &r.firstNeed[disk]
		for *i < len(r.plan.Moves) && (r.settled.Has(int32(*i)) || !slices.Contains(r.deletions.of(r.plan.Moves[*i].Route).needs, int32(disk))) {
			*i++
		}
		if *i < len(r.plan.Moves) {
			needed = append(needed, int32(disk))
		}
	}
	return needed
}

// unsettled returns a problem for each item whose move has not ended.
func (r *run) unsettled(reason string) (problems []*droverv1.Problem) {
	for i := range r.plan.Moves {
		if r.settled.Has(int32(i)) {
			continue
		}
		for _, name := range r.plan.Moves[i].Names {
			problems = append(problems, problemOf(name, reason))
		}
	}
	return problems
}
