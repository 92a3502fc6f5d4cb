package orchestrator

import (
	"context"
	"errors"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/consensus"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// ErrGivenUp means that the cluster was recovered without this server, which must not run.
var ErrGivenUp = consensus.ErrGivenUp

// Wait returns nil when ctx ends. It returns [ErrGivenUp] as soon as the node finds that it has been given up.
func (n *Node) Wait(ctx context.Context) error { return n.consensus.AwaitGivenUp(ctx) }

// hasHistory reports whether the cluster has been used.
func (l *leader) hasHistory() (used bool) {
	l.machine.View(func(s *statev1.State) { used = len(s.Disks) > 0 || s.LastId > 0 })
	return used
}

// nameCluster gives the cluster its identity, unless it has one, as soon as every server can record that.
func (l *leader) nameCluster(hasHistory bool) {
	const interval = 500 * time.Millisecond

	for l.node.consensus.Identity().Incarnation.GetCluster() == "" {
		if l.mayRaiseFormat() && l.driver.UpgradeLog(l.ctx) == nil {
			name := link.NewClusterName(hasHistory)
			_, _ = l.journal.Commit(&statev1.Command{Kind: &statev1.Command_NameCluster{NameCluster: name}}) // the loop sees whether it took
		}
		if link.Sleep(l.ctx, interval) != nil {
			return
		}
	}
}

// mayRaiseFormat waits for a server that is down, which may be an older one in the middle of a restart.
func (l *leader) mayRaiseFormat() bool {
	if l.machine.Format() == machine.Format || l.node.toPeers == nil {
		return true
	}

	for _, answer := range l.node.probeAll(l.ctx) {
		if answer.probe == nil {
			return false
		}
	}
	return true
}

// membership is what agents are told of the cluster.
func (n *Node) membership() *linkv1.Membership {
	identity := n.consensus.Identity()
	membership := &linkv1.Membership{Incarnation: identity.Incarnation, Revocations: identity.Revocations}
	for _, server := range n.consensus.Servers() {
		membership.Servers = append(membership.Servers, server.Address)
	}
	return membership
}

// checkIncarnation sends an agent on to other servers if it has followed a recovery that left this one out.
// An agent's word is not enough to stop a server.
func (l *leader) checkIncarnation(followed *linkv1.Incarnation) error {
	own := l.node.consensus.Identity().Incarnation
	if !link.Excludes(followed, own) {
		return nil
	}

	// A new cluster is refused too, for the moment until it has its name.
	if own.GetCluster() != "" {
		l.warnGivenUp.Do(func() { l.node.config.Log.Error("an agent refuses this server: " + link.GivenUp(followed)) })
	}
	return problem.Unavailable(errors.New(link.GivenUp(followed)))
}
