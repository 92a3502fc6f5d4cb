package modeltest

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/hashicorp/raft"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator"
)

// offlineGrace is shorter than some downtimes, so that migrations go on without a disk.
const offlineGrace = 2 * time.Second

// process is one run of the server or of an agent. Once it is dead, nothing that it does reaches anyone.
type process struct{ dead atomic.Bool }

type server struct {
	process
	node *orchestrator.Node
}

type agentRun struct {
	process
	agent *agent.Agent
}

// host is a machine with one agent.
type host struct {
	name   string
	stores []*store
	run    *agentRun
	// down is set from a kill until the next agent is about to start.
	down bool
	// starting is set until that agent has started.
	starting bool
}

func (w *world) start() {
	w.startServer()
	for _, h := range w.hosts {
		w.startAgent(h)
	}
	w.awaitDisks()
}

func (w *world) stop() {
	w.locked(func() { w.traps = nil })
	w.background.Wait()

	for _, h := range w.hosts {
		h.run.agent.Close()
	}
	must(w.server.node.Close())
	time.Sleep(time.Minute) // on the fake clock, for timers to run out
}

// mortalLog takes no entries from a dead server, which would otherwise commit its last results as it closes.
type mortalLog struct {
	raft.LogStore
	owner *process
}

func (l mortalLog) StoreLog(entry *raft.Log) error { return l.StoreLogs([]*raft.Log{entry}) }

func (l mortalLog) StoreLogs(entries []*raft.Log) error {
	if l.owner.dead.Load() {
		return errDead
	}
	return l.LogStore.StoreLogs(entries)
}

func (w *world) startServer() {
	const name = "server"
	s := &server{}
	_, transport := raft.NewInmemTransport(name)
	node, err := orchestrator.Start(orchestrator.Config{
		ID:          name,
		Peers:       map[string]string{name: name},
		Raft:        &orchestrator.RaftParts{Logs: mortalLog{w.raftStore, &s.process}, Stable: w.raftStore, Snapshots: w.raftImages, Transport: transport},
		Agent:       func(to link.Endpoint) link.Agent { return w.dialAgent(&s.process, to) },
		Announcers:  []orchestrator.Announcer{announcer{w}},
		Grace:       offlineGrace,
		DeleteGrace: w.deleteGrace,
		Log:         slog.New(slog.DiscardHandler),
	})
	must(err)

	s.node = node
	w.locked(func() { w.server = s })
}

func (w *world) startAgent(h *host) {
	run := &agentRun{}
	config := agent.Config{
		Address: h.name,
		Leader:  registryLink{world: w, from: &run.process},
		Peer:    func(to link.Endpoint) link.Peer { return w.dialPeer(&run.process, to) },
		Log:     slog.New(slog.DiscardHandler),
	}
	for _, d := range w.disks {
		if d.store.host == h {
			config.Disks = append(config.Disks, d.Disk)
		}
	}

	w.locked(func() {
		h.down = false
		h.starting = true
	})
	started, err := agent.New(config)
	must(err)
	started.Start()

	run.agent = started
	w.locked(func() {
		h.run = run
		h.starting = false
	})
}

// killServer takes effect at once, and starts the next server after the downtime. The caller holds the world's lock.
func (w *world) killServer(downtime time.Duration) {
	s := w.server
	if s.dead.Swap(true) {
		return
	}
	w.interrupt("the server is killed")

	w.background.Go(func() {
		must(s.node.Close())
		w.waitOut(downtime)
		w.locked(func() { w.interrupt("the server starts") })
		w.startServer()
	})
}

// killAgent is killServer for a host's agent, with a power cut or without.
func (w *world) killAgent(h *host, powerCut bool, downtime time.Duration) {
	run := h.run
	if h.down || h.starting {
		return
	}
	run.dead.Store(true)
	h.down = true

	if powerCut {
		w.interrupt("host " + h.name + " loses power")
	} else {
		w.interrupt("the agent on " + h.name + " is killed")
	}
	w.episode.agentKilled = true
	for _, s := range h.stores {
		if powerCut {
			s.Crash(w.dice)
		} else {
			s.Kill()
		}
		w.traceDrover(s)
	}

	w.background.Go(func() {
		run.agent.Close()
		w.waitOut(downtime)
		w.locked(func() { w.interrupt("the agent on " + h.name + " starts") })
		w.startAgent(h)
	})
}

// waitOut passes a time in which Drover stands still, and applications may not.
func (w *world) waitOut(d time.Duration) {
	time.Sleep(d / 2)
	w.locked(func() {
		for range w.dice.IntN(3) {
			w.act()
		}
	})
	time.Sleep(d / 2)
}

// announcer stands for the cut-over hook.
type announcer struct{ *world }

func (announcer) Name() string { return "the hook" }

func (a announcer) Announce(_ context.Context, _ orchestrator.Term, placements []orchestrator.Placement) error {
	a.mu.Lock()
	defer a.mu.Unlock()

	a.springTraps(announceCall, a.hosts[0])
	if time.Now().Before(a.announcerBack) {
		return errors.New("it is down")
	}

	for _, p := range placements {
		a.logf("announced: %s is on %v, and leaves %v", p.Item, p.Disks, p.Removed)
		if a.episode != nil && a.episode.announced[p.Item] == 0 {
			a.episode.announced[p.Item] = a.now()
		}
	}
	return nil
}
