package consensus

import (
	"bytes"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"

	"github.com/hashicorp/raft"

	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
)

// Server is a member of the cluster.
type Server struct {
	ID, Address string
	Voter       bool
}

// Servers returns the members, as far as this node knows.
func (n *Node) Servers() (servers []Server) {
	for _, s := range n.raft.GetConfiguration().Configuration().Servers {
		servers = append(servers, Server{ID: string(s.ID), Address: string(s.Address), Voter: s.Suffrage == raft.Voter})
	}
	return servers
}

// LastIndex is that of the last entry in this node's log.
func (n *Node) LastIndex() uint64 { return n.raft.LastIndex() }

// Add makes a server a member, or a member a voter.
func (n *Node) Add(server Server) error {
	add := n.raft.AddNonvoter
	if server.Voter {
		add = n.raft.AddVoter
	}
	return n.change(func() raft.Future { return add(raft.ServerID(server.ID), raft.ServerAddress(server.Address), 0, 0) })
}

// Remove takes a server out of the cluster.
func (n *Node) Remove(id string) error {
	return n.change(func() raft.Future { return n.raft.RemoveServer(raft.ServerID(id), 0, 0) })
}

// Restore replaces the cluster's state. Raft panics on a snapshot that the machine refuses, so this one must have been tried.
func (n *Node) Restore(snapshot []byte) error {
	meta := &raft.SnapshotMeta{Version: raft.SnapshotVersionMax, Size: int64(len(snapshot))}
	return n.change(func() raft.Future { return outcome{n.raft.Restore(meta, bytes.NewReader(snapshot), 0)} })
}

// outcome is a call to raft that has its answer already.
type outcome struct{ err error }

func (o outcome) Error() error { return o.err }

// change asks raft for something that it may refuse.
func (n *Node) change(request func() raft.Future) error {
	err := n.await(request)
	switch {
	case err == nil:
		return nil
	case errors.Is(err, raft.ErrNotLeader), errors.Is(err, raft.ErrLeadershipLost):
		return problem.Unavailable(err)
	}
	return problem.Impossible("%v", err)
}

func configurationOf(peers map[string]string) (c raft.Configuration) {
	for _, id := range slices.Sorted(maps.Keys(peers)) {
		c.Servers = append(c.Servers, raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(peers[id])})
	}
	return c
}

// Recover rewrites a stopped server's state so that peers are the whole cluster, in a new incarnation.
func Recover(dataDir, id string, peers map[string]string, log *slog.Logger) error {
	if _, err := os.Stat(filepath.Join(dataDir, logFile)); err != nil {
		return fmt.Errorf("there is no state to recover: %w", err)
	}

	config := raftConfig(id, log)
	parts, closeStore, err := openStores(dataDir, config.Logger)
	if err != nil {
		return err
	}

	identity, err := loadIdentity(parts.Stable, nil)
	if err != nil {
		return errors.Join(err, closeStore())
	}

	_, transport := raft.NewInmemTransport(raft.ServerAddress(peers[id]))
	state := &fsm{machine: machine.New(), recovering: true, identity: identity}
	err = raft.RecoverCluster(config, state, parts.Logs, parts.Stable, parts.Snapshots, transport, configurationOf(peers))
	if err == nil {
		err = identity.recover(slices.Sorted(maps.Keys(peers)))
	}
	return errors.Join(err, closeStore())
}
