// Package progress counts the work of long phases, such as a scan, so that someone who waits can be told.
//
// Whoever wants to know puts a [Tracker] into the context. The work calls [Begin], and costs next to nothing if nobody listens.
package progress

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/drover/drover/api/droverv1"
)

// The names of the phases.
const (
	Scanning  = "scanning"
	Planning  = "planning"
	Comparing = "comparing"
	Checking  = "checking"
	Tidying   = "tidying"
	// Opening and Reading happen in droverctl itself.
	Opening = "opening"
	Reading = "reading"
)

// Tracker knows the phases that are under way. The zero value is ready.
type Tracker struct {
	mu     sync.Mutex
	active []*Phase
	// joined holds the phases of [Join], whose counts outlast each batch.
	joined map[string]*Phase
}

// Phase is the count of one phase. Any goroutine may add to it.
type Phase struct {
	tracker            *Tracker
	name               string
	began              time.Time
	done, total, bytes atomic.Int64
}

type trackerKey struct{}

// With returns a context whose phases t follows.
func With(ctx context.Context, t *Tracker) context.Context {
	return context.WithValue(ctx, trackerKey{}, t)
}

func trackerOf(ctx context.Context) *Tracker {
	if t, ok := ctx.Value(trackerKey{}).(*Tracker); ok {
		return t
	}
	return &Tracker{}
}

// Begin starts a phase, which lasts until [Phase.End]. Total is 0 if it is not known.
func Begin(ctx context.Context, name string, total int) *Phase {
	t := trackerOf(ctx)
	t.mu.Lock()
	defer t.mu.Unlock()

	p := &Phase{tracker: t, name: name, began: time.Now()}
	p.total.Store(int64(total))
	t.active = append(t.active, p)
	return p
}

// Join is [Begin] for work that comes in batches. All batches share one count, whose total grows by the size of each.
func Join(ctx context.Context, name string, size int) *Phase {
	t := trackerOf(ctx)
	t.mu.Lock()
	defer t.mu.Unlock()

	if t.joined == nil {
		t.joined = map[string]*Phase{}
	}
	if t.joined[name] == nil {
		t.joined[name] = &Phase{tracker: t, name: name, began: time.Now()}
	}

	t.joined[name].total.Add(int64(size))
	t.active = append(t.active, t.joined[name])
	return t.joined[name]
}

// Add counts things that are done, and their size.
func (p *Phase) Add(done int, bytes int64) {
	p.done.Add(int64(done))
	p.bytes.Add(bytes)
}

// End is called once for each Begin or Join.
func (p *Phase) End() {
	t := p.tracker
	t.mu.Lock()
	defer t.mu.Unlock()

	i := slices.Index(t.active, p)
	t.active = slices.Delete(t.active, i, i+1)
}

// Current returns the phase that began last among those under way, or nil.
func (t *Tracker) Current() *droverv1.Phase {
	t.mu.Lock()
	defer t.mu.Unlock()

	if len(t.active) == 0 {
		return nil
	}
	p := t.active[len(t.active)-1]
	return &droverv1.Phase{Name: p.name, Done: p.done.Load(), Total: p.total.Load(), Bytes: p.bytes.Load(), Seconds: time.Since(p.began).Seconds()}
}
