package orchestrator

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/storage/storagetest"
)

// All times in these tests are on the fake clock.

// oneEach is three agents with one disk of two slots each.
var oneEach = [][]int{{2}, {2}, {2}}

// fill puts count files on some disks, and returns the layout that has them on others.
func (w *world) fill(prefix string, count, size int, from []string, to ...string) layout {
	target := layout{}
	for i := range count {
		item := fmt.Sprint(prefix, i)
		w.put(item, size, from...)
		target[item] = to
	}
	w.checking.Store(true)
	return target
}

func on(disks ...string) []string { return disks }

func (w *world) moved(id uint64, bytes int64) {
	w.t.Helper()
	w.until("enough has moved", func() bool { return w.status(id).BytesMoved >= bytes })
}

// atCall runs action before a disk's first such call.
func (d *simDisk) atCall(name string, action func()) {
	once := sync.OnceFunc(action)
	d.onCall.Store(new(storagetest.Hook(func(call string) error {
		if call == name {
			once()
		}
		return nil
	})))
}

func TestCopyingResumesSoonAfterTheLeaderIsLost(t *testing.T) {
	for name, lose := range map[string]func(*world, *simServer){
		"killed":  (*world).stopServer,
		"cut off": func(w *world, s *simServer) { w.net.sever(s.name, "", 1) },
	} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, Config{}, oneEach, func(w *world) {
				const total = 4_000_000
				target := w.fill("f", 2, total/2, on("d0"), "d1")
				w.start()
				id := w.submit(target.goal(), nil)
				w.moved(id, total/2)
				old := w.leader()
				lose(w, old)
				lost := time.Now()
				w.until("another server leads", func() bool { return w.leader() != nil && w.leader() != old })
				sent := w.sent.Load()
				w.until("copying resumes", func() bool { return w.sent.Load() > sent+1000 })
				if took := time.Since(lost); took > 5*time.Second {
					t.Errorf("copying resumed after %v", took)
				}
				m := w.ends(id, "done")
				w.wantLayout(target)
				// Only the two transfers that were running may be sent again.
				if sent := w.sent.Load(); sent > total+total/20 || m.BytesMoved != total || m.ItemsMoved != 2 {
					t.Errorf("sent %d bytes of %d, and reports %v", sent, total, m)
				}
				if peak := w.disks["d0"].peak.Load(); peak != 2 {
					t.Errorf("d0 used %d slots at most, want both", peak)
				}
			})
		})
	}
}

func TestNothingIsDeletedWithoutAQuorum(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		target := w.fill("f", 1, 100, on("d0"), "d1")
		w.start()
		leader := w.leader()
		isolate := func(by int) {
			for _, s := range w.servers {
				w.net.sever(leader.name, s.name, by)
				w.net.sever(w.servers[(slices.Index(w.servers, leader)+1)%3].name, s.name, by)
			}
		}
		w.disks["d1"].atCall("Rename", func() { isolate(1) })
		id := w.submit(target.goal(), nil)
		time.Sleep(time.Minute)
		w.wantLayout(layout{"f0": on("d0", "d1")})
		isolate(-1)
		w.ends(id, "done")
		w.wantLayout(target)
	})
}

func TestAFrozenDeleteNeverTakesTheLastCopy(t *testing.T) {
	// All of this happens before the disk counts as hung, so only the fence stands in the way.
	simulate(t, 1, Config{Grace: time.Second, Patience: 2 * time.Second}, oneEach, func(w *world) {
		there, back := w.fill("f", 1, 100, on("d0"), "d1"), layout{"f0": on("d0")}
		w.start()
		thaw := make(chan struct{})
		w.disks["d0"].atCall("Take", func() {
			w.net.sever("a0", "", 1)
			<-thaw
		})
		first := w.submit(there.goal(), nil)
		if m := w.ends(first, "incomplete"); string(m.Problems[0].Item) != "f0" {
			t.Errorf("problems: %v", m.Problems)
		}
		// The agent is heard again, and its disk shows the copy, but the delete is still under way.
		w.net.sever("a0", "", -1)
		w.awaitDisks()
		second := w.submit(back.goal(), nil)
		time.Sleep(5 * time.Second)
		w.wantLayout(layout{"f0": on("d0", "d1")})
		close(thaw)
		w.ends(second, "done")
		w.wantLayout(back)
	})
}

func TestWorkGoesOnWhileAnAgentIsAway(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		target := w.fill("near", 3, 1000, on("d0"), "d1")
		maps.Copy(target, w.fill("far", 3, 1000, on("d0"), "d2"))
		maps.Copy(target, w.fill("hidden", 3, 1000, on("d2"), "d0"))
		w.start()
		w.stopAgent(w.agents[2], (*storagetest.Memory).Kill)
		time.Sleep(10 * time.Second)
		id := w.submit(target.goal(), nil)
		w.waitsFor(id, "disk d2 on host a2 is offline")
		if m := w.status(id); m.ItemsMoved != 3 || m.State != "running" {
			t.Errorf("while d2 is away: %v", m)
		}
		w.startAgent(w.agents[2])
		if m := w.ends(id, "done"); m.ItemsMoved != 9 {
			t.Errorf("moved %d items", m.ItemsMoved)
		}
		w.wantLayout(target)
	})
}

func TestTheRestComesFromOtherCopiesAfterTheGracePeriod(t *testing.T) {
	for _, trust := range []bool{false, true} {
		simulate(t, 1, Config{Patience: 5 * time.Minute}, oneEach, func(w *world) {
			target := w.fill("f", 10, 100_000, on("d0", "d1"), "d1", "d2")
			w.start()
			id := w.submit(target.goal(), &droverv1.Options{TrustReplicas: trust})
			w.moved(id, 100_000)
			w.stopAgent(w.agents[0], (*storagetest.Memory).Kill)
			w.until("d2 has every item", func() bool {
				return !slices.ContainsFunc(slices.Collect(maps.Keys(target)), func(item string) bool { return !slices.Contains(w.layout()[item], "d2") })
			})
			// The copies on d0 are not known to be gone, so this is not done.
			if m := w.ends(id, "incomplete"); !strings.Contains(m.Problems[0].Reason, "d0") {
				t.Errorf("problems: %v", m.Problems)
			}
		})
	}
}

func TestADrainChoosesAgainWhenItsDestinationDies(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.fill("f", 20, 100_000, on("d0"))
		w.start()
		id := w.submit(drainOf("d0"), nil)
		w.moved(id, 300_000)
		w.stopAgent(w.agents[2], (*storagetest.Memory).Kill)
		w.ends(id, "done")
		if left := w.disks["d0"].Files(false); len(left) != 1 {
			t.Errorf("d0 still has %d files", len(left)-1)
		}
	})
}

func TestCopiesOnAnOfflineDiskSurviveALaterPassAndAnUndo(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		start := w.fill("f", 10, 100_000, on("d0", "d2"), "d0", "d2")
		w.start()
		w.stopAgent(w.agents[2], (*storagetest.Memory).Kill)
		time.Sleep(10 * time.Second)
		id := w.submit(drainOf("d0"), nil)
		w.moved(id, 300_000)
		w.startAgent(w.agents[2])
		w.awaitDisks()
		w.setDisk(&droverv1.SetDiskRequest{Name: "d0", Slots: new(uint32(1))})
		w.ends(id, "done")
		w.wantLayout(w.fill("f", 10, 100_000, nil, "d1", "d2"))
		w.ends(w.submit(undoOf(id), nil), "done")
		w.wantLayout(start)
	})
}

func TestADrainOutlivesEveryProcess(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.fill("f", 20, 100_000, on("d0"))
		w.start()
		id := w.submit(drainOf("d0"), nil)
		w.moved(id, 300_000)
		for _, s := range w.servers {
			snapshotAll(s.run.Load().node)
			w.stopServer(s)
		}
		for _, a := range w.agents {
			w.stopAgent(a, func(m *storagetest.Memory) { m.Crash(nil) })
		}
		w.start()
		listed, err := ask(w, droverv1.ControlServiceHandler.ListDisks, &droverv1.ListDisksRequest{})
		if err != nil || !listed.Disks[0].Draining {
			t.Errorf("after the restart: %v, %v", listed, err)
		}
		if m := w.ends(id, "done"); m.Events[0].Who != "operator" || m.ItemsMoved != 20 {
			t.Errorf("history: %v", m)
		}
	})
}

func TestAServerWithALongStaleTailCatchesUpFromASnapshot(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.start()
		old := w.leader()
		w.net.sever(old.name, "", 1)
		deposed := old.run.Load().node.consensus
		var tail sync.WaitGroup
		defer tail.Wait()
		for range 50 {
			tail.Go(func() { _ = deposed.Confirm(0) }) // each adds an entry that is never committed
		}
		w.until("another server leads", func() bool { return w.leader() != nil && w.leader() != old })
		w.setDisk(&droverv1.SetDiskRequest{Name: "d0", Slots: new(uint32(7))})
		snapshotAll(w.leader().run.Load().node)
		w.net.sever(old.name, "", -1)
		w.setDisk(&droverv1.SetDiskRequest{Name: "d0", Slots: new(uint32(9))})
		w.until("the old leader has caught up", func() (caught bool) {
			old.run.Load().node.machine.View(func(s *statev1.State) { caught = s.Disks["d0"].GetSetSlots() == 9 })
			return caught
		})
	})
}
