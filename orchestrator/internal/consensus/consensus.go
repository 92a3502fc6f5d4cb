// Package consensus runs raft for the machine: its stores, its transport and its snapshots.
// It is the only package that calls raft, and knows nothing of migrations.
package consensus

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/hashicorp/raft"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator/internal/machine"
)

const (
	electionTime = 500 * time.Millisecond
	// aloneTime is the heartbeat of a node that has nobody to wait for.
	aloneTime = 5 * time.Millisecond
)

// Config is what a node needs.
type Config struct {
	ID, Address, DataDir string
	// Peers are the addresses of a new cluster's servers by ID.
	Peers map[string]string
	// Parts, if set, replace the files in DataDir and the TLS transport. With no Parts and no Credential, the node is alone.
	Credential *pki.Credential
	Parts      *Parts
	Log        *slog.Logger
}

// Parts are the stores and network of a raft node.
type Parts struct {
	Logs      raft.LogStore
	Stable    raft.StableStore
	Snapshots raft.SnapshotStore
	Transport raft.Transport
}

// Node is one member of the raft cluster.
type Node struct {
	config   Config
	fsm      *fsm
	raft     *raft.Raft
	streams  *streamLayer
	identity *identity
	closers  []func() error
	// requests is read-locked around each wait on raft, which never answers once it has shut down.
	requests sync.RWMutex

	writable    context.Context
	stopWriting context.CancelCauseFunc
}

// Start opens the log, and applies it to the machine from now on.
func Start(config Config, m *machine.Machine) (*Node, error) {
	n := &Node{config: config, fsm: &fsm{machine: m}}
	n.writable, n.stopWriting = context.WithCancelCause(context.Background())

	err := n.start()
	if err != nil && n.Alone() && isFull(err) {
		err = n.noteWrite(err)
	}
	if err != nil {
		return nil, errors.Join(err, n.closeParts())
	}
	return n, nil
}

// Alone reports whether the node is an embedded run's, which opens no port.
func (n *Node) Alone() bool { return n.config.Credential == nil && n.config.Parts == nil }

func (n *Node) start() error {
	log := n.config.Log
	if n.Alone() {
		log = slog.New(slog.DiscardHandler) // raft's words mean nothing to the user of one host, who gets [Node.Fault]
	}

	config := raftConfig(n.config.ID, log)
	parts, err := n.openParts(config)
	if err != nil {
		return err
	}
	n.fsm.stable = parts.Stable
	n.fsm.identity = n.identity

	if len(n.config.Peers) > 0 {
		err := raft.BootstrapCluster(config, parts.Logs, parts.Stable, parts.Snapshots, parts.Transport, configurationOf(n.config.Peers))
		if err != nil && !errors.Is(err, raft.ErrCantBootstrap) {
			return fmt.Errorf("write the first state: %w", err)
		}
	}

	if n.Alone() {
		parts.Logs = watchedLogs{parts.Logs, n}
		parts.Stable = watchedTerms{parts.Stable, n}
	}

	logs, err := raft.NewLogCache(64, parts.Logs)
	if err != nil {
		return err
	}
	n.raft, err = raft.NewRaft(config, n.fsm, logs, parts.Stable, parts.Snapshots, n.mendTransport(parts))
	if err == nil {
		return nil
	}

	if cause := n.fsm.unreadable.Load(); cause != nil {
		err = *cause
	}
	return fmt.Errorf("load the state: %w", err)
}

func (n *Node) openParts(config *raft.Config) (*Parts, error) {
	if n.config.Parts != nil {
		return n.config.Parts, n.openIdentity(n.config.Parts)
	}

	parts, closeStore, err := openStores(n.config.DataDir, config.Logger)
	if err != nil {
		return nil, err
	}
	n.closers = append(n.closers, closeStore)
	if err := n.openIdentity(parts); err != nil {
		return nil, err
	}

	if n.Alone() {
		_, parts.Transport = raft.NewInmemTransport(raft.ServerAddress(n.config.Address))
		config.HeartbeatTimeout = aloneTime
		config.LeaderLeaseTimeout = aloneTime
		config.PreVoteDisabled = true
		return parts, nil
	}

	n.streams = &streamLayer{
		Listener:   link.NewListener(n.config.Address),
		credential: n.config.Credential,
		identity:   n.identity,
		hasLog:     func() bool { return n.LastIndex() > 0 },
	}
	transport := raft.NewNetworkTransportWithLogger(n.streams, 3, 5*time.Second, config.Logger)
	n.closers = append(n.closers, transport.Close)
	parts.Transport = smallCalls{transport}
	return parts, nil
}

func (n *Node) openIdentity(parts *Parts) (err error) {
	n.identity, err = loadIdentity(parts.Stable, n.config.Credential)
	if err != nil {
		return err
	}
	return n.identity.begin()
}

func (n *Node) mendTransport(parts *Parts) raft.Transport {
	full, ok := parts.Transport.(fullTransport)
	if !ok || n.Alone() {
		return parts.Transport
	}

	mended := &catchUp{fullTransport: full, parts: parts, rpcs: make(chan raft.RPC)}
	stop := make(chan struct{})
	n.closers = append(n.closers, func() error {
		close(stop)
		return nil
	})

	go mended.relay(stop)
	return mended
}

// Streams takes raft's connections from other servers. It is nil for a node that has no port.
func (n *Node) Streams() http.Handler {
	if n.streams == nil {
		return nil
	}
	return n.streams
}

// await runs one request to raft, unless the node is closing.
func (n *Node) await(request func() raft.Future) error {
	if !n.requests.TryRLock() {
		return raft.ErrRaftShutdown
	}
	defer n.requests.RUnlock()
	return request().Error()
}

// Append returns once an entry has been applied. After an error, it may be applied yet.
func (n *Node) Append(entry []byte) (machine.Result, error) {
	var future raft.ApplyFuture
	err := n.await(func() raft.Future {
		future = n.raft.Apply(entry, 0)
		return future
	})
	if err != nil {
		return machine.Result{}, cmp.Or(n.Fault(), err)
	}
	return future.Response().(machine.Result), nil
}

// Close stops the node.
func (n *Node) Close() error {
	if n.Alone() {
		n.compactIfDue() // so that the next command starts quickly
	}

	n.requests.Lock()
	err := n.raft.Shutdown().Error()
	return errors.Join(err, n.closeParts())
}

func (n *Node) closeParts() (err error) {
	for _, closePart := range n.closers {
		err = errors.Join(err, closePart())
	}
	return err
}
