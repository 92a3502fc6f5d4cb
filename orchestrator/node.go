// Package orchestrator is a Drover server: a raft node whose leader scans,
// plans, and orders the agents, and the API in front of it.
//
// A deposed leader can do no harm, because agents take orders only under the
// newest fence, and finish all older work before they acknowledge a new one.
package orchestrator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Defaults for [Config].
const (
	DefaultGrace    = time.Minute
	DefaultPatience = 24 * time.Hour
)

// Mode says how much a leader does. An embedded run passes through all three.
type Mode int32

// The modes.
const (
	Moving   Mode = iota
	Starting      // gives no orders, as its agent has yet to report
	Held          // carries out a pause or cancellation, but starts no move
)

// Config is what a server needs.
type Config struct {
	ID string
	// Peers are the addresses of a new cluster's servers by ID, this one's too. A
	// server with no state and no Peers waits to be added to a cluster.
	Peers map[string]string
	// Address is where other servers reach this one.
	Address string
	DataDir string
	// Credential is nil for an embedded node, which is alone, opens no port,
	// and knows only the disks that its own agent reports.
	Credential *pki.Credential
	// Agent returns the client for an agent.
	Agent func(link.Endpoint) link.Agent

	// Mode holds until [Node.SetMode].
	Mode Mode
	// Grace is how long an offline disk is waited for before the rest is replanned
	// without it, and Patience how long before what needs it is given up.
	Grace, Patience time.Duration
	// Announcers are told each new placement, in order. The delete waits for them, and then for DeleteGrace.
	Announcers  []Announcer
	DeleteGrace time.Duration

	Log *slog.Logger
	// Metrics may be nil.
	Metrics prometheus.Registerer
	// Raft, if set, replaces the files in DataDir and the TLS transport.
	Raft *RaftParts
}

// RaftParts are the stores and network of a raft node.
type RaftParts struct {
	Logs      raft.LogStore
	Stable    raft.StableStore
	Snapshots raft.SnapshotStore
	Transport raft.Transport
}

// Node is a running server.
type Node struct {
	config   Config
	embedded bool
	fsm      *fsm
	machine  *machine.Machine
	raft     *raft.Raft
	streams  *streamLayer
	toPeers  *http.Transport
	metrics  *metrics
	closers  []func() error

	leader atomic.Pointer[leader]
	mode   atomic.Int32
	// leaders signals each change of leader, here or elsewhere.
	leaders broadcast
	// proposals is read-locked around each wait on raft, which never answers once it has shut down.
	proposals sync.RWMutex

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start opens the state and joins the cluster. Serve [Node.Handler] at once, as raft's traffic arrives there.
func Start(config Config) (*Node, error) {
	config.Grace, config.Patience = cmp.Or(config.Grace, DefaultGrace), cmp.Or(config.Patience, DefaultPatience)
	n := &Node{config: config, embedded: config.Credential == nil && config.Raft == nil, machine: machine.New()}
	n.fsm = &fsm{machine: n.machine}
	n.mode.Store(int32(config.Mode))
	n.ctx, n.stop = context.WithCancel(context.Background())
	if config.Credential != nil {
		n.toPeers = link.NewTransport(config.Credential, pki.Identity{Role: pki.Server})
	}
	if err := n.startRaft(); err != nil {
		n.stop()
		return nil, errors.Join(err, n.closeStores())
	}
	n.metrics = newMetrics(n)
	n.running.Go(n.followLeadership)
	n.running.Go(n.watchLeader)
	n.running.Go(n.compactLog)
	return n, nil
}

// followLeadership runs one leader for each term that this node wins.
func (n *Node) followLeadership() {
	resign := func() {
		if l := n.leader.Swap(nil); l != nil {
			l.stop()
			n.leaders.signal()
			l.running.Wait()
		}
	}
	defer resign()
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-n.raft.LeaderCh():
		}
		// Signals can be dropped, so any one may stand for a loss and a gain.
		for resign(); n.raft.State() == raft.Leader && n.ctx.Err() == nil && n.leader.Load() == nil; {
			term := n.raft.CurrentTerm()
			// The state lags the log until an entry of this term is applied.
			if err := n.await(func() raft.Future { return n.raft.Barrier(0) }); err != nil || n.raft.CurrentTerm() != term {
				_ = link.Sleep(n.ctx, 10*time.Millisecond) // the loop checks the context
				continue
			}
			n.config.Log.Info("leading", "term", term)
			n.leader.Store(newLeader(n, term))
			n.leaders.signal()
		}
	}
}

func (n *Node) watchLeader() {
	observations := make(chan raft.Observation, 1)
	observer := raft.NewObserver(observations, false, func(o *raft.Observation) bool {
		_, ok := o.Data.(raft.LeaderObservation)
		return ok
	})
	n.raft.RegisterObserver(observer)
	defer n.raft.DeregisterObserver(observer)
	for {
		select {
		case <-n.ctx.Done():
			return
		case <-observations:
			n.leaders.signal()
		}
	}
}

// await runs one request to raft, unless the node is closing.
func (n *Node) await(request func() raft.Future) error {
	if !n.proposals.TryRLock() {
		return raft.ErrRaftShutdown
	}
	defer n.proposals.RUnlock()
	return request().Error()
}

// WaitLeading returns once this node leads.
func (n *Node) WaitLeading(ctx context.Context) error {
	for {
		changed := n.leaders.next()
		if n.Leading() {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return fmt.Errorf("wait for leadership: %w", ctx.Err())
		}
	}
}

// Leading reports whether this node leads.
func (n *Node) Leading() bool { return n.leader.Load() != nil }

// Disks returns the disks on record, as their agents' tables gave them. Only the leader's are up to date.
func (n *Node) Disks() (disks []*droverv1.Disk) {
	n.machine.View(func(s *statev1.State) {
		for _, name := range slices.Sorted(maps.Keys(s.Disks)) {
			d := s.Disks[name]
			disks = append(disks, &droverv1.Disk{Name: name, Path: d.Path, Host: d.Host, Rack: d.Rack, Slots: d.Slots, Bandwidth: d.Bandwidth, Capacity: d.Capacity})
		}
	})
	return disks
}

// SetMode changes what the node does as leader.
func (n *Node) SetMode(mode Mode) {
	n.mode.Store(int32(mode))
	n.leaders.signal()
}

// Ready fails unless the node knows a leader.
func (n *Node) Ready() error {
	if address, _ := n.raft.LeaderWithID(); address == "" {
		return errNoLeader
	}
	return nil
}

// HandOver passes leadership to another voter, if this node has it and there is one.
func (n *Node) HandOver() {
	if n.raft.State() != raft.Leader {
		return
	}
	if err := n.await(n.raft.LeadershipTransfer); err != nil {
		n.config.Log.Info("leadership was not handed over", "reason", err)
	}
}

// Halt ends dispatch for good, and returns once all that has finished is committed.
func (n *Node) Halt() {
	n.stop()
	n.running.Wait()
}

// Close stops the node. Call [Node.HandOver] first to spare the cluster an election.
func (n *Node) Close() error {
	n.Halt()
	if n.embedded {
		n.compactIfDue() // so that the next command starts quickly
	}
	n.proposals.Lock()
	err := n.raft.Shutdown().Error()
	if n.toPeers != nil {
		n.toPeers.CloseIdleConnections()
	}
	return errors.Join(err, n.closeStores())
}

func (n *Node) closeStores() (err error) {
	for _, closer := range n.closers {
		err = errors.Join(err, closer())
	}
	return err
}

// broadcast wakes all who wait for a change. The zero value is ready.
type broadcast struct {
	mu sync.Mutex
	c  chan struct{}
}

// next is closed at the next signal. Take it before reading what it guards.
func (b *broadcast) next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.c == nil {
		b.c = make(chan struct{})
	}
	return b.c
}

func (b *broadcast) signal() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.c != nil {
		close(b.c)
		b.c = nil
	}
}
