package modeltest

import (
	"context"
	"errors"
	"io"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
)

// The links embed the agent itself, so a call that is not named here still works. It only never loses its answer.

var errDead = connect.NewError(connect.CodeUnavailable, errors.New("the process is dead"))

// latency lets the clock move between the steps of a migration.
const latency = 2 * time.Millisecond

// wire joins two processes.
type wire struct{ from, to *process }

func (w wire) broken() bool { return w.from.dead.Load() || w.to.dead.Load() }

// send makes a call, and loses its answer if either end dies meanwhile.
func send[Q, A proto.Message](ctx context.Context, w wire, handle func(context.Context, Q) (A, error), request Q) (A, error) {
	var none A
	time.Sleep(latency)
	if w.broken() {
		return none, errDead
	}

	answer, err := handle(ctx, request)
	if w.broken() {
		return none, errDead
	}
	return answer, err
}

func (w *world) agentAt(endpoint link.Endpoint) *agentRun {
	w.mu.Lock()
	defer w.mu.Unlock()
	for _, h := range w.hosts {
		if h.name == endpoint.Address {
			return h.run
		}
	}
	panic("there is no agent at " + endpoint.Address)
}

func (w *world) currentServer() *server {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.server
}

// registryLink is an agent's client for whichever server is running.
type registryLink struct {
	world *world
	from  *process
}

func (l registryLink) Heartbeat(ctx context.Context, request *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	s := l.world.currentServer()
	return send(ctx, wire{l.from, &s.process}, s.node.Registry().Heartbeat, request)
}

// agentLink is the server's client for one run of an agent.
type agentLink struct {
	link.Agent
	wire  wire
	world *world
}

func (w *world) dialAgent(from *process, to link.Endpoint) link.Agent {
	run := w.agentAt(to)
	direct, _ := run.agent.Direct()
	return agentLink{Agent: direct, wire: wire{from, &run.process}, world: w}
}

func (l agentLink) Prepare(ctx context.Context, request *linkv1.PrepareRequest) (*linkv1.Empty, error) {
	return send(ctx, l.wire, l.Agent.Prepare, request)
}

func (l agentLink) Revoke(ctx context.Context, request *linkv1.Order) (*linkv1.Empty, error) {
	return send(ctx, l.wire, l.Agent.Revoke, request)
}

func (l agentLink) Transfer(ctx context.Context, request *linkv1.TransferRequest) (*linkv1.TransferResponse, error) {
	return send(ctx, l.wire, l.Agent.Transfer, request)
}

func (l agentLink) Prove(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return send(ctx, l.wire, l.Agent.Prove, request)
}

func (l agentLink) Confirm(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return send(ctx, l.wire, l.Agent.Confirm, request)
}

func (l agentLink) Remove(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return send(ctx, l.wire, l.Agent.Remove, request)
}

func (l agentLink) SetAside(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return send(ctx, l.wire, l.Agent.SetAside, request)
}

func (l agentLink) Tidy(ctx context.Context, request *linkv1.TidyRequest) (*linkv1.TidyResponse, error) {
	return send(ctx, l.wire, l.Agent.Tidy, request)
}

func (l agentLink) Delete(ctx context.Context, request *linkv1.DeleteRequest) (*linkv1.ClaimsResponse, error) {
	return send(ctx, l.wire, l.Agent.Delete, request)
}

func (l agentLink) Examine(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return send(ctx, l.wire, l.Agent.Examine, request)
}

func (l agentLink) Preflight(ctx context.Context, request *linkv1.PreflightRequest) (*linkv1.PreflightResponse, error) {
	return send(ctx, l.wire, l.Agent.Preflight, request)
}

func (l agentLink) Scan(ctx context.Context, request *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error {
	scan := func(ctx context.Context, request *linkv1.ScanRequest) (*linkv1.Empty, error) {
		l.world.noteScan(request.GetDisk())
		return nil, l.Agent.Scan(ctx, request, each)
	}
	_, err := send(ctx, l.wire, scan, request)
	return err
}

// peerLink is one agent's client for another.
type peerLink struct {
	link.PeerHandler
	wire wire
}

func (w *world) dialPeer(from *process, to link.Endpoint) link.Peer {
	run := w.agentAt(to)
	_, direct := run.agent.Direct()
	return peerLink{PeerHandler: direct, wire: wire{from, &run.process}}
}

func (l peerLink) Recheck(ctx context.Context, request *linkv1.RecheckRequest) (*linkv1.ClaimsResponse, error) {
	return send(ctx, l.wire, l.PeerHandler.Recheck, request)
}

func (l peerLink) Folders(ctx context.Context, request *linkv1.FoldersRequest) (*linkv1.FoldersResponse, error) {
	return send(ctx, l.wire, l.PeerHandler.Folders, request)
}

func (l peerLink) Witness(ctx context.Context, request *linkv1.WitnessRequest) (*linkv1.ClaimsResponse, error) {
	return send(ctx, l.wire, l.PeerHandler.Witness, request)
}

func (l peerLink) Open(ctx context.Context, request *linkv1.ReadRequest) (io.ReadCloser, error) {
	if l.wire.broken() {
		return nil, errDead
	}

	reader, writer := io.Pipe()
	go func() {
		stop := context.AfterFunc(ctx, func() { writer.CloseWithError(errDead) })
		defer stop()

		err := l.Read(ctx, request, stream{writer, l.wire})
		if l.wire.broken() {
			err = errDead
		}
		writer.CloseWithError(err)
	}()
	return reader, nil
}

// stream is the sender's end of a transfer between agents.
type stream struct {
	*io.PipeWriter
	wire wire
}

// Interrupt is how the sender ends a write that is blocked.
func (s stream) Interrupt() { s.CloseWithError(errDead) }

func (s stream) Write(p []byte) (int, error) {
	if s.wire.broken() {
		return 0, errDead
	}
	return s.PipeWriter.Write(p)
}
