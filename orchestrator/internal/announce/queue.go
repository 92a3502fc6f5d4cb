package announce

import (
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// listenerQueue makes one call at a time to its listener, with all that has gathered since the last.
type listenerQueue struct {
	listener Listener
	log      *slog.Logger
	requests chan request

	mu      sync.Mutex
	trouble string
	// since is when the current delivery began, or zero.
	since time.Time
}

type request struct {
	ctx        context.Context
	placements []plans.Placement
	done       chan struct{}
}

func (q *listenerQueue) send(ctx context.Context, placements []plans.Placement) error {
	r := request{ctx: ctx, placements: placements, done: make(chan struct{})}
	select {
	case q.requests <- r:
	case <-ctx.Done():
		return ctx.Err()
	}

	select {
	case <-r.done:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (q *listenerQueue) run(ctx context.Context) {
	for {
		select {
		case first := <-q.requests:
			q.deliver(ctx, q.gather(first))
		case <-ctx.Done():
			return
		}
	}
}

// gather adds the requests that are waiting already.
func (q *listenerQueue) gather(first request) []request {
	batch := []request{first}
	size := len(first.placements)

	for size < maxBatch {
		select {
		case next := <-q.requests:
			batch = append(batch, next)
			size += len(next.placements)
		default:
			return batch
		}
	}
	return batch
}

// deliver tries until it succeeds, or nobody waits for it any more.
func (q *listenerQueue) deliver(ctx context.Context, batch []request) {
	q.begin(time.Now())
	defer q.begin(time.Time{})

	for failures := 0; ; failures++ {
		batch = slices.DeleteFunc(batch, func(r request) bool { return r.ctx.Err() != nil })
		if len(batch) == 0 {
			return
		}

		err := q.tell(ctx, batch)
		if err == nil || ctx.Err() != nil {
			return
		}

		q.setTrouble(link.Text(fmt.Sprintf("%s%s: %v", waitPrefix, q.listener.Name, err)))
		if link.Sleep(ctx, wait.Backoff(failures)) != nil {
			return
		}
	}
}

func (q *listenerQueue) tell(ctx context.Context, batch []request) error {
	var placements []plans.Placement
	for _, r := range batch {
		placements = append(placements, r.placements...)
	}
	if err := q.listener.Tell(ctx, placements); err != nil {
		return err
	}

	for _, r := range batch {
		close(r.done)
	}
	return nil
}

func (q *listenerQueue) begin(since time.Time) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.trouble = ""
	q.since = since
}

// setTrouble logs only the first failure of a delivery.
func (q *listenerQueue) setTrouble(trouble string) {
	q.mu.Lock()
	defer q.mu.Unlock()

	if q.trouble == "" {
		q.log.Warn(trouble)
	}
	q.trouble = trouble
}

func (q *listenerQueue) currentTrouble() string {
	q.mu.Lock()
	defer q.mu.Unlock()

	if q.trouble == "" && !q.since.IsZero() && time.Since(q.since) > slowCall {
		return waitPrefix + q.listener.Name + ": it has not answered yet"
	}
	return q.trouble
}
