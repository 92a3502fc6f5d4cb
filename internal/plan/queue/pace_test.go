package queue

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/drover/drover/planner"
)

// tightPlan keeps every slot of every disk busy in every round. Each slot meets a random partner
// within a group of disks.
func tightPlan(disks, group, slots, rounds int) ([]planner.Disk, *planner.Plan) {
	rng := rand.New(rand.NewPCG(1, 2))
	plan := &planner.Plan{Rounds: rounds, Disks: make([]planner.Load, disks)}
	for round := range int32(rounds) {
		for range slots {
			for first := 0; first < disks; first += group {
				for pair := range slices.Chunk(rng.Perm(group), 2) {
					plan.Transfers = append(plan.Transfers, planner.Transfer{Round: round, From: int32(first + pair[0]), To: int32(first + pair[1])})
				}
			}
		}
	}
	return slices.Repeat([]planner.Disk{{Slots: slots}}, disks), plan
}

// finish runs a queue to its end, with jobs that take a second on average, and returns that time.
func finish(t testing.TB, q *Queue, jitter time.Duration) time.Duration {
	rng := rand.New(rand.NewPCG(3, 4))
	var ends heap
	now := time.Duration(0)
	for q.Left() > 0 {
		for job, ok := q.Next(now); ok; job, ok = q.Next(now) {
			ends.push(entry{int64(now+time.Second-jitter/2) + rng.Int64N(int64(jitter)), int32(job)})
		}
		if at, ok := q.Wake(); ok && (len(ends) == 0 || int64(at) < ends[0].key) {
			now = at
			continue
		}
		if len(ends) == 0 {
			t.Fatalf("stalled with %d jobs left", q.Left())
		}
		end := ends.pop()
		now = time.Duration(end.key)
		q.Done(int(end.disk), now)
	}
	return now
}

func TestTightPlansKeepTheirRounds(t *testing.T) {
	for _, shape := range []struct{ group, slots, rounds int }{{1000, 1, 20}, {1000, 1, 100}, {1000, 4, 30}, {10, 1, 60}, {4, 3, 30}} {
		for _, jitter := range []time.Duration{3 * time.Millisecond, 50 * time.Millisecond} {
			disks, plan := tightPlan(1000, shape.group, shape.slots, shape.rounds)
			ratio := finish(t, New(disks, plan, false), jitter).Seconds() / float64(shape.rounds)
			if t.Logf("%+v, jitter %v: %.3f", shape, jitter, ratio); ratio > 1.03 {
				t.Error("that is over 1.03 seconds a round")
			}
		}
	}
}

// A slot that the plan leaves idle for a round could start a later job in mid-round, and hold up the next.
func TestAFewIdleSlotsKeepTheirRounds(t *testing.T) {
	const rounds = 30
	disks, plan := tightPlan(1000, 1000, 2, rounds)
	rng := rand.New(rand.NewPCG(5, 6))
	plan.Transfers = slices.DeleteFunc(plan.Transfers, func(planner.Transfer) bool { return rng.IntN(200) == 0 })
	if took := finish(t, New(disks, plan, false), 50*time.Millisecond).Seconds(); took > rounds+2 {
		t.Errorf("%d rounds took %.1f seconds", rounds, took)
	}
}

func BenchmarkDispatch(b *testing.B) {
	for _, jitter := range []time.Duration{50 * time.Millisecond, time.Second} {
		b.Run(fmt.Sprint("jitter=", jitter), func(b *testing.B) {
			disks, plan := tightPlan(1000, 1000, 2, 1000)
			var end time.Duration
			for b.Loop() {
				end = finish(b, New(disks, plan, false), jitter)
			}
			b.ReportMetric(float64(b.Elapsed())/float64(b.N*len(plan.Transfers)), "ns/job")
			b.ReportMetric(end.Seconds()/float64(plan.Rounds), "s/round")
		})
	}
}
