package drive

import "github.com/drover/drover/orchestrator/internal/execute"

// giveWay closes the pass, so that another migration can go first. It moves and deletes nothing, and waits for no hook.
// Without the ledger, the other migration would take the two ends of a move that this one began for two replicas.
func (s *stint) giveWay() error {
	s.notice.Show("", "giving way to another migration: waiting for the agents to confirm")
	if err := s.fenceAll(); err != nil {
		return err
	}

	patience := min(windDownTime, s.config.Grace)
	if _, err := s.commitStock(patience); err != nil {
		return err
	}
	if err := s.executor.Tidy(s.ctx, execute.BetweenPasses, patience); err != nil {
		return err
	}
	return s.journal.CommitGiveWay(s.journal.LastPass().Number)
}
