package agent

import (
	"context"
	"sync"

	"github.com/drover/drover/storage"
)

// Reading a copy in order to compare it takes a slot, as a transfer does.

// awaitSlot waits for as long as it takes. That is safe for work that holds no slot on another disk.
func (w *worker) awaitSlot(ctx context.Context) error {
	for {
		taken, freed := w.trySlot()
		if taken {
			return nil
		}

		select {
		case <-freed:
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// takeSlotOnRead is for work that reads a file only if that has been touched. It takes a slot at its first read.
func (w *worker) takeSlotOnRead(options *storage.Options) (free func()) {
	var mu sync.Mutex
	taken := false

	take := func(ctx context.Context) error {
		mu.Lock()
		defer mu.Unlock()
		if taken {
			return nil
		}

		err := w.awaitSlot(ctx)
		taken = err == nil
		return err
	}

	pace := options.Pace
	options.Pace = func(ctx context.Context, n int) error {
		if err := take(ctx); err != nil {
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
