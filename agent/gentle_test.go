package agent

import (
	"context"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// drive counts requests as the kernel does, whoever makes them.
type drive struct {
	mu     sync.Mutex
	counts storage.Activity
}

func (d *drive) activity() (storage.Activity, error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.counts, nil
}

// serve takes 7 ms of the fake clock.
func (d *drive) serve(isRead bool) {
	d.mu.Lock()
	d.counts.Pending++
	d.mu.Unlock()

	time.Sleep(7 * time.Millisecond)

	d.mu.Lock()
	defer d.mu.Unlock()
	d.counts.Pending--
	if isRead {
		d.counts.Reads++
	} else {
		d.counts.Writes++
	}
}

// gentleBench has disks a and b on drives of their own, and copies x between them again and again.
type gentleBench struct {
	*bench
	drives map[string]*drive

	mu     sync.Mutex
	chunks int
}

func onGentleBench(t *testing.T, gentle bool, test func(*gentleBench)) {
	synctest.Test(t, func(t *testing.T) {
		b := &gentleBench{bench: newBench(t), drives: map[string]*drive{"a": {}, "b": {}}}
		b.a.Put("x", make([]byte, 4096))
		for name, d := range b.drives {
			b.workers[name].gate = newGate(d.activity)
			b.configure(name, &linkv1.PrepareRequest{Gentle: gentle})
		}
		b.a.SetHook(b.onCall("ReadAt", func() { b.countChunk(); b.drives["a"].serve(true) }))
		b.b.SetHook(b.onCall("Sync", func() { b.drives["b"].serve(false) }))

		stop := b.keepDoing(0, func() { b.copyX() })
		test(b)
		stop()
		time.Sleep(2 * lingerTime) // on the fake clock, for the gates to be given up
	})
}

func (b *gentleBench) onCall(name string, do func()) func(string) error {
	return func(call string) error {
		if call == name {
			do()
		}
		return nil
	}
}

func (b *gentleBench) countChunk() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.chunks++
}

// chunksIn counts what is read in a span of the fake clock.
func (b *gentleBench) chunksIn(span time.Duration) int {
	b.mu.Lock()
	b.chunks = 0
	b.mu.Unlock()

	time.Sleep(span)

	b.mu.Lock()
	defer b.mu.Unlock()
	return b.chunks
}

func (b *gentleBench) keepDoing(pause time.Duration, do func()) (stop func()) {
	ctx, cancel := context.WithCancel(b.t.Context())

	var running sync.WaitGroup
	running.Go(func() {
		for ctx.Err() == nil {
			do()
			time.Sleep(pause)
		}
	})
	return func() {
		cancel()
		running.Wait()
	}
}

func (b *gentleBench) wantYielding(want string) {
	b.t.Helper()

	got := ""
	for _, disk := range []string{"a", "b"} {
		if b.workers[disk].reportToLeader().Yielding {
			got += disk
		}
	}
	if got != want {
		b.t.Errorf("it yields on %q, want %q", got, want)
	}
}

func TestGentleWorkThatIsLeftAloneGoesAtNearlyFullSpeed(t *testing.T) {
	chunks := map[bool]int{}
	for _, gentle := range []bool{false, true} {
		onGentleBench(t, gentle, func(b *gentleBench) {
			for range 100 {
				chunks[gentle] += b.chunksIn(100 * time.Millisecond)
				b.wantYielding("")
			}
		})
	}

	if chunks[true] == chunks[false] || float64(chunks[false]) > 1.2*float64(chunks[true]) {
		t.Errorf("gentle work read %d chunks, and plain work %d", chunks[true], chunks[false])
	}
}

func TestGentleWorkGivesWayAndComesBack(t *testing.T) {
	for name, c := range map[string]struct {
		disk   string
		isRead bool
		pause  time.Duration
	}{
		"to a reader of the source":      {"a", true, 60 * time.Millisecond},
		"to a reader of the destination": {"b", true, 60 * time.Millisecond},
		"to a writer":                    {"a", false, 60 * time.Millisecond},
		"to a writer that never pauses":  {"b", false, 0},
	} {
		t.Run(name, func(t *testing.T) {
			onGentleBench(t, true, func(b *gentleBench) {
				alone := b.chunksIn(10 * time.Second)

				stop := b.keepDoing(c.pause, func() { b.drives[c.disk].serve(c.isRead) })
				time.Sleep(listenEvery + shortQuiet)
				if beside := b.chunksIn(10 * time.Second); beside == 0 || beside > alone/5 {
					t.Errorf("it read %d chunks beside the other program, and %d alone", beside, alone)
				}
				b.wantYielding(c.disk)

				stop()
				time.Sleep(1500 * time.Millisecond)
				b.wantYielding("")
				if after := b.chunksIn(10 * time.Second); after < alone*9/10 {
					t.Errorf("it read %d chunks afterwards, and %d before", after, alone)
				}
			})
		})
	}
}

func TestPlainWorkGivesWayToNobody(t *testing.T) {
	onGentleBench(t, false, func(b *gentleBench) {
		alone := b.chunksIn(5 * time.Second)

		stop := b.keepDoing(60*time.Millisecond, func() { b.drives["a"].serve(true) })
		defer stop()
		if beside := b.chunksIn(5 * time.Second); beside < alone-1 {
			t.Errorf("it read %d chunks beside the other program, and %d alone", beside, alone)
		}
		b.wantYielding("")
	})
}

func TestAJournalsCommitIsNoOtherProgram(t *testing.T) {
	onGentleBench(t, true, func(b *gentleBench) {
		stop := b.keepDoing(1043*time.Millisecond, func() { b.drives["a"].serve(false) })
		defer stop()

		for range 300 {
			time.Sleep(100 * time.Millisecond)
			b.wantYielding("")
		}
	})
}
