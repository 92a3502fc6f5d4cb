package drive

import (
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// maxRepeats bounds the passes that are made because work failed or was left.
const maxRepeats = 3

// runPass is one pass: scan, plan and commit, unless that has been done, and then execute and conclude.
func (s *stint) runPass() error {
	endMoving, err := s.beginMoving()
	if err != nil {
		return err
	}
	defer endMoving()

	if s.journal.LastPass().Active {
		return s.execute(nil)
	}

	d, err := s.draftOfEqualCopies()
	if err != nil && s.ctx.Err() == nil && connect.CodeOf(err) != connect.CodeUnavailable {
		return s.giveUp(err)
	}
	if err != nil {
		return err
	}

	before := s.journal.LastPass()
	if err := s.commit(d); err != nil {
		return err
	}
	if err := s.executor.KeepStaged(s.ctx, before, d.Plan); err != nil {
		return err
	}
	return s.execute(d.Plan)
}

// draft returns the previewed plan if that will do, and else makes one.
func (s *stint) draft() (d *draft.Draft, err error) {
	if offer := s.driver.offer.Swap(nil); s.accepts(offer) {
		return offer.Draft, nil
	}

	err = s.retrier.Retry(s.ctx, s.config.Patience, func(*wait.Tries) error {
		d, err = s.draftWithUpgradedAgents()
		return err
	})
	return d, err
}

func (s *stint) accepts(offer *Offer) bool {
	if offer == nil || offer.Migration != s.turn.migration || offer.GoalBlob != s.journal.GoalBlob() {
		return false
	}
	return s.turn.revision == 0 && len(offer.Draft.Outdated) == 0 && time.Now().Before(offer.Expires)
}

// draftWithUpgradedAgents scans again after an upgrade, as an older agent does not say what would stop a delete.
func (s *stint) draftWithUpgradedAgents() (*draft.Draft, error) {
	for {
		d, err := s.draftAfresh()
		if err != nil || len(d.Outdated) == 0 {
			return d, err
		}

		for _, disk := range d.Outdated {
			err := s.retrier.Poll(s.ctx, upgradePoll, func() error { return s.config.Fleet.CheckProtocol(disk) })
			if err != nil {
				return nil, err
			}
		}
	}
}

// draftAfresh plans against the disks as they are once all earlier work on them has ended.
func (s *stint) draftAfresh() (*draft.Draft, error) {
	if err := s.closeLastPass(); err != nil {
		return nil, err
	}

	asked, err := s.journal.Goal()
	if err != nil {
		return nil, err
	}
	unfinished, err := s.journal.Ledger()
	if err != nil {
		return nil, err
	}

	return s.config.Drafter.Draft(s.ctx, draft.Request{
		Goal:     asked,
		Options:  s.options,
		Draining: s.config.Machine.Draining(),
		Withheld: s.config.Machine.Withheld(),
		Ledger:   unfinished,
		History:  s.journal,
	})
}

// closeLastPass ends all earlier work, and records what that has left half done.
func (s *stint) closeLastPass() error {
	if err := s.fenceAll(); err != nil {
		return err
	}

	stock, err := s.executor.TakeStock(s.ctx, s.config.Grace)
	if err != nil {
		return err
	}
	if err := stock.SetAsideStale(); err != nil {
		return err
	}
	if err := stock.Commit(); err != nil {
		return err
	}

	return s.executor.Tidy(s.ctx, execute.BetweenPasses, s.config.Grace)
}

// giveUp ends a migration that cannot be planned.
func (s *stint) giveUp(cause error) error {
	unplanned := problem.With("", "it could not be planned: "+link.Message(cause))
	if err := s.journal.CommitProblems(s.journal.LastPass().Number, []*droverv1.Problem{unplanned}); err != nil {
		return err
	}

	if err := s.listUnfinished(s.config.Grace); err != nil {
		return err
	}
	return s.journal.CommitEnd(false)
}

// commit stores a draft as the next pass.
func (s *stint) commit(d *draft.Draft) error {
	before := s.journal.LastPass().Number
	if err := s.journal.CommitProblems(before, d.Problems); err != nil {
		return err
	}

	summary := preview.Describe(d.Disks, d.Plan.Plan, false)
	record := &statev1.Planned{
		Moves:      uint32(len(d.Plan.Moves)),
		Rounds:     summary.Rounds,
		LowerBound: summary.LowerBound,
		Bottleneck: summary.Bottleneck,
		Items:      summary.Items,
		Bytes:      summary.Bytes,
		ItemsFound: int64(len(d.Found)),
		Found:      d.FoundMoves,
		FoundLinks: d.FoundLinks,
		Warnings:   d.Warnings,
		Revision:   s.turn.revision,
		Scanned:    link.TimeOf(d.ScanBegan),
	}

	s.config.Log.Info("planned", "migration", s.turn.migration, "pass", before+1, "items", record.Items, "bytes", record.Bytes, "rounds", record.Rounds)
	return s.journal.CommitPlan(record, d.Plan, d.Notes)
}

// execute dispatches the committed plan, and then concludes or asks for another. plan may be nil.
func (s *stint) execute(plan *plans.Plan) error {
	run, endRun, err := s.newRun(plan)
	if err != nil {
		return err
	}
	outcome, err := s.dispatch(run)
	endRun()
	if err != nil {
		return err
	}

	pass := s.journal.LastPass()
	switch {
	case outcome == execute.LacksDisk:
		return s.journal.CommitReplan(pass.Number, false)

	case outcome == execute.SetBack:
		return s.journal.CommitSetback(pass.Number, run.Setback())

	case outcome == execute.Stuck && pass.Repeats < maxRepeats:
		return s.journal.CommitReplan(pass.Number, true)

	case outcome == execute.Stuck:
		stuck := run.Unsettled("it found no room, or its staged ranges were lost, in several passes")
		if err := s.journal.CommitProblems(pass.Number, stuck); err != nil {
			return err
		}
	}
	return s.conclude(pass)
}
