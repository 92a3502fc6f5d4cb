package orchestrator

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/hashicorp/raft"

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

// Term is one leader's time in office.
type Term struct {
	// Number rises with each leader of one cluster, and starts low again in a new or restored one.
	Number uint64
	// Confirm fails unless a quorum still followed this leader at some time during the call.
	Confirm func(context.Context) error
}

// Announcer tells the outside world of placements. Delivery is at least once.
type Announcer interface {
	// Name is what status says that a delete is waiting for.
	Name() string
	// Announce takes placements in order, and may get one item more than once.
	// The caller may have been deposed without knowing it yet.
	Announce(ctx context.Context, term Term, placements []Placement) error
}

// Directory is an [Announcer] that stores the placements, and so can be given the whole layout.
type Directory interface {
	Announcer
	// Replace makes placements all that the directory holds.
	Replace(ctx context.Context, term Term, placements []Placement) error
}

// maxAnnouncement bounds the placements that are merged into one call.
const maxAnnouncement = 4096

// slowCall is how long a call to an announcer takes before status mentions it.
const slowCall = 2 * time.Second

// office is this leader's term, for announcers.
func (l *leader) office() Term {
	return Term{Number: l.term, Confirm: func(ctx context.Context) error {
		// Not VerifyLeader, which counts answers to heartbeats that were sent before it was called.
		if err := l.node.await(func() raft.Future { return l.node.raft.Barrier(0) }); err != nil {
			return err
		} else if l.node.raft.CurrentTerm() != l.term {
			return raft.ErrLeadershipLost
		}
		return ctx.Err()
	}}
}

// announcer makes one call at a time, with all that has gathered since the last.
type announcer struct {
	leader   *leader
	outside  Announcer
	requests chan announcement

	mu      sync.Mutex
	trouble string
	// since is when the current delivery began, or zero.
	since time.Time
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
	a.begin(time.Now())
	defer a.begin(time.Time{})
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
		err := a.outside.Announce(a.leader.ctx, a.leader.office(), placements)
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

func (a *announcer) begin(since time.Time) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.trouble, a.since = "", since
}

func (a *announcer) setTrouble(trouble string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.trouble == "" && a.leader.ctx.Err() == nil {
		a.leader.node.config.Log.Warn(trouble)
	}
	a.trouble = trouble
}

func (a *announcer) currentTrouble() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.trouble == "" && !a.since.IsZero() && time.Since(a.since) > slowCall {
		return fmt.Sprintf("deletes wait for %s: it has not answered yet", a.outside.Name())
	}
	return a.trouble
}

// backoff is the pause after the given number of earlier failures.
func backoff(failures int) time.Duration {
	return min(100*time.Millisecond<<(2*min(failures, 3)), 2*time.Second)
}
