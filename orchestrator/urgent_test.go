package orchestrator

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"testing"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/storage/storagetest"
)

func (w *world) submitUrgent(goal *droverv1.Goal) uint64 {
	w.t.Helper()
	m, err := ask(w, droverv1.ControlServiceHandler.Submit, &droverv1.SubmitRequest{Goal: goal, Urgent: true, RequestId: w.requestID()})
	if err != nil {
		w.t.Fatal(err)
	}
	return m.Id
}

func drainTo(from, to string) *droverv1.Goal {
	goal := drainOf(from)
	goal.GetDrain().Selection = &droverv1.Selection{To: on(to)}
	return goal
}

func (r *recorder) setError(err error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.err = err
}

// index is where an application that believed every announcement would look.
func (r *recorder) index() layout {
	r.mu.Lock()
	defer r.mu.Unlock()

	index := layout{}
	for _, p := range r.told {
		index[p.Item] = slices.Sorted(slices.Values(p.Disks))
	}
	return index
}

func TestAnUrgentMigrationPassesAnyOther(t *testing.T) {
	for _, state := range []string{"running", "paused", "off"} {
		t.Run(state, func(t *testing.T) {
			simulate(t, 1, Config{}, [][]int{{1}, {1}, {1}, {1}}, func(w *world) {
				slow := w.fill("slow", 20, 500_000, on("d0"), "d1")
				want := w.fill("urgent", 4, 500_000, on("d2"), "d3")
				w.start()

				options := &droverv1.Options{}
				if state == "off" {
					options.Timetable = "00:00,off 00:05,unlimited"
				}
				first := w.submit(slow.goal(), options)
				if state != "off" {
					w.moved(first, 1)
				}
				if state == "paused" {
					w.steerTo(first, pause, "paused")
				}

				urgent := w.submitUrgent(drainTo("d2", "d3"))
				w.waitsFor(first, fmt.Sprint("queued behind migration ", urgent))
				if m := w.status(first); m.QueuedBehind != urgent || (m.State == "paused") != (state == "paused") {
					t.Errorf("the one that gave way is %v", m)
				}
				w.ends(urgent, "done")

				if state == "paused" {
					w.staysStill()
					w.steerTo(first, resume, "planning")
				}
				if m := w.ends(first, "done"); m.ItemsMoved != 20 {
					t.Errorf("it ended as %v", m)
				}
				maps.Copy(want, slow)
				w.wantLayout(want)
			})
		})
	}
}

// halfMove starts a drain of d0 to d1, and holds it with each item on both.
func (w *world) halfMove(r *recorder) uint64 {
	r.setError(errors.New("it is down"))
	both := w.fill("f", 3, 1000, on("d0"), "d0", "d1")
	w.start()

	id := w.submit(drainTo("d0", "d1"), nil)
	w.waitsFor(id, "it is down")
	w.steerTo(id, pause, "paused")
	w.wantLayout(both)
	r.setError(nil)
	return id
}

func TestAnUrgentMigrationKnowsTheMovesThatWereHalfDone(t *testing.T) {
	r := &recorder{}
	simulate(t, 1, Config{Announcers: []Announcer{r}}, oneEach, func(w *world) {
		first := w.halfMove(r)

		// Taken for replicas, the two ends would both be kept.
		w.ends(w.submitUrgent(drainTo("d1", "d2")), "done")
		for item, disks := range w.layout() {
			if len(disks) != 1 {
				t.Errorf("%s is on %v", item, disks)
			}
		}

		w.steerTo(first, cancel, "cancelled")
	})
}

func TestAMigrationThatGaveWayLeavesTheUrgentOnesWorkAlone(t *testing.T) {
	r := &recorder{}
	simulate(t, 1, Config{Announcers: []Announcer{r}}, oneEach, func(w *world) {
		first := w.halfMove(r)
		target := w.fill("f", 3, 1000, nil, "d2")
		w.ends(w.submitUrgent(target.goal()), "done")

		w.steerTo(first, resume, "planning")
		w.ends(first, "done")
		w.wantLayout(target)
		if !maps.EqualFunc(r.index(), target, slices.Equal) {
			t.Errorf("the items were announced on %v", r.index())
		}
	})
}

func TestCancellingAMigrationThatGaveWayListsWhatItBegan(t *testing.T) {
	r := &recorder{}
	simulate(t, 1, Config{Announcers: []Announcer{r}}, [][]int{{1}, {1}, {1}, {1}}, func(w *world) {
		other := w.fill("other", 20, 500_000, on("d2"), "d3")
		r.setError(errors.New("it is down"))
		w.fill("f", 3, 1000, on("d0"))
		w.start()
		first := w.submit(drainTo("d0", "d1"), nil)
		w.waitsFor(first, "it is down")

		urgent := w.submitUrgent(other.goal())
		w.moved(urgent, 1)
		w.steerTo(first, cancel, "cancelled")
		if m := w.status(first); m.ProblemCount != 3 {
			t.Errorf("it lists %v", m.Problems)
		}

		r.setError(nil)
		w.ends(urgent, "done")
	})
}

func TestAReplanDoesNotWaitForTheHook(t *testing.T) {
	r := &recorder{err: errors.New("it is down")}
	simulate(t, 1, Config{Announcers: []Announcer{r}}, oneEach, func(w *world) {
		target := w.fill("f", 12, 300_000, on("d0"), "d0", "d1")
		w.start()
		id := w.submit(target.goal(), nil)

		for i, slots := range []uint32{1, 2} {
			w.until("more is copied", func() bool {
				copies := slices.DeleteFunc(slices.Collect(maps.Keys(w.disks["d1"].Files(false))), func(name string) bool { return name[0] == '.' })
				return len(copies) >= 4*(i+1)
			})
			w.setDisk(&droverv1.SetDiskRequest{Name: "d0", Slots: &slots})
		}
		w.until("all is copied", func() bool { return maps.EqualFunc(w.layout(), target, slices.Equal) })
		w.waitsFor(id, "it is down")

		r.setError(nil)
		w.ends(id, "done")
		if !maps.EqualFunc(r.index(), target, slices.Equal) {
			t.Errorf("the items were announced on %v", r.index())
		}
	})
}

func TestAMigrationThatGaveWayDoesNotClaimTheUrgentOnesCopies(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		moved := w.fill("f", 1, 2_000_000, on("d0"), "d1")
		w.start()
		first := w.submit(moved.goal(), nil)
		w.moved(first, 1)
		w.steerTo(first, pause, "paused")

		replicated := layout{"f0": on("d0", "d1")}
		w.ends(w.submitUrgent(replicated.goal()), "done")
		w.steerTo(first, cancel, "cancelled")
		if m := w.status(first); m.ProblemCount > 0 {
			t.Errorf("it takes the replicas for a move of its own: %v", m.Problems)
		}
		w.wantLayout(replicated)
	})
}

func TestAMigrationThatGaveWayCanBeUndone(t *testing.T) {
	r := &recorder{}
	simulate(t, 1, Config{Announcers: []Announcer{r}}, oneEach, func(w *world) {
		first := w.halfMove(r)
		w.disks["d2"].Put("other", []byte("data"))
		stockOf := func() (record *statev1.Planned) {
			w.leader().run.Load().node.machine.View(func(s *statev1.State) { record = proto.CloneOf(s.Migrations[0].Plans[0]) })

			// These are added at the end, for the report.
			record.Settled = nil
			record.Failed = nil
			return record
		}

		w.ends(w.submitUrgent(layout{"other": on("d1")}.goal()), "done")
		before := stockOf()
		w.steerTo(first, cancel, "cancelled")
		if after := stockOf(); len(before.Begun) == 0 || !proto.Equal(before, after) {
			t.Errorf("the record of its pass changed from %v to %v", before, after)
		}

		w.ends(w.submit(undoOf(first), nil), "done")
		w.wantLayout(layout{"f0": on("d0"), "f1": on("d0"), "f2": on("d0"), "other": on("d1")})
	})
}

func TestAMoveThatGaveWayIsFinishedWhileAnotherReplicaIsOffline(t *testing.T) {
	r := &recorder{err: errors.New("it is down")}
	simulate(t, 1, Config{Announcers: []Announcer{r}}, [][]int{{1}, {1}, {1}, {1}}, func(w *world) {
		w.put("f", 1000, "d0", "d3")
		w.put("other", 10, "d2")
		w.start()
		first := w.submit(drainOf("d0"), nil)
		w.waitsFor(first, "it is down")
		w.steerTo(first, pause, "paused")
		r.setError(nil)
		w.ends(w.submitUrgent(layout{"other": on("d1")}.goal()), "done")

		w.agents[3].firewalled.Store(true)
		w.awaitTrouble("d3", "cannot be reached")
		w.steerTo(first, resume, "planning")
		w.awaitEnd(first)
		if disks := w.layout()["f"]; len(disks) != 2 || disks[0] == "d0" {
			t.Errorf("f is on %v", disks)
		}
	})
}

func TestNothingMovesAfterTheUrgentMigrationOfAnEmbeddedRun(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		slow := w.fill("slow", 20, 500_000, on("d0"), "d1")
		w.put("other", 500_000, "d2")
		w.start()
		w.moved(w.submit(slow.goal(), nil), 1)

		urgent := w.submitUrgent(layout{"other": on("d1")}.goal())
		w.leader().run.Load().node.HoldAfter(urgent)
		w.ends(urgent, "done")
		w.staysStill()
	})
}

func TestASurplusCopyOutOfSightIsNoReplicaToTheUrgentMigration(t *testing.T) {
	simulate(t, 1, Config{}, [][]int{{1}, {1}, {1}, {1}}, func(w *world) {
		w.put("f", 3_000_000, "d0", "d3")
		w.start()
		first := w.submit(drainTo("d0", "d1"), nil)
		w.until("it runs", func() bool { return w.status(first).State == "running" })

		// The drain copies from the other replica, and then waits for its disk.
		w.stopAgent(w.agents[0], func(*storagetest.Memory) {})
		w.until("it has copied", func() bool { return w.status(first).ItemsMoved == 1 })
		w.steerTo(first, pause, "paused")

		w.startAgent(w.agents[0])
		w.awaitDisks()
		w.ends(w.submitUrgent(drainOf("d0")), "done")
		w.wantLayout(layout{"f": {"d1", "d3"}})
		w.steerTo(first, cancel, "cancelled")
	})
}
