// Package daemon is droverd: it puts a server or an agent on a port.
package daemon

import (
	"errors"
	"log/slog"
	"net"
	"net/http"

	"github.com/prometheus/client_golang/prometheus"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/integration/monitor"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator"
)

// Port is how a process faces the network.
type Port struct {
	// Listener is closed when the process stops or fails to start.
	Listener   net.Listener
	Credential *pki.Credential
	// Monitor is the address of the plain HTTP port, if there is to be one.
	Monitor string
	// Memory is the file in which an agent remembers its cluster, if there is to be one.
	Memory string
	Log    *slog.Logger
}

// process is what servers and agents share: things to stop, last first.
type process struct {
	// Monitor is the address that the monitor port got.
	Monitor string
	stops   []func() error
}

func (p *process) onStop(stop func()) {
	p.stops = append(p.stops, func() error { stop(); return nil })
}

// Close stops the process at once. A second call does nothing.
func (p *process) Close() (err error) {
	for ; len(p.stops) > 0; p.stops = p.stops[:len(p.stops)-1] {
		err = errors.Join(err, p.stops[len(p.stops)-1]())
	}
	return err
}

func (p *process) serve(port Port, handler http.Handler, metrics prometheus.Gatherer, ready func() error, page http.Handler) (err error) {
	p.onStop(link.Serve(port.Listener, port.Credential, handler, port.Log))
	if port.Monitor == "" {
		return nil
	}
	var stop func()
	if p.Monitor, stop, err = monitor.Start(monitor.Config{Address: port.Monitor, Metrics: metrics, Ready: ready, Page: page, Log: port.Log}); err != nil {
		return errors.Join(err, p.Close())
	}
	p.onStop(stop)
	return nil
}

// Server is a running server.
type Server struct {
	process
	Node *orchestrator.Node
}

// StartServer fills in what config lacks from the port.
func StartServer(port Port, config orchestrator.Config) (*Server, error) {
	agents, metrics := link.NewAgents(port.Credential), monitor.NewRegistry(port.Credential)
	config.Credential, config.Agent, config.Log, config.Metrics = port.Credential, agents.Agent, port.Log, metrics
	node, err := orchestrator.Start(config)
	if err != nil {
		return nil, errors.Join(err, port.Listener.Close())
	}
	s := &Server{Node: node}
	s.onStop(agents.Close)
	s.stops = append(s.stops, node.Close)
	return s, s.serve(port, node.Handler(), metrics, node.Ready, node.Page())
}

// Agent is a running agent.
type Agent struct {
	process
	worker *agent.Agent
}

// StartAgent runs disks for the cluster. Address is where others reach the port.
func StartAgent(port Port, cluster *link.Cluster, address string, disks []agent.Disk) (*Agent, error) {
	peers, metrics := link.NewAgents(port.Credential), monitor.NewRegistry(port.Credential)
	worker, err := agent.New(agent.Config{
		Disks: disks, Address: address, Peer: peers.Peer, Log: port.Log,
		Leader: join(port, cluster),
	})
	if err != nil {
		return nil, errors.Join(settings.BadInput(err), port.Listener.Close())
	}
	worker.Export(metrics)
	a := &Agent{worker: worker}
	a.onStop(cluster.Close)
	a.onStop(peers.Close)
	a.onStop(worker.Close)
	if err := a.serve(port, worker.Handler(), metrics, worker.Ready, nil); err != nil {
		return nil, err
	}
	worker.Start()
	return a, nil
}
