package simulate_test

import (
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"github.com/drover/drover/internal/dev/simulate"
	"github.com/drover/drover/internal/plan/queue"
	"github.com/drover/drover/planner"
)

var (
	// unthrottled disks run at the medium's speed, which the planner is not told.
	unthrottled = simulate.Model{Transfer: 10 * time.Millisecond, File: 250 * time.Microsecond}
	// throttled disks save up as much as an agent's token bucket does.
	throttled = simulate.Model{Transfer: 10 * time.Millisecond, File: 250 * time.Microsecond, Burst: 200 * time.Millisecond}
)

type baseline func([]planner.Disk, []planner.Transfer) simulate.Policy

func (s *scenario) plan(t testing.TB, model simulate.Model, options planner.Options) *planner.Plan {
	t.Helper()
	disks := slices.Clone(s.disks)
	for d := range disks {
		if model.Burst == 0 {
			disks[d].Bandwidth = 0
		}
	}
	plan, err := planner.Build(t.Context(), disks, s.current, s.target, options)
	if err != nil {
		t.Fatal(err)
	}
	return plan
}

func (s *scenario) run(t testing.TB, transfers []planner.Transfer, policy simulate.Policy, model simulate.Model) float64 {
	t.Helper()
	end, finished := simulate.Run(s.disks, transfers, policy, model)
	if finished != len(transfers) {
		t.Fatalf("%d of %d transfers finished", finished, len(transfers))
	}
	return end.Seconds()
}

func (s *scenario) drover(t testing.TB, plan *planner.Plan, model simulate.Model) float64 {
	t.Helper()
	return s.run(t, plan.Transfers, queue.New(s.disks, plan, false), model)
}

// unplanned moves whole files in the order of their names, from the sources of the plan.
func (s *scenario) unplanned(t testing.TB, plan *planner.Plan, policy baseline, model simulate.Model) float64 {
	t.Helper()
	var transfers []planner.Transfer
	for _, m := range plan.Moves {
		for _, hop := range m.Route.Hops {
			transfers = append(transfers, planner.Transfer{From: hop.From, To: hop.To, Bytes: m.Size, Pieces: make([]planner.Piece, 1)})
		}
	}
	return s.run(t, transfers, policy(s.disks, transfers), model)
}

func TestModelOnAWorkedCase(t *testing.T) {
	// Disk 0 shares 30 B/s between a transfer that disk 1 limits to 10 B/s and one that gets the rest.
	s := &scenario{disks: []planner.Disk{{Slots: 2, Bandwidth: 30}, {Bandwidth: 10}, {Bandwidth: 100}}}
	transfers := []planner.Transfer{{To: 1, Bytes: 10}, {To: 2, Bytes: 80}, {To: 1, Bytes: 10}}
	for name, test := range map[string]struct {
		policy baseline
		want   float64
	}{
		"one at a time": {simulate.OneAtATime, 1 + 80.0/30 + 1},
		"batches":       {simulate.Batches, 1 + 60.0/30 + 1},
		"first come":    {simulate.FirstCome, 2 + 40.0/30},
	} {
		if got := s.run(t, transfers, test.policy(s.disks, transfers), simulate.Model{}); got < test.want-1e-6 || got > test.want+1e-6 {
			t.Errorf("%s: %v s, want %v", name, got, test.want)
		}
	}
}

func TestNeverLosesToFirstCome(t *testing.T) {
	// Without overhead, packing earns nothing, and the order alone has to keep up.
	for name, model := range map[string]simulate.Model{"unthrottled": unthrottled, "throttled": throttled, "no overhead": {}} {
		for _, e := range events {
			for _, copies := range []int{1, 3} {
				for _, slots := range []int{1, 2, 4} {
					for seed := range uint64(2) {
						s := cluster(e, copies, slots, seed)
						plan := s.plan(t, model, planner.Options{})
						ours, theirs := s.drover(t, plan, model), s.unplanned(t, plan, simulate.FirstCome, model)
						if ours > 1.01*theirs {
							t.Errorf("%s %s, %d copies, %d slots, seed %d: %.1f s against %.1f s", name, e.name, copies, slots, seed, ours, theirs)
						}
					}
				}
			}
		}
	}
}

func TestThrottledDisksEndNearTheirBound(t *testing.T) {
	for seed := range uint64(20) {
		s := evenlyBusy(seed)
		plan := s.plan(t, throttled, planner.Options{})
		ratio := s.drover(t, plan, throttled) / simulate.Bound(s.disks, plan).Seconds()
		t.Logf("seed %d: %.3f of the bound, %d transfers in %d rounds", seed, ratio, len(plan.Transfers), plan.Rounds)
		if ratio < 1 || ratio > 1.03 {
			t.Errorf("seed %d: %.3f of the bound", seed, ratio)
		}
	}
}

// BenchmarkPolicies prints the table in docs/performance.md: simulated seconds, as means of five layouts.
func BenchmarkPolicies(b *testing.B) {
	const seeds = 5
	var table string
	for b.Loop() {
		table = "| Event | Copies | Slots | One at a time | Batches | First come | Drover | Bound | Trusting replicas |\n|---|---|---|---|---|---|---|---|---|\n"
		for _, e := range events {
			for _, copies := range []int{1, 3} {
				for _, slots := range []int{1, 4} {
					var sums [6]float64
					for seed := range uint64(seeds) {
						s := cluster(e, copies, slots, seed)
						plan := s.plan(b, unthrottled, planner.Options{})
						for i, policy := range []baseline{simulate.OneAtATime, simulate.Batches, simulate.FirstCome} {
							sums[i] += s.unplanned(b, plan, policy, unthrottled)
						}
						sums[3] += s.drover(b, plan, unthrottled)
						sums[4] += simulate.Bound(s.disks, plan).Seconds()
						sums[5] += s.drover(b, s.plan(b, unthrottled, planner.Options{TrustReplicas: true}), unthrottled)
					}
					table += fmt.Sprintf("| %s | %d | %d |", e.name, copies, slots)
					for _, sum := range sums {
						table += fmt.Sprintf(" %.0f |", sum/seeds)
					}
					table += "\n"
				}
			}
		}
	}
	if _, err := os.Stdout.WriteString(table); err != nil {
		b.Fatal(err)
	}
}
