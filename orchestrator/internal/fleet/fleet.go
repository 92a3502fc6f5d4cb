// Package fleet knows which agents and disks are there, and calls them under a fence.
//
// Which disks are online is not replicated. Each leader starts with an empty
// [Fleet], and the agents fill it with their heartbeats.
package fleet

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// FanOut bounds the disks that are called at once for a scan, a fence or a tidy.
const FanOut = 64

// Records is the replicated list of disks.
type Records interface {
	// ViewDisks calls read with the records by name, which it must neither change nor keep.
	ViewDisks(read func(map[string]*statev1.Disk))
	Register(disks []*statev1.Disk) error
}

// Config is what a fleet needs.
type Config struct {
	Term, Incarnation uint64
	Records           Records
	// Dial returns the client for an agent.
	Dial func(link.Endpoint) link.Agent
	// Embedded makes the disks that are reported the only ones that count.
	Embedded bool
}

// Fleet is the disks as one leader sees them.
type Fleet struct {
	config Config
	// ctx ends with the term.
	ctx     context.Context
	began   time.Time
	changes wait.Broadcast
	// epochs numbers the term's fences, and attempts its orders.
	epochs, attempts atomic.Uint64

	mu     sync.Mutex
	disks  map[string]*diskState
	agents map[agentKey]*agentState
}

// diskState is what the leader knows of a disk beyond its record.
type diskState struct {
	// contact is nil while the disk is offline. since is when it last changed.
	contact *contact
	since   time.Time
	trouble string
	// report is the agent's last word, which came at seen. It is nil before the first.
	report *linkv1.DiskReport
	seen   time.Time
	// registering is set while the agent has yet to claim the disk, and knows of no trouble.
	registering bool
	// used is what the disk's items took when it was last scanned.
	used    int64
	scanned time.Time
}

// contact is one unbroken spell of a disk being online through one run of its agent.
type contact struct {
	endpoint link.Endpoint
	agent    link.Agent
	session  string
	key      []byte
	protocol uint32
	// ctx ends with the spell, and so frees whoever waits on a frozen agent.
	ctx context.Context
	end context.CancelFunc
}

// New returns the fleet of a term, which ends with ctx.
func New(ctx context.Context, config Config) *Fleet {
	return &Fleet{config: config, ctx: ctx, began: time.Now(), disks: map[string]*diskState{}, agents: map[agentKey]*agentState{}}
}

// Run takes the disks of silent and unreachable agents offline, until the term ends.
func (f *Fleet) Run() {
	var pings sync.WaitGroup
	defer pings.Wait()

	for link.Sleep(f.ctx, link.HeartbeatInterval) == nil {
		f.expire()
		f.startPings(&pings)
	}
}

func (f *Fleet) expire() {
	f.mu.Lock()
	defer f.mu.Unlock()

	for _, s := range f.disks {
		if s.contact != nil && time.Since(s.seen) > link.OfflineAfter {
			s.trouble = fmt.Sprintf("its agent at %s has stopped reporting", s.contact.endpoint.Address)
			f.setContact(s, nil)
		}
	}
}

// setContact ends the disk's last spell online, and begins another unless now is nil. The caller holds the lock.
func (f *Fleet) setContact(s *diskState, now *contact) {
	if s.contact == now {
		return
	}
	if s.contact != nil {
		s.contact.end()
	}

	s.contact = now
	s.since = time.Now()
	f.changes.Signal()
}

func (f *Fleet) state(disk string) diskState {
	f.mu.Lock()
	defer f.mu.Unlock()

	s := f.disks[disk]
	if s == nil {
		return diskState{since: f.began, trouble: "its agent has not reported"}
	}
	return *s
}

// settleTime is how long a new leader waits for agents before it takes their disks for offline.
const settleTime = 3 * time.Second

// Settle waits until a new leader knows which disks are online.
func (f *Fleet) Settle(ctx context.Context) error {
	late := time.After(time.Until(f.began.Add(settleTime)))
	for {
		changed := f.Changed()
		if !slices.ContainsFunc(f.Records(), f.isAwaited) {
			return nil
		}

		select {
		case <-changed:
		case <-late:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (f *Fleet) isAwaited(record *statev1.Disk) bool {
	s := f.state(record.Name)
	return s.report == nil || s.registering
}
