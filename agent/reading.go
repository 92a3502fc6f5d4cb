package agent

import (
	"context"
	"sync"
)

// Reading a copy in order to compare it takes a slot, as a transfer does.

// takeSlotOnRead is for work that reads a file only if that has been touched. It takes a slot at its first read.
func (w *worker) takeSlotOnRead(j *job) (free func()) {
	var mu sync.Mutex
	taken := false

	take := func() error {
		mu.Lock()
		defer mu.Unlock()
		if taken {
			return nil
		}

		err := w.takeSlot(*j, nil)
		taken = err == nil
		return err
	}

	pace := j.options.Pace
	j.options.Pace = func(ctx context.Context, n int) error {
		if err := take(); err != nil {
			return err
		}
		return pace(ctx, n)
	}

	return func() {
		if taken {
			w.freeSlot()
		}
	}
}
