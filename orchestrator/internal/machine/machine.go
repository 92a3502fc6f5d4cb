// Package machine is the state that raft replicates. Applying a command is
// pure: it reads no clock, disk or network, and depends on no map order.
package machine

import (
	"bytes"
	"errors"
	"fmt"
	"sync"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Format is the newest version of log entries and snapshots that this build
// knows. A cluster goes on writing an older one until it commits an upgrade.
const Format = 2

// ChunkSize bounds the part of a blob in one entry.
const ChunkSize = 256 << 10

// What the state keeps.
const (
	maxRequests     = 4096
	maxHistory      = 100
	maxIdle         = 5
	maxQueue        = 100
	maxEvents       = 100
	maxProblems     = 100_000
	maxOldProblems  = 1_000
	maxDiffering    = 100_000
	maxUndoable     = 10
	maxUndoableSize = 128 << 20
)

// Refusals of a command. The state is unchanged after any.
var (
	// ErrVoid is a command that events have overtaken.
	ErrVoid     = errors.New("the command is out of date")
	ErrNotFound = errors.New("not found")
	ErrState    = errors.New("not possible now")
)

type refusal struct {
	kind    error
	message string
}

func (r refusal) Error() string { return r.message }
func (r refusal) Unwrap() error { return r.kind }

func refuse(kind error, format string, args ...any) error {
	return refusal{kind, fmt.Sprintf(format, args...)}
}

// NewerError is stored data from a later Drover.
func NewerError(what string, format uint64) error {
	return fmt.Errorf("%s has format %d, newer than this build's %d: upgrade Drover", what, format, Format)
}

// Machine holds the state. It is safe for concurrent use.
type Machine struct {
	mu    sync.RWMutex
	state *statev1.State
	// Chunks are never written in place, so snapshots and readers share them.
	blobs map[string][][]byte
	// Indexes, which the state determines.
	requests  map[string]uint64
	differing map[string]bool
	// listed holds, by migration, where each item is among its problems.
	listed map[uint64]map[string]int

	// notifies is that of the command which is being applied.
	notifies bool

	changed  chan struct{}
	restores uint64
}

// New returns the empty state.
func New() *Machine {
	m := &Machine{changed: make(chan struct{})}
	m.install(&statev1.State{}, map[string][][]byte{})
	return m
}

func (m *Machine) install(state *statev1.State, blobs map[string][][]byte) {
	if state.Disks == nil {
		state.Disks = map[string]*statev1.Disk{}
	}
	if state.RequestHashes == nil {
		state.RequestHashes = map[string][]byte{}
	}
	m.state = state
	m.blobs = blobs
	m.listed = map[uint64]map[string]int{}

	m.requests = map[string]uint64{}
	for i, id := range state.RequestIds {
		m.requests[id] = state.RequestMigrations[i]
	}

	m.differing = map[string]bool{}
	for _, name := range state.Differing {
		m.differing[string(name)] = true
	}
}

// Format is the version that every server is known to follow.
func (m *Machine) Format() uint32 {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return max(m.state.Format, 1)
}

// Encode makes a log entry. An upgrade has the format that it leads to, so a server that is too old stops there.
func (m *Machine) Encode(command *statev1.Command) ([]byte, error) {
	format := max(m.Format(), command.GetUpgrade())
	return proto.MarshalOptions{}.MarshalAppend([]byte{byte(format)}, command)
}

// Result is the outcome of a command.
type Result struct {
	// Migration is the one that the command concerned.
	Migration uint64
	Err       error
}

// Apply carries out a log entry of the given term. An error means that this
// build cannot follow the log, and must stop.
func (m *Machine) Apply(term uint64, entry []byte) (Result, error) {
	command, err := decode(entry)
	if err != nil {
		return Result{}, err
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	if term != m.state.Term {
		m.state.Term = term
		m.dropUnusedBlobs()
	}

	result := m.applyOnce(term, command)
	if command.GetProgress() == nil && command.GetChunk() == nil {
		m.signal()
	}
	return result, nil
}

func decode(entry []byte) (*statev1.Command, error) {
	if len(entry) == 0 {
		return nil, errors.New("the stored state has an empty entry")
	}
	if entry[0] > Format {
		return nil, NewerError("the stored state", uint64(entry[0]))
	}

	command := &statev1.Command{}
	if err := proto.Unmarshal(entry[1:], command); err != nil {
		return nil, fmt.Errorf("the stored state has a damaged entry: %w", err)
	}
	return command, nil
}

// applyOnce answers a request that comes again with its first outcome.
func (m *Machine) applyOnce(term uint64, command *statev1.Command) Result {
	id, repeated := m.requests[command.RequestId]
	if repeated {
		m.dropBlobsOf(command)
		return m.answerRepeat(command, id)
	}
	if command.Term != term {
		m.dropBlobsOf(command)
		return Result{Err: ErrVoid}
	}

	m.notifies = command.Notifies
	id, err := m.apply(command)
	if err != nil {
		m.dropBlobsOf(command)
		return Result{Migration: id, Err: err}
	}

	if command.RequestId != "" {
		m.remember(command, id)
	}
	return Result{Migration: id}
}

// answerRepeat refuses an ID that was given to another request.
func (m *Machine) answerRepeat(command *statev1.Command, migration uint64) Result {
	first := m.state.RequestHashes[command.RequestId]
	if len(first) > 0 && !bytes.Equal(first, command.RequestHash) {
		return Result{Err: refuse(ErrState, "the request ID %q was used for a different request; give each its own", command.RequestId)}
	}
	return Result{Migration: migration}
}

// dropBlobsOf frees what was uploaded for a command that has no effect.
func (m *Machine) dropBlobsOf(command *statev1.Command) {
	m.dropBlobs(command.GetSubmit().GetGoalBlob())
	m.dropBlobs(command.GetPlanned().GetPlanBlob(), command.GetPlanned().GetNotesBlob())
	m.dropBlobs(command.GetStock().GetLedgerBlob())
}

func (m *Machine) signal() {
	close(m.changed)
	m.changed = make(chan struct{})
}

func (m *Machine) remember(command *statev1.Command, migration uint64) {
	s := m.state
	request := command.RequestId
	if len(command.RequestHash) > 0 {
		s.RequestHashes[request] = command.RequestHash
	}

	m.requests[request] = migration
	s.RequestIds = append(s.RequestIds, request)
	s.RequestMigrations = append(s.RequestMigrations, migration)

	if len(s.RequestIds) > maxRequests {
		delete(m.requests, s.RequestIds[0])
		delete(s.RequestHashes, s.RequestIds[0])
		s.RequestIds = s.RequestIds[1:]
		s.RequestMigrations = s.RequestMigrations[1:]
	}
}

func (m *Machine) dropBlobs(names ...string) {
	for _, name := range names {
		delete(m.blobs, name)
	}
}

// dropUnusedBlobs clears what an earlier leader was uploading when it fell.
func (m *Machine) dropUnusedBlobs() {
	used := map[string]bool{m.state.LedgerBlob: true}
	for _, migration := range m.state.Migrations {
		used[migration.GoalBlob] = true
		for _, plan := range migration.Plans {
			used[plan.PlanBlob] = true
			used[plan.NotesBlob] = true
		}
	}

	for name := range m.blobs {
		if !used[name] {
			delete(m.blobs, name)
		}
	}
}
