// Package machine is the state that raft replicates. Applying a command is
// pure: it reads no clock, disk or network, and depends on no map order.
package machine

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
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
	m.state, m.blobs = state, blobs
	m.requests, m.differing, m.listed = map[string]uint64{}, map[string]bool{}, map[uint64]map[string]int{}
	for i, id := range state.RequestIds {
		m.requests[id] = state.RequestMigrations[i]
	}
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
	command := &statev1.Command{}
	if len(entry) == 0 {
		return Result{}, errors.New("the raft log has an empty entry")
	} else if entry[0] > Format {
		return Result{}, NewerError("the raft log", uint64(entry[0]))
	} else if err := proto.Unmarshal(entry[1:], command); err != nil {
		return Result{}, fmt.Errorf("the raft log has a damaged entry: %w", err)
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if term != m.state.Term {
		m.state.Term = term
		m.dropUnusedBlobs()
	}
	var result Result
	id, repeated := m.requests[command.RequestId]
	if repeated {
		result.Migration = id
	} else if command.Term != term {
		result.Err = ErrVoid
	} else {
		result.Migration, result.Err = m.apply(command)
	}
	if repeated || result.Err != nil {
		m.dropBlobs(command.GetSubmit().GetGoalBlob(), command.GetPlanned().GetPlanBlob(), command.GetPlanned().GetNotesBlob(), command.GetStock().GetLedgerBlob())
	} else if command.RequestId != "" {
		m.remember(command.RequestId, result.Migration)
	}
	if command.GetProgress() == nil && command.GetChunk() == nil {
		m.signal()
	}
	return result, nil
}

func (m *Machine) signal() {
	close(m.changed)
	m.changed = make(chan struct{})
}

func (m *Machine) remember(request string, migration uint64) {
	s := m.state
	m.requests[request] = migration
	s.RequestIds, s.RequestMigrations = append(s.RequestIds, request), append(s.RequestMigrations, migration)
	if len(s.RequestIds) > maxRequests {
		delete(m.requests, s.RequestIds[0])
		s.RequestIds, s.RequestMigrations = s.RequestIds[1:], s.RequestMigrations[1:]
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
			used[plan.PlanBlob], used[plan.NotesBlob] = true, true
		}
	}
	for name := range m.blobs {
		if !used[name] {
			delete(m.blobs, name)
		}
	}
}

// View calls read with the state, which it must neither change nor keep.
func (m *Machine) View(read func(*statev1.State)) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	read(m.state)
}

// Changed is closed at the next change other than progress. Restores counts the times that the state was replaced.
func (m *Machine) Changed() (changed <-chan struct{}, restores uint64) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.changed, m.restores
}

// Blob decodes a stored blob.
func (m *Machine) Blob(name string, into proto.Message) error {
	m.mu.RLock()
	chunks, ok := m.blobs[name]
	m.mu.RUnlock()
	if !ok {
		return refuse(ErrNotFound, "the plan is no longer stored")
	}
	return proto.Unmarshal(bytes.Join(chunks, nil), into)
}

// Ledger returns the moves that are unfinished.
func (m *Machine) Ledger() (*statev1.Ledger, error) {
	m.mu.RLock()
	chunks := m.blobs[m.state.LedgerBlob]
	m.mu.RUnlock()

	ledger := &statev1.Ledger{}
	return ledger, proto.Unmarshal(bytes.Join(chunks, nil), ledger)
}

// Seen returns the migration of a request that was carried out lately.
func (m *Machine) Seen(request string) (migration uint64, ok bool) {
	m.mu.RLock()
	defer m.mu.RUnlock()
	migration, ok = m.requests[request]
	return migration, ok
}

// Differs reports whether an item's copies were last found to differ.
func (m *Machine) Differs(item string) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.differing[item]
}

// Find returns a migration by ID, or nil.
func Find(state *statev1.State, id uint64) *statev1.Migration {
	return first(state, func(m *statev1.Migration) bool { return m.Id == id })
}

// Head returns the migration whose turn it is, or nil.
func Head(state *statev1.State) *statev1.Migration { return first(state, Unfinished) }

// Twin returns the unfinished migration with this goal, or nil.
func Twin(state *statev1.State, fingerprint []byte) *statev1.Migration {
	return first(state, func(m *statev1.Migration) bool {
		return Unfinished(m) && !m.Cancelling && bytes.Equal(m.Fingerprint, fingerprint)
	})
}

// Unfinished reports whether a migration is queued, running or paused.
func Unfinished(m *statev1.Migration) bool { return m.Outcome == statev1.Migration_OUTCOME_UNFINISHED }

func first(state *statev1.State, matches func(*statev1.Migration) bool) *statev1.Migration {
	if i := slices.IndexFunc(state.Migrations, matches); i >= 0 {
		return state.Migrations[i]
	}
	return nil
}

// Bits is a set of small numbers.
type Bits []byte

// NewBits has room for n members.
func NewBits(n int) Bits { return make(Bits, (n+7)/8) }

// Has is false beyond the set's room.
func (b Bits) Has(i int32) bool { return int(i/8) < len(b) && b[i/8]&(1<<(i%8)) != 0 }

// Add puts i in the set.
func (b Bits) Add(i int32) { b[i/8] |= 1 << (i % 8) }
