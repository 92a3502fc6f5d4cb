package agent

import (
	"context"
	"sync"
	"time"

	"github.com/drover/drover/storage"
)

// The kernel counts a drive's requests, but does not say whose they are. So gentle work stops at a gate
// for a moment of each second, and whatever the drive does then is another program's: see listen.go.

const (
	// listenEvery is how often work stops. It stops on the clock's whole seconds, so the two ends of a transfer stop together.
	listenEvery = time.Second
	// shortQuiet is the silence that lets work go on, and longQuiet the silence that ends giving way.
	shortQuiet = 100 * time.Millisecond
	longQuiet  = 500 * time.Millisecond
	// While it gives way, the gate opens for trickleTime after each trickleEvery, so that the work always ends.
	trickleEvery = time.Second
	trickleTime  = 15 * time.Millisecond
	// lingerTime is how long the gate is kept after its last guest, so that what it knows serves the next.
	lingerTime = 2 * time.Second
)

// gates holds one gate for each set of drives, as the work on one partition is heard on the others.
type gates struct {
	mu       sync.Mutex
	byDrives map[string]*gate
}

// of returns nil for a disk whose drives are not known.
func (g *gates) of(disk *storage.Disk) *gate {
	drives, activity := disk.Drives()
	if drives == "" {
		return nil
	}

	g.mu.Lock()
	defer g.mu.Unlock()

	if g.byDrives == nil {
		g.byDrives = map[string]*gate{}
	}
	if g.byDrives[drives] == nil {
		g.byDrives[drives] = newGate(activity)
	}
	return g.byDrives[drives]
}

// gate holds gentle work back while other programs use its drives.
type gate struct {
	activity func() (storage.Activity, error)

	mu sync.Mutex
	// opened is closed when the gate next opens. It is nil while the gate is open.
	opened   chan struct{}
	yielding bool
	// kept is set while a goroutine opens and closes the gate.
	kept bool
	// guests counts the jobs that use the gate, and lastLeft is when one last ended.
	guests   int
	lastLeft time.Time
	// working counts the guests that may be using the drives now. worked is set if any has since the last look.
	working int
	worked  bool
}

func newGate(activity func() (storage.Activity, error)) *gate {
	return &gate{activity: activity, opened: make(chan struct{})}
}

func (g *gate) join() {
	g.mu.Lock()
	defer g.mu.Unlock()

	g.guests++
	if !g.kept {
		g.kept = true
		go g.keep()
	}
}

func (g *gate) leave() {
	g.mu.Lock()
	defer g.mu.Unlock()

	g.guests--
	g.lastLeft = time.Now()
}

// keep runs until no guest has come for a while. It leaves the gate closed.
func (g *gate) keep() {
	for g.closeIfUsed() {
		closed := time.Now()
		g.takeVerdict(g.listen(g.quietNeeded()))
		for g.isYielding() && time.Since(closed) < trickleEvery {
			g.takeVerdict(g.listen(longQuiet))
		}

		g.open()
		time.Sleep(g.openTime())
	}
}

// openTime is how long the gate stays open from now.
func (g *gate) openTime() time.Duration {
	if g.isYielding() {
		return trickleTime
	}

	soonest := time.Now().Add(listenEvery / 4)
	return time.Until(soonest.Truncate(listenEvery).Add(listenEvery))
}

func (g *gate) closeIfUsed() (used bool) {
	g.mu.Lock()
	defer g.mu.Unlock()

	if g.opened == nil {
		g.opened = make(chan struct{})
	}

	g.kept = g.guests > 0 || time.Since(g.lastLeft) < lingerTime
	g.yielding = g.yielding && g.kept
	return g.kept
}

func (g *gate) open() {
	g.mu.Lock()
	defer g.mu.Unlock()

	close(g.opened)
	g.opened = nil
}

func (g *gate) quietNeeded() time.Duration {
	if g.isYielding() {
		return longQuiet
	}
	return shortQuiet
}

func (g *gate) takeVerdict(heard verdict) {
	g.mu.Lock()
	defer g.mu.Unlock()

	if heard != heardOurselves {
		g.yielding = heard == heardOthers
	}
}

// isYielding is false for nil.
func (g *gate) isYielding() bool {
	if g == nil {
		return false
	}

	g.mu.Lock()
	defer g.mu.Unlock()
	return g.yielding
}

func (g *gate) isWideOpen() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return g.opened == nil && !g.yielding
}

// wait returns once the gate has been open, however briefly.
func (g *gate) wait(ctx context.Context) error {
	g.mu.Lock()
	opened := g.opened
	g.mu.Unlock()

	if opened == nil {
		return nil
	}
	select {
	case <-opened:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

func (g *gate) countWorking(change int) {
	g.mu.Lock()
	defer g.mu.Unlock()

	g.working += change
	g.worked = true
}

// hasWorked reports whether a guest may have used the drives since the last call.
func (g *gate) hasWorked() bool {
	g.mu.Lock()
	defer g.mu.Unlock()

	worked := g.worked || g.working > 0
	g.worked = false
	return worked
}
