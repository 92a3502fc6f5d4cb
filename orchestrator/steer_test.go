package orchestrator

import (
	"context"
	"errors"
	"maps"
	"math"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/storage/storagetest"
)

const (
	pause  = droverv1.SteerRequest_ACTION_PAUSE
	resume = droverv1.SteerRequest_ACTION_RESUME
	cancel = droverv1.SteerRequest_ACTION_CANCEL
)

func undoOf(id uint64) *droverv1.Goal {
	return &droverv1.Goal{Kind: &droverv1.Goal_Undo{Undo: &droverv1.Undo{Id: id}}}
}

func (w *world) setDisk(request *droverv1.SetDiskRequest) {
	w.t.Helper()
	if _, err := ask(w, droverv1.ControlServiceHandler.SetDisk, request); err != nil {
		w.t.Fatal(err)
	}
}

func (w *world) steerTo(id uint64, action droverv1.SteerRequest_Action, state string) {
	w.t.Helper()
	if m, err := w.steer(id, action); err != nil || m.State != state {
		w.t.Fatalf("%v gave %v, %v", action, m, err)
	}
}

func (w *world) staysStill() {
	w.t.Helper()
	sent, before := w.sent.Load(), w.layout()
	time.Sleep(time.Minute)
	if w.wantLayout(before); w.sent.Load() != sent {
		w.t.Fatal("data was sent")
	}
}

func TestPauseCancelAndUndo(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		target := w.fill("f", 30, 90_000, on("d0"), "d1")
		start := w.layout()
		w.start()
		id := w.submit(target.goal(), nil)
		w.moved(id, 500_000)
		w.steerTo(id, pause, "paused")
		w.staysStill()
		w.steerTo(id, resume, "running")
		w.moved(id, 1_500_000)
		w.steerTo(id, cancel, "cancelled")
		w.staysStill()
		count := map[string]int{}
		for item, disks := range w.layout() {
			if count[disks[0]]++; len(disks) != 1 || target[item] == nil {
				t.Errorf("the cancellation left %s on %v", item, disks)
			}
		}
		if moved := w.status(id).ItemsMoved; count["d0"] == 0 || int64(count["d1"]) != moved {
			t.Errorf("%d items are said to have moved, and the disks have %v", moved, count)
		}
		w.ends(w.submit(undoOf(0), nil), "done")
		w.wantLayout(start)
	})
}

func TestALateRequestChangesNothing(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		target := w.fill("f", 10, 100_000, on("d0"), "d1")
		w.start()
		submit := &droverv1.SubmitRequest{Goal: target.goal(), RequestId: "submit"}
		first, _ := ask(w, droverv1.ControlServiceHandler.Submit, submit)
		halt := &droverv1.SteerRequest{Action: pause, RequestId: "pause"}
		_, _ = ask(w, droverv1.ControlServiceHandler.Steer, halt)
		_, _ = w.steer(first.Id, resume)
		if m, err := ask(w, droverv1.ControlServiceHandler.Steer, halt); err != nil || m.State == "paused" {
			t.Errorf("the repeated pause gave %v, %v", m, err)
		}
		w.ends(first.Id, "done")
		if again, err := ask(w, droverv1.ControlServiceHandler.Submit, submit); err != nil || again.Id != first.Id {
			t.Errorf("the repeated submit gave %v, %v", again, err)
		}
	})
}

func TestEachMigrationIsPlannedAtItsTurn(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		first := w.fill("f", 10, 100_000, on("d0"), "d1")
		second := w.fill("f", 10, 100_000, nil, "d2")
		w.start()
		one, two := w.submit(first.goal(), nil), w.submit(second.goal(), nil)
		w.waitsFor(two, "queued behind")
		three := w.submit(drainOf("d0"), nil)
		_, err := ask(w, droverv1.ControlServiceHandler.Submit, &droverv1.SubmitRequest{Goal: layout{"f0": on("d0")}.goal()})
		if connect.CodeOf(err) != connect.CodeInvalidArgument || !strings.Contains(err.Error(), "draining") {
			t.Errorf("a move onto a draining disk gave %v", err)
		}
		w.steerTo(three, cancel, "cancelled")
		if a, b := w.ends(one, "done"), w.ends(two, "done"); a.ItemsMoved != 10 || b.ItemsMoved != 10 {
			t.Errorf("moved %d and %d items", a.ItemsMoved, b.ItemsMoved)
		}
		w.wantLayout(second)
	})
}

func TestBandwidthAndTimeLeft(t *testing.T) {
	for name, agents := range map[string][][]int{"between agents": {{1}, {1}}, "within one": {{1, 1}}, "several slots": {{3}, {4}}} {
		t.Run(name, func(t *testing.T) {
			simulate(t, 1, Config{}, agents, func(w *world) {
				const total = 6_000_000
				target := w.fill("large", 1, total/2, on("d0"), "d1")
				maps.Copy(target, w.fill("small", 100, total/200, on("d1"), "d0"))
				w.checking.Store(false)
				w.start()
				began := time.Now()
				id := w.submit(target.goal(), nil)
				w.moved(id, total/10)
				asked, forecast := time.Now(), w.status(id).GetSecondsLeft()
				w.ends(id, "done")
				if ratio := time.Since(began).Seconds() / (total / simBandwidth); math.Abs(ratio-1) > 0.05 {
					t.Errorf("the move took %.3f of the time that the bandwidth allows", ratio)
				}
				if left := time.Since(asked).Seconds(); math.Abs(forecast/left-1) > 0.1 {
					t.Errorf("%.1f s were forecast, and %.1f s were left", forecast, left)
				}
			})
		})
	}
}

func TestChangedLimitsReplanTheRest(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		const total = 4_000_000
		target := w.fill("f", 1, total, on("d0"), "d1")
		w.start()
		id := w.submit(target.goal(), nil)
		w.moved(id, total/2)
		w.disks["d0"].mostSlots.Store(4)
		for _, disk := range on("d0", "d1") {
			w.setDisk(&droverv1.SetDiskRequest{Name: disk, Slots: new(uint32(4)), Bandwidth: new(int64(4 * simBandwidth))})
		}
		changed := time.Now()
		m := w.ends(id, "done")
		// What was staged is hashed again at the new rate, but not sent again.
		if took, sent := time.Since(changed), w.sent.Load(); took > 7*time.Second || sent > total+total/10 || m.BytesMoved != total {
			t.Errorf("the rest took %v, %d bytes were sent, and %d are said to have moved", took, sent, m.BytesMoved)
		}
		w.wantLayout(target)
	})
}

func TestATimetableTurnsMovingOffAndOn(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		target := w.fill("f", 10, 100_000, on("d0"), "d1")
		w.start()
		// The fake clock starts at midnight UTC, which is 09:00 in Tokyo.
		id := w.submit(target.goal(), &droverv1.Options{Timetable: "08:00,off 09:02,50kB/s", TimeZone: "Asia/Tokyo"})
		w.waitsFor(id, "off until Sat 09:02 JST")
		w.staysStill()
		w.ends(id, "done")
		if at := time.Now().UTC(); at.Minute() != 2 || at.Second() < 19 || at.Second() > 21 {
			t.Errorf("it ended at %v, want 20 s after 00:02", at)
		}
	})
}

func TestAFailingDiskCostsOnlyItsItems(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		target := w.fill("good", 3, 1000, on("d0"), "d1")
		want := maps.Clone(target)
		maps.Copy(target, w.fill("bad", 2, 200_000, on("d0"), "d2"))
		maps.Copy(want, w.fill("bad", 2, 200_000, nil, "d0"))
		w.start()
		w.disks["d2"].onCall.Store(new(storagetest.Hook(func(call string) error {
			if call == "WriteAt" {
				return syscall.EIO
			}
			return nil
		})))
		if m := w.ends(w.submit(target.goal(), nil), "incomplete"); len(m.Problems) != 2 || !strings.Contains(m.Problems[0].Reason, "input/output error") {
			t.Errorf("problems: %v", m.Problems)
		}
		w.wantLayout(want)
	})
}

func TestFullDisksTradeThroughAThird(t *testing.T) {
	for _, strict := range []bool{false, true} {
		simulate(t, 1, Config{}, oneEach, func(w *world) {
			const size = 8192
			target := w.fill("x", 6, size, on("d0"), "d1")
			maps.Copy(target, w.fill("y", 6, size, on("d1"), "d0"))
			for name, d := range w.disks {
				d.Capacity = map[string]int64{"d0": 6 * size, "d1": 6 * size, "d2": 2 * size}[name]
				d.onCall.Store(new(storagetest.Hook(func(call string) error {
					var used int64
					for item, data := range d.Files(false) {
						if call == "Rename" && item != ".drover/disk" {
							used += int64(len(data))
						}
					}
					if used > d.Capacity {
						t.Errorf("%s holds %d bytes of %d", name, used, d.Capacity)
					}
					return nil
				})))
			}
			w.start()
			id := w.submit(target.goal(), &droverv1.Options{KeepFree: new(0.0), StrictRounds: strict})
			w.moved(id, 5*size)
			w.stopServer(w.leader())
			w.ends(id, "done")
			w.wantLayout(target)
		})
	}
}

func TestCopiesThatDifferAreNeverDropped(t *testing.T) {
	simulate(t, 1, Config{}, oneEach, func(w *world) {
		w.disks["d0"].Put("f", []byte("mine"))
		w.disks["d1"].Put("f", []byte("ours"))
		w.start()
		// The second run trusts replicas, but these are now known to differ.
		for _, trust := range []bool{false, true} {
			w.ends(w.submit(layout{"f": on("d1")}.goal(), &droverv1.Options{TrustReplicas: trust}), "incomplete")
			w.wantLayout(layout{"f": on("d0", "d1")})
		}
	})
}

func TestADrainEndsWithAFreshScan(t *testing.T) {
	simulate(t, 1, Config{}, [][]int{{2}, {2}}, func(w *world) {
		w.fill("f", 5, 100_000, on("d0"))
		w.start()
		w.disks["d1"].atCall("WriteAt", func() { w.disks["d0"].Put("late", []byte("behind the scan")) })
		if m := w.ends(w.submit(drainOf("d0"), nil), "done"); m.ItemsMoved != 6 {
			t.Errorf("moved %d items", m.ItemsMoved)
		}
		// Files that never stop coming cost a bounded number of passes.
		w.disks["d0"].Put("first", nil)
		w.disks["d1"].onCall.Store(new(storagetest.Hook(func(call string) error {
			if call == "Rename" {
				w.disks["d0"].Put("late"+w.requestID(), nil)
			}
			return nil
		})))
		if m := w.ends(w.submit(drainOf("d0"), nil), "incomplete"); !strings.Contains(m.Problems[0].Reason, "keep appearing") {
			t.Errorf("problems: %v", m.Problems)
		}
	})
}

// recorder is an announcer that can refuse, and can act when it is told.
type recorder struct {
	mu     sync.Mutex
	err    error
	told   []Placement
	action func()
}

func (*recorder) Name() string { return "the recorder" }

func (r *recorder) Announce(_ context.Context, _ Term, placements []Placement) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err == nil {
		if r.told = append(r.told, placements...); r.action != nil {
			r.action()
			r.action = nil
		}
	}
	return r.err
}

func TestDeletesWaitForTheAnnouncement(t *testing.T) {
	r := &recorder{err: errors.New("it is down")}
	simulate(t, 1, Config{Announcers: []Announcer{r}, DeleteGrace: 5 * time.Second}, oneEach, func(w *world) {
		target := w.fill("f", 3, 1000, on("d0"), "d1")
		w.start()
		id := w.submit(target.goal(), nil)
		w.waitsFor(id, "deletes wait for the recorder: it is down")
		time.Sleep(time.Minute)
		w.wantLayout(w.fill("f", 3, 1000, nil, "d0", "d1"))
		var told time.Time
		r.mu.Lock()
		r.err, r.action = nil, func() { told = time.Now() }
		r.mu.Unlock()
		w.disks["d0"].atCall("Take", func() {
			if time.Since(told) < 5*time.Second {
				t.Error("a copy was deleted within the grace period")
			}
		})
		w.ends(id, "done")
		w.wantLayout(target)
	})
}

func TestAWriteAfterTheAnnouncementKeepsItsFile(t *testing.T) {
	for _, written := range on("d0", "d1") {
		r := &recorder{}
		simulate(t, 1, Config{Announcers: []Announcer{r}}, oneEach, func(w *world) {
			w.disks["d0"].Put("f", []byte("old"))
			r.action = func() { w.disks[written].Put("f", []byte("new")) }
			w.start()
			m := w.ends(w.submit(layout{"f": on("d1")}.goal(), nil), "incomplete")
			if last := r.told[len(r.told)-1]; !slices.Equal(last.Disks, on(written)) || string(w.disks[written].Files(false)["f"]) != "new" {
				t.Errorf("written on %s, but last announced as %v; %v", written, last, m.Problems)
			}
			// A stale new copy goes aside; an old one whose survivor changed stays.
			if holders := w.layout()["f"]; !slices.Equal(holders, map[string][]string{"d0": on("d0"), "d1": on("d0", "d1")}[written]) || len(w.layout()) != 3-len(holders) {
				t.Errorf("written on %s, the layout is %v", written, w.layout())
			}
		})
	}
}
