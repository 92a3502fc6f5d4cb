package journal

import (
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// With more than crowd commits under way, each waits for the next multiple of gatherTime.
const (
	crowd      = 32
	gatherTime = 100 * time.Millisecond
)

// gatherer lets the progress of many transfers share log entries, and so raft's syncs.
// Calls that overlap have no order among them, so merging them changes no outcome.
type gatherer struct {
	calls atomic.Int32

	mu   sync.Mutex
	open *sharedEntry
}

// sharedEntry is an entry that others may join until its first caller commits it.
type sharedEntry struct {
	progress *statev1.Progress
	size     int
	done     chan struct{}
	err      error
}

func (g *gatherer) commit(p *statev1.Progress, commit func(*statev1.Progress) error) error {
	calls := g.calls.Add(1)
	defer g.calls.Add(-1)
	if calls <= crowd {
		return commit(p)
	}

	// An entry authorises deletes from one set of disks only.
	if len(p.Deleting) > 0 {
		awaitOthers()
		return commit(p)
	}

	entry, first := g.join(p)
	if first {
		awaitOthers()
		g.shut(entry)
		entry.err = commit(entry.progress)
		close(entry.done)
	}

	<-entry.done
	return entry.err
}

func awaitOthers() { time.Sleep(gatherTime - time.Duration(time.Now().UnixNano())%gatherTime) }

func (g *gatherer) join(p *statev1.Progress) (entry *sharedEntry, first bool) {
	size := proto.Size(p)
	g.mu.Lock()
	defer g.mu.Unlock()

	first = g.open == nil || g.open.progress.Pass != p.Pass || g.open.size+size > machine.ChunkSize
	if first {
		g.open = &sharedEntry{progress: &statev1.Progress{}, done: make(chan struct{})}
	}

	// Merging appends the lists, but would replace the count.
	items := g.open.progress.Items + p.Items
	proto.Merge(g.open.progress, p)
	g.open.progress.Items = items
	g.open.size += size
	return g.open, first
}

// shut lets nobody else join an entry.
func (g *gatherer) shut(entry *sharedEntry) {
	g.mu.Lock()
	defer g.mu.Unlock()

	if g.open == entry {
		g.open = nil
	}
}
