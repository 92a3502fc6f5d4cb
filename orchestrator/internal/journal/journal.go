// Package journal is the leader's way into the replicated state. It commits
// commands under the leader's term, and reads back what they stored.
package journal

import (
	"crypto/rand"
	"errors"
	"slices"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Log is the raft log.
type Log interface {
	// Append returns once the entry has been applied. After an error, it may be applied yet.
	Append(entry []byte) (machine.Result, error)
}

// Journal commits for one term. In any other, its commands are void.
type Journal struct {
	Term    uint64
	Log     Log
	Machine *machine.Machine
	// Count is told of all progress that has been committed.
	Count func(*statev1.Progress)
	// Notifies is set if the end of each migration is to get a notice.
	Notifies bool
}

// Event returns an entry for a migration's history.
func Event(who, action string) *droverv1.Event {
	return &droverv1.Event{Time: timestamppb.New(time.Now()), Who: link.Text(who), Action: action}
}

// Commit appends a command and waits for its outcome. After an error with the
// code Unavailable, the command may yet take effect.
func (j *Journal) Commit(command *statev1.Command) (migration uint64, err error) {
	command.Term = j.Term
	command.Notifies = j.Notifies && j.Machine.Format() >= 2
	entry, err := j.Machine.Encode(command)
	if err != nil {
		return 0, err
	}

	result, err := j.Log.Append(entry)
	switch {
	case err != nil:
		return 0, problem.Unavailable(err)
	case errors.Is(result.Err, machine.ErrVoid):
		return 0, problem.Unavailable(result.Err)
	case errors.Is(result.Err, machine.ErrNotFound):
		return 0, connect.NewError(connect.CodeNotFound, result.Err)
	case result.Err != nil:
		return 0, connect.NewError(connect.CodeFailedPrecondition, result.Err)
	}
	return result.Migration, nil
}

// Upload stores a message as a blob, in bounded chunks, and returns the blob's name.
func (j *Journal) Upload(message proto.Message) (string, error) {
	data, err := proto.Marshal(message)
	if err != nil {
		return "", err
	}

	chunks := slices.Collect(slices.Chunk(data, machine.ChunkSize))
	if len(chunks) == 0 {
		chunks = [][]byte{nil}
	}

	name := rand.Text()
	for i, data := range chunks {
		chunk := &statev1.Chunk{Blob: name, Index: uint32(i), Data: data}
		if _, err := j.Commit(&statev1.Command{Kind: &statev1.Command_Chunk{Chunk: chunk}}); err != nil {
			return "", err
		}
	}
	return name, nil
}

// UploadGoal stores a valid goal, and describes it in the migration that is about to be submitted.
func (j *Journal) UploadGoal(migration *statev1.Migration, message *droverv1.Goal, valid goal.Goal) (err error) {
	migration.Summary = valid.Describe()
	migration.Draining = valid.Scope().Drained
	migration.SkipsBusy = valid.Scope().SkipsBusy
	migration.Nightly = goal.IsNightly(message)

	// An undo is stored as it was worked out, since the plans that it comes from may not be kept.
	stored := &statev1.Goal{Goal: message}
	if undo, isUndo := valid.(goal.Undo); isUndo {
		migration.Undoes = undo.ID
		origins := &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: undo.Origins}}
		stored = &statev1.Goal{Goal: origins, Made: undo.Made, Kept: undo.Kept, Unseen: undo.Unseen}
	}

	migration.GoalBlob, err = j.Upload(stored)
	return err
}

// Plan reads a stored plan.
func (j *Journal) Plan(blob string) (*plans.Plan, error) {
	var stored statev1.Plan
	if err := j.Machine.Blob(blob, &stored); err != nil {
		return nil, err
	}
	return plans.Decode(&stored)
}

// Ledger reads the moves that are unfinished.
func (j *Journal) Ledger() (*ledger.Ledger, error) {
	stored, err := j.Machine.Ledger()
	if err != nil {
		return nil, err
	}
	return ledger.New(stored), nil
}

// ViewDisks calls read with the disks' records, which it must neither change nor keep.
func (j *Journal) ViewDisks(read func(map[string]*statev1.Disk)) {
	j.Machine.View(func(s *statev1.State) { read(s.Disks) })
}

// Register commits new or changed records of disks.
func (j *Journal) Register(disks []*statev1.Disk) error {
	_, err := j.Commit(&statev1.Command{Kind: &statev1.Command_Register{Register: &statev1.Register{Disks: disks}}})
	return err
}
