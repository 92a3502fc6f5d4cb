package agent

import (
	"context"
	"errors"
	"fmt"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

const (
	// slotWait is how long a transfer waits for a slot before it gives up the
	// one it holds elsewhere, so that no leader can deadlock two disks.
	slotWait = 2 * time.Second
	// burstTime is the bandwidth that a disk may save up, to make good the gaps between transfers.
	burstTime = 200 * time.Millisecond
)

// configure takes over the options that hold under a new fence.
func (w *worker) configure(request *linkv1.PrepareRequest) {
	w.oldLeader = request.Protocol < link.Protocol
	w.gentle = request.Gentle

	w.slots = int(max(request.Slots, 1))
	own := int(w.state.Slots)
	if !request.OperatorSlots && own > 0 {
		w.slots = min(w.slots, own)
	}
	w.metrics.slots.Set(float64(w.slots))

	w.options = storage.Options{
		Waive:       storage.Waiver(request.Waive),
		VerifyMedia: request.VerifyMedia,
		KeepFree:    request.KeepFree,
		Subvolumes:  request.Subvolumes,
	}

	w.lanes = w.shared.links.of(w.Host).lanesAt(request.HostBandwidth)
	limiter := newLimiter(request.Bandwidth)
	if limiter != nil {
		w.options.Step = stepOf(limiter)
	}
	w.options.Pace = func(ctx context.Context, n int) error {
		w.metrics.bytes.Add(float64(n))
		return throttle(ctx, limiter, n)
	}
}

// newLimiter returns nil for a bandwidth of 0.
func newLimiter(bandwidth int64) *rate.Limiter {
	if bandwidth <= 0 {
		return nil
	}

	burst := int(max(float64(bandwidth)*burstTime.Seconds(), 1))
	limiter := rate.NewLimiter(rate.Limit(bandwidth), burst)
	limiter.AllowN(time.Now(), burst) // it starts empty, or a short move would run too fast
	return limiter
}

// stepOf is the bytes to move at a time, so that the flow is even.
func stepOf(limiter *rate.Limiter) int { return max(limiter.Burst()/4, 1) }

// throttle waits until n more bytes may pass. A nil limiter lets all pass.
func throttle(ctx context.Context, limiter *rate.Limiter, n int) error {
	for limiter != nil && n > 0 {
		step := min(n, limiter.Burst())
		if err := limiter.WaitN(ctx, step); err != nil {
			return errors.Join(context.Canceled, err)
		}
		n -= step
	}
	return ctx.Err()
}

// inSlot runs work once the disk has a slot for it.
func (w *worker) inSlot(j job, work func() error) error {
	if err := w.takeSlot(j, time.After(slotWait)); err != nil {
		return err
	}
	defer w.freeSlot()

	return work()
}

// takeSlot waits until expired, which may be nil for work that holds no slot on another disk.
func (w *worker) takeSlot(j job, expired <-chan time.Time) error {
	w.countAwaited(1)
	defer w.countAwaited(-1)

	// The job takes its slot before it is back at the gate, so it has to give that back if it is cancelled there.
	taken := false
	err := j.guest.rest(j.ctx, func() error {
		err := w.awaitSlot(j.ctx, expired)
		taken = err == nil
		return err
	})
	if err != nil && taken {
		w.freeSlot()
	}
	return err
}

func (w *worker) countAwaited(change int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.awaited += change
}

func (w *worker) awaitSlot(ctx context.Context, expired <-chan time.Time) error {
	for {
		taken, freed := w.trySlot()
		if taken {
			return nil
		}

		select {
		case <-freed:
		case <-expired:
			return connect.NewError(connect.CodeResourceExhausted, fmt.Errorf("disk %q has no free slot", w.Name))
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// trySlot takes a slot, or else returns a channel that is closed when one is freed.
func (w *worker) trySlot() (taken bool, freed <-chan struct{}) {
	w.mu.Lock()
	defer w.mu.Unlock()

	if w.active >= w.slots {
		return false, w.slotFreed
	}
	w.active++
	w.metrics.active.Set(float64(w.active))
	return true, nil
}

func (w *worker) freeSlot() {
	w.mu.Lock()
	defer w.mu.Unlock()

	w.active--
	w.metrics.active.Set(float64(w.active))
	close(w.slotFreed)
	w.slotFreed = make(chan struct{})
}
