package orchestrator

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/timestamppb"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// leader is one term of this node's leadership. Nothing in it outlives the term.
type leader struct {
	node     *Node
	machine  *machine.Machine
	term     uint64
	registry *registry
	// attempts numbers every order of the term.
	attempts atomic.Uint64
	epochs   atomic.Uint64
	stint    atomic.Pointer[stint]
	picture  atomic.Pointer[picture]
	// preview is the last plan shown to someone who is about to submit it.
	preview atomic.Pointer[draft]
	// submitted is a previewed plan that waits for its migration's first pass.
	submitted  atomic.Pointer[submission]
	announcers []*announcer
	// syncing is held by whatever may change or publish placements: a stint that moves, or a directory sync.
	syncing sync.Mutex

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

func newLeader(n *Node, term uint64) *leader {
	l := &leader{node: n, machine: n.machine, term: term, registry: newRegistry()}
	l.ctx, l.stop = context.WithCancel(n.ctx)
	for _, outside := range n.config.Announcers {
		a := newAnnouncer(l, outside)
		l.announcers = append(l.announcers, a)
		l.running.Go(a.run)
	}
	l.running.Go(func() {
		for link.Sleep(l.ctx, link.HeartbeatInterval) == nil {
			l.registry.expire()
		}
	})
	l.running.Go(l.drive)
	return l
}

// commit appends a command and waits for its outcome. After an error with the
// code Unavailable, the command may yet take effect.
func (l *leader) commit(command *statev1.Command) (migration uint64, err error) {
	command.Term = l.term
	entry, err := l.machine.Encode(command)
	if err != nil {
		return 0, err
	}
	var future raft.ApplyFuture
	if err := l.node.await(func() raft.Future { future = l.node.raft.Apply(entry, 0); return future }); err != nil {
		return 0, unavailable(err)
	}
	switch result := future.Response().(machine.Result); {
	case errors.Is(result.Err, machine.ErrVoid):
		return 0, unavailable(result.Err)
	case errors.Is(result.Err, machine.ErrNotFound):
		return 0, connect.NewError(connect.CodeNotFound, result.Err)
	case result.Err != nil:
		return 0, connect.NewError(connect.CodeFailedPrecondition, result.Err)
	default:
		return result.Migration, nil
	}
}

func unavailable(err error) error { return connect.NewError(connect.CodeUnavailable, err) }

func invalidf(format string, args ...any) error {
	return connect.NewError(connect.CodeInvalidArgument, errors.New(link.Text(fmt.Sprintf(format, args...))))
}

func impossiblef(format string, args ...any) error {
	return connect.NewError(connect.CodeFailedPrecondition, errors.New(link.Text(fmt.Sprintf(format, args...))))
}

// upload stores a message as a blob, in bounded chunks, and returns the blob's name.
func (l *leader) upload(message proto.Message) (string, error) {
	data, err := proto.Marshal(message)
	if err != nil {
		return "", err
	}
	name, chunks := rand.Text(), slices.Collect(slices.Chunk(data, machine.ChunkSize))
	if len(chunks) == 0 {
		chunks = [][]byte{nil}
	}
	for i, data := range chunks {
		chunk := &statev1.Chunk{Blob: name, Index: uint32(i), Data: data}
		if _, err := l.commit(&statev1.Command{Kind: &statev1.Command_Chunk{Chunk: chunk}}); err != nil {
			return "", err
		}
	}
	return name, nil
}

func eventOf(who, format string, args ...any) *droverv1.Event {
	return &droverv1.Event{Time: timestamppb.New(time.Now()), Who: link.Text(who), Action: fmt.Sprintf(format, args...)}
}

// bound returns a context that also ends with the term.
func (l *leader) bound(ctx context.Context) (context.Context, context.CancelFunc) {
	return joined(ctx, l.ctx)
}

// joined returns a child of ctx that also ends with other.
func joined(ctx, other context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(other, cancel)
	return ctx, func() { stop(); cancel() }
}

// until returns once holds is true of the state.
func (l *leader) until(ctx context.Context, holds func(*statev1.State) bool) error {
	for {
		changed, _ := l.machine.Changed()
		var done bool
		if l.machine.View(func(s *statev1.State) { done = holds(s) }); done {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// disk returns a copy of a disk's record, or nil.
func (l *leader) disk(name string) (disk *statev1.Disk) {
	l.machine.View(func(s *statev1.State) {
		if s.Disks[name] != nil {
			disk = proto.CloneOf(s.Disks[name])
		}
	})
	return disk
}

// disks returns copies of the records of the disks that count, by name.
func (l *leader) disks() (disks []*statev1.Disk) {
	l.machine.View(func(s *statev1.State) {
		for _, disk := range s.Disks {
			disks = append(disks, proto.CloneOf(disk))
		}
	})
	if l.node.embedded {
		disks = slices.DeleteFunc(disks, func(d *statev1.Disk) bool { return !l.registry.status(d.Name).reported })
	}
	slices.SortFunc(disks, func(a, b *statev1.Disk) int { return strings.Compare(a.Name, b.Name) })
	return disks
}
