package orchestrator

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/hashicorp/raft"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// A cluster is upgraded one process at a time. An older one would ignore the
// safety steps that it does not know, so work that needs them waits.

// upgradePoll is how often a wait for an upgrade looks again.
const upgradePoll = 250 * time.Millisecond

// awaitUpgrade returns once obstacle returns nil, and shows its error until then.
func (s *stint) awaitUpgrade(obstacle func() error) error {
	wait := s.newJob()
	defer s.setWait(wait, "", "")

	for {
		err := obstacle()
		if err == nil {
			return nil
		}

		s.setWait(wait, "", link.Message(err))
		if err := link.Sleep(s.ctx, upgradePoll); err != nil {
			return err
		}
	}
}

// upgradeLog raises the format of the log to this build's, unless a server is in the way.
func (l *leader) upgradeLog(ctx context.Context) error {
	if l.machine.Format() == machine.Format {
		return nil
	}
	if err := l.node.checkServers(ctx); err != nil {
		return err
	}

	_, err := l.commit(&statev1.Command{Kind: &statev1.Command_Upgrade{Upgrade: machine.Format}})
	return err
}

// checkServers fails if a server is too old for this build's log. One that is
// down is not waited for while a majority is up: if it is too old, it stops and says so.
func (n *Node) checkServers(ctx context.Context) error {
	// Servers without a credential share this process, and so its build.
	if n.toPeers == nil {
		return nil
	}

	var old, silent []string
	voters, upgraded := 0, 0
	for _, server := range n.raft.GetConfiguration().Configuration().Servers {
		answer, err := n.probe(ctx, string(server.ID), string(server.Address))
		if server.Suffrage == raft.Voter {
			voters++
		}

		switch {
		case err != nil:
			silent = append(silent, string(server.ID))
		case answer.Format < machine.Format:
			old = append(old, string(server.ID))
		case server.Suffrage == raft.Voter:
			upgraded++
		}
	}

	if len(old) > 0 {
		return fmt.Errorf("an older Drover cannot record this work safely; upgrade server %s", strings.Join(old, ", "))
	}
	if upgraded <= voters/2 {
		return fmt.Errorf("server %s has not said which Drover it runs; start or upgrade it", strings.Join(silent, ", "))
	}
	return nil
}

// checkProtocol fails if the agent is too old to be given work.
func (c *contact) checkProtocol() error {
	if c == nil || c.protocol >= link.Protocol {
		return nil
	}
	return unavailable(fmt.Errorf("an older Drover cannot move files safely; upgrade the agent at %s", c.endpoint.Address))
}
