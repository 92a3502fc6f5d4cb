// Package wait has the ways in which a leader waits: for a change, or for
// another try. It also keeps the reasons that status shows meanwhile.
package wait

import (
	"context"
	"sync"
)

// Broadcast wakes all who wait for a change. The zero value is ready.
type Broadcast struct {
	mu   sync.Mutex
	next chan struct{}
}

// Next is closed at the next signal. Take it before reading what it guards.
func (b *Broadcast) Next() <-chan struct{} {
	b.mu.Lock()
	defer b.mu.Unlock()

	if b.next == nil {
		b.next = make(chan struct{})
	}
	return b.next
}

// Signal announces a change.
func (b *Broadcast) Signal() {
	b.mu.Lock()
	defer b.mu.Unlock()

	if b.next != nil {
		close(b.next)
		b.next = nil
	}
}

// Either returns a child of ctx that also ends with other.
func Either(ctx, other context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancel(ctx)
	stop := context.AfterFunc(other, cancel)

	return ctx, func() {
		stop()
		cancel()
	}
}
