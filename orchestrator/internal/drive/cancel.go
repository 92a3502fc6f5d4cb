package drive

import (
	"context"
	"fmt"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/problem"
)

// windDownTime bounds each step of a cancellation that waits on others.
const windDownTime = 10 * time.Second

// cancel completes the moves whose copies have all arrived, so that they are not left on two disks, and clears up.
func (s *stint) cancel() error {
	s.notice.Show("", "cancelling: waiting for the agents to confirm")
	if err := s.fenceAll(); err != nil {
		return err
	}

	endMoving, err := s.beginMoving()
	if err != nil {
		return err
	}
	defer endMoving()

	if err := s.windDown(); err != nil {
		return err
	}

	// The deletes that ran out of time must be over before stock is taken.
	s.fence.Raise()
	if err := s.fenceAll(); err != nil {
		return err
	}

	patience := min(windDownTime, s.config.Grace)
	if err := s.listUnfinished(patience); err != nil {
		return err
	}
	if err := s.listDeferred(); err != nil {
		return err
	}
	if err := s.executor.Tidy(s.ctx, execute.AtTheEnd, patience); err != nil {
		return err
	}
	return s.journal.CommitEnd(true)
}

func (s *stint) windDown() error {
	if !s.journal.LastPass().Active {
		return nil
	}

	run, endRun, err := s.newRun(nil)
	if err != nil {
		return err
	}
	defer endRun()

	ctx, cancel := context.WithTimeout(s.ctx, windDownTime+s.config.DeleteGrace)
	defer cancel()
	err = run.WindDown(ctx)
	if err == nil {
		err = s.announceInherited(ctx)
	}

	ranOutOfTime := ctx.Err() != nil && s.ctx.Err() == nil
	if ranOutOfTime {
		return nil
	}
	return err
}

// listDeferred lists the items that were waiting for a disk. One may have its new
// copy already, from another replica, while the copy that it replaces is out of sight.
func (s *stint) listDeferred() error {
	deferred, err := draft.StillDeferred(s.journal)
	if err != nil {
		return err
	}

	var problems []*droverv1.Problem
	for _, d := range deferred {
		reason := fmt.Sprintf("it had to wait for disk %s, which may hold a copy of it", d.Disk)
		problems = append(problems, problem.With(string(d.Item), reason))
	}
	return s.listWaiting(s.journal.LastPass().Number, problems)
}
