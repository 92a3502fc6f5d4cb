package execute

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/queue"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Run carries out one plan. All of its state follows from the plan and the
// committed progress, so any leader can take it up. One goroutine owns that
// state. The goroutines that call agents report back through events.
type Run struct {
	executor *Executor
	pass     plans.Pass
	plan     *plans.Plan
	disks    []planner.Disk
	queue    *queue.Queue
	observer Observer
	// ancestries holds, by move, the directories of an item that is or will be parked.
	ancestries map[uint32]*statev1.Ancestry
	// relayed holds the directories of the items that new copies pass on, by name.
	relayed map[string]*linkv1.FolderMeta

	// moves is nil for each that has not begun, or has ended. left counts all that have not ended.
	moves []*moveState
	left  int
	// blocked counts, for a transfer out of a parking disk, the copies that have yet to get there.
	blocked    map[int]int
	dependents map[copyKey][]int
	retrying   map[int]*transferTries
	// sentNext holds, for each transfer off a hard disk, the one that follows it there in the plan.
	sentNext map[int]int
	// unanswered holds each copyKey that has been recorded as such. Any goroutine may use it.
	unanswered sync.Map

	deleter   *deleter
	deletions deletionQueue

	online []bool
	// firstNeed is, for each disk, a move before which no unsettled one needs it.
	firstNeed []int

	ctx     context.Context
	copying bool
	began   time.Time
	events  chan func()
	// busy counts the goroutines at work, and failed is the first commit that did not go through.
	busy    int
	failed  error
	workers sync.WaitGroup
	setback *statev1.Setback

	meter    *meter
	emptying []emptying
	forecast atomic.Pointer[Forecast]
}

// Observer follows a run, as the status page does.
type Observer interface {
	// Run is called with 1 when a transfer starts, and with -1 when it stops. End is called once it is over for good.
	Run(t *planner.Transfer, change int32)
	End(t *planner.Transfer)
	Settle(move *planner.Move, arrived bool)
}

// Outcome is why a run can do no more.
type Outcome int

// The outcomes.
const (
	AllSettled Outcome = iota
	// Stuck means that what is left waits for space or ranges that will not come.
	Stuck
	// LacksDisk means that a disk which is needed has been offline for the grace period.
	LacksDisk
	// SetBack means that a destination has filled up or failed; see [Run.Setback].
	SetBack
)

// tickTime is how often a run looks at the clock.
const tickTime = 250 * time.Millisecond

// Dispatch starts transfers and deletions until it can do no more.
func (r *Run) Dispatch(ctx context.Context) (Outcome, error) {
	r.copying = true
	return r.dispatch(ctx)
}

// WindDown copies nothing. It completes the moves whose copies have all arrived.
func (r *Run) WindDown(ctx context.Context) error {
	_, err := r.dispatch(ctx)
	return err
}

func (r *Run) dispatch(ctx context.Context) (Outcome, error) {
	ctx, cancel := context.WithCancel(ctx)
	r.ctx = ctx
	defer r.awaitWorkers()
	defer cancel()

	for i := range int32(len(r.plan.Moves)) {
		onlyDeletes := len(r.plan.Moves[i].Route.Hops) == 0
		if r.moves[i] != nil || (r.copying && onlyDeletes) {
			r.advance(i)
		}
	}
	return r.loop()
}

func (r *Run) loop() (Outcome, error) {
	tick := time.NewTicker(tickTime)
	defer tick.Stop()
	wake := time.NewTimer(tickTime)
	defer wake.Stop()

	disksChanged := r.checkOnline()
	r.updateForecast()

	for r.failed == nil {
		if r.setback != nil {
			return SetBack, nil
		}
		r.startWork()

		at, paced := r.queue.Wake()
		switch {
		case paced && r.copying:
			wake.Reset(at - time.Since(r.began))
		case r.busy == 0 && (r.left == 0 || !r.copying):
			return AllSettled, nil
		case r.busy == 0 && len(r.neededOffline()) == 0:
			return Stuck, nil
		}

		select {
		case event := <-r.events:
			r.handle(event)
		case <-disksChanged:
			disksChanged = r.checkOnline()
		case <-wake.C:
		case <-tick.C:
			r.updateForecast()
			if r.lacksDisk() {
				return LacksDisk, nil
			}
		case <-r.ctx.Done():
			return 0, r.ctx.Err()
		}
	}
	return 0, r.failed
}

func (r *Run) startWork() {
	for r.copying {
		t, ok := r.queue.Next(time.Since(r.began))
		if !ok {
			break
		}
		r.startTransfer(t)
	}

	r.startDeletions()
}

// handle runs an event and all that wait behind it, so that transfers that end together free their slots together.
func (r *Run) handle(event func()) {
	event()
	for len(r.events) > 0 {
		next := <-r.events
		next()
	}
}

// spawn runs work in a goroutine of its own. If that succeeds, the run's goroutine then calls what it returned.
func (r *Run) spawn(work func() (then func(), err error)) {
	if r.ctx.Err() != nil {
		return
	}

	r.busy++
	r.workers.Go(func() {
		then, err := work()
		r.events <- func() {
			r.busy--
			if err != nil {
				r.failed = cmp.Or(r.failed, err)
				return
			}
			then()
		}
	})
}

// after calls then in the run's goroutine once the pause is over.
func (r *Run) after(pause time.Duration, then func()) {
	r.spawn(func() (func(), error) { return then, link.Sleep(r.ctx, pause) })
}

func (r *Run) awaitWorkers() {
	for r.busy > 0 {
		r.handle(<-r.events)
	}
	r.workers.Wait()
}

// Setback is what ended a run with the outcome [SetBack].
func (r *Run) Setback() *statev1.Setback { return r.setback }

// Unsettled returns a problem for each item whose move has not ended.
func (r *Run) Unsettled(reason string) (problems []*droverv1.Problem) {
	for i := range r.plan.Moves {
		if !r.pass.Settled.Has(int32(i)) {
			problems = append(problems, problem.WithEach(r.plan.Moves[i].Names, reason)...)
		}
	}
	return problems
}
