package drive

import (
	"context"
	"errors"
	"sync/atomic"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/fleet"
	"github.com/drover/drover/orchestrator/internal/journal"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// stint is the work on one migration under one fence.
type stint struct {
	driver  *Driver
	config  *Config
	ctx     context.Context
	turn    turn
	options *droverv1.Options

	journal  *journal.Migration
	fence    *fleet.Fence
	executor *execute.Executor
	retrier  wait.Retrier
	// notice says what the stint as a whole waits for.
	notice wait.Notice
	// phases follows all that is done under ctx.
	phases progress.Tracker
	// run is set while a plan is being dispatched.
	run atomic.Pointer[execute.Run]
	// endScan is what a drain has left, once that is known.
	endScan *scan.Result
}

func (d *Driver) newStint(ctx context.Context, t turn, options *droverv1.Options) *stint {
	config := &d.config
	limit := max(t.limit, 0)
	waive, _ := link.WaiverBits(options.GetWaive()) // checked at submission
	planning, _ := preview.Options(options)         // and so are these

	terms := fleet.Terms{
		Limit:       limit,
		Waive:       waive,
		VerifyMedia: options.GetVerifyMedia(),
		KeepFree:    planning.KeepFree,
		Subvolumes:  options.GetSubvolumes(),
		Gentle:      t.gentle,
	}
	s := &stint{
		driver:  d,
		config:  config,
		turn:    t,
		options: options,
		journal: config.Journal.Migration(t.migration),
		fence:   config.Fleet.NewFence(terms),
		retrier: wait.Retrier{Board: &wait.Board{}, Count: config.CountRetry},
	}
	s.ctx = progress.With(ctx, &s.phases)
	s.notice = s.retrier.Board.NewNotice()

	s.executor = &execute.Executor{
		Agents:       s.fence,
		Disks:        config.Fleet,
		History:      s.journal,
		Journal:      s.journal,
		Announcer:    config.Announcer,
		Retrier:      s.retrier,
		Links:        config.Fleet.HostBandwidths(),
		SetbackFor:   s.setbackFor,
		TimeTransfer: config.TimeTransfer,
		Settings: execute.Settings{
			Term:          config.Journal.Term,
			TrustReplicas: options.GetTrustReplicas(),
			StrictRounds:  options.GetStrictRounds(),
			Limit:         limit,
			Grace:         config.Grace,
			Patience:      config.Patience,
			DeleteGrace:   config.DeleteGrace,
		},
	}
	return s
}

const unattended = "no process is moving it: run its command again, or `droverctl resume`"

// serve does what the turn asks. If it returns nil, there is nothing more to do until the turn changes.
func (s *stint) serve() error {
	t := s.turn
	switch {
	case t.mode == Starting && t.state == machine.Pausing:
		return nil
	case t.mode != Starting && t.givesWay:
		return s.giveWay()
	case t.mode == Starting, t.mode == Held && t.state == machine.Open:
		s.notice.ShowPassing("", unattended)
		return nil
	case t.state == machine.Cancelling:
		return s.cancel()
	case t.state == machine.Pausing:
		return s.pause()
	case t.limit == timetable.Off:
		return s.awaitHours()
	}
	return s.runPass()
}

func (s *stint) pause() error {
	s.notice.Show("", "pausing: waiting for the agents to confirm")
	if err := s.fenceAll(); err != nil {
		return err
	}

	s.notice.Clear()
	return s.journal.CommitPause(s.turn.revision)
}

func (s *stint) awaitHours() error {
	_, until := timetable.Of(s.options).At(time.Now())
	s.notice.ShowPassing("", "the timetable is off until "+until.Format("Mon 15:04 MST"))
	return s.fenceAll()
}

func (s *stint) fenceAll() error { return s.fence.PutAll(s.ctx, s.retrier, s.config.Patience) }

// upgradePoll is how often a wait for an upgrade looks again, and holdPoll a wait for [Driver.Hold] to end.
const (
	upgradePoll = 250 * time.Millisecond
	holdPoll    = 100 * time.Millisecond
)

// beginMoving waits until every server can follow the log, and no directory sync runs.
func (s *stint) beginMoving() (end func(), err error) {
	if err := s.retrier.Poll(s.ctx, upgradePoll, func() error { return s.driver.UpgradeLog(s.ctx) }); err != nil {
		return nil, err
	}

	err = s.retrier.Poll(s.ctx, holdPoll, func() error {
		if !s.driver.moving.TryLock() {
			return errors.New("a directory sync is running")
		}
		return nil
	})
	return s.driver.moving.Unlock, err
}

// UpgradeLog raises the format of the log to this build's, unless a server is in the way.
// A cluster is upgraded one process at a time, and an older one would ignore the safety steps that it does not know.
func (d *Driver) UpgradeLog(ctx context.Context) error {
	if d.config.Machine.Format() == machine.Format {
		return nil
	}
	if err := d.config.CheckServers(ctx); err != nil {
		return err
	}

	_, err := d.config.Journal.Commit(&statev1.Command{Kind: &statev1.Command_Upgrade{Upgrade: machine.Format}})
	return err
}

// newRun takes up the last pass, and shows it in status until end is called. plan may be nil.
func (s *stint) newRun(plan *plans.Plan) (run *execute.Run, end func(), err error) {
	run, err = s.executor.NewRun(plan, s.config.NewObserver)
	if err != nil {
		return nil, nil, err
	}

	s.run.Store(run)
	return run, func() { s.run.Store(nil) }, nil
}
