package journal

import (
	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Migration commits the leader's reports on the migration whose turn it is.
type Migration struct {
	journal  *Journal
	id       uint64
	gatherer gatherer
}

// Migration returns the journal of one migration.
func (j *Journal) Migration(id uint64) *Migration { return &Migration{journal: j, id: id} }

func (m *Migration) commit(command *statev1.Command) error {
	command.Migration = m.id
	_, err := m.journal.Commit(command)
	return err
}

// CommitPlan stores a plan with its notes, and begins a pass.
func (m *Migration) CommitPlan(record *statev1.Planned, plan *plans.Plan, notes *statev1.Notes) error {
	var uploads errgroup.Group
	uploads.Go(func() (err error) {
		record.PlanBlob, err = m.journal.Upload(plans.Encode(plan))
		return err
	})
	uploads.Go(func() (err error) {
		record.NotesBlob, err = m.journal.Upload(notes)
		return err
	})
	if err := uploads.Wait(); err != nil {
		return err
	}

	record.Term = m.journal.Term
	return m.commit(&statev1.Command{Kind: &statev1.Command_Planned{Planned: record}})
}

// CommitProgress may share its log entry with other calls.
func (m *Migration) CommitProgress(progress *statev1.Progress) error {
	return m.gatherer.commit(progress, func(merged *statev1.Progress) error {
		if err := m.commit(&statev1.Command{Kind: &statev1.Command_Progress{Progress: merged}}); err != nil {
			return err
		}
		m.journal.Count(merged)
		return nil
	})
}

// CommitProblems lists items. One that is listed already keeps its first reason.
func (m *Migration) CommitProblems(pass int, problems []*droverv1.Problem) error {
	for _, page := range pagesOf(problems) {
		if err := m.CommitProgress(&statev1.Progress{Pass: uint32(pass), Problems: page}); err != nil {
			return err
		}
	}
	return nil
}

// CommitRemarks lists items. For one that is listed already, it adds to the reason.
func (m *Migration) CommitRemarks(pass int, remarks []*droverv1.Problem) error {
	for _, page := range pagesOf(remarks) {
		if err := m.CommitProgress(&statev1.Progress{Pass: uint32(pass), Remarks: page}); err != nil {
			return err
		}
	}
	return nil
}

// pagesOf cuts problems into log entries of bounded size.
func pagesOf(problems []*droverv1.Problem) (pages [][]*droverv1.Problem) {
	for len(problems) > 0 {
		n := 0
		for size := 0; n < len(problems) && size < machine.ChunkSize; n++ {
			size += len(problems[n].Item) + len(problems[n].Reason)
		}

		pages = append(pages, problems[:n])
		problems = problems[n:]
	}
	return pages
}

// CommitStock replaces the ledger, and records what a pass has left on the disks.
func (m *Migration) CommitStock(stock *statev1.Stock, unfinished *ledger.Ledger) error {
	if len(unfinished.Moves) > 0 {
		blob, err := m.journal.Upload(&statev1.Ledger{Moves: unfinished.Moves})
		if err != nil {
			return err
		}
		stock.LedgerBlob = blob
	}
	return m.commit(&statev1.Command{Kind: &statev1.Command_Stock{Stock: stock}})
}

// CommitReplan ends a pass, and asks for another. repeat is set if work failed or was left.
func (m *Migration) CommitReplan(pass int, repeat bool) error {
	replan := &statev1.Replan{Pass: uint32(pass), Repeat: repeat}
	return m.commit(&statev1.Command{Kind: &statev1.Command_Replan{Replan: replan}})
}

// CommitSetback ends a pass, so that the goal chooses again.
func (m *Migration) CommitSetback(pass int, setback *statev1.Setback) error {
	replan := &statev1.Replan{Pass: uint32(pass), Setback: setback}
	return m.commit(&statev1.Command{Kind: &statev1.Command_Replan{Replan: replan}})
}

// CommitPause says that the agents have confirmed the pause of this revision.
func (m *Migration) CommitPause(revision uint64) error {
	return m.commit(&statev1.Command{Kind: &statev1.Command_Halted{Halted: revision}})
}

// CommitGiveWay lets another migration go first. Stock must have been taken of the pass.
func (m *Migration) CommitGiveWay(pass int) error {
	return m.commit(&statev1.Command{Event: Event("", "gave way"), Kind: &statev1.Command_GiveWay{GiveWay: uint32(pass)}})
}

// CommitEnd ends the migration.
func (m *Migration) CommitEnd(cancelled bool) error {
	finish := &statev1.Finish{Cancelled: cancelled}
	return m.commit(&statev1.Command{Event: Event("", "ended"), Kind: &statev1.Command_Finish{Finish: finish}})
}

// CommitNoticed records a notice. The migration may have ended.
func (m *Migration) CommitNoticed(kind statev1.Noticed_Kind) error {
	return m.commit(&statev1.Command{Kind: &statev1.Command_Noticed{Noticed: &statev1.Noticed{Kind: kind}}})
}
