package drive

import (
	"context"

	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// dispatch carries out a run. Meanwhile it announces what earlier passes could not.
func (s *stint) dispatch(run *execute.Run) (execute.Outcome, error) {
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()

	var announcing errgroup.Group
	announcing.Go(func() error { return s.announceInherited(ctx) })

	outcome, err := run.Dispatch(s.ctx)
	isLast := outcome == execute.AllSettled || (outcome == execute.Stuck && s.journal.LastPass().Repeats >= maxRepeats)
	if err == nil && isLast {
		return outcome, announcing.Wait()
	}

	cancel()
	_ = announcing.Wait() // the next stint or pass takes them over
	return outcome, err
}

// announceInherited announces the placements in the last pass's notes, once.
func (s *stint) announceInherited(ctx context.Context) error {
	pass := s.journal.LastPass()
	if pass.Announced || !s.config.Announcer.HasListeners() {
		return nil
	}

	notes, err := s.journal.Notes(pass.Number)
	if err != nil || len(notes.Unannounced) == 0 {
		return err
	}

	if err := s.config.Announcer.Announce(ctx, plans.Unannounced(pass.Migration, notes)); err != nil {
		return err
	}
	return s.journal.CommitProgress(&statev1.Progress{Pass: uint32(pass.Number), Announced: true})
}
