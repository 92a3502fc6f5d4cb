package execute

import (
	"context"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
	"github.com/drover/drover/planner"
)

// The tests move an item called "f" between disks whose names are single letters. Disk p is for parking.
const (
	itemName    = "f"
	diskLetters = "abcp"
	term        = 7
	// deleteGrace is longer than any other pause, so it can be told from them.
	deleteGrace = 10 * time.Second
)

var (
	moveToB     = route("a", "b", "a>b")
	copyToB     = route("a", "ab", "a>b")
	moveToBAndC = route("a", "bc", "a>b", "a>c")
	mergeOnC    = route("ab", "c", "a>c")
	dropReplica = route("ab", "b")
	parkOnP     = route("a", "b", "a>p", "p>b")
)

// route takes disks as letters, and hops such as "a>b".
func route(holders, target string, hops ...string) *planner.Route {
	r := &planner.Route{Holders: numbersOf(holders), Target: numbersOf(target)}
	for _, hop := range hops {
		r.Hops = append(r.Hops, planner.Hop{From: numberOf(hop[:1]), To: numberOf(hop[2:])})
	}
	return r
}

func numberOf(disk string) int32 { return int32(strings.Index(diskLetters, disk)) }

func numbersOf(disks string) (numbers []int32) {
	for _, disk := range disks {
		numbers = append(numbers, numberOf(string(disk)))
	}
	return numbers
}

// world is all that an executor reaches: agents, disks, journal, history and announcer.
// It writes down each call as a step, such as "confirm b".
type world struct {
	t        *testing.T
	settings Settings
	plan     *plans.Plan
	// cancel ends the run under way.
	cancel context.CancelFunc

	mu sync.Mutex
	fakeDisks
	fakeJournal

	steps    []string
	lastStep time.Time
	// These say, by step, what happens the next times that it is taken.
	hooks  map[string][]func()
	errors map[string][]error
	faults map[string][]linkv1.Fault_Code
}

// inWorld runs a test on a fake clock, with a plan that takes "f" along a route.
func inWorld(t *testing.T, route *planner.Route, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		w := &world{
			t:           t,
			settings:    Settings{Term: term, Grace: 3 * time.Second, Patience: 5 * time.Second, DeleteGrace: deleteGrace},
			plan:        &plans.Plan{Plan: &planner.Plan{}, DiskNames: strings.Split(diskLetters, "")},
			fakeDisks:   newFakeDisks(),
			fakeJournal: newFakeJournal(),
			lastStep:    time.Now(),
			hooks:       map[string][]func(){},
			errors:      map[string][]error{},
			faults:      map[string][]linkv1.Fault_Code{},
		}
		w.plan.Disks = slices.Repeat([]planner.Load{{Room: 1 << 40}}, len(diskLetters))

		w.addMove(itemName, route)
		test(w)
	})
}

// addMove puts an item on the route's holders, and plans a transfer for each hop.
func (w *world) addMove(name string, route *planner.Route) {
	piece := planner.Piece{Move: w.pass.Moves, Length: fileSize}
	w.plan.Moves = append(w.plan.Moves, planner.Move{Names: []string{name}, Size: fileSize, Space: fileSize, Route: route})
	w.pass.Moves++
	w.pass.Settled = statev1.NewBits(len(w.plan.Moves))
	w.pass.Failed = statev1.NewBits(len(w.plan.Moves))

	for _, disk := range w.plan.Names(route.Holders) {
		f := w.create(disk, name)
		w.notes.Replicas = append(w.notes.Replicas, plans.ReplicaID(name, disk, f.inode))
	}
	for _, hop := range route.Hops {
		w.addTransfer(hop, piece)
	}
}

func (w *world) addTransfer(hop planner.Hop, piece planner.Piece) {
	transfer := planner.Transfer{Round: int32(w.plan.Rounds), From: hop.From, To: hop.To, Bytes: piece.Length, Pieces: []planner.Piece{piece}}
	w.plan.Transfers = append(w.plan.Transfers, transfer)
	w.plan.Rounds++
}

// cutInTwo has "f" sent in two ranges.
func (w *world) cutInTwo() {
	w.plan.Transfers = nil
	w.plan.Rounds = 0

	for _, hop := range w.plan.Moves[0].Route.Hops {
		w.addTransfer(hop, planner.Piece{Length: fileSize / 2})
		w.addTransfer(hop, planner.Piece{Offset: fileSize / 2, Length: fileSize / 2})
	}
}

// makeEmpty plans for "f" as a file of no length.
func (w *world) makeEmpty() {
	w.plan.Moves[0].Size = 0
	for _, transfer := range w.plan.Transfers {
		transfer.Pieces[0].Length = 0
	}
}

// hardLink gives "f" the second name "g".
func (w *world) hardLink() {
	move := &w.plan.Moves[0]
	move.Names = append(move.Names, "g")

	for _, disk := range w.plan.Names(move.Route.Holders) {
		w.files[place{disk, "g"}] = w.file(disk)
	}
}

// copiedEarlier makes a copy of "f" and commits its evidence, as an earlier run of this pass would have.
func (w *world) copiedEarlier(from, to string) {
	arrival := w.copyFile(from, to, plans.NamesOf(&w.plan.Moves[0]))
	w.addEvidence(&statev1.Evidence{Disk: numberOf(to), Kind: statev1.Evidence_KIND_PLACED, Arrival: arrival})
}

// failedEarlier commits that a copy of "f" has failed, or has turned out to be stale.
func (w *world) failedEarlier(disk string) {
	w.addEvidence(&statev1.Evidence{Disk: numberOf(disk), Kind: statev1.Evidence_KIND_FAILED, Arrival: failedArrival(changed, "failed")})
}

// before has something happen just before a step is next taken.
func (w *world) before(step string, hook func()) { w.hooks[step] = append(w.hooks[step], hook) }

// failOnce has the next call of a step fail as a whole.
func (w *world) failOnce(step string, err error) { w.errors[step] = append(w.errors[step], err) }

func (w *world) failAlways(step string, err error) { w.errors[step] = slices.Repeat([]error{err}, 100) }

// faultOnce has the agent report a fault for "f", and carry out the rest of the order.
func (w *world) faultOnce(step string, code linkv1.Fault_Code) {
	w.faults[step] = append(w.faults[step], code)
}

func (w *world) faultAlways(step string, code linkv1.Fault_Code) {
	w.faults[step] = slices.Repeat([]linkv1.Fault_Code{code}, 100)
}

// faultAtLastTry uses up the tries before it with failures.
func (w *world) faultAtLastTry(step string, code linkv1.Fault_Code) {
	w.faults[step] = slices.Repeat([]linkv1.Fault_Code{failed}, wait.MaxTries-1)
	w.faultOnce(step, code)
}

// take writes a step down, and returns the error that is planned for it. The caller holds the lock.
func (w *world) take(step string) error {
	if time.Since(w.lastStep) >= deleteGrace {
		w.write("grace")
	}
	w.write(step)
	return pop(w.errors, step)
}

func (w *world) write(step string) {
	w.steps = append(w.steps, step)
	w.lastStep = time.Now()

	if hook := pop(w.hooks, step); hook != nil {
		hook()
	}
}

func pop[T any](queues map[string][]T, step string) (first T) {
	if len(queues[step]) > 0 {
		first = queues[step][0]
		queues[step] = queues[step][1:]
	}
	return first
}

func (w *world) executor() *Executor {
	return &Executor{
		Agents:       w,
		Disks:        w,
		History:      w,
		Journal:      w,
		Announcer:    w,
		Retrier:      wait.Retrier{Board: &wait.Board{}, Count: func() {}},
		Settings:     w.settings,
		TimeTransfer: func(time.Duration) {},
	}
}

// newRun takes the plan up from what is committed. The context ends a run that would go on for ever.
func (w *world) newRun(e *Executor) (context.Context, *Run) {
	ctx, cancel := context.WithTimeout(w.t.Context(), 2*time.Minute)
	w.t.Cleanup(cancel)
	w.cancel = cancel

	run, err := e.NewRun(nil, func(plans.Pass, []planner.Disk, *planner.Plan) Observer { return noObserver{} })
	w.must(err)
	return ctx, run
}

func (w *world) dispatch() (Outcome, error) {
	ctx, run := w.newRun(w.executor())
	return run.Dispatch(ctx)
}

func (w *world) dispatchUntil(want Outcome) {
	w.t.Helper()

	got, err := w.dispatch()
	w.must(err)
	if got != want {
		w.t.Fatalf("the outcome is %d, want %d; steps: %q", got, want, w.steps)
	}
}

func (w *world) must(err error) {
	w.t.Helper()
	if err != nil {
		w.t.Fatalf("%s; steps: %q", link.Message(err), w.steps)
	}
}

type noObserver struct{}

func (noObserver) Run(*planner.Transfer, int32) {}
func (noObserver) End(*planner.Transfer)        {}
func (noObserver) Settle(*planner.Move, bool)   {}
