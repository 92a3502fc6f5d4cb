package fleet

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
)

// An agent's reports do not show that orders can get to it: a firewall or a wrong
// --advertise stops only the way back. So the leader calls each agent that reports.

const (
	pingInterval = time.Second
	pingTime     = 3 * time.Second
)

// agentKey is one run of an agent.
type agentKey struct {
	endpoint link.Endpoint
	session  string
}

type agentState struct {
	// report is the agent's last, which came at heard.
	report *linkv1.HeartbeatRequest
	heard  time.Time

	// reached is when a ping last got through, and failure is the error of those since.
	reached time.Time
	failure error
	pinging bool
}

func (a *agentState) isUnreachable() bool {
	return a.failure != nil && time.Since(a.reached) > link.OfflineAfter
}

// noteAgent records a report, and returns why the agent's disks cannot take orders, or "".
func (f *Fleet) noteAgent(from link.Endpoint, report *linkv1.HeartbeatRequest) (trouble string) {
	f.mu.Lock()
	defer f.mu.Unlock()

	key := agentKey{endpoint: from, session: report.Session}
	if f.agents[key] == nil {
		f.agents[key] = &agentState{}
	}
	a := f.agents[key]
	a.report = report
	a.heard = time.Now()

	if !a.isUnreachable() {
		return ""
	}
	return link.Text(fmt.Sprintf("its agent reports, but cannot be reached at %s: %s; check the firewall and --advertise", from.Address, link.Message(a.failure)))
}

// startPings begins to call the agents that are new.
func (f *Fleet) startPings(running *sync.WaitGroup) {
	f.mu.Lock()
	defer f.mu.Unlock()

	for key, a := range f.agents {
		if !a.pinging {
			a.pinging = true
			running.Go(func() { f.keepPinging(key) })
		}
	}
}

func (f *Fleet) keepPinging(key agentKey) {
	for f.notePing(key, f.ping(key)) {
		if link.Sleep(f.ctx, pingInterval) != nil {
			return
		}
	}
}

func (f *Fleet) ping(key agentKey) error {
	ctx, cancel := context.WithTimeout(f.ctx, pingTime)
	defer cancel()
	_, err := f.config.Dial(key.endpoint).Ping(ctx, &linkv1.PingRequest{Session: key.session})

	// That is an older agent's answer.
	if connect.CodeOf(err) == connect.CodeUnimplemented {
		return nil
	}
	return err
}

// notePing records an outcome. It forgets an agent that has stopped reporting, and then returns false.
func (f *Fleet) notePing(key agentKey, err error) bool {
	f.mu.Lock()
	defer f.mu.Unlock()

	a := f.agents[key]
	if time.Since(a.heard) > link.OfflineAfter {
		delete(f.agents, key)
		return false
	}

	a.failure = err
	if err == nil {
		a.reached = time.Now()
	}
	return true
}

// Agent is one that reports.
type Agent struct {
	link.Endpoint
	// Outdated is set if it runs an older Drover.
	Outdated, Unreachable bool
	// Revocations is how many it enforces.
	Revocations int
}

// Agents returns those that have reported lately, in order of address.
func (f *Fleet) Agents() (agents []Agent) {
	f.mu.Lock()
	defer f.mu.Unlock()

	for key, a := range f.agents {
		agents = append(agents, Agent{
			Endpoint:    key.endpoint,
			Outdated:    a.report.Protocol < link.Protocol,
			Unreachable: a.isUnreachable() && time.Since(a.heard) < 3*link.HeartbeatInterval,
			Revocations: int(a.report.Revocations),
		})
	}
	slices.SortFunc(agents, func(a, b Agent) int { return strings.Compare(a.Address, b.Address) })
	return agents
}
