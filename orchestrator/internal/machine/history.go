package machine

import (
	"slices"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

// MovedAnything reports whether a migration that has ended is one that an undo could be meant for.
func MovedAnything(m *statev1.Migration) bool { return m.ItemsTotal > 0 && !wasIdle(m) }

// wasIdle reports whether a nightly goal has ended without copying or deleting a file.
func wasIdle(m *statev1.Migration) bool {
	return m.Nightly && !Unfinished(m) && StateOf(m) != Cancelled && m.ItemsMoved == 0 && m.BytesPlaced == 0
}

// trimHistory bounds what finished migrations keep. The newest that moved anything can always be undone.
func (m *Machine) trimHistory() {
	m.trimIdle()

	var finished, undoable, size int
	for i, old := range slices.Backward(m.state.Migrations) {
		if Unfinished(old) || wasIdle(old) {
			continue
		}

		finished++
		size += m.sizeOfPlans(old)
		if MovedAnything(old) {
			undoable++
		}

		if undoable > maxUndoable || (undoable > 1 && size > maxUndoableSize) || finished > maxHistory {
			m.dropPlans(old)
		}
		if finished > maxUndoable && len(old.Problems) > maxOldProblems {
			old.Problems = slices.Clone(old.Problems[:maxOldProblems])
		}
		if finished > maxHistory {
			m.state.Migrations = slices.Delete(m.state.Migrations, i, i+1)
		}
	}
}

// trimIdle counts the idle runs apart, so that they push no other out.
func (m *Machine) trimIdle() {
	idle := 0
	for i, old := range slices.Backward(m.state.Migrations) {
		if !wasIdle(old) {
			continue
		}

		idle++
		if idle > maxIdle {
			m.dropPlans(old)
			m.state.Migrations = slices.Delete(m.state.Migrations, i, i+1)
		}
	}
}

func (m *Machine) dropPlans(old *statev1.Migration) {
	for _, plan := range old.Plans {
		m.dropBlobs(plan.PlanBlob)
		plan.Settled = nil
		plan.Failed = nil
		plan.Found = nil
	}
}

func (m *Machine) sizeOfPlans(migration *statev1.Migration) (size int) {
	for _, plan := range migration.Plans {
		for _, chunk := range m.blobs[plan.PlanBlob] {
			size += len(chunk)
		}
	}
	return size
}
