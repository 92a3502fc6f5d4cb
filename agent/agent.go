// Package agent runs one worker for each disk of a host. It decides nothing:
// it reports its disks to the leader and carries out fenced orders, within the
// slots and bandwidth of each disk.
package agent

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"github.com/prometheus/client_golang/prometheus"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// Disk is one row of a disks table.
type Disk struct {
	Name, Host, Rack string
	Storage          storage.Config
	// Slots, if 0, is 1 on a rotational device and 4 on any other.
	Slots int
	// Bandwidth (bytes a second) and Capacity are unlimited if 0.
	Bandwidth, Capacity int64
	// A Cordoned disk keeps what it has, and receives nothing.
	Cordoned bool
	// Pool is where the pool that the disk is a branch of is mounted, or "".
	Pool string
	// Visit has the disk go without a marker until it first receives or deletes; see [storage.Disk.Visit].
	Visit bool
	// HostBandwidth is the bytes a second of the host's link, in each direction. It is unlimited if 0.
	HostBandwidth int64
}

// Config is what an agent needs.
type Config struct {
	Disks []Disk
	// Address is where others reach the agent. The leader fills in a missing host.
	Address string
	Leader  linkv1.RegistryServiceClient
	Peer    func(link.Endpoint) link.Peer
	// Private paths, such as a state folder, may not lie on any of the disks.
	Private []string
	Log     *slog.Logger
}

// Agent is a running agent.
type Agent struct {
	config  Config
	session string
	key     []byte
	metrics *metrics
	shared  shared
	// changed asks for a report before the next is due.
	changed chan struct{}

	// mu guards workers and config.Disks. A worker outlives its row in the table, and so does its fence.
	mu      sync.RWMutex
	workers map[string]*worker

	// incarnation is the number of the one that the agent follows. It rises with each recovery of the cluster.
	incarnation atomic.Uint64
	// term is the highest raft term seen.
	term atomic.Uint64
	// heard is when the leader last answered, in Unix nanoseconds.
	heard atomic.Int64

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

// New looks at the disks, and refuses those that overlap. It changes none
// until the leader has accepted it; see [Agent.Register] and [Agent.Start].
func New(config Config) (*Agent, error) {
	a := &Agent{config: config, session: rand.Text(), key: []byte(rand.Text()), workers: map[string]*worker{}}
	a.ctx, a.stop = context.WithCancel(context.Background())
	a.metrics = newMetrics()
	a.changed = make(chan struct{}, 1)
	for _, disk := range config.Disks {
		if a.workers[disk.Name] != nil {
			a.Close()
			return nil, fmt.Errorf("disk %q is listed twice", disk.Name)
		}
		a.workers[disk.Name] = newWorker(disk, &a.shared, a.metrics)
	}
	if err := a.checkOverlap(); err != nil {
		a.Close()
		return nil, err
	}
	return a, nil
}

// Handler serves the leader's orders and peers' reads.
func (a *Agent) Handler() http.Handler { return link.AgentHandler(orders{a}, peer{a}) }

// Direct is the agent for callers in the same process.
func (a *Agent) Direct() (link.Agent, link.PeerHandler) { return orders{a}, peer{a} }

// Export registers the agent's metrics.
func (a *Agent) Export(registerer prometheus.Registerer) {
	m := a.metrics
	registerer.MustRegister(m.bytes, m.active, m.slots, m.up, m.size, m.unused)
}

// Ready fails unless the leader has answered lately.
func (a *Agent) Ready() error {
	if time.Since(time.Unix(0, a.heard.Load())) > link.OfflineAfter {
		return errors.New("no leader has answered lately")
	}
	return nil
}

// Close ends all work and releases the disks.
func (a *Agent) Close() {
	// Under the lock, so that no reload starts a worker afterwards.
	a.mu.Lock()
	a.stop()
	a.mu.Unlock()

	a.running.Wait()
	for _, w := range a.workers {
		w.close()
	}
}

func (a *Agent) worker(name string) (*worker, error) {
	a.mu.RLock()
	defer a.mu.RUnlock()

	w := a.workers[name]
	if w == nil {
		return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("this agent has no disk %q", name))
	}
	return w, nil
}

func (a *Agent) raiseTerm(term uint64) (highest uint64) {
	for {
		seen := a.term.Load()
		if seen >= term {
			return seen
		}

		raised := a.term.CompareAndSwap(seen, term)
		if raised {
			return term
		}
	}
}

var errStale = connect.NewError(connect.CodeFailedPrecondition, errors.New("the order is out of date"))

// workerFor finds the worker for an order of this session and incarnation, and of the newest term.
func (a *Agent) workerFor(order *linkv1.Order) (*worker, error) {
	if order.GetSession() != a.session || order.GetIncarnation() != a.incarnation.Load() {
		return nil, errStale
	}

	highest := a.raiseTerm(order.GetTerm())
	if order.GetTerm() != highest {
		return nil, errStale
	}
	return a.worker(order.GetDisk())
}

// withCode tells the leader whether an error is the disk's own, and so counts against the item.
func withCode(err error) error {
	_, hasCode := errors.AsType[*connect.Error](err)
	if err == nil || hasCode {
		return err
	}

	interrupted := errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, io.ErrUnexpectedEOF)
	if interrupted || errors.Is(err, storage.ErrOffline) {
		return connect.NewError(connect.CodeUnavailable, err)
	}
	return connect.NewError(connect.CodeInternal, err)
}
