package orchestrator

import (
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// turn is all that decides what the leader should be doing. When it changes, the stint ends.
type turn struct {
	id, revision, restores uint64
	paused, cancelling     bool
	starting, held         bool
	limit                  int64
	until                  int64
}

func (l *leader) currentTurn() (t turn, options *droverv1.Options, changed <-chan struct{}) {
	changed, t.restores = l.machine.Changed()
	l.machine.View(func(s *statev1.State) {
		if head := machine.Head(s); head != nil {
			t.id, t.revision, t.paused, t.cancelling = head.Id, head.Revision, head.Paused, head.Cancelling
			options = proto.CloneOf(head.Options)
		}
	})
	t.starting, t.held = Mode(l.node.mode.Load()) == Starting, Mode(l.node.mode.Load()) == Held
	if !t.cancelling {
		limit, until := timetableOf(options).At(time.Now())
		t.limit, t.until = limit, until.Unix()
	}
	return t, options, changed
}

func timetableOf(options *droverv1.Options) timetable.Timetable {
	t, _ := timetable.Parse(options.GetTimetable(), options.GetTimeZone()) // checked at submission
	return t
}

// drive works through the queue for the length of the term.
func (l *leader) drive() {
	for l.ctx.Err() == nil {
		t, options, _ := l.currentTurn()
		ctx, cancel := context.WithCancel(l.ctx)
		watched := make(chan struct{})
		go func() {
			defer close(watched)
			l.awaitNewTurn(ctx, t)
			cancel()
		}()
		if t.id != 0 {
			s := &stint{
				leader: l, ctx: ctx, epoch: l.epochs.Add(1), id: t.id, revision: t.revision, options: options, limit: max(t.limit, 0),
				prepared: map[string]*contact{}, waits: map[uint64]*droverv1.Wait{},
			}
			l.stint.Store(s)
			if err := s.serve(t); err != nil && ctx.Err() == nil {
				// Nearly always a lost quorum. Whatever it was, a new stint starts from the committed state.
				l.node.config.Log.Warn("dispatch starts again", "migration", t.id, "error", err)
				s.setWait(0, "", "starting again after: "+link.Message(err))
				_ = link.Sleep(ctx, time.Second) // the loop checks the context
				cancel()
			}
		}
		<-watched
		cancel()
		l.stint.Store(nil)
	}
}

func (l *leader) awaitNewTurn(ctx context.Context, old turn) {
	for {
		released := l.node.leaders.next()
		now, _, changed := l.currentTurn()
		if now != old {
			return
		}
		// The wall clock can jump, so a timetable is looked at every minute at least.
		var due <-chan time.Time
		if now.until > 0 {
			due = time.After(min(time.Until(time.Unix(now.until, 0)), time.Minute))
		}
		select {
		case <-changed:
		case <-released:
		case <-due:
		case <-ctx.Done():
			return
		}
	}
}

const unattended = "no process is moving it: run its command again, or `droverctl resume`"

// serve does what the turn asks. If it returns nil, there is nothing more to do until the turn changes.
func (s *stint) serve(t turn) error {
	switch {
	case t.starting:
		if !t.paused {
			s.setWait(0, "", unattended)
		}
		return nil
	case t.cancelling:
		s.setWait(0, "", "cancelling: waiting for the agents to confirm")
		return s.cancel()
	case t.paused:
		s.setWait(0, "", "pausing: waiting for the agents to confirm")
		if err := s.fenceAll(); err != nil {
			return err
		}
		s.setWait(0, "", "")
		return s.report(&statev1.Command{Kind: &statev1.Command_Halted{Halted: s.revision}})
	case t.held:
		s.setWait(0, "", unattended)
		return nil
	case t.limit == timetable.Off:
		_, until := timetableOf(s.options).At(time.Now())
		s.setWait(0, "", fmt.Sprintf("the timetable is off until %s", until.Format("Mon 15:04 MST")))
		return s.fenceAll()
	}
	return s.pursue()
}

// maxRepeats bounds the passes that are made because work failed or was left.
const maxRepeats = 3

// pursue carries out one pass: plan if need be, move, and then finish or ask for another.
func (s *stint) pursue() error {
	if err := s.awaitUpgrade(func() error { return s.upgradeLog(s.ctx) }); err != nil {
		return err
	}
	if err := s.excludeSync(); err != nil {
		return err
	}
	defer s.syncing.Unlock()
	var active bool
	s.migration(func(m *statev1.Migration) { active = m.Active })
	var plan *loadedPlan
	if !active {
		var err error
		if plan, err = s.planPass(); err != nil || plan == nil {
			return err
		}
	}
	r, err := s.newRun(plan)
	if err != nil {
		return err
	}
	outcome, err := r.dispatch(s.ctx, true)
	switch {
	case err != nil:
		return err
	case outcome == lacksDisk:
		return s.replan(r.pass, false)
	case outcome == stuck && r.repeats < maxRepeats:
		return s.replan(r.pass, true)
	case outcome == stuck:
		if err := s.list(r.pass, r.unsettled("it found no room, or its staged ranges were lost, in several passes")); err != nil {
			return err
		}
	}
	return s.conclude(r.pass, r.repeats)
}

func (s *stint) replan(pass int, repeat bool) error {
	return s.report(&statev1.Command{Kind: &statev1.Command_Replan{Replan: &statev1.Replan{Pass: uint32(pass), Repeat: repeat}}})
}

func (s *stint) finish(cancelled bool) error {
	return s.report(&statev1.Command{Event: eventOf("", "ended"), Kind: &statev1.Command_Finish{Finish: &statev1.Finish{Cancelled: cancelled}}})
}

// windDownTime bounds each step of a cancellation that waits on others.
const windDownTime = 10 * time.Second

// cancel completes the moves whose copies have all arrived, so that they are not left on two disks, and clears up.
func (s *stint) cancel() error {
	if err := s.fenceAll(); err != nil {
		return err
	} else if err := s.awaitUpgrade(func() error { return s.upgradeLog(s.ctx) }); err != nil {
		return err
	} else if err := s.excludeSync(); err != nil {
		return err
	}
	defer s.syncing.Unlock()
	var active bool
	var pass int
	s.migration(func(m *statev1.Migration) { active, pass = m.Active, len(m.Plans) })
	if active {
		r, err := s.newRun(nil)
		if err != nil {
			return err
		}
		ctx, cancel := context.WithTimeout(s.ctx, windDownTime+s.node.config.DeleteGrace)
		defer cancel()
		if _, err := r.dispatch(ctx, false); err != nil && (ctx.Err() == nil || s.ctx.Err() != nil) {
			return err
		}
	}

	// The deletes that ran out of time must be over before stock is taken.
	if err := s.raiseFence(); err != nil {
		return err
	}
	patience := min(windDownTime, s.node.config.Grace)
	if err := s.listUnfinished(patience); err != nil {
		return err
	}
	if err := s.listDeferred(pass); err != nil {
		return err
	}
	if err := s.tidy(pass, finalTidy, patience); err != nil {
		return err
	}
	return s.finish(true)
}

// listDeferred lists the items that were waiting for a disk. One may have its new
// copy already, from another replica, while the copy that it replaces is out of sight.
func (s *stint) listDeferred(pass int) error {
	notes, err := s.notes()
	if err != nil {
		return err
	}
	if !slices.ContainsFunc(notes, func(n *statev1.Notes) bool { return len(n.Deferred) > 0 }) {
		return nil
	}

	var blobs []string
	s.migration(func(m *statev1.Migration) { blobs = planBlobs(m) })
	earlier, err := s.earlierPasses(blobs)
	if err != nil {
		return err
	}

	var problems []*droverv1.Problem
	for _, n := range slices.Backward(notes) {
		for _, d := range n.Deferred {
			if item := string(d.Item); earlier.awaits(item) {
				problems = append(problems, problemOf(item, fmt.Sprintf("it had to wait for disk %s, which may hold a copy of it", d.Disk)))
			}
		}
	}
	return s.listWaiting(pass, problems)
}

// maxDistrusted leaves room for the items that were compared and found to differ, which share a bounded list with these.
const maxDistrusted = 10_000

// listWaiting lists items that are left waiting for a disk. The ledger does not
// know a surplus copy that is out of sight, so this keeps trust from covering them.
func (s *stint) listWaiting(pass int, problems []*droverv1.Problem) error {
	progress := &statev1.Progress{Pass: uint32(pass)}
	for _, problem := range problems[:min(len(problems), maxDistrusted)] {
		if len(problem.Item) > 0 {
			progress.Differing = append(progress.Differing, problem.Item)
		}
	}

	if len(progress.Differing) > 0 {
		if err := s.progress(progress); err != nil {
			return err
		}
	}
	return s.list(pass, problems)
}

// raiseFence ends whatever this stint has ordered and given up on. No order may be on its way.
func (s *stint) raiseFence() error {
	s.mu.Lock()
	s.epoch = s.epochs.Add(1)
	clear(s.prepared)
	s.mu.Unlock()
	return s.fenceAll()
}

// listUnfinished takes stock at the end of a migration, and lists what is left half moved.
func (s *stint) listUnfinished(patience time.Duration) error {
	stock, err := s.takeStock(patience)
	if err != nil {
		return err
	}
	if err := stock.commit(); err != nil {
		return err
	}
	return stock.listUnfinished()
}

// excludeSync takes the leader's syncing lock, unless the stint ends first.
func (s *stint) excludeSync() error {
	wait := s.newJob()
	defer s.setWait(wait, "", "")
	for !s.syncing.TryLock() {
		s.setWait(wait, "", "a directory sync is running")
		if err := link.Sleep(s.ctx, 100*time.Millisecond); err != nil {
			return err
		}
	}
	return nil
}
