package orchestrator

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/drover/drover/internal/link"
)

// Placement says where applications should find an item from now on.
type Placement struct {
	Migration uint64
	Item      string
	// Disks all hold a durable copy. Added are those among them that are new, and
	// Removed are the disks whose copies will be deleted or set aside.
	Disks, Added, Removed []string
}

// Announcer tells the outside world of placements. Delivery is at least once.
type Announcer interface {
	// Name is what status says that a delete is waiting for.
	Name() string
	// Announce takes placements in order, and may get one item more than once.
	// Term is the leader's: a lower one comes from a leader that is deposed.
	Announce(ctx context.Context, term uint64, placements []Placement) error
}

// Directory is an [Announcer] that stores the placements, and so can be given the whole layout.
type Directory interface {
	Announcer
	// Replace makes placements all that the directory holds.
	Replace(ctx context.Context, term uint64, placements []Placement) error
}

// maxAnnouncement bounds the placements that are merged into one call.
const maxAnnouncement = 4096

// announcer makes one call at a time, with all that has gathered since the last.
type announcer struct {
	leader   *leader
	outside  Announcer
	requests chan announcement

	mu      sync.Mutex
	trouble string
}

type announcement struct {
	ctx        context.Context
	placements []Placement
	done       chan struct{}
}

func newAnnouncer(l *leader, outside Announcer) *announcer {
	return &announcer{leader: l, outside: outside, requests: make(chan announcement)}
}

// announce returns once every announcer has taken the placements.
func (l *leader) announce(ctx context.Context, placements []Placement) error {
	for _, a := range l.announcers {
		for batch := range slices.Chunk(placements, maxAnnouncement) {
			request := announcement{ctx: ctx, placements: batch, done: make(chan struct{})}
			select {
			case a.requests <- request:
			case <-ctx.Done():
			}
			select {
			case <-request.done:
			case <-ctx.Done():
				return ctx.Err()
			}
		}
	}
	return nil
}

func (a *announcer) run() {
	ctx := a.leader.ctx
	for {
		var batch []announcement
		select {
		case first := <-a.requests:
			batch = append(batch, first)
		case <-ctx.Done():
			return
		}
		for size, more := len(batch[0].placements), true; more && size < maxAnnouncement; {
			select {
			case next := <-a.requests:
				batch, size = append(batch, next), size+len(next.placements)
			default:
				more = false
			}
		}
		a.deliver(batch)
	}
}

// deliver tries until it succeeds, or nobody waits for it any more.
func (a *announcer) deliver(batch []announcement) {
	defer a.setTrouble("")
	for failures := 0; ; failures++ {
		var placements []Placement
		for _, request := range batch {
			if request.ctx.Err() == nil {
				placements = append(placements, request.placements...)
			}
		}
		if len(placements) == 0 {
			return
		}
		err := a.outside.Announce(a.leader.ctx, a.leader.term, placements)
		if err == nil {
			for _, request := range batch {
				if request.ctx.Err() == nil {
					close(request.done)
				}
			}
			return
		}
		a.setTrouble(link.Text(fmt.Sprintf("deletes wait for %s: %v", a.outside.Name(), err)))
		if link.Sleep(a.leader.ctx, backoff(failures)) != nil {
			return
		}
	}
}

func (a *announcer) setTrouble(trouble string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if trouble != "" && a.trouble == "" {
		a.leader.node.config.Log.Warn(trouble)
	}
	a.trouble = trouble
}

func (a *announcer) currentTrouble() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.trouble
}

// backoff is the pause after the given number of earlier failures.
func backoff(failures int) time.Duration {
	return min(100*time.Millisecond<<(2*min(failures, 3)), 2*time.Second)
}
