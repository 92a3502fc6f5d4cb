package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// ErrGivenUp means that the cluster was recovered without this server.
var ErrGivenUp = errors.New("shut out")

var identityKey = []byte("drover-identity")

// identity says which incarnation of which cluster a server belongs to, and whom it shuts out.
// It lies beside the log, since a server has to know it before it speaks to any other.
type identity struct {
	stable raft.StableStore
	// credential may be nil.
	credential *pki.Credential
	// givenUp is closed when a later incarnation is met.
	givenUp chan struct{}

	mu sync.Mutex
	// stored is replaced, and never changed in place.
	stored *statev1.Identity
}

func loadIdentity(stable raft.StableStore, credential *pki.Credential) (*identity, error) {
	id := &identity{stable: stable, credential: credential, givenUp: make(chan struct{}), stored: &statev1.Identity{}}

	// Raft's stores agree only on this text for a missing key.
	data, err := stable.Get(identityKey)
	if err != nil && err.Error() != "not found" {
		return nil, err
	}
	if err := proto.Unmarshal(data, id.stored); err != nil {
		return nil, fmt.Errorf("read the server's identity: %w", err)
	}

	id.enforce()
	return id, nil
}

func (id *identity) get() *statev1.Identity {
	id.mu.Lock()
	defer id.mu.Unlock()
	return id.stored
}

// update makes a change, which holds in this process even if it cannot be stored.
func (id *identity) update(change func(*statev1.Identity)) error {
	id.mu.Lock()
	defer id.mu.Unlock()

	next := proto.CloneOf(id.stored)
	change(next)
	if proto.Equal(next, id.stored) {
		return nil
	}
	if next.GivenUpBy != nil && id.stored.GivenUpBy == nil {
		close(id.givenUp)
	}
	id.stored = next
	id.enforce()

	data, err := proto.Marshal(next)
	if err != nil {
		return err
	}
	return id.stable.Set(identityKey, data)
}

func (id *identity) enforce() {
	if id.credential != nil {
		link.Enforce(id.credential, id.stored.Revocations)
	}
}

// begin fails for a server that has been given up.
func (id *identity) begin() error {
	if err := id.refusal(); err != nil {
		return err
	}
	return id.update(func(next *statev1.Identity) { next.Unstarted = false })
}

func (id *identity) refusal() error {
	by := id.get().GivenUpBy
	if by == nil {
		return nil
	}
	return fmt.Errorf("%w: %s", ErrGivenUp, link.GivenUp(by))
}

// learn takes the cluster's name and revocations from the state. A state that is being replayed takes nothing back.
func (id *identity) learn(state *statev1.State) {
	known := id.get()
	named := state.Cluster != "" && known.Incarnation.GetCluster() == ""
	revoked := len(state.Revocations) > len(known.Revocations)
	if !named && !revoked {
		return
	}

	// The log has both, so the next start learns them again if they cannot be stored.
	_ = id.update(func(next *statev1.Identity) {
		if named {
			next.Incarnation = cmp.Or(next.Incarnation, &linkv1.Incarnation{})
			next.Incarnation.Cluster = state.Cluster
		}
		if revoked {
			next.Revocations = slices.Clone(state.Revocations)
		}
	})
}

// meet reports whether this server may speak raft with another. One that has no log yet joins the other's incarnation.
func (id *identity) meet(other *linkv1.Incarnation, hasLog bool) bool {
	err := id.update(func(next *statev1.Identity) {
		if !hasLog && !link.Excludes(next.Incarnation, other) {
			next.Incarnation = other
		}
		if next.GivenUpBy == nil && link.Supersedes(other, next.Incarnation) {
			next.GivenUpBy = other
		}
	})

	own := id.get()
	return err == nil && own.GivenUpBy == nil && link.SameIncarnation(own.Incarnation, other)
}

// recover begins the next incarnation. Each survivor works out the same one by itself.
func (id *identity) recover(survivors []string) error {
	return id.update(func(next *statev1.Identity) {
		number := next.Incarnation.GetNumber() + 1
		switch by := next.GivenUpBy; {
		case by != nil && slices.Equal(by.Survivors, survivors):
			number = by.Number // it was started before its own recovery
		case by != nil:
			number = by.Number + 1
		case next.Unstarted:
			number-- // the command is being repeated
		}

		next.Incarnation = &linkv1.Incarnation{Cluster: next.Incarnation.GetCluster(), Number: number, Survivors: survivors}
		next.GivenUpBy = nil
		next.Unstarted = true
	})
}

// Identity returns what this server knows of its cluster. The caller must not change it.
func (n *Node) Identity() *statev1.Identity { return n.identity.get() }

// AwaitGivenUp returns an [ErrGivenUp] once this server has met a later incarnation of its cluster, or nil when ctx ends.
func (n *Node) AwaitGivenUp(ctx context.Context) error {
	select {
	case <-n.identity.givenUp:
		return n.identity.refusal()
	case <-ctx.Done():
		return nil
	}
}
