// Package drive takes the migrations through their life, one at a time.
//
// The leader works in stints. A stint is the work on one migration under one
// fence. A pause, a cancellation, new limits or a new plan end it, and the next
// stint's fence ends whatever it left running. A stint drafts a plan, commits it,
// executes it, and concludes: see pass.go.
package drive

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/announce"
	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/fleet"
	"github.com/drover/drover/orchestrator/internal/journal"
	"github.com/drover/drover/orchestrator/internal/machine"
)

// Mode says how much a driver does.
type Mode int32

// The modes.
const (
	Moving Mode = iota
	// Starting gives no orders.
	Starting
	// Held carries out a pause or cancellation, but starts no move.
	Held
)

// Config is what a driver needs.
type Config struct {
	Machine   *machine.Machine
	Journal   *journal.Journal
	Fleet     *fleet.Fleet
	Drafter   draft.Drafter
	Announcer *announce.Announcer
	Log       *slog.Logger

	// Grace, Patience and DeleteGrace are as in [execute.Settings].
	Grace, Patience, DeleteGrace time.Duration
	// Mode returns the present mode, and a channel that is closed when that may have changed.
	Mode func() (Mode, <-chan struct{})
	// CheckServers fails if a server is too old for this build's log.
	CheckServers func(context.Context) error

	// These let the status page and the metrics follow the work.
	NewObserver  execute.NewObserver
	CountRetry   func()
	TimeTransfer func(time.Duration)
}

// Driver works through the queue for the length of one term.
type Driver struct {
	config Config
	stint  atomic.Pointer[stint]
	offer  atomic.Pointer[Offer]
	// moving is held by whatever may change or publish placements: a stint that moves, or the caller of [Driver.Hold].
	moving sync.Mutex
}

// New returns a driver that does nothing until [Driver.Run].
func New(config Config) *Driver { return &Driver{config: config} }

// Run drives until ctx ends.
func (d *Driver) Run(ctx context.Context) {
	for ctx.Err() == nil {
		d.runTurn(ctx)
	}
}

// runTurn does what the present turn asks, and returns once that has changed.
func (d *Driver) runTurn(term context.Context) {
	t, options, _ := d.currentTurn()
	ctx, cancel := context.WithCancel(term)

	var watching sync.WaitGroup
	watching.Go(func() {
		d.awaitNewTurn(ctx, t)
		cancel()
	})
	defer d.stint.Store(nil)
	defer watching.Wait()

	if t.migration == 0 {
		return
	}
	s := d.newStint(ctx, t, options)
	d.stint.Store(s)

	err := s.serve()
	if err == nil || ctx.Err() != nil {
		return
	}

	// Nearly always a lost quorum. Whatever it was, a new stint starts from the committed state.
	d.config.Log.Warn("dispatch starts again", "migration", t.migration, "error", err)
	s.notice.Show("", "starting again after: "+link.Message(err))
	_ = link.Sleep(ctx, time.Second) // the loop checks the context
	cancel()
}

// Offer is a previewed draft that can serve as a migration's first pass, which spares a second scan.
type Offer struct {
	Draft *draft.Draft
	// It serves only the migration that gets this ID and this goal, so no other came between.
	Migration uint64
	GoalBlob  string
	// Expires is when it becomes too old.
	Expires time.Time
}

// Offer replaces any earlier offer.
func (d *Driver) Offer(offer Offer) { d.offer.Store(&offer) }

// Hold keeps anything from moving until release is called. It fails if something is moving now.
func (d *Driver) Hold() (release func(), ok bool) {
	if !d.moving.TryLock() {
		return nil, false
	}
	return d.moving.Unlock, true
}

// Activity is what is being done about a migration right now.
type Activity struct {
	// Forecast is nil unless a plan is being dispatched.
	Forecast *execute.Forecast
	Waits    []*droverv1.Wait
	Phase    *droverv1.Phase
}

// Activity is empty unless it is the migration's turn.
func (d *Driver) Activity(migration uint64) (a Activity) {
	s := d.stint.Load()
	if s == nil || s.turn.migration != migration {
		return a
	}

	a.Phase = s.phases.Current()
	if run := s.run.Load(); run != nil {
		a.Forecast = run.Forecast()
	}
	if a.Forecast != nil {
		a.Waits = a.Forecast.Waits
	}
	a.Waits = slices.Concat(a.Waits, d.config.Announcer.Waits(), s.retrier.Board.Waits())
	return a
}

// Phase returns the long step that is under way, for whichever migration, or nil.
func (d *Driver) Phase() *droverv1.Phase {
	s := d.stint.Load()
	if s == nil {
		return nil
	}
	return s.phases.Current()
}

// Replay shows an observer the committed progress of a migration whose turn it is, and reports whether it could.
func (d *Driver) Replay(migration uint64, newObserver execute.NewObserver) bool {
	s := d.stint.Load()
	if s == nil || s.turn.migration != migration {
		return false
	}

	_, err := s.executor.NewRun(nil, newObserver)
	return err == nil
}
