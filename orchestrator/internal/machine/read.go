package machine

import (
	"bytes"
	"context"
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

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

// Until returns once holds is true of the state.
func (m *Machine) Until(ctx context.Context, holds func(*statev1.State) bool) error {
	for {
		changed, _ := m.Changed()
		var done bool
		m.View(func(s *statev1.State) { done = holds(s) })
		if done {
			return nil
		}

		select {
		case <-changed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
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

// Seen reports whether a request with this ID was carried out lately.
func (m *Machine) Seen(request string) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	_, seen := m.requests[request]
	return seen
}

// Differs reports whether an item's copies were last found to differ.
func (m *Machine) Differs(item string) bool {
	m.mu.RLock()
	defer m.mu.RUnlock()
	return m.differing[item]
}

// Draining returns the disks that an unfinished migration empties.
func (m *Machine) Draining() map[string]bool {
	m.mu.RLock()
	defer m.mu.RUnlock()

	draining := map[string]bool{}
	for _, migration := range m.state.Migrations {
		if !Unfinished(migration) {
			continue
		}
		for _, disk := range migration.Draining {
			draining[disk] = true
		}
	}
	return draining
}

// Find returns a migration by ID, or nil.
func Find(state *statev1.State, id uint64) *statev1.Migration {
	return first(state, func(m *statev1.Migration) bool { return m.Id == id })
}

// Twin returns the unfinished migration with this goal, or nil.
func Twin(state *statev1.State, fingerprint []byte) *statev1.Migration {
	return first(state, func(m *statev1.Migration) bool {
		return Unfinished(m) && StateOf(m) != Cancelling && bytes.Equal(m.Fingerprint, fingerprint)
	})
}

func first(state *statev1.State, matches func(*statev1.Migration) bool) *statev1.Migration {
	i := slices.IndexFunc(state.Migrations, matches)
	if i < 0 {
		return nil
	}
	return state.Migrations[i]
}
