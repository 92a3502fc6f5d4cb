// Package announce delivers placements to the outside world, such as etcd or a
// hook. It merges them into few calls, and tries until each is taken.
package announce

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/plans"
)

const (
	// maxBatch bounds the placements that are merged into one call.
	maxBatch = 4096
	// slowCall is how long a call takes before status mentions it.
	slowCall = 2 * time.Second
)

// Listener is someone outside who has to know of a placement before the old copy goes.
type Listener struct {
	Name string
	Tell func(context.Context, []plans.Placement) error
}

// Announcer tells all listeners, for the length of one term.
type Announcer struct {
	queues []*listenerQueue
}

// New returns an announcer that delivers nothing until [Announcer.Run].
func New(listeners []Listener, log *slog.Logger) *Announcer {
	a := &Announcer{}
	for _, listener := range listeners {
		a.queues = append(a.queues, &listenerQueue{listener: listener, log: log, requests: make(chan request)})
	}
	return a
}

// Run delivers until ctx ends.
func (a *Announcer) Run(ctx context.Context) {
	var running sync.WaitGroup
	for _, q := range a.queues {
		running.Go(func() { q.run(ctx) })
	}
	running.Wait()
}

// HasListeners is false if nobody needs placements to be worked out.
func (a *Announcer) HasListeners() bool { return len(a.queues) > 0 }

// Announce returns once every listener has taken the placements.
func (a *Announcer) Announce(ctx context.Context, placements []plans.Placement) error {
	for _, q := range a.queues {
		for batch := range slices.Chunk(placements, maxBatch) {
			if err := q.send(ctx, batch); err != nil {
				return err
			}
		}
	}
	return nil
}

// Waits says which listeners are holding deletes up.
func (a *Announcer) Waits() (waits []*droverv1.Wait) {
	for _, q := range a.queues {
		if trouble := q.currentTrouble(); trouble != "" {
			waits = append(waits, &droverv1.Wait{Reason: trouble})
		}
	}
	return waits
}

// waitPrefix begins each of those reasons. The listener's name and its error follow.
const waitPrefix = "deletes wait for "

// Redact is a reason as anyone may see it. What a listener said is left out, since it often holds a password.
func Redact(reason string) string {
	if !strings.HasPrefix(reason, waitPrefix) {
		return reason
	}

	whom, _, _ := strings.Cut(reason, ": ")
	return whom + "; `droverctl status` and the log say why"
}
