package orchestrator

import (
	"context"
	"crypto/sha256"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/drive"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Submit checks a goal, drafts a plan to see that there is one, and queues the migration. The driver takes it from there.
func (c control) Submit(ctx context.Context, request *droverv1.SubmitRequest) (*droverv1.Migration, error) {
	return leading(ctx, c, request, (*leader).submit)
}

func (l *leader) submit(ctx context.Context, request *droverv1.SubmitRequest) (*droverv1.Migration, error) {
	command, err := newCommand(ctx, request, "submitted")
	if err != nil {
		return nil, err
	}
	if l.machine.Seen(command.RequestId) {
		return l.answerRepeat(command)
	}

	asked, err := l.receive(ctx, request.Goal, request.Options)
	if err != nil {
		return nil, err
	}

	if request.Urgent || goal.NeedsProtocol2(request.Goal, request.Options) {
		if err := l.requireUpgrade(ctx); err != nil {
			return nil, err
		}
	}

	// A goal that is unfinished already is only resumed.
	migration := &statev1.Migration{Fingerprint: asked.fingerprint, Options: asked.options}
	if request.Urgent {
		migration.Urgency = 1 // the machine raises it above all others
	}
	if asked.twin == 0 {
		if err := l.admit(ctx, asked, migration); err != nil {
			return nil, err
		}
	}

	command.Kind = &statev1.Command_Submit{Submit: migration}
	id, err := l.commit(command)
	if err != nil {
		return nil, err
	}
	return l.describe(id, 0), nil
}

// requireUpgrade comes before an entry that an older server would misread.
func (l *leader) requireUpgrade(ctx context.Context) error {
	if err := l.driver.UpgradeLog(ctx); err != nil {
		return problem.Impossible("%s", link.Message(err))
	}
	return nil
}

// answerRepeat needs no scan. It is refused if the ID was another request's.
func (l *leader) answerRepeat(command *statev1.Command) (*droverv1.Migration, error) {
	id, err := l.journal.Commit(command)
	if err != nil {
		return nil, err
	}
	return l.describe(id, 0), nil
}

// offerLife is how long a migration that has been submitted may take to begin, before it has to scan again.
const offerLife = time.Minute

// admit refuses a goal that cannot be planned, and stores one that can.
func (l *leader) admit(ctx context.Context, asked *goalRequest, migration *statev1.Migration) error {
	valid, err := l.validate(asked.message)
	if err != nil {
		return err
	}

	// A file that was written to since an old preview is no longer cold.
	d := l.takePreview(asked)
	if d == nil || (valid.Scope().NeedsTimes && !d.IsFresh()) {
		d, err = l.draft(ctx, asked, valid, false)
		if err != nil {
			return err
		}
	}

	if err := l.journal.UploadGoal(migration, asked.message, valid); err != nil {
		return err
	}

	// After any other end, a stalled agent may still be at work, and only a scan behind a new fence will do.
	// An embedded run's only agent is this process's.
	isQuiet := asked.lastID == 0 || l.node.consensus.Alone() || l.describe(asked.lastID, 0).State == "done"
	if len(asked.ahead) == 0 && isQuiet {
		d.WarnIfOld()
		l.driver.Offer(drive.Offer{Draft: d, Migration: asked.lastID + 1, GoalBlob: migration.GoalBlob, Expires: time.Now().Add(offerLife)})
	}
	return nil
}

// goalRequest is a goal as it was asked, and the queue that it found.
type goalRequest struct {
	message     *droverv1.Goal
	options     *droverv1.Options
	fingerprint []byte
	// ahead are the unfinished migrations, twin the one among them with this goal, and lastID the newest of all.
	ahead        []uint64
	twin, lastID uint64
	// disks is a hash of the records of the disks that are online.
	disks string
}

// receive is the first step of a preview and of a submission.
func (l *leader) receive(ctx context.Context, message *droverv1.Goal, options *droverv1.Options) (*goalRequest, error) {
	if err := checkOptions(options); err != nil {
		return nil, problem.Invalid("%v", err)
	}
	if err := foldText(message); err != nil {
		return nil, err
	}
	if err := l.fleet.Settle(ctx); err != nil {
		return nil, err
	}

	if err := l.useNames(message); err != nil {
		return nil, err
	}
	l.numberUndo(message.GetUndo())
	options = l.optionsOfUndo(message.GetUndo(), options)

	asked := &goalRequest{message: message, options: options, fingerprint: fingerprintOf(message), disks: l.hashOfDisks()}
	l.machine.View(func(s *statev1.State) {
		asked.ahead = machine.Queue(s)
		asked.twin = machine.Twin(s, asked.fingerprint).GetId()
		asked.lastID = s.LastId
	})
	return asked, nil
}

func checkOptions(options *droverv1.Options) error {
	if _, err := preview.Options(options); err != nil {
		return err
	}
	if _, err := link.WaiverBits(options.GetWaive()); err != nil {
		return err
	}

	_, err := timetable.Parse(options.GetTimetable(), options.GetTimeZone())
	return err
}

// fingerprintOf is equal for two requests for one goal. The line numbers of a target are no part of it.
func fingerprintOf(message *droverv1.Goal) []byte {
	if t := message.GetTarget(); t != nil {
		return hashOf(&droverv1.Target{DiskNames: t.DiskNames, Items: t.Items, Disks: t.Disks})
	}
	return hashOf(message)
}

func hashOf(message proto.Message) []byte {
	data, _ := proto.MarshalOptions{Deterministic: true}.Marshal(message) // it was just decoded
	hash := sha256.Sum256(data)
	return hash[:]
}

// validate refuses all that is wrong with a goal and can be seen without a scan.
func (l *leader) validate(message *droverv1.Goal) (goal.Goal, error) {
	asked, err := goal.New(message)
	if err != nil {
		return nil, draft.Refusal(err)
	}
	if undo, isUndo := asked.(goal.Undo); isUndo {
		asked, err = l.undoOf(undo.ID)
		if err != nil {
			return nil, err
		}
	}

	draining := l.machine.Draining()
	drained := asked.Scope().Drained
	standings := goal.Standings{}
	for _, record := range l.fleet.Records() {
		standings[record.Name] = goal.Ready
		if draining[record.Name] || slices.Contains(drained, record.Name) {
			standings[record.Name] = goal.Draining
		}
	}

	if err := asked.Validate(standings); err != nil {
		return nil, draft.Refusal(err)
	}
	return asked, nil
}

// draft plans a goal for someone who waits for the answer.
func (l *leader) draft(ctx context.Context, asked *goalRequest, valid goal.Goal, keepTarget bool) (*draft.Draft, error) {
	unfinished, err := l.journal.Ledger()
	if err != nil {
		return nil, err
	}
	request := draft.Request{
		Goal:       valid,
		Options:    asked.options,
		Draining:   l.machine.Draining(),
		Withheld:   l.machine.Withheld(),
		Ledger:     unfinished,
		Queued:     len(asked.ahead) > 0,
		KeepTarget: keepTarget,
	}

	d, err := l.drafter.Draft(ctx, request)
	if request.Queued && connect.CodeOf(err) == connect.CodeInvalidArgument {
		// A scan can miss an item that a running migration moves between two of its disks.
		return l.drafter.Draft(ctx, request)
	}
	return d, err
}
