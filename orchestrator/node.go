// Package orchestrator is a Drover server: a raft node whose leader scans,
// plans, and orders the agents, and the API in front of it.
//
// This package starts a node, serves the API, and wires together the parts in
// its internal folder. docs/architecture.md has the map.
//
// A deposed leader can do no harm, because agents take orders only under the
// newest fence, and finish all older work before they acknowledge a new one.
package orchestrator

import (
	"cmp"
	"context"
	"fmt"
	"log/slog"
	"maps"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator/internal/consensus"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// ErrLocked means that another process has the state folder open.
var ErrLocked = consensus.ErrLocked

// Node is a running server.
type Node struct {
	config    Config
	machine   *machine.Machine
	consensus *consensus.Node
	// toPeers is nil for a node without a credential.
	toPeers  *http.Transport
	metrics  *metrics
	health   health
	followed followedCalls

	// leader is set while this node leads.
	leader atomic.Pointer[leader]
	mode   atomic.Int32
	// lastToMove is the migration after whose end the node is held, or 0.
	lastToMove atomic.Uint64
	// changes signals each change of the mode, or of the leader, here or elsewhere.
	changes wait.Broadcast

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// Start opens the state and joins the cluster. Serve [Node.Handler] at once, as raft's traffic arrives there.
func Start(config Config) (*Node, error) {
	config.Grace = cmp.Or(config.Grace, DefaultGrace)
	config.Patience = cmp.Or(config.Patience, DefaultPatience)

	state := machine.New()
	member, err := consensus.Start(consensus.Config{
		ID:         config.ID,
		Address:    config.Address,
		DataDir:    config.DataDir,
		Peers:      config.Peers,
		Credential: config.Credential,
		Parts:      (*consensus.Parts)(config.Raft),
		Log:        config.Log,
	}, state)
	if err != nil {
		return nil, err
	}

	n := &Node{config: config, machine: state, consensus: member}
	n.mode.Store(int32(config.Mode))
	n.ctx, n.stop = context.WithCancel(context.Background())
	n.metrics = newMetrics(n)
	if config.Credential != nil {
		n.toPeers = link.NewTransport(config.Credential, pki.Identity{Role: pki.Server})
		n.running.Go(n.watchHealth)
	}

	n.running.Go(n.followLeadership)
	n.running.Go(func() { member.WatchLeader(n.ctx, n.changes.Signal) })
	n.running.Go(func() { member.KeepCompact(n.ctx) })
	return n, nil
}

// Recover rewrites a stopped server's state so that peers are the whole
// cluster. It is the way out of a lost quorum. Unfinished migrations come back paused,
// and the servers that are left out are shut out.
func Recover(dataDir, id string, peers map[string]string, log *slog.Logger) error {
	return consensus.Recover(dataDir, id, peers, log)
}

// followLeadership runs one leader for each term that this node wins.
func (n *Node) followLeadership() {
	defer n.resign()

	for {
		select {
		case <-n.ctx.Done():
			return
		case <-n.consensus.LeadChanged():
			n.resign()
			n.takeOffice()
		}
	}
}

// takeOffice starts a leader, unless this node does not lead.
func (n *Node) takeOffice() {
	for n.consensus.Leads() && n.ctx.Err() == nil {
		// The state lags the log until an entry of this term is applied.
		term := n.consensus.Term()
		if n.consensus.Confirm(term) != nil {
			_ = link.Sleep(n.ctx, 10*time.Millisecond) // the loop checks the context
			continue
		}

		n.config.Log.Info("leading", "term", term)
		n.leader.Store(startLeader(n, term))
		n.changes.Signal()
		return
	}
}

func (n *Node) resign() {
	l := n.leader.Swap(nil)
	if l == nil {
		return
	}

	l.stop()
	n.changes.Signal()
	l.running.Wait()
}

// WaitLeading returns once this node leads.
func (n *Node) WaitLeading(ctx context.Context) error {
	for {
		changed := n.changes.Next()
		if n.Leading() {
			return nil
		}

		select {
		case <-changed:
		case <-n.consensus.Writable().Done():
			return n.StateFault()
		case <-ctx.Done():
			return fmt.Errorf("wait for leadership: %w", ctx.Err())
		}
	}
}

// StateFault says why an embedded run's node can no longer write to its state folder, and what to do. It is nil while it can.
func (n *Node) StateFault() error { return n.consensus.Fault() }

// Leading reports whether this node leads.
func (n *Node) Leading() bool { return n.leader.Load() != nil }

// Disks returns the disks on record, as their agents' tables gave them. Only the leader's are up to date.
func (n *Node) Disks() (disks []*droverv1.Disk) {
	n.machine.View(func(s *statev1.State) {
		for _, name := range slices.Sorted(maps.Keys(s.Disks)) {
			record := s.Disks[name]
			disks = append(disks, &droverv1.Disk{
				Name:      name,
				Path:      record.Path,
				Host:      record.Host,
				Rack:      record.Rack,
				Slots:     record.Slots,
				Bandwidth: record.Bandwidth,
				Capacity:  record.Capacity,
			})
		}
	})
	return disks
}

// RulesOf returns what a disk's agent last said of how it may be used. It may be nil.
func (n *Node) RulesOf(disk string) (rules *linkv1.DiskRules) {
	n.machine.View(func(s *statev1.State) { rules = proto.CloneOf(s.Disks[disk].GetRules()) })
	return rules
}

// HasUnfinished reports whether a migration has not ended, or has left a move half done. Only the leader's answer is up to date.
func (n *Node) HasUnfinished() (unfinished bool) {
	n.machine.View(func(s *statev1.State) {
		unfinished = s.LedgerBlob != "" || slices.ContainsFunc(s.Migrations, machine.Unfinished)
	})
	return unfinished
}

// SetMode changes what the node does as leader.
func (n *Node) SetMode(mode Mode) {
	n.mode.Store(int32(mode))
	n.changes.Signal()
}

// HoldAfter has the node start no move once this migration has ended.
func (n *Node) HoldAfter(migration uint64) { n.lastToMove.Store(migration) }

// HandOver passes leadership to another voter, if this node has it and there is one.
func (n *Node) HandOver() {
	if !n.consensus.Leads() {
		return
	}
	if err := n.consensus.HandOver(); err != nil {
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
	err := n.consensus.Close()

	if n.toPeers != nil {
		n.toPeers.CloseIdleConnections()
	}
	return err
}
