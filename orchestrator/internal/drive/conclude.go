package drive

import (
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// conclude ends the migration, unless a disk that comes back, an unfinished move or a fresh scan calls for another pass.
func (s *stint) conclude(pass plans.Pass) error {
	mayRepeat := pass.Repeats < maxRepeats
	notes, err := s.journal.Notes(pass.Number)
	if err != nil {
		return err
	}

	back, err := s.awaitAnyDisk(notes.Deferred)
	if err != nil {
		return err
	}
	if back {
		return s.journal.CommitReplan(pass.Number, false)
	}
	if err := s.listWaiting(pass.Number, s.deferredProblems(notes.Deferred)); err != nil {
		return err
	}

	stock, err := s.commitStock(s.config.Grace)
	if err != nil {
		return err
	}
	if mayRepeat {
		again, err := s.mayFinish(stock)
		if err != nil {
			return err
		}
		if again {
			return s.journal.CommitReplan(pass.Number, true)
		}
	}

	if s.needsTopUp(pass) {
		return s.journal.CommitReplan(pass.Number, false)
	}

	if err := s.executor.Tidy(s.ctx, execute.AtTheEnd, s.config.Patience); err != nil {
		return err
	}

	shortfalls := s.judge(notes.Deferred)
	if s.ctx.Err() != nil {
		return s.ctx.Err()
	}
	if len(shortfalls) > 0 && mayRepeat {
		return s.journal.CommitReplan(pass.Number, true)
	}
	if err := s.journal.CommitProblems(pass.Number, shortfalls); err != nil {
		return err
	}

	if err := s.measureGoal(); err != nil {
		return err
	}
	if err := stock.ListUnfinished(); err != nil {
		return err
	}
	return s.journal.CommitEnd(false)
}

// mayFinish reports whether another pass could end an unfinished move, if need be after waiting for a disk.
func (s *stint) mayFinish(stock *execute.Stock) (bool, error) {
	if stock.CanFinish() {
		return true, nil
	}
	return s.awaitAnyDisk(stock.OutOfSight())
}

// measureGoal lists the shortfalls that no further pass would mend.
func (s *stint) measureGoal() error {
	asked, err := s.journal.Goal()
	if err != nil {
		return err
	}

	if err := s.judgeFill(asked); err != nil {
		return err
	}
	return s.compareKept(asked)
}

// awaitAnyDisk reports whether a disk that the deferred work needs came back while patience lasted.
func (s *stint) awaitAnyDisk(deferred []*statev1.Deferred) (back bool, err error) {
	disks := s.config.Fleet
	notices := map[string]wait.Notice{}
	examples := map[string]string{}
	for _, d := range deferred {
		if _, known := notices[d.Disk]; !known {
			notices[d.Disk] = s.retrier.Board.NewNotice()
			examples[d.Disk] = string(d.Item)
			defer notices[d.Disk].Clear()
		}
	}

	for {
		changed := disks.Changed()
		hope := false
		for disk, notice := range notices {
			if disks.Online(disk) {
				return true, nil
			}
			if disks.Record(disk) != nil && time.Since(disks.Since(disk)) < s.config.Patience {
				hope = true
				notice.Show(examples[disk], disks.DescribeOffline(disk))
			}
		}
		if !hope {
			return false, nil
		}

		select {
		case <-changed:
		case <-time.After(time.Second):
		case <-s.ctx.Done():
			return false, s.ctx.Err()
		}
	}
}

func (s *stint) deferredProblems(deferred []*statev1.Deferred) (problems []*droverv1.Problem) {
	for _, d := range deferred {
		reason := s.config.Fleet.DescribeOffline(d.Disk)
		if len(d.Item) == 0 {
			reason = "whatever the goal covers on this disk has not moved: " + reason
		}
		problems = append(problems, problem.With(string(d.Item), reason))
	}
	return problems
}

// maxDistrusted leaves room for the items that were compared and found to differ, which share a bounded list with these.
const maxDistrusted = 10_000

// listWaiting lists items that are left waiting for a disk. The ledger does not
// know a surplus copy that is out of sight, so this keeps trust from covering them.
func (s *stint) listWaiting(pass int, problems []*droverv1.Problem) error {
	progress := &statev1.Progress{Pass: uint32(pass)}
	for _, p := range problems[:min(len(problems), maxDistrusted)] {
		if len(p.Item) > 0 {
			progress.Differing = append(progress.Differing, p.Item)
		}
	}

	if len(progress.Differing) > 0 {
		if err := s.journal.CommitProgress(progress); err != nil {
			return err
		}
	}
	return s.journal.CommitProblems(pass, problems)
}

func (s *stint) commitStock(patience time.Duration) (*execute.Stock, error) {
	stock, err := s.executor.TakeStock(s.ctx, patience)
	if err != nil {
		return nil, err
	}
	return stock, stock.Commit()
}

// listUnfinished takes stock at the end of a migration, and lists what is left half moved.
func (s *stint) listUnfinished(patience time.Duration) error {
	stock, err := s.commitStock(patience)
	if err != nil {
		return err
	}
	return stock.ListUnfinished()
}
