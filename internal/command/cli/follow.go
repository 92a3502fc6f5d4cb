package cli

import (
	"context"
	"errors"
	"math"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/orchestrator"
)

// drive sees a migration that has just been submitted or resumed to its end, or leaves it running.
func (a *app) drive(ctx context.Context, s *session, m *droverv1.Migration, detach bool, host *hostFlags) error {
	if s.engine != nil {
		a.noteLatest(s)
	}

	if !detach {
		if s.hosting() {
			// A migration that was stopped stays so, though an urgent one has passed it.
			if m.Urgent {
				s.engine.Node.HoldAfter(m.Id)
			}
			s.engine.Node.SetMode(orchestrator.Moving)
		}
		return a.follow(ctx, s, m, true)
	}
	where := ""
	if s.engine != nil {
		if where = " --state " + shellWord(s.state); s.hosting() {
			if err := a.spawn(ctx, s, m.Id, host); err != nil {
				return err
			}
		}
	}
	return result(a, show.NewMigrationJSON(m), func(p *show.Printer) {
		if m.QueuedBehind == 0 || m.Urgent {
			p.Linef("Migration %d has started. Follow it with: droverctl watch %d%s", m.Id, m.Id, where)
			return
		}

		p.Linef("Migration %d is queued. Follow it with: droverctl watch %d%s", m.Id, m.Id, where)
		for _, w := range m.Waiting {
			p.Linef("%s", show.Waiting(w))
		}
	})
}

const pollTime = 200 * time.Millisecond

// follow shows progress until the migration ends. An interrupt stops it only if this process runs it.
func (a *app) follow(ctx context.Context, s *session, m *droverv1.Migration, started bool) error {
	err := a.followIn(ctx, s, m, started)
	if !errors.Is(err, errRunEnded) {
		return err
	}

	// The process that ran it has gone, and left the state to be read.
	return a.with(ctx, toRead, nil, func(s *session) error { return a.followIn(ctx, s, m, started) })
}

// followIn is follow within one session.
func (a *app) followIn(ctx context.Context, s *session, m *droverv1.Migration, started bool) error {
	m, err := a.await(ctx, s, m, nil)

	// A run that cannot write its state refuses calls for a moment before it exits.
	if s.attached() && connect.CodeOf(err) == connect.CodeUnavailable {
		return errRunEnded
	}
	if err != nil && ctx.Err() == nil {
		return err
	}

	outcome := show.NewMigrationJSON(m)
	if s.hosting() && !show.Ended(m) && m.State != "paused" {
		m.State = "unfinished" // to a person, it is not running once this process ends
	}
	if err := result(a, outcome, func(p *show.Printer) { p.Outcome(m) }); err != nil || m.State == "done" {
		return err
	}

	switch {
	case show.Ended(m):
	case s.hosting():
		a.notes.Linef("Stopped, and nothing is lost. To carry on, run the same command again, or: droverctl resume %d --state %s", m.Id, shellWord(s.state))
	default:
		a.notes.Linef("Detached; the migration goes on. To follow it again: droverctl watch %d", m.Id)
		if !started {
			return nil
		}
	}
	return errNotDone
}

// await polls until the migration ends, and returns the last that it saw. Each, if set, sees every poll and may print.
func (a *app) await(ctx context.Context, s *session, m *droverv1.Migration, each func(*droverv1.Migration, *show.Printer) error) (*droverv1.Migration, error) {
	display := &display{line: a.line, lines: a.notes}
	defer a.line.clear()

	request := &droverv1.StatusRequest{Id: m.Id, WaitMillis: uint32(pollTime.Milliseconds())}
	for {
		// Nothing moves in a process that only reads the state.
		last := show.Ended(m) || (s.hosting() && !s.mover)
		if last {
			request.WaitMillis, request.MaxProblems = 0, allProblems
		}
		status, err := s.Status(ctx, request)
		if err != nil {
			return m, err
		} else if len(status.Migrations) != 1 {
			return m, errors.New("the server's answer is garbled")
		}
		if m = status.Migrations[0]; last || (show.Ended(m) && m.ProblemCount == 0) {
			return m, nil
		} else if each != nil {
			if err := each(m, &display.lines); err != nil {
				return m, err
			}
		}
		display.update(m)
	}
}

// allProblems asks for each, as a rare reason may come last.
const allProblems = math.MaxInt32

// lineInterval is the least time between lines of progress where there is no terminal. It
// grows with the run, so that a night's work makes a few lines of mail.
const (
	lineInterval = 2 * time.Second
	lineGrowth   = 4
)

// display shows a migration's progress on standard error: a bar on a terminal, and plain lines elsewhere.
type display struct {
	line  *statusLine
	lines show.Printer

	last     string
	lastTime time.Time
	interval time.Duration
	waiting  map[string]bool
}

const barWidth = 18

func (d *display) update(m *droverv1.Migration) {
	// Each wait is said once, as it begins.
	now := map[string]bool{}
	for _, w := range m.Waiting {
		now[w.Reason] = true
		if !d.waiting[w.Reason] {
			d.lines.Linef("%s", show.Waiting(w))
		}
	}
	d.waiting = now

	text := show.Progress(m)
	if d.line.isTerminal() {
		d.line.set(show.Bar(m, barWidth) + " " + text)
		return
	}
	if text == d.last || time.Since(d.lastTime) < d.interval || show.Ended(m) {
		return
	}

	d.lines.Linef("%s", text)
	d.last = text
	d.lastTime = time.Now()
	d.interval = max(lineGrowth*d.interval, lineInterval)
}
