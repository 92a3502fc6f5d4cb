package consensus

import (
	"context"
	"strings"

	"github.com/hashicorp/raft"
)

// Leader returns the server that this one takes for the leader. Both are "" if it knows none.
func (n *Node) Leader() (id, address string) {
	leaderAddress, leaderID := n.raft.LeaderWithID()
	return string(leaderID), string(leaderAddress)
}

// Role is "follower", "candidate", "leader" or "shutdown".
func (n *Node) Role() string { return strings.ToLower(n.raft.State().String()) }

// Leads reports whether this node takes itself for the leader.
func (n *Node) Leads() bool { return n.raft.State() == raft.Leader }

// Term is the current one.
func (n *Node) Term() uint64 { return n.raft.CurrentTerm() }

// LeadChanged signals that this node has won or lost the lead. Signals can be dropped, so one may stand for both.
func (n *Node) LeadChanged() <-chan bool { return n.raft.LeaderCh() }

// Confirm fails unless a quorum followed this node in the term at some time during the call.
// When it returns, the machine has applied all that was committed before.
func (n *Node) Confirm(term uint64) error {
	// Not VerifyLeader, which counts answers to heartbeats that were sent before it was called.
	if err := n.await(func() raft.Future { return n.raft.Barrier(0) }); err != nil {
		return err
	}

	if n.Term() != term {
		return raft.ErrLeadershipLost
	}
	return nil
}

// WatchLeader calls changed for each new leader, here or elsewhere, until ctx ends.
func (n *Node) WatchLeader(ctx context.Context, changed func()) {
	observations := make(chan raft.Observation, 1)
	observer := raft.NewObserver(observations, false, func(o *raft.Observation) bool {
		_, ok := o.Data.(raft.LeaderObservation)
		return ok
	})
	n.raft.RegisterObserver(observer)
	defer n.raft.DeregisterObserver(observer)

	for {
		select {
		case <-ctx.Done():
			return
		case <-observations:
			changed()
		}
	}
}

// HandOver passes the lead to another voter.
func (n *Node) HandOver() error { return n.await(n.raft.LeadershipTransfer) }
