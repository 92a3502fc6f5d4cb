package agent

import (
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// startReadAhead keeps a hard disk streaming while the receiver of a grant syncs and verifies.
func (a *Agent) startReadAhead(grant *linkv1.Grant) {
	if len(grant.Next) == 0 {
		return
	}

	pieces := piecesFrom(grant.Next)
	go func() {
		// It is a task like any other, so a new fence or the agent's end stops it and waits for it.
		_ = a.carryOut(a.ctx, grant.Order, watch, func(w *worker, j job) error {
			w.readAhead(j, pieces)
			return nil
		})
	}()
}

// readAhead uses a slot only for as long as nobody else asks for one.
func (w *worker) readAhead(j job, pieces []storage.Piece) {
	wanted := func() bool { return !w.isAwaited() && j.guest.mayGoOn() }
	if !wanted() {
		return
	}

	taken, _ := w.trySlot()
	if !taken {
		return
	}
	defer w.freeSlot()

	j.disk.ReadAhead(j.ctx, pieces, j.options, wanted)
}

func (w *worker) isAwaited() bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.awaited > 0
}
