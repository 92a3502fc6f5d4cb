package orchestrator

import (
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// With more than crowd commits under way, each waits for the next multiple of gatherTime.
const crowd, gatherTime = 32, 100 * time.Millisecond

// gatherer lets the progress of many transfers share log entries, and so raft's syncs.
// Calls that overlap have no order among them, so merging them changes no outcome.
type gatherer struct {
	calls atomic.Int32

	mu   sync.Mutex
	open *gathering
}

// gathering is an entry that others may join until its first caller commits it.
type gathering struct {
	progress *statev1.Progress
	size     int
	done     chan struct{}
	err      error
}

func (s *stint) progress(p *statev1.Progress) error {
	return s.gatherer.commit(p, func(p *statev1.Progress) error {
		err := s.report(&statev1.Command{Kind: &statev1.Command_Progress{Progress: p}})
		if err == nil {
			s.node.metrics.count(p)
		}
		return err
	})
}

func (g *gatherer) commit(p *statev1.Progress, commit func(*statev1.Progress) error) error {
	defer g.calls.Add(-1)
	if g.calls.Add(1) <= crowd {
		return commit(p)
	}
	// An entry authorises deletes from one set of disks only.
	if len(p.Deleting) > 0 {
		awaitGathering()
		return commit(p)
	}
	entry, first := g.join(p)
	if first {
		awaitGathering()
		g.mu.Lock()
		if g.open == entry {
			g.open = nil
		}
		g.mu.Unlock()
		entry.err = commit(entry.progress)
		close(entry.done)
	}
	<-entry.done
	return entry.err
}

func awaitGathering() { time.Sleep(gatherTime - time.Duration(time.Now().UnixNano())%gatherTime) }

func (g *gatherer) join(p *statev1.Progress) (entry *gathering, first bool) {
	size := proto.Size(p)
	g.mu.Lock()
	defer g.mu.Unlock()
	if first = g.open == nil || g.open.progress.Pass != p.Pass || g.open.size+size > machine.ChunkSize; first {
		g.open = &gathering{progress: &statev1.Progress{}, done: make(chan struct{})}
	}
	items := g.open.progress.Items + p.Items
	proto.Merge(g.open.progress, p)
	g.open.progress.Items, g.open.size = items, g.open.size+size
	return g.open, first
}
