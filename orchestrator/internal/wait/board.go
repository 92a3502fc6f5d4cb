package wait

import (
	"maps"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
)

// Board holds the reasons why work is held up. The zero value is ready.
type Board struct {
	notices atomic.Uint64

	mu    sync.Mutex
	shown map[uint64]*droverv1.Wait
}

// Notice is one job's place on a board.
type Notice struct {
	board  *Board
	number uint64
}

// NewNotice returns a notice that shows nothing yet.
func (b *Board) NewNotice() Notice { return Notice{board: b, number: b.notices.Add(1)} }

// Waits returns what the notices show, the oldest notice first.
func (b *Board) Waits() (waits []*droverv1.Wait) {
	b.mu.Lock()
	defer b.mu.Unlock()

	for _, number := range slices.Sorted(maps.Keys(b.shown)) {
		waits = append(waits, b.shown[number])
	}
	return waits
}

// Show replaces what the notice says. The item may be "".
func (n Notice) Show(item, reason string) {
	n.show(&droverv1.Wait{Item: []byte(item), Reason: link.Text(reason)})
}

// ShowPassing is for a wait that ends by itself, however long it takes.
func (n Notice) ShowPassing(item, reason string) {
	n.show(&droverv1.Wait{Item: []byte(item), Reason: link.Text(reason), Passing: true})
}

func (n Notice) show(wait *droverv1.Wait) {
	n.board.mu.Lock()
	defer n.board.mu.Unlock()

	if n.board.shown == nil {
		n.board.shown = map[uint64]*droverv1.Wait{}
	}
	n.board.shown[n.number] = wait
}

// Clear takes the notice down.
func (n Notice) Clear() {
	n.board.mu.Lock()
	defer n.board.mu.Unlock()
	delete(n.board.shown, n.number)
}
