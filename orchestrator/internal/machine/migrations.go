package machine

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func (m *Machine) submit(asked *statev1.Migration, event *droverv1.Event) (uint64, error) {
	twin := Twin(m.state, asked.Fingerprint)
	if twin != nil {
		m.submitAgain(twin, asked, event)
		return twin.Id, nil
	}

	if len(Queue(m.state)) >= maxQueue {
		return 0, refuse(ErrState, "%d migrations are queued already", maxQueue)
	}
	if m.blobs[asked.GoalBlob] == nil {
		return 0, ErrVoid
	}

	m.state.LastId++
	asked.Id = m.state.LastId
	record(asked, event)
	m.state.Migrations = append(m.state.Migrations, asked)
	if asked.Urgency > 0 {
		m.putFirst(asked)
	}
	return asked.Id, nil
}

// submitAgain resumes a migration whose goal is asked for once more, with the new options.
func (m *Machine) submitAgain(twin, asked *statev1.Migration, event *droverv1.Event) {
	m.dropBlobs(asked.GoalBlob)
	setGentle(twin, asked.Options.GetGentle())
	if !proto.Equal(twin.Options, asked.Options) {
		twin.Options = asked.Options
		replan(twin)
	}

	record(twin, event)
	ask(twin, resumeAsked)
	if asked.Urgency > 0 {
		m.putFirst(twin)
	}
}

func (m *Machine) steer(id uint64, action droverv1.SteerRequest_Action, event *droverv1.Event) (uint64, error) {
	target, err := m.steered(id)
	if err != nil {
		return 0, err
	}

	state := StateOf(target)
	if action == droverv1.SteerRequest_ACTION_CANCEL && (state == Cancelling || state == Cancelled) {
		return target.Id, nil
	}
	if !Unfinished(target) || state == Cancelling {
		return 0, refuse(ErrState, "migration %d has ended", target.Id)
	}
	record(target, event)

	// No agent works on a queued migration, so none has to confirm.
	queued := target != Head(m.state)
	switch action {
	case droverv1.SteerRequest_ACTION_RESUME:
		ask(target, resumeAsked)

	case droverv1.SteerRequest_ACTION_GENTLE_ON, droverv1.SteerRequest_ACTION_GENTLE_OFF:
		setGentle(target, action == droverv1.SteerRequest_ACTION_GENTLE_ON)

	case droverv1.SteerRequest_ACTION_CANCEL:
		ask(target, cancelAsked)
		if queued && len(target.Plans) == 0 {
			return target.Id, m.finish(target, true, nil)
		}

		// One that gave way needs a turn, to clear up what it began.
		if queued {
			m.reorder()
		}

	default:
		paused := ask(target, pauseAsked)
		if paused && queued {
			change(target, pauseConfirmed)
		}
	}
	return target.Id, nil
}

// setGentle changes the one option that needs no new plan.
func setGentle(m *statev1.Migration, gentle bool) {
	if m.Options.GetGentle() == gentle {
		return
	}

	options := &droverv1.Options{}
	proto.Merge(options, m.Options)
	options.Gentle = gentle
	m.Options = options
}

// steered returns the migration that an operator means. 0 stands for the one whose turn it is.
func (m *Machine) steered(id uint64) (*statev1.Migration, error) {
	if id == 0 {
		head := Head(m.state)
		if head == nil {
			return nil, refuse(ErrState, "no migration is unfinished")
		}
		return head, nil
	}

	found := Find(m.state, id)
	if found == nil {
		return nil, refuse(ErrNotFound, "there is no migration %d", id)
	}
	return found, nil
}

// ask applies an operator's trigger. If that changes the state, the leader has to start afresh.
func ask(m *statev1.Migration, by trigger) (changed bool) {
	changed = change(m, by)
	if changed {
		m.Revision++
	}
	return changed
}

func confirmPause(head *statev1.Migration, revision uint64) error {
	if head.Revision != revision || !change(head, pauseConfirmed) {
		return ErrVoid
	}
	return nil
}

func endPass(head *statev1.Migration, asked *statev1.Replan) error {
	if int(asked.Pass) != len(head.Plans) {
		return ErrVoid
	}

	if asked.Repeat {
		head.Repeats++
	}
	if asked.Setback != nil {
		head.Setbacks = append(head.Setbacks, asked.Setback)
	}
	replan(head)
	return nil
}

func (m *Machine) replanHead(event *droverv1.Event) {
	head := Head(m.state)
	if head == nil || StateOf(head) == Cancelling {
		return
	}

	record(head, event)
	replan(head)
}

func replan(m *statev1.Migration) {
	m.Active = false
	m.Revision++
}

// record keeps the submission and the latest events.
func record(m *statev1.Migration, event *droverv1.Event) {
	if event == nil {
		return
	}

	m.Events = append(m.Events, event)
	if len(m.Events) > maxEvents {
		m.Events = slices.Delete(m.Events, 1, 2)
	}
}

// finish ends a migration, and drops all that only its work needed.
func (m *Machine) finish(ended *statev1.Migration, cancelled bool, event *droverv1.Event) error {
	if !end(ended, cancelled) {
		return ErrVoid
	}
	record(ended, event)

	m.keepOutcomes(ended)
	ended.EndNoticeDue = m.notifies
	ended.Active = false
	ended.Dossiers = nil
	ended.Settled = nil
	ended.Failed = nil
	ended.Aliased = nil
	ended.BytesStaged = 0

	delete(m.listed, ended.Id)
	m.dropBlobs(ended.GoalBlob)
	for _, plan := range ended.Plans {
		m.dropBlobs(plan.NotesBlob)
	}

	m.trimHistory()
	return nil
}

func end(m *statev1.Migration, cancelled bool) (allowed bool) {
	switch {
	case cancelled:
		change(m, cancelAsked) // a restore may have taken the state back to before the request
		return change(m, cancelEnded)
	case m.ProblemCount > m.SkippedCount:
		return change(m, endedShort)
	}
	return change(m, endedWhole)
}
