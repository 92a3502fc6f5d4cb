package orchestrator

import (
	"bytes"
	"context"
	"slices"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func (c control) SaveSnapshot(ctx context.Context, request *droverv1.SaveSnapshotRequest, stream *connect.ServerStream[droverv1.SaveSnapshotResponse]) error {
	snapshot, err := leading(ctx, c, request, (*leader).takeSnapshot)
	if err != nil {
		return err
	}
	return snapshot.Write(snapshotStream{stream})
}

func (l *leader) takeSnapshot(context.Context, *droverv1.SaveSnapshotRequest) (*machine.Snapshot, error) {
	if err := l.node.consensus.Confirm(l.journal.Term); err != nil {
		return nil, problem.Unavailable(err)
	}
	return l.machine.Snapshot()
}

// snapshotStream sends what is written to it in messages of bounded size.
type snapshotStream struct {
	stream *connect.ServerStream[droverv1.SaveSnapshotResponse]
}

func (s snapshotStream) Write(p []byte) (int, error) {
	for part := range slices.Chunk(p, machine.ChunkSize) {
		if err := s.stream.Send(&droverv1.SaveSnapshotResponse{Data: part}); err != nil {
			return 0, err
		}
	}
	return len(p), nil
}

func (c control) RestoreSnapshot(ctx context.Context, request *droverv1.RestoreSnapshotRequest) (*droverv1.RestoreSnapshotResponse, error) {
	return leading(ctx, c, request, (*leader).restoreSnapshot)
}

func (l *leader) restoreSnapshot(ctx context.Context, request *droverv1.RestoreSnapshotRequest) (*droverv1.RestoreSnapshotResponse, error) {
	var running uint64
	l.machine.View(func(s *statev1.State) {
		head := machine.Head(s)
		if head != nil && machine.StateOf(head) != machine.Paused {
			running = head.Id
		}
	})
	if running != 0 {
		return nil, problem.Impossible("migration %d is running; pause or cancel it first", running)
	}

	data, err := l.distrust(request.Data)
	if err != nil {
		return nil, err
	}
	if err := l.node.consensus.Restore(data); err != nil {
		return nil, err
	}

	l.node.config.Log.Info("restored a snapshot", "by", link.CallerOf(ctx).Name)
	return &droverv1.RestoreSnapshotResponse{}, nil
}

// distrust tries a snapshot on a spare machine, and returns it with its migrations paused.
func (l *leader) distrust(data []byte) ([]byte, error) {
	spare := machine.New()
	if err := spare.Restore(data); err != nil {
		return nil, problem.Invalid("%v", err)
	}
	spare.Distrust()
	l.machine.View(spare.Adopt)

	snapshot, err := spare.Snapshot()
	if err != nil {
		return nil, err
	}
	var paused bytes.Buffer
	err = snapshot.Write(&paused)
	return paused.Bytes(), err
}
