package orchestrator

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
	"github.com/drover/drover/storage/storagetest"
)

// world is a cluster of real servers and agents on a fake clock, network and disks.
type world struct {
	// starting keeps servers that start together from connecting to each other's last runs.
	starting sync.Mutex

	t       *testing.T
	net     *network
	config  Config
	servers []*simServer
	agents  []*simAgent
	disks   map[string]*simDisk

	// items are the files that must always have a durable copy.
	items    map[string][]byte
	suspect  atomic.Bool
	checking atomic.Bool
	sent     atomic.Int64
	requests atomic.Uint64
	// allowPartials is for disks that may be away at a migration's end, and so keep staged ranges until the next.
	allowPartials bool
	// onScan, if set before the start, sees each request for a scan.
	onScan func(*linkv1.ScanRequest)
}

type simDisk struct {
	agent.Disk
	*storagetest.Memory
	// streams counts the transfers that it is sending, and peak the most that there have been.
	streams, peak atomic.Int32
	// mostSlots is the most that it has ever been allowed.
	mostSlots atomic.Int32
	// onCall, if set, sees each call to the filesystem.
	onCall atomic.Pointer[storagetest.Hook]
}

type simServer struct {
	name  string
	parts RaftParts
	run   atomic.Pointer[serverRun]
}

type serverRun struct {
	*process
	node      *Node
	transport *raft.InmemTransport
}

type simAgent struct {
	name  string
	disks []*simDisk
	run   atomic.Pointer[agentRun]
	// thaw is open while the agent is frozen.
	thaw atomic.Pointer[chan struct{}]
	// firewalled lets its own calls out, and none in.
	firewalled atomic.Bool
}

type agentRun struct {
	*process
	agent *agent.Agent
}

const simBandwidth = 200_000

// simulate runs a test on three servers, and on agents that have the given slots on each of their disks, d0 and up.
func simulate(t *testing.T, seed uint64, config Config, agents [][]int, test func(*world)) {
	synctest.Test(t, func(t *testing.T) {
		ctx, stop := context.WithCancel(context.Background())
		w := &world{t: t, config: config, disks: map[string]*simDisk{}, items: map[string][]byte{}}
		w.net = &network{ctx: ctx, random: rand.New(rand.NewPCG(seed, 0)), cut: map[[2]string]int{}}
		for i, slots := range agents {
			a := &simAgent{name: fmt.Sprint("a", i)}
			for _, n := range slots {
				d := &simDisk{Memory: storagetest.NewMemory(storagetest.Quirks{BatchSync: i%2 == 0})}
				d.Disk = agent.Disk{Name: fmt.Sprint("d", len(w.disks)), Host: a.name, Slots: n, Bandwidth: simBandwidth, Storage: storage.Config{FS: d.Memory}}
				d.mostSlots.Store(int32(n))
				d.SetHook(func(call string) error { return w.onCall(a, d, call) })
				w.disks[d.Name], a.disks = d, append(a.disks, d)
			}
			w.agents = append(w.agents, a)
		}
		for i := range 3 {
			store := raft.NewInmemStore()
			w.servers = append(w.servers, &simServer{name: fmt.Sprint("s", i), parts: RaftParts{Logs: logs{store}, Stable: store, Snapshots: &snapshots{}}})
		}
		defer func() {
			stop()
			for _, a := range w.agents {
				w.stopAgent(a, (*storagetest.Memory).Kill)
			}
			for _, s := range w.servers {
				w.stopServer(s)
			}
			w.net.pending.Wait()
			time.Sleep(time.Minute) // on the fake clock, for raft's calls to time out
		}()
		test(w)
	})
}

// logs mends raft's store in memory, whose last index underflows when an empty log is compacted.
type logs struct{ *raft.InmemStore }

func (l logs) DeleteRange(from, to uint64) error { return l.InmemStore.DeleteRange(max(from, 1), to) }

// snapshots shows only finished snapshots, as the store on disk does.
type snapshots struct {
	latest atomic.Pointer[raft.InmemSnapshotStore]
}

type snapshotSink struct {
	raft.SnapshotSink
	done func()
}

func (s snapshotSink) Close() error { s.done(); return nil }

func (s *snapshots) Create(v raft.SnapshotVersion, index, term uint64, c raft.Configuration, at uint64, t raft.Transport) (raft.SnapshotSink, error) {
	store := raft.NewInmemSnapshotStore()
	sink, err := store.Create(v, index, term, c, at, t)
	return snapshotSink{sink, func() { s.latest.Store(store) }}, err
}

func (s *snapshots) List() ([]*raft.SnapshotMeta, error) {
	if store := s.latest.Load(); store != nil {
		return store.List()
	}
	return nil, nil
}

func (s *snapshots) Open(id string) (*raft.SnapshotMeta, io.ReadCloser, error) {
	return s.latest.Load().Open(id)
}

func (w *world) start() {
	for _, s := range w.servers {
		w.startServer(s)
	}
	for _, a := range w.agents {
		w.startAgent(a)
	}
	w.awaitDisks()
}

func (w *world) awaitDisks() {
	w.until("every disk is online", func() bool {
		listed, err := ask(w, droverv1.ControlServiceHandler.ListDisks, &droverv1.ListDisksRequest{})
		return err == nil && len(listed.Disks) == len(w.disks) && !slices.ContainsFunc(listed.Disks, func(d *droverv1.Disk) bool { return !d.Online })
	})
}

func (w *world) agentNamed(name string) *simAgent {
	return w.agents[slices.IndexFunc(w.agents, func(a *simAgent) bool { return a.name == name })]
}

func (w *world) startServer(s *simServer) {
	w.starting.Lock()
	defer w.starting.Unlock()
	run, config, parts := &serverRun{process: newProcess()}, w.config, s.parts
	_, run.transport = raft.NewInmemTransport(raft.ServerAddress(s.name))
	parts.Transport = simTransport{run.transport, w.net, run.process}
	config.ID, config.Raft, config.Log, config.Peers = s.name, &parts, slog.New(slog.DiscardHandler), map[string]string{}
	config.Agent = func(to link.Endpoint) link.Agent { return simLink{w, run.process, s.name, w.agentNamed(to.Address)} }
	for _, other := range w.servers {
		if config.Peers[other.name] = other.name; other != s && other.run.Load() != nil {
			other.run.Load().transport.Connect(raft.ServerAddress(s.name), run.transport)
			run.transport.Connect(raft.ServerAddress(other.name), other.run.Load().transport)
		}
	}
	var err error
	if run.node, err = Start(config); err != nil {
		panic(err)
	}
	s.run.Store(run)
}

func (w *world) stopServer(s *simServer) {
	if run := s.run.Load(); run != nil && run.ctx.Err() == nil {
		run.die()
		run.node.Halt()
		run.busy.Wait()
		if err := run.node.Close(); err != nil {
			w.t.Error(err)
		}
	}
}

// leader returns a live server that believes that it leads, or nil.
func (w *world) leader() *simServer {
	for _, s := range w.servers {
		if run := s.run.Load(); run.ctx.Err() == nil && run.node.Leading() {
			return s
		}
	}
	return nil
}

// toServer sends a request to the server that believes that it leads, as a follower would.
func toServer[Q, A proto.Message](ctx context.Context, w *world, from string, request Q, handle func(*Node, context.Context, Q) (A, error)) (answer A, err error) {
	s := w.leader()
	if s == nil {
		return answer, errNoLeader
	}
	return call(ctx, w.net, from, s.name, request, func(ctx context.Context, request Q) (answer A, err error) {
		run := s.run.Load()
		err = run.serve(ctx, from, func(ctx context.Context) error {
			answer, err = handle(run.node, ctx, request)
			return err
		})
		return answer, err
	})
}

type simRegistry struct {
	world *world
	agent *simAgent
}

func (r simRegistry) Heartbeat(ctx context.Context, request *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	return toServer(ctx, r.world, r.agent.name, request, func(n *Node, ctx context.Context, q *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
		return n.Registry().Heartbeat(ctx, q)
	})
}

// ask is the operator's call, tried again while the cluster cannot take it.
func ask[Q, A proto.Message](w *world, method func(droverv1.ControlServiceHandler, context.Context, Q) (A, error), request Q) (answer A, err error) {
	for began := time.Now(); ; time.Sleep(100 * time.Millisecond) {
		answer, err = toServer(w.net.ctx, w, "operator", request, func(n *Node, ctx context.Context, q Q) (A, error) { return method(n.Control(), ctx, q) })
		if code := connect.CodeOf(err); (code != connect.CodeUnavailable && code != connect.CodeAborted) || time.Since(began) > 10*time.Minute {
			return answer, err
		}
	}
}

func (w *world) startAgent(a *simAgent) {
	run := &agentRun{process: newProcess()}
	config := agent.Config{Address: a.name, Leader: simRegistry{w, a}, Log: slog.New(slog.DiscardHandler)}
	config.Peer = func(to link.Endpoint) link.Peer { return simLink{w, run.process, a.name, w.agentNamed(to.Address)} }
	for _, d := range a.disks {
		config.Disks = append(config.Disks, d.Disk)
	}
	var err error
	if run.agent, err = agent.New(config); err != nil {
		panic(err)
	}
	a.run.Store(run)
	run.agent.Start()
}

func (w *world) stopAgent(a *simAgent, stop func(*storagetest.Memory)) {
	run := a.run.Load()
	if run == nil || run.ctx.Err() != nil {
		return
	}
	run.die()
	for _, d := range a.disks {
		stop(d.Memory)
	}
	w.checkPromise()
	w.unfreeze(a)
	run.agent.Close()
	run.busy.Wait()
	for _, d := range a.disks {
		d.Kill() // of the handles that the dying process opened
	}
}

func (w *world) freeze(a *simAgent) {
	if a.thaw.CompareAndSwap(nil, new(make(chan struct{}))) {
		w.net.sever(a.name, "", 1)
	}
}

func (w *world) unfreeze(a *simAgent) {
	if thaw := a.thaw.Swap(nil); thaw != nil {
		w.net.sever(a.name, "", -1)
		close(*thaw)
	}
}

// onCall checks the promise after each call that takes a name away, and holds a frozen agent in mid-step.
func (w *world) onCall(a *simAgent, d *simDisk, call string) (err error) {
	if hook := d.onCall.Load(); hook != nil {
		err = (*hook)(call)
	}
	switch call {
	case "Take", "Rename", "WriteAt", "ReadAt":
		if thaw := a.thaw.Load(); thaw != nil {
			<-*thaw
		}
	}
	if w.suspect.Swap(call == "Take" || call == "Unlink" || call == "Rename") {
		w.checkPromise()
	}
	return err
}

// checkPromise sees all disks at one instant, since the fake clock stands still while it runs.
func (w *world) checkPromise() {
	if !w.checking.Load() {
		return
	}
	for item, data := range w.items {
		safe := false
		for _, d := range w.disks {
			exists, equal, durable := d.Holds(item, data)
			if safe = safe || durable; exists && !equal {
				w.t.Errorf("%s has a wrong or partial %s", d.Name, item)
			}
		}
		if !safe {
			w.checking.Store(false)
			w.t.Errorf("%s has no durable copy", item)
		}
	}
}

// enter counts a transfer at a disk until the result is called.
func (w *world) enter(disk string) func() {
	d := w.disks[disk]
	n := d.streams.Add(1)
	if d.peak.Store(max(n, d.peak.Load())); n > d.mostSlots.Load() {
		w.t.Errorf("%s takes part in %d transfers, and has %d slots", disk, n, d.mostSlots.Load())
	}
	return sync.OnceFunc(func() { d.streams.Add(-1) })
}

// put writes an item with content of its own to some disks.
func (w *world) put(item string, size int, disks ...string) {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte([]byte(fmt.Sprintf("%32s", item)))).Read(data)
	w.items[item] = data
	for _, disk := range disks {
		w.disks[disk].Put(item, data)
	}
}

// layout maps each item to its disks.
type layout map[string][]string

func (l layout) goal() *droverv1.Goal {
	target := &droverv1.Target{}
	for _, item := range slices.Sorted(maps.Keys(l)) {
		for _, disk := range l[item] {
			target.Items, target.Disks = append(target.Items, []byte(item)), append(target.Disks, uint32(len(target.DiskNames)))
			target.DiskNames = append(target.DiskNames, disk)
		}
	}
	return &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: target}}
}

func drainOf(disks ...string) *droverv1.Goal {
	return &droverv1.Goal{Kind: &droverv1.Goal_Drain{Drain: &droverv1.Drain{Disks: disks}}}
}

// layout is what the disks hold. Anything in .drover but the marker counts as an item.
func (w *world) layout() layout {
	found := layout{}
	for _, name := range slices.Sorted(maps.Keys(w.disks)) {
		for item := range w.disks[name].Files(false) {
			if item != ".drover/disk" && (!w.allowPartials || !strings.HasPrefix(item, ".drover/partial/")) {
				found[item] = append(found[item], name)
			}
		}
	}
	return found
}

func (w *world) wantLayout(want layout) {
	w.t.Helper()
	if got := w.layout(); !maps.EqualFunc(got, want, slices.Equal) {
		w.t.Fatalf("the layout is %v, want %v", got, want)
	}
}

func (w *world) requestID() string { return fmt.Sprint(w.requests.Add(1)) }

func (w *world) submit(goal *droverv1.Goal, options *droverv1.Options) uint64 {
	w.t.Helper()
	m, err := ask(w, droverv1.ControlServiceHandler.Submit, &droverv1.SubmitRequest{Goal: goal, Options: options, RequestId: w.requestID()})
	if err != nil {
		w.t.Fatal(err)
	}
	return m.Id
}

func (w *world) steer(id uint64, action droverv1.SteerRequest_Action) (*droverv1.Migration, error) {
	return ask(w, droverv1.ControlServiceHandler.Steer, &droverv1.SteerRequest{Id: id, Action: action, RequestId: w.requestID()})
}

func (w *world) status(id uint64) *droverv1.Migration {
	w.t.Helper()
	for range 100 {
		// A deposed leader that is cut off may not know it yet.
		if status, err := ask(w, droverv1.ControlServiceHandler.Status, &droverv1.StatusRequest{Id: id, MaxProblems: 100}); err == nil {
			return status.Migrations[0]
		} else if connect.CodeOf(err) != connect.CodeNotFound {
			break
		}
		time.Sleep(100 * time.Millisecond)
	}
	for _, s := range w.servers {
		w.t.Log(s.name, s.run.Load().node.consensus.Role(), s.run.Load().node.consensus.LastIndex())
	}
	w.t.Fatalf("no server answers for migration %d", id)
	return nil
}

func (w *world) until(what string, holds func() bool) {
	w.t.Helper()
	for began := time.Now(); !holds(); time.Sleep(50 * time.Millisecond) {
		if time.Since(began) > 10*time.Minute {
			status, _ := ask(w, droverv1.ControlServiceHandler.Status, &droverv1.StatusRequest{MaxProblems: 5})
			w.t.Fatalf("never happened: %s; status: %v", what, status)
		}
	}
}

func (w *world) awaitEnd(id uint64) (m *droverv1.Migration) {
	w.t.Helper()
	w.until("the migration ends", func() bool {
		m = w.status(id)
		return slices.Contains([]string{"done", "incomplete", "cancelled"}, m.State)
	})
	return m
}

// ends waits for a migration's end, and requires this state.
func (w *world) ends(id uint64, state string) *droverv1.Migration {
	w.t.Helper()
	m := w.awaitEnd(id)
	if m.State != state {
		w.t.Fatalf("the migration is %s, want %s: %v", m.State, state, m)
	}
	return m
}

func (w *world) waitsFor(id uint64, text string) {
	w.t.Helper()
	w.until("status says "+text, func() bool {
		return slices.ContainsFunc(w.status(id).Waiting, func(wait *droverv1.Wait) bool { return strings.Contains(wait.Reason, text) })
	})
}
