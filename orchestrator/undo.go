package orchestrator

import (
	"cmp"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// numberUndo gives an undo of "the newest" the number of its migration. undo may be nil.
func (l *leader) numberUndo(undo *droverv1.Undo) {
	if undo == nil || undo.Id != 0 {
		return
	}

	l.machine.View(func(s *statev1.State) {
		for _, m := range slices.Backward(s.Migrations) {
			if machine.Unfinished(m) {
				// An unfinished undo is the same command again, which resumes.
				undo.Id = cmp.Or(m.Undoes, m.Id)
				return
			}
			if machine.MovedAnything(m) {
				undo.Id = m.Id
				return
			}
		}
	})
}

// optionsOfUndo takes in subvolumes if the migration did, since its items may lie in them. undo and options may be nil.
func (l *leader) optionsOfUndo(undo *droverv1.Undo, options *droverv1.Options) *droverv1.Options {
	entered := false
	l.machine.View(func(s *statev1.State) { entered = machine.Find(s, undo.GetId()).GetOptions().GetSubvolumes() })
	if !entered {
		return options
	}

	widened := &droverv1.Options{Subvolumes: true}
	proto.Merge(widened, options)
	return widened
}

// undoOf works out from a migration's stored plans what undoes it.
func (l *leader) undoOf(id uint64) (goal.Undo, error) {
	passes, err := l.passesToUndo(id)
	if err != nil {
		return goal.Undo{}, err
	}

	changes := draft.NewChanges()
	for _, pass := range passes {
		plan, err := l.journal.Plan(pass.PlanBlob)
		if err != nil {
			return goal.Undo{}, problem.Impossible("migration %d cannot be undone: %v", id, err)
		}
		changes.AddPass(pass, plan)
	}

	l.addLaterPasses(id, changes)
	return changes.Undo(id), nil
}

func (l *leader) passesToUndo(id uint64) (passes []*statev1.Planned, err error) {
	l.machine.View(func(s *statev1.State) {
		m := machine.Find(s, id)
		switch {
		case m == nil && id == 0:
			err = problem.Impossible("there is no migration to undo")
		case m == nil:
			err = problem.NotFound("there is no migration %d", id)
		case machine.Unfinished(m):
			err = problem.Impossible("migration %d has not ended; cancel it first", id)
		default:
			for _, pass := range m.Plans {
				passes = append(passes, proto.CloneOf(pass))
			}
		}
	})
	return passes, err
}

func (l *leader) addLaterPasses(id uint64, changes *draft.Changes) {
	var passes []*statev1.Planned
	l.machine.View(func(s *statev1.State) {
		for _, m := range s.Migrations {
			// What an unfinished one has done is not known yet.
			if m.Id <= id || machine.Unfinished(m) {
				continue
			}
			for _, pass := range m.Plans {
				passes = append(passes, proto.CloneOf(pass))
			}
		}
	})

	for _, pass := range passes {
		// Not every migration's plans are kept.
		plan, err := l.journal.Plan(pass.PlanBlob)
		if err == nil {
			changes.AddLaterPass(pass, plan)
		}
	}
}
