package journal

import (
	"slices"
	"time"

	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// These methods implement [plans.History], and the rest of what is read back.

// view calls read with the migration, unless that is gone.
func (m *Migration) view(read func(*statev1.Migration)) {
	m.journal.Machine.View(func(state *statev1.State) {
		if found := machine.Find(state, m.id); found != nil {
			read(found)
		}
	})
}

// LastPass returns a copy of the committed progress.
func (m *Migration) LastPass() plans.Pass {
	pass := plans.Pass{Migration: m.id, Dossiers: map[uint32]*statev1.Dossier{}}
	m.view(func(stored *statev1.Migration) {
		pass.Number = len(stored.Plans)
		pass.Drains = len(stored.Draining) > 0
		pass.Active = stored.Active
		pass.GaveWayAfter = int(stored.GaveWayAfter)
		pass.Announced = int(stored.AnnouncedPass) == pass.Number
		pass.Repeats = int(stored.Repeats)
		pass.Began = beginningOf(stored)
		pass.Settled = slices.Clone(stored.Settled)
		pass.Failed = slices.Clone(stored.Failed)
		pass.Setbacks = slices.Clone(stored.Setbacks)

		if pass.Number > 0 {
			pass.Moves = int32(stored.Plans[pass.Number-1].Moves)
			pass.Term = stored.Plans[pass.Number-1].Term
		}

		// The machine never changes evidence in place, so that can be shared.
		for move, dossier := range stored.Dossiers {
			pass.Dossiers[move] = &statev1.Dossier{Evidence: slices.Clone(dossier.Evidence), Deleting: dossier.Deleting}
		}
	})
	return pass
}

func beginningOf(m *statev1.Migration) (began time.Time) {
	if len(m.Events) > 0 {
		began = m.Events[0].Time.AsTime()
	}
	if len(m.Plans) == 0 || m.Plans[0].Scanned == nil {
		return began
	}

	scanned := link.TimeFrom(m.Plans[0].Scanned)
	if scanned.Before(began) {
		return scanned
	}
	return began
}

// Plan reads the plan of a pass.
func (m *Migration) Plan(pass int) (*plans.Plan, error) {
	return m.journal.Plan(m.blobsOf(pass).plan)
}

// Notes reads the notes of a pass.
func (m *Migration) Notes(pass int) (*statev1.Notes, error) {
	notes := &statev1.Notes{}
	return notes, m.journal.Machine.Blob(m.blobsOf(pass).notes, notes)
}

type passBlobs struct{ plan, notes string }

func (m *Migration) blobsOf(pass int) (blobs passBlobs) {
	m.view(func(stored *statev1.Migration) {
		if pass >= 1 && pass <= len(stored.Plans) {
			blobs = passBlobs{plan: stored.Plans[pass-1].PlanBlob, notes: stored.Plans[pass-1].NotesBlob}
		}
	})
	return blobs
}

// Listed returns the items that are problems already.
func (m *Migration) Listed() map[string]bool {
	listed := map[string]bool{}
	m.view(func(stored *statev1.Migration) {
		for _, p := range stored.Problems {
			listed[string(p.Item)] = true
		}
	})
	return listed
}

// Ledger reads the moves that are unfinished.
func (m *Migration) Ledger() (*ledger.Ledger, error) { return m.journal.Ledger() }

// Aliased reports whether the migration has caught two disks showing the same files.
func (m *Migration) Aliased(a, b string) (aliased bool) {
	m.view(func(stored *statev1.Migration) { aliased = machine.Aliased(stored, a, b) })
	return aliased
}

// Differs reports whether an item's copies were last found to differ.
func (m *Migration) Differs(item string) bool { return m.journal.Machine.Differs(item) }

// GoalBlob names the stored goal.
func (m *Migration) GoalBlob() (blob string) {
	m.view(func(stored *statev1.Migration) { blob = stored.GoalBlob })
	return blob
}

// Goal reads back what the migration was asked.
func (m *Migration) Goal() (goal.Goal, error) {
	var stored statev1.Goal
	if err := m.journal.Machine.Blob(m.GoalBlob(), &stored); err != nil {
		return nil, err
	}

	var undoes uint64
	m.view(func(migration *statev1.Migration) { undoes = migration.Undoes })
	if undoes == 0 {
		return goal.New(stored.Goal)
	}
	return goal.Undo{ID: undoes, Origins: stored.Goal.GetTarget(), Kept: stored.Kept, Made: stored.Made, Spared: stored.Spared, Unseen: stored.Unseen}, nil
}
