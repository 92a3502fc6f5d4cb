package orchestrator

import (
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/drover/drover/orchestrator/internal/consensus"
)

const (
	healthInterval = time.Second
	// lagTime is how long a follower may take over an entry before it counts as behind.
	lagTime = 5 * time.Second
)

// health is what a server last found out about the others.
type health struct {
	mu sync.Mutex
	// leaderIndex is where the leader's log last ended, or 0 before it has been asked.
	leaderIndex uint64
	// due is where it ended at dueSince. That time is zero until this server has caught up once.
	due      uint64
	dueSince time.Time
	// voters and votersUp are counted by a leader.
	voters, votersUp int
}

// watchHealth keeps the node's health up to date until it stops.
func (n *Node) watchHealth() {
	for {
		changed := n.changes.Next()
		if n.consensus.Leads() {
			n.countVoters()
		} else {
			n.compareWithLeader()
		}

		select {
		case <-changed:
		case <-time.After(healthInterval):
		case <-n.ctx.Done():
			return
		}
	}
}

func (n *Node) countVoters() {
	var voters, up int
	for _, server := range n.probeAll(n.ctx) {
		if server.Voter {
			voters++
		}
		if server.Voter && server.probe != nil {
			up++
		}
	}

	n.health.mu.Lock()
	defer n.health.mu.Unlock()
	n.health.voters = voters
	n.health.votersUp = up
}

func (n *Node) compareWithLeader() {
	id, address := n.consensus.Leader()
	if address == "" {
		return
	}

	answer, err := n.probe(n.ctx, consensus.Server{ID: id, Address: address})
	if err == nil {
		n.health.note(answer.LastIndex, n.consensus.LastIndex())
	}
}

func (h *health) note(leaderIndex, own uint64) {
	h.mu.Lock()
	defer h.mu.Unlock()

	if h.leaderIndex == 0 {
		h.due = leaderIndex
	}
	h.leaderIndex = leaderIndex

	if own >= min(h.due, leaderIndex) {
		h.due = leaderIndex
		h.dueSince = time.Now()
	}
}

// lag is how many entries a follower lacks. It is 0 for one that lacks only those on their way.
func (h *health) lag(own uint64) (entries uint64, known bool) {
	h.mu.Lock()
	defer h.mu.Unlock()

	if own >= min(h.due, h.leaderIndex) || time.Since(h.dueSince) < lagTime {
		return 0, h.leaderIndex > 0
	}
	return h.leaderIndex - own, true
}

// spareVoters is how many more servers a quorum could lose.
func (h *health) spareVoters() (spare, voters int) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.votersUp - (h.voters/2 + 1), h.voters
}

func (n *Node) lag() (entries uint64, known bool) {
	if n.toPeers == nil || n.consensus.Leads() {
		return 0, true
	}
	return n.health.lag(n.consensus.LastIndex())
}

func (n *Node) knowsLeader() bool {
	_, address := n.consensus.Leader()
	return address != ""
}

// Ready fails unless the node knows a leader, and keeps up with its log.
func (n *Node) Ready() error {
	if !n.knowsLeader() {
		return n.whyNoLeader()
	}

	entries, known := n.lag()
	if !known {
		return errors.New("this server has not yet compared its log with the leader's")
	}
	if entries > 0 {
		return fmt.Errorf("this server lags %d entries behind the leader", entries)
	}
	return nil
}
