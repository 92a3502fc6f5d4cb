package orchestrator

import (
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/storage/storagetest"
)

// hang holds the chosen calls to a disk until the result is called.
func (d *simDisk) hang(calls ...string) (mend func()) {
	mended := make(chan struct{})
	d.onCall.Store(new(storagetest.Hook(func(call string) error {
		if slices.Contains(calls, call) {
			<-mended
		}
		return nil
	})))
	return sync.OnceFunc(func() { close(mended) })
}

func (w *world) awaitTrouble(disk, text string) {
	w.t.Helper()
	w.until(disk+" is offline: "+text, func() bool {
		listed, _ := ask(w, droverv1.ControlServiceHandler.ListDisks, &droverv1.ListDisksRequest{})
		return slices.ContainsFunc(listed.GetDisks(), func(d *droverv1.Disk) bool {
			return d.Name == disk && !d.Online && strings.Contains(d.Trouble, text)
		})
	})
}

func TestOneSickPartDoesNotStopTheRest(t *testing.T) {
	cases := map[string]struct {
		strike  func(*world) (mend func())
		trouble string
	}{
		"an agent that cannot be reached": {trouble: "cannot be reached at a0", strike: func(w *world) func() {
			w.agents[0].firewalled.Store(true)
			return func() { w.agents[0].firewalled.Store(false) }
		}},
		"a disk that hangs in a transfer": {trouble: "it hangs: work on it", strike: func(w *world) func() {
			return w.disks["d0"].hang("Lease")
		}},
		"a disk that hangs in its check": {trouble: "it hangs: its filesystem", strike: func(w *world) func() {
			return w.disks["d0"].hang("ReadAt")
		}},
	}
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, Config{}, [][]int{{1}, {1}, {1}, {1}}, func(w *world) {
				sick := w.fill("sick", 40, 500_000, on("d0"), "d1")
				want := w.fill("well", 2, 1000, on("d2"), "d3")
				w.start()
				first := w.submit(sick.goal(), nil)
				w.moved(first, 1)

				mend := c.strike(w)
				defer mend()
				time.Sleep(5 * time.Second)
				w.steerTo(first, pause, "paused")
				w.awaitTrouble("d0", c.trouble)
				w.ends(w.submitUrgent(want.goal()), "done")

				mend()
				w.awaitDisks()
				w.steerTo(first, resume, "planning")
				w.ends(first, "done")
				maps.Copy(want, sick)
				w.wantLayout(want)
			})
		})
	}
}

func TestASurplusCopyIsAwaitedAfterTheDestinationIsBack(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.put("f", 3_000_000, "d0", "d1")
		w.start()
		want := layout{"f": {"d0", "d2"}}
		id := w.submit(want.goal(), nil)
		w.until("it runs", func() bool { return w.status(id).State == "running" })

		w.stopAgent(w.agents[1], func(*storagetest.Memory) {})
		w.stopAgent(w.agents[2], func(*storagetest.Memory) {})
		time.Sleep(3 * DefaultGrace) // on the fake clock
		w.startAgent(w.agents[2])
		w.until("it has copied", func() bool { return w.status(id).ItemsMoved == 1 })
		w.waitsFor(id, "d1")

		w.startAgent(w.agents[1])
		w.ends(id, "done")
		w.wantLayout(want)
	})
}

func TestASurplusCopyIsAwaitedWhileTheTwoDisksTakeTurnsOffline(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		surplus := w.agents[1]
		destination := w.agents[2]
		stop := func(a *simAgent) {
			w.stopAgent(a, func(*storagetest.Memory) {})
			time.Sleep(3 * DefaultGrace) // on the fake clock
		}

		w.put("f", 3_000_000, "d0", "d1")
		w.start()
		want := layout{"f": {"d0", "d2"}}
		id := w.submit(want.goal(), nil)
		w.until("it runs", func() bool { return w.status(id).State == "running" })

		w.stopAgent(destination, func(*storagetest.Memory) {})
		stop(surplus)
		w.startAgent(destination)
		w.until("it has copied", func() bool { return w.status(id).ItemsMoved == 1 })

		// No scan sees both copies.
		stop(destination)
		w.startAgent(surplus)
		w.waitsFor(id, "d2")
		stop(surplus)
		w.startAgent(destination)
		w.waitsFor(id, "d1")

		w.startAgent(surplus)
		w.ends(id, "done")
		w.wantLayout(want)
	})
}

func TestASurplusCopyIsAwaitedThoughNoPlanHadItsMove(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		stop := func(a *simAgent) {
			w.stopAgent(a, func(*storagetest.Memory) {})
			time.Sleep(3 * DefaultGrace) // on the fake clock
		}

		w.put("f", 1000, "d0", "d1")
		w.start()
		stop(w.agents[2])
		want := layout{"f": {"d0", "d2"}}
		id := w.submit(want.goal(), nil)
		w.waitsFor(id, "d2")

		stop(w.agents[1])
		w.startAgent(w.agents[2])
		w.waitsFor(id, "d1")

		w.startAgent(w.agents[1])
		w.ends(id, "done")
		w.wantLayout(want)
	})
}
