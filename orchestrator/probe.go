package orchestrator

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/consensus"
	"github.com/drover/drover/orchestrator/internal/machine"
)

const probeTime = time.Second

// member is what each server answers for itself.
type member struct{ node *Node }

func (m member) Probe(context.Context, *linkv1.ProbeRequest) (*linkv1.ProbeResponse, error) {
	n := m.node
	response := &linkv1.ProbeResponse{
		Id:          n.config.ID,
		LastIndex:   n.consensus.LastIndex(),
		Format:      machine.Format,
		Revocations: uint32(len(n.consensus.Identity().Revocations)),
	}
	if n.config.Credential != nil {
		response.Credential = n.config.Credential.Identity().Name
	}
	return response, nil
}

// probed is a server and its answer, which is nil if it gave none.
type probed struct {
	consensus.Server
	probe *linkv1.ProbeResponse
}

// probeAll asks all servers at once.
func (n *Node) probeAll(ctx context.Context) []probed {
	servers := n.consensus.Servers()
	answers := make([]probed, len(servers))

	var probes sync.WaitGroup
	for i, server := range servers {
		probes.Go(func() {
			answer, _ := n.probe(ctx, server) // nil says enough
			answers[i] = probed{Server: server, probe: answer}
		})
	}
	probes.Wait()
	return answers
}

// probe asks a server about itself.
func (n *Node) probe(ctx context.Context, server consensus.Server) (*linkv1.ProbeResponse, error) {
	if server.ID == n.config.ID {
		return member{n}.Probe(ctx, nil)
	}
	if n.toPeers == nil {
		return nil, errors.New("an embedded run has no other servers")
	}

	ctx, cancel := context.WithTimeout(ctx, probeTime)
	defer cancel()
	client := linkv1.NewMemberServiceClient(&http.Client{Transport: n.toPeers, CheckRedirect: link.NoRedirect}, "https://"+server.Address)
	response, err := client.Probe(ctx, &linkv1.ProbeRequest{})
	if err != nil {
		return nil, errors.New(link.Message(err))
	}

	if response.Id != server.ID {
		return nil, fmt.Errorf("the server there has the ID %q", response.Id)
	}
	return response, nil
}

// checkServers fails if a server is too old for this build's log. One that is
// down is not waited for while a majority is up: if it is too old, it stops and says so.
func (n *Node) checkServers(ctx context.Context) error {
	// Servers without a credential share this process, and so its build.
	if n.toPeers == nil {
		return nil
	}

	var old, silent []string
	var voters, upgraded int
	for _, server := range n.consensus.Servers() {
		if server.Voter {
			voters++
		}

		answer, err := n.probe(ctx, server)
		switch {
		case err != nil:
			silent = append(silent, server.ID)
		case answer.Format < machine.Format:
			old = append(old, server.ID)
		case server.Voter:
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
