package estimate_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/dev/simulate"
	"github.com/drover/drover/internal/plan/estimate"
	"github.com/drover/drover/internal/plan/queue"
	"github.com/drover/drover/planner"
)

// job is a layout and its target, which grow together.
type job struct {
	disks   []planner.Disk
	current []planner.Copy
	target  []planner.Row
}

func (j *job) add(count int, size, space int64, holders []int32, target ...int32) {
	for range count {
		name := fmt.Sprintf("%08d", len(j.current))
		for _, disk := range holders {
			j.current = append(j.current, planner.Copy{Item: name, Size: size, Space: space, Disk: disk})
		}
		for _, disk := range target {
			j.target = append(j.target, planner.Row{Item: name, Disk: disk})
		}
	}
}

func (j *job) plan(t *testing.T, options planner.Options) *planner.Plan {
	t.Helper()
	plan, err := planner.Build(t.Context(), j.disks, j.current, j.target, options)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func on(disks ...int32) []int32 { return disks }

func disk(name string, bandwidth int64, host string, link int64) planner.Disk {
	return planner.Disk{Name: name, Bandwidth: bandwidth, Host: host, HostBandwidth: link}
}

func TestEstimates(t *testing.T) {
	pair := []planner.Disk{disk("a", 10e6, "", 0), disk("b", 20e6, "", 0), disk("c", 20e6, "", 0)}
	shelf := []planner.Disk{disk("a", 10e6, "A", 12e6), disk("b", 10e6, "A", 12e6), disk("c", 10e6, "B", 0), disk("d", 10e6, "C", 0)}

	for name, test := range map[string]struct {
		disks   []planner.Disk
		fill    func(*job)
		options planner.Options
		seconds float64
		kind    droverv1.Limit_Kind
		limit   string
	}{
		"one disk's bandwidth": {
			disks: pair, fill: func(j *job) { j.add(100, 1e7, 1e7, on(0), 1) },
			seconds: 100, kind: droverv1.Limit_KIND_DISK, limit: "a",
		},
		"holes pass freely": {
			disks: pair, fill: func(j *job) { j.add(100, 1e8, 1e7, on(0), 1) },
			seconds: 100, kind: droverv1.Limit_KIND_DISK, limit: "a",
		},
		"slow disks hold the slot": {
			disks: []planner.Disk{disk("a", 10e6, "", 0), disk("b", 2e6, "", 0), disk("c", 2e6, "", 0)},
			fill: func(j *job) {
				j.add(10, 1e8, 1e8, on(0), 1)
				j.add(10, 1e8, 1e8, on(0), 2)
			},
			options: planner.Options{WholeItems: true}, seconds: 1000, kind: droverv1.Limit_KIND_SLOTS, limit: "a",
		},
		"slow disks save up while they wait": {
			disks: []planner.Disk{disk("a", 10e6, "", 0), disk("b", 2e6, "", 0), disk("c", 2e6, "", 0), disk("d", 2e6, "", 0)},
			fill: func(j *job) {
				for to := range int32(3) {
					j.add(20, 1e6, 1e6, on(0), to+1)
				}
			},
			seconds: 14, kind: droverv1.Limit_KIND_SLOTS, limit: "a", // and 30 without the savings
		},
		"a link is shared": {
			disks: shelf,
			fill: func(j *job) {
				j.add(60, 1e7, 1e7, on(0), 2)
				j.add(60, 1e7, 1e7, on(1), 3)
			},
			seconds: 100, kind: droverv1.Limit_KIND_HOST_OUT, limit: "A",
		},
		"a link has two directions": {
			disks: shelf,
			fill: func(j *job) {
				j.add(101, 1e7, 1e7, on(0), 2)
				j.add(100, 1e7, 1e7, on(3), 1)
			},
			seconds: 101, kind: droverv1.Limit_KIND_DISK, limit: "a",
		},
		"a move within a host needs no link": {
			disks: []planner.Disk{disk("a", 10e6, "A", 1e6), disk("b", 20e6, "A", 1e6)}, fill: func(j *job) { j.add(100, 1e7, 1e7, on(0), 1) },
			seconds: 100, kind: droverv1.Limit_KIND_DISK, limit: "a",
		},
		"copies are read one disk after the other": {
			disks: pair, fill: func(j *job) { j.add(100, 1e7, 1e7, on(0, 1), 1) },
			seconds: 150, kind: droverv1.Limit_KIND_DISK, limit: "a",
		},
		"trusted copies are not read": {
			disks: pair, fill: func(j *job) { j.add(100, 1e7, 1e7, on(0, 1), 1) }, options: planner.Options{TrustReplicas: true},
		},
		"some transfers have no limit": {
			disks: []planner.Disk{disk("a", 0, "", 0), disk("b", 2e6, "", 0), disk("c", 0, "", 0)},
			fill: func(j *job) {
				j.add(1, 1e7, 1e7, on(0), 1)
				j.add(1, 1e7, 1e7, on(0), 2)
			},
		},
	} {
		j := &job{disks: test.disks}
		test.fill(j)

		got := estimate.Of(j.disks, j.plan(t, test.options), estimate.Options{TrustReplicas: test.options.TrustReplicas})
		if math.Abs(got.Seconds-test.seconds) > 0.04*test.seconds || got.Limit.GetKind() != test.kind || got.Limit.GetName() != test.limit {
			t.Errorf("%s: got %.1f s, set by %v", name, got.Seconds, got.Limit)
		}
	}
}

// The simulator shares bandwidth by another method, and follows every transfer.
func TestEstimatesAgreeWithTheSimulator(t *testing.T) {
	for seed := range uint64(22) {
		rng := rand.New(rand.NewPCG(seed, 5))
		j := &job{disks: make([]planner.Disk, 3+rng.IntN(6))}
		for i := range j.disks {
			j.disks[i] = planner.Disk{Slots: 1 + rng.IntN(3), Bandwidth: 2e6 << rng.IntN(5)}
		}

		// The last two plans are long enough to be sampled.
		size := []int64{5e6, 3e8}[seed/20]
		for range 2 + rng.IntN(8) {
			ends := rng.Perm(len(j.disks))
			j.add(10+rng.IntN(100), size, size, on(int32(ends[0])), int32(ends[1]))
		}

		plan := j.plan(t, planner.Options{})
		model := simulate.Model{Transfer: 5 * time.Millisecond, Burst: 200 * time.Millisecond}
		took, _ := simulate.Run(j.disks, plan.Transfers, queue.New(j.disks, plan, false), model)

		said := estimate.Of(j.disks, plan, estimate.Options{}).Seconds
		if math.Abs(said-took.Seconds()) > 0.1*took.Seconds() {
			t.Errorf("seed %d: said %.1f s for %d transfers, and they take %v", seed, said, len(plan.Transfers), took)
		}
	}
}

func (j *job) drain(t *testing.T, sources int32) *planner.Plan {
	t.Helper()

	var drained []int32
	for source := range sources {
		j.add(200, 1e8, 1e8, on(source))
		j.disks[source].Draining = true
		drained = append(drained, source)
	}

	var err error
	j.target, _, err = planner.Drain(t.Context(), j.disks, j.current, drained, planner.Selection{})
	if err != nil {
		t.Fatal(err)
	}
	return j.plan(t, planner.Options{Exact: true})
}

func TestThinLinkIsKeptBusyFromTheStart(t *testing.T) {
	j := &job{disks: slices.Concat(
		slices.Repeat([]planner.Disk{disk("", 100e6, "main", 0)}, 3+2),
		slices.Repeat([]planner.Disk{disk("", 100e6, "shelf", 150e6)}, 6))}

	// The three sources give 300 MB/s, of which the two local disks can take only 200.
	const least = 3 * 200 * 1e8 / 300e6
	plan := j.drain(t, 3)
	if got := estimate.Of(j.disks, plan, estimate.Options{}); got.Seconds > 1.05*least {
		t.Errorf("the drain takes %.0f s, and %.0f would do", got.Seconds, least)
	}

	// The same moves as a written target have no order.
	for i := range j.disks {
		j.disks[i].Draining = false
	}
	if got := estimate.Of(j.disks, j.plan(t, planner.Options{}), estimate.Options{}); got.Seconds > 1.05*least {
		t.Errorf("the target takes %.0f s, and %.0f would do", got.Seconds, least)
	}
}

// timedQueue notes when each disk last sent.
type timedQueue struct {
	*queue.Queue
	plan *planner.Plan
	sent map[int32]float64
}

func (q timedQueue) Done(job int, now time.Duration) {
	q.sent[q.plan.Transfers[job].From] = now.Seconds()
	q.Queue.Done(job, now)
}

func TestDrainedDisksEmptyInTurnAtNoCost(t *testing.T) {
	j := &job{disks: slices.Concat(
		slices.Repeat([]planner.Disk{{Slots: 4, Bandwidth: 100e6}}, 3),
		slices.Repeat([]planner.Disk{{Slots: 1, Bandwidth: 50e6}}, 2))}
	plan := j.drain(t, 3)

	q := timedQueue{queue.New(j.disks, plan, false), plan, map[int32]float64{}}
	simulate.Run(j.disks, plan.Transfers, q, simulate.Model{})
	for source, want := range []float64{200, 400, 600} {
		if got := q.sent[int32(source)]; got > 1.05*want {
			t.Errorf("disk %d is empty after %.0f s, and could be after %.0f", source, got, want)
		}
	}
}

func TestOrderCostsNoTime(t *testing.T) {
	for seed := range uint64(12) {
		rng := rand.New(rand.NewPCG(seed, 6))
		sources := 2 + rng.Int32N(4)
		j := &job{disks: make([]planner.Disk, sources+2+rng.Int32N(5))}
		for i := range j.disks {
			j.disks[i] = planner.Disk{Slots: 1 + rng.IntN(3), Bandwidth: 50e6 << rng.IntN(3)}
			if seed%3 == 0 {
				j.disks[i].Bandwidth = 50e6 * int64(j.disks[i].Slots)
			}
		}

		took := func(plan *planner.Plan) float64 {
			model := simulate.Model{Transfer: 5 * time.Millisecond, Burst: 200 * time.Millisecond}
			end, _ := simulate.Run(j.disks, plan.Transfers, queue.New(j.disks, plan, false), model)
			return end.Seconds()
		}
		ordered := took(j.drain(t, sources))

		for i := range j.disks {
			j.disks[i].Draining = false
		}
		plain := took(j.plan(t, planner.Options{}))
		if ordered > 1.03*plain {
			t.Errorf("seed %d: %.1f s in order, and %.1f s without", seed, ordered, plain)
		}
	}
}
