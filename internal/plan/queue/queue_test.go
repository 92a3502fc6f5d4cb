package queue

import (
	"context"
	"flag"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/drover/drover/planner"
)

// TestMain fixes rapid's seed. Pass -rapid.seed to explore others.
func TestMain(m *testing.M) {
	flags := []string{"-rapid.seed=1", "-rapid.checks=1000", "-rapid.nofailfile"}
	if err := flag.CommandLine.Parse(append(flags, os.Args[1:]...)); err != nil {
		panic(err)
	}
	os.Exit(m.Run())
}

// small returns a queue over four one-slot disks with room for two jobs each. A job is given as
// round, source and destination.
func small(strict bool, jobs ...[3]int32) *Queue {
	plan := &planner.Plan{Moves: []planner.Move{{Space: 10}}, Disks: slices.Repeat([]planner.Load{{Room: 20}}, 4)}
	for _, j := range jobs {
		plan.Transfers = append(plan.Transfers, planner.Transfer{Round: j[0], From: j[1], To: j[2], Pieces: []planner.Piece{{}}})
		plan.Rounds = int(j[0]) + 1
	}
	return New(make([]planner.Disk, 4), plan, strict)
}

func wantStarts(t *testing.T, q *Queue, now time.Duration, want ...int) {
	t.Helper()
	var got []int
	for job, ok := q.Next(now); ok; job, ok = q.Next(now) {
		got = append(got, job)
	}
	if slices.Sort(got); !slices.Equal(got, want) {
		t.Fatalf("at %v, started %v, want %v", now, got, want)
	}
}

func TestLaterRoundsFillIdleSlotsUnlessStrict(t *testing.T) {
	jobs := [][3]int32{{0, 0, 1}, {1, 2, 3}}
	wantStarts(t, small(false, jobs...), 0, 0, 1)

	q := small(true, jobs...)
	wantStarts(t, q, 0, 0)
	q.Done(0, 1)
	wantStarts(t, q, 1, 1)
	if q.Round() != 1 || q.Left() != 1 {
		t.Errorf("round %d, %d left", q.Round(), q.Left())
	}
}

func TestHoldAndOffline(t *testing.T) {
	q := small(false, [3]int32{0, 0, 1}, [3]int32{1, 0, 2})
	wantStarts(t, q, 0, 0)
	q.Hold(0)
	q.SetOnline(2, false)
	wantStarts(t, q, 1)
	q.SetOnline(2, true)
	wantStarts(t, q, 2, 1)
	q.Ready(0)
	wantStarts(t, q, 3)
	q.Done(1, 4)
	wantStarts(t, q, 4, 0)
}

func TestSpaceGoesInPlanOrder(t *testing.T) {
	q := small(false, [3]int32{0, 0, 3}, [3]int32{1, 1, 3}, [3]int32{2, 2, 3}, [3]int32{3, 2, 3})
	q.Hold(0)
	q.Hold(1)
	wantStarts(t, q, 0)
	for job, want := range []bool{true, true, false, false} {
		if q.jobs[job].reserved != want {
			t.Fatalf("job %d has its space: %v", job, !want)
		}
	}
	q.Done(2, 0) // as on resuming: it took its space before
	q.Give(3, 10)
	wantStarts(t, q, 0)
	q.Give(3, 10)
	wantStarts(t, q, 0, 3)
}

func TestSlotIsKeptOnlyBriefly(t *testing.T) {
	q := small(false, [3]int32{0, 0, 1}, [3]int32{0, 2, 3}, [3]int32{1, 0, 2}, [3]int32{1, 3, 1}, [3]int32{2, 1, 0})
	wantStarts(t, q, 0, 0, 1)
	q.Done(0, time.Second)
	wantStarts(t, q, time.Second)
	at, ok := q.Wake()
	if !ok || at <= time.Second || at > 1500*time.Millisecond {
		t.Fatalf("wake at %v, %v", at, ok)
	}
	wantStarts(t, q, at, 4)
	if _, ok := q.Wake(); ok {
		t.Error("still wants waking")
	}
}

// crampedPlan shuffles items between disks with hardly any room to spare.
func crampedPlan(t *rapid.T, rng *rand.Rand) ([]planner.Disk, *planner.Plan) {
	n := rapid.IntRange(3, 7).Draw(t, "disks")
	before, after := make([]int64, n), make([]int64, n)
	var current []planner.Copy
	var target []planner.Row
	for i := range rapid.IntRange(1, 40).Draw(t, "items") {
		name, size := fmt.Sprint(i), rng.Int64N(20<<20)
		for _, d := range rng.Perm(n)[:1+rng.IntN(2)] {
			current, before[d] = append(current, planner.Copy{Item: name, Size: size, Space: size, Disk: int32(d)}), before[d]+size
		}
		for _, d := range rng.Perm(n)[:1+rng.IntN(2)] {
			target, after[d] = append(target, planner.Row{Item: name, Disk: int32(d)}), after[d]+size
		}
	}
	disks := make([]planner.Disk, n)
	for d := range disks {
		disks[d] = planner.Disk{Slots: 1 + rng.IntN(3), Capacity: max(before[d], after[d]) + 1 + rng.Int64N(5<<20)}
	}
	options := planner.Options{WholeItems: rapid.Bool().Draw(t, "whole"), Lenient: true}
	plan, err := planner.Build(context.Background(), disks, current, target, options)
	if err != nil {
		t.Fatal(err)
	}
	return disks, plan
}

type copyOn struct{ move, disk int32 }

// executor follows a plan as the leader does, and keeps its own count of slots and space.
type executor struct {
	*Queue
	plan *planner.Plan
	room []int64
	// missing is the bytes that each begun copy lacks, and holds marks the complete ones.
	missing map[copyOn]int64
	holds   map[copyOn]bool
}

func (e *executor) hasSource(job int) bool {
	t := e.plan.Transfers[job]
	return !slices.ContainsFunc(t.Pieces, func(p planner.Piece) bool { return !e.holds[copyOn{p.Move, t.From}] })
}

func (e *executor) drop(move, disk int32) {
	if m := e.plan.Moves[move]; e.holds[copyOn{move, disk}] && !slices.Contains(m.Route.Target, disk) {
		delete(e.holds, copyOn{move, disk})
		e.room[disk] += m.Space
		e.Give(disk, m.Space)
	}
}

func (e *executor) dropSurplus(move int32) {
	if !slices.ContainsFunc(e.plan.Moves[move].Route.Target, func(d int32) bool { return !e.holds[copyOn{move, d}] }) {
		for d := range e.room {
			e.drop(move, int32(d))
		}
	}
}

func (e *executor) start(t *rapid.T, job int) {
	transfer := e.plan.Transfers[job]
	for _, piece := range transfer.Pieces {
		at, m := copyOn{piece.Move, transfer.To}, e.plan.Moves[piece.Move]
		if _, begun := e.missing[at]; !begun {
			e.missing[at] = m.Size
			if e.room[at.disk] -= m.Space; e.room[at.disk] < 0 {
				t.Fatalf("job %d overfills disk %d", job, at.disk)
			}
		}
	}
}

func (e *executor) finish(job int, now time.Duration) {
	e.Done(job, now)
	transfer := e.plan.Transfers[job]
	for _, piece := range transfer.Pieces {
		at := copyOn{piece.Move, transfer.To}
		if e.missing[at] -= piece.Length; e.missing[at] > 0 {
			continue
		}
		e.holds[at] = true
		if !slices.Contains(e.plan.Moves[at.move].Route.Target, at.disk) {
			e.drop(at.move, transfer.From)
		}
		e.dropSurplus(at.move)
	}
}

func TestNoOverflowAndNoDeadlock(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		rng := rand.New(rand.NewPCG(rapid.Uint64().Draw(t, "seed"), 0))
		disks, plan := crampedPlan(t, rng)
		strict := rapid.Bool().Draw(t, "strict")
		e := &executor{Queue: New(disks, plan, strict), plan: plan, missing: map[copyOn]int64{}, holds: map[copyOn]bool{}}
		for _, load := range plan.Disks {
			e.room = append(e.room, load.Room)
		}
		for move := range int32(len(plan.Moves)) {
			for _, d := range plan.Moves[move].Route.Holders {
				e.holds[copyOn{move, d}] = true
			}
			e.dropSurplus(move)
		}
		for job := range plan.Transfers {
			e.Hold(job)
		}
		var running []int
		busy := make([]int, len(disks))
		for now := time.Duration(0); e.Left() > 0; now += time.Duration(rng.IntN(3)) * time.Second {
			for job := range plan.Transfers {
				if e.hasSource(job) {
					e.Ready(job)
				}
			}
			for job, ok := e.Next(now); ok; job, ok = e.Next(now) {
				transfer := plan.Transfers[job]
				for _, d := range []int32{transfer.From, transfer.To} {
					if busy[d]++; busy[d] > disks[d].Slots || strict && int(transfer.Round) != e.Round() {
						t.Fatalf("job %d exceeds the slots of disk %d, or is outside its round", job, d)
					}
				}
				e.start(t, job)
				running = append(running, job)
			}
			if len(running) == 0 {
				at, ok := e.Wake()
				if !ok {
					t.Fatalf("deadlock with %d jobs left", e.Left())
				}
				now = at
				continue
			}
			i := rng.IntN(len(running))
			job := running[i]
			running = slices.Delete(running, i, i+1)
			busy[plan.Transfers[job].From]--
			busy[plan.Transfers[job].To]--
			if rng.IntN(10) == 0 {
				e.Hold(job) // it failed, and is tried again
			} else {
				e.finish(job, now)
			}
		}
	})
}
