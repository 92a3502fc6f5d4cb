package wait

import (
	"context"
	"errors"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/link"
)

// MaxTries bounds the attempts at work that fails on a disk that is online.
const MaxTries = 4

// Backoff is the pause after the given number of earlier failures.
func Backoff(failures int) time.Duration {
	return min(100*time.Millisecond<<(2*min(failures, 3)), 2*time.Second)
}

// Tries decides when one piece of work is tried again. The zero value is ready.
type Tries struct {
	failures int
	// faults counts the failures that were a disk's own.
	faults int
	first  time.Time
}

// After returns the pause before the next attempt. A disk's own failures are
// counted. An agent that cannot be reached is tried for as long as patience lasts.
func (t *Tries) After(err error, patience time.Duration) (pause time.Duration, again bool) {
	t.failures++

	// A disk whose slots are taken is at work, so waiting for it costs no patience.
	code := connect.CodeOf(err)
	if code == connect.CodeResourceExhausted {
		return Backoff(t.failures - 1), true
	}

	if t.first.IsZero() {
		t.first = time.Now()
	}
	if code == connect.CodeInternal || code == connect.CodeInvalidArgument {
		pause = t.AfterFault()
		return pause, t.faults < MaxTries
	}
	return Backoff(t.failures - 1), time.Since(t.first) < patience
}

// AfterFault counts a disk's own failure, and returns the pause before the next attempt.
func (t *Tries) AfterFault() time.Duration {
	t.faults++
	return Backoff(t.faults - 1)
}

// IsFirst reports whether no attempt has failed as a whole.
func (t *Tries) IsFirst() bool { return t.failures == 0 }

// IsLast reports whether one more fault ends the work.
func (t *Tries) IsLast() bool { return t.faults+1 >= MaxTries }

// Retrier repeats work, and shows the last error on its board meanwhile.
type Retrier struct {
	Board *Board
	// Count is called for each retry.
	Count func()
}

// Retry repeats work until it succeeds, runs out of tries or patience, or ctx ends.
// Once ctx has ended it returns an error, even if the last attempt succeeded.
func (r Retrier) Retry(ctx context.Context, patience time.Duration, work func(*Tries) error) error {
	notice := r.Board.NewNotice()
	defer notice.Clear()

	var tries Tries
	for {
		err := work(&tries)
		if err == nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}

		pause, again := tries.After(err, patience)
		if !again {
			return err
		}

		r.Count()
		notice.Show("", link.Message(err))
		if err := link.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// Poll returns once obstacle returns nil, and shows its error until then.
func (r Retrier) Poll(ctx context.Context, interval time.Duration, obstacle func() error) error {
	notice := r.Board.NewNotice()
	defer notice.Clear()

	for {
		err := obstacle()
		if err == nil {
			return nil
		}

		notice.Show("", link.Message(err))
		if err := link.Sleep(ctx, interval); err != nil {
			return err
		}
	}
}
