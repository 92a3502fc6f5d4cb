package orchestrator

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// network carries calls between simulated hosts. While it is stormy it delays, drops and repeats them.
type network struct {
	ctx     context.Context
	pending sync.WaitGroup

	mu     sync.Mutex
	random *rand.Rand
	stormy bool
	// cut holds hosts that are cut off from all, and pairs that are cut off from each other.
	cut map[[2]string]int
}

var errNetwork = problem.Unavailable(errors.New("the network lost the call"))

func (n *network) chance(percent int) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.stormy && n.random.IntN(100) < percent
}

func (n *network) upTo(d time.Duration) time.Duration {
	n.mu.Lock()
	defer n.mu.Unlock()
	return time.Duration(n.random.Int64N(int64(d))) + 1
}

func (n *network) sever(a, b string, by int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cut[[2]string{a, b}] += by
}

func (n *network) severed(a, b string) bool {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.cut[[2]string{a}]+n.cut[[2]string{b}]+n.cut[[2]string{a, b}]+n.cut[[2]string{b, a}] > 0
}

// hop is one message's way. A lost one is noticed only after a time-out.
func (n *network) hop(ctx context.Context, from, to string) error {
	delay := 5 * time.Millisecond
	if n.chance(3) {
		delay = 700 * time.Millisecond
	}
	if err := link.Sleep(ctx, n.upTo(delay)); err != nil {
		return problem.Unavailable(err)
	} else if n.severed(from, to) || n.chance(2) {
		_ = link.Sleep(ctx, n.upTo(time.Second))
		return errNetwork
	}
	return nil
}

// process is one run of a server or agent.
type process struct {
	ctx  context.Context
	kill context.CancelFunc
	mu   sync.Mutex
	busy sync.WaitGroup
}

func newProcess() *process {
	p := &process{}
	p.ctx, p.kill = context.WithCancel(context.Background())
	return p
}

// serve runs a call, and loses its answer if the process dies meanwhile.
func (p *process) serve(ctx context.Context, from string, work func(context.Context) error) error {
	p.mu.Lock()
	if p.ctx.Err() != nil {
		p.mu.Unlock()
		return errNetwork
	}
	p.busy.Add(1)
	p.mu.Unlock()
	defer p.busy.Done()
	ctx, cancel := wait.Either(ctx, p.ctx)
	defer cancel()
	err := work(link.WithCaller(ctx, link.Caller{Identity: pki.Identity{Name: from}}))
	if p.ctx.Err() != nil {
		return errNetwork
	}
	return err
}

func (p *process) die() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.kill()
}

// call sends a request. The callee may never learn that the caller has given up, and may get the request again much later.
func call[Q, A proto.Message](ctx context.Context, n *network, from, to string, request Q, handle func(context.Context, Q) (A, error)) (answer A, err error) {
	request = proto.CloneOf(request)
	if n.chance(5) {
		again := proto.CloneOf(request)
		n.pending.Go(func() {
			if link.Sleep(n.ctx, n.upTo(20*time.Second)) == nil {
				_, _ = handle(n.ctx, again)
			}
		})
	}
	if err := n.hop(ctx, from, to); err != nil {
		return answer, err
	}
	callee := ctx
	if n.chance(50) {
		callee = n.ctx
	}
	type outcome struct {
		answer A
		err    error
	}
	done := make(chan outcome, 1)
	n.pending.Go(func() {
		answer, err := handle(callee, request)
		done <- outcome{answer, err}
	})
	select {
	case <-ctx.Done():
		return answer, problem.Unavailable(ctx.Err())
	case o := <-done:
		if err := n.hop(ctx, to, from); err != nil {
			return answer, err
		}
		return proto.CloneOf(o.answer), o.err
	}
}

// simTransport sends raft's messages over the network.
type simTransport struct {
	*raft.InmemTransport
	net *network
	run *process
}

func (t simTransport) across(to raft.ServerAddress, send func() error) error {
	from := string(t.LocalAddr())
	if err := t.net.hop(t.run.ctx, from, string(to)); err != nil {
		return err
	} else if err := send(); err != nil {
		return err
	}
	return t.net.hop(t.run.ctx, string(to), from)
}

func (simTransport) AppendEntriesPipeline(raft.ServerID, raft.ServerAddress) (raft.AppendPipeline, error) {
	return nil, raft.ErrPipelineReplicationNotSupported
}

func (t simTransport) AppendEntries(id raft.ServerID, to raft.ServerAddress, q *raft.AppendEntriesRequest, a *raft.AppendEntriesResponse) error {
	return t.across(to, func() error { return t.InmemTransport.AppendEntries(id, to, q, a) })
}

func (t simTransport) RequestVote(id raft.ServerID, to raft.ServerAddress, q *raft.RequestVoteRequest, a *raft.RequestVoteResponse) error {
	return t.across(to, func() error { return t.InmemTransport.RequestVote(id, to, q, a) })
}

func (t simTransport) RequestPreVote(id raft.ServerID, to raft.ServerAddress, q *raft.RequestPreVoteRequest, a *raft.RequestPreVoteResponse) error {
	return t.across(to, func() error { return t.InmemTransport.RequestPreVote(id, to, q, a) })
}

func (t simTransport) InstallSnapshot(id raft.ServerID, to raft.ServerAddress, q *raft.InstallSnapshotRequest, a *raft.InstallSnapshotResponse, data io.Reader) error {
	return t.across(to, func() error { return t.InmemTransport.InstallSnapshot(id, to, q, a, data) })
}

// simLink is one host's client for an agent.
type simLink struct {
	world *world
	run   *process
	from  string
	to    *simAgent
}

func toAgent[S any, Q, A proto.Message](ctx context.Context, l simLink, side func(*agentRun) S, method func(S, context.Context, Q) (A, error), request Q) (answer A, err error) {
	if l.run.ctx.Err() != nil || l.to.firewalled.Load() {
		return answer, errNetwork
	}
	return call(ctx, l.world.net, l.from, l.to.name, request, func(ctx context.Context, request Q) (answer A, err error) {
		run := l.to.run.Load()
		err = run.serve(ctx, l.from, func(ctx context.Context) error {
			answer, err = method(side(run), ctx, request)
			return err
		})
		return answer, err
	})
}

func ordersOf(run *agentRun) link.Agent     { orders, _ := run.agent.Direct(); return orders }
func peerOf(run *agentRun) link.PeerHandler { _, peer := run.agent.Direct(); return peer }

func (l simLink) Prepare(ctx context.Context, q *linkv1.PrepareRequest) (*linkv1.Empty, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Prepare, q)
}

func (l simLink) Revoke(ctx context.Context, q *linkv1.Order) (*linkv1.Empty, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Revoke, q)
}

func (l simLink) Transfer(ctx context.Context, q *linkv1.TransferRequest) (*linkv1.TransferResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Transfer, q)
}

func (l simLink) Prove(ctx context.Context, q *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Prove, q)
}

func (l simLink) Confirm(ctx context.Context, q *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Confirm, q)
}

func (l simLink) Remove(ctx context.Context, q *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Remove, q)
}

func (l simLink) SetAside(ctx context.Context, q *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.SetAside, q)
}

func (l simLink) Tidy(ctx context.Context, q *linkv1.TidyRequest) (*linkv1.TidyResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Tidy, q)
}

func (l simLink) Recheck(ctx context.Context, q *linkv1.RecheckRequest) (*linkv1.ClaimsResponse, error) {
	return toAgent(ctx, l, peerOf, link.PeerHandler.Recheck, q)
}

func (l simLink) Folders(ctx context.Context, q *linkv1.FoldersRequest) (*linkv1.FoldersResponse, error) {
	return toAgent(ctx, l, peerOf, link.PeerHandler.Folders, q)
}

// Scan fits one page, as the simulated disks are small.
func (l simLink) Scan(ctx context.Context, q *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error {
	if l.world.onScan != nil {
		l.world.onScan(q)
	}

	page, err := toAgent(ctx, l, ordersOf, func(a link.Agent, ctx context.Context, q *linkv1.ScanRequest) (*linkv1.ScanResponse, error) {
		// The network carries single answers, so the pages of a slow scan are joined. A merge would replace the names.
		all := &linkv1.ScanResponse{}
		err := a.Scan(ctx, q, func(page *linkv1.ScanResponse) error {
			names := slices.Concat(all.Names, page.Names)
			proto.Merge(all, page)
			all.Names = names
			return nil
		})
		return all, err
	}, q)
	if err != nil {
		return err
	}
	return each(page)
}

// simStream is the sender's end of a data stream. It counts against the sender's slots from its first byte.
type simStream struct {
	*io.PipeWriter
	link  simLink
	ctx   context.Context
	begin func()
}

func (s *simStream) Interrupt() { s.CloseWithError(errNetwork) }

func (s *simStream) Write(p []byte) (int, error) {
	s.begin()
	if err := s.link.world.net.hop(s.ctx, s.link.to.name, s.link.from); err != nil {
		return 0, err
	}
	s.link.world.sent.Add(int64(len(p)))
	return s.PipeWriter.Write(p)
}

type simReader struct {
	*io.PipeReader
	closed func()
}

func (r simReader) Close() error {
	r.closed()
	return r.PipeReader.Close()
}

func (l simLink) Open(ctx context.Context, q *linkv1.ReadRequest) (io.ReadCloser, error) {
	w, grant := l.world, &linkv1.Grant{}
	if err := errors.Join(proto.Unmarshal(q.Ticket.Grant, grant), w.net.hop(ctx, l.from, l.to.name)); err != nil {
		return nil, err
	}
	reader, writer := io.Pipe()
	stop := context.AfterFunc(ctx, func() { reader.CloseWithError(errNetwork) })
	run, leave := l.to.run.Load(), func() {}
	w.net.pending.Go(func() {
		writer.CloseWithError(run.serve(w.net.ctx, l.from, func(ctx context.Context) error {
			stream := &simStream{PipeWriter: writer, link: l, ctx: ctx, begin: func() {}}
			if !grant.Seal {
				stream.begin = sync.OnceFunc(func() { leave = w.enter(grant.Order.Disk) })
			}
			defer func() { leave() }()
			return peerOf(run).Read(ctx, q, stream)
		}))
	})
	return simReader{reader, func() { stop() }}, nil
}

func (l simLink) Delete(ctx context.Context, q *linkv1.DeleteRequest) (*linkv1.ClaimsResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Delete, q)
}

func (l simLink) Examine(ctx context.Context, q *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Examine, q)
}

func (l simLink) Preflight(ctx context.Context, q *linkv1.PreflightRequest) (*linkv1.PreflightResponse, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Preflight, q)
}

func (l simLink) Witness(ctx context.Context, q *linkv1.WitnessRequest) (*linkv1.ClaimsResponse, error) {
	return toAgent(ctx, l, peerOf, link.PeerHandler.Witness, q)
}

func (l simLink) Ping(ctx context.Context, q *linkv1.PingRequest) (*linkv1.Empty, error) {
	return toAgent(ctx, l, ordersOf, link.Agent.Ping, q)
}
