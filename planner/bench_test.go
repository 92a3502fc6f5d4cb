package planner_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/drover/drover/planner"
)

// scattered returns items of up to 1 MiB. Each has its copies on neighbouring disks, and
// one of them is sent elsewhere.
func scattered(items, copies int, disks int32, sorted bool) (current []planner.Copy, target []planner.Row) {
	rng := rand.New(rand.NewPCG(1, 3))
	current, target = make([]planner.Copy, 0, items*copies), make([]planner.Row, 0, items*copies)
	order := rng.Perm(items)
	if sorted {
		slices.Sort(order)
	}
	for _, i := range order {
		name, size, first := fmt.Sprintf("data/%04d/file-%08d", i/1000, i), rng.Int64N(1<<20), rng.Int32N(disks)
		for k := range int32(copies) {
			current = append(current, planner.Copy{Item: name, Size: size, Space: size, Disk: (first + k) % disks})
			if k == 0 {
				k = int32(copies) + rng.Int32N(disks-int32(copies))
			}
			target = append(target, planner.Row{Item: name, Disk: (first + k) % disks})
		}
	}
	return current, target
}

func BenchmarkBuild(bench *testing.B) {
	for _, test := range []struct {
		items, copies int
		disks         int32
		order         string
	}{{1e6, 1, 12, "sorted"}, {1e6, 1, 12, "random"}, {1e6, 1, 1000, "random"}, {1e6, 3, 100, "random"}, {1e7, 1, 100, "random"}} {
		bench.Run(fmt.Sprintf("items=%d/copies=%d/disks=%d/%s", test.items, test.copies, test.disks, test.order), func(bench *testing.B) {
			disks := slices.Repeat([]planner.Disk{{Slots: 2}}, int(test.disks))
			bench.ReportAllocs()
			for bench.Loop() {
				bench.StopTimer() // Build sorts its input, so each run needs its own
				current, target := scattered(test.items, test.copies, test.disks, test.order == "sorted")
				bench.StartTimer()
				build(bench, disks, current, target, planner.Options{TrustReplicas: true})
			}
		})
	}
}

// BenchmarkTargets works on a million items on 100 disks, sorted already, beside 900 empty disks.
func BenchmarkTargets(bench *testing.B) {
	disks := slices.Repeat([]planner.Disk{{Slots: 2, Capacity: 8 << 30}}, 1000)
	current, _ := scattered(1e6, 1, 100, true)
	var drained []int32
	for disk := range int32(100) {
		drained = append(drained, disk)
	}
	bench.Run("drain", func(bench *testing.B) {
		for bench.Loop() {
			if _, _, err := planner.Drain(bench.Context(), disks, current, drained, planner.Selection{}); err != nil {
				bench.Fatal(err)
			}
		}
	})
	bench.Run("rebalance", func(bench *testing.B) {
		for bench.Loop() {
			if _, _, err := planner.Rebalance(bench.Context(), disks, current, 0.02, planner.Selection{}); err != nil {
				bench.Fatal(err)
			}
		}
	})
}

// BenchmarkNightlyTargets works on a million items in 1,000 or 200,000 folders, scattered over 12 disks, beside 12 empty ones.
func BenchmarkNightlyTargets(bench *testing.B) {
	disks := slices.Repeat([]planner.Disk{{Slots: 2, Capacity: 64 << 30}}, 24)
	current, _ := scattered(1e6, 1, 12, true)
	rng := rand.New(rand.NewPCG(2, 4))
	for i := range current {
		current[i].Item = fmt.Sprintf("data/%04d/%06d/file-%08d", i/1000, i/5, i)
		current[i].Times = &planner.Times{Mtime: rng.Int64N(1e9)}
	}

	tiering := planner.Tiering{Excess: map[int32]int64{}}
	for disk := range int32(12) {
		tiering.Sources = append(tiering.Sources, disk)
		tiering.Excess[disk] = 36 << 30
	}

	run := func(name string, choose func() ([]planner.Row, error)) {
		bench.Run(name, func(bench *testing.B) {
			for bench.Loop() {
				if rows, err := choose(); err != nil || len(rows) < 500_000 {
					bench.Fatal(len(rows), err)
				}
			}
		})
	}
	run("tier", func() ([]planner.Row, error) {
		rows, _, _, err := planner.Tier(bench.Context(), disks, current, tiering, planner.Selection{})
		return rows, err
	})
	for _, depth := range []int{2, 3} {
		run(fmt.Sprint("gather/depth=", depth), func() ([]planner.Row, error) {
			rows, _, _, err := planner.Gather(bench.Context(), disks, current, depth, planner.Selection{})
			return rows, err
		})
	}
	run("replicate", func() ([]planner.Row, error) {
		rows, _, _, err := planner.Replicate(bench.Context(), disks, current, 2, planner.Selection{})
		return rows, err
	})
}

// BenchmarkFullDisks reshuffles a million items between disks that have 2 MiB to spare.
func BenchmarkFullDisks(bench *testing.B) {
	disks := slices.Repeat([]planner.Disk{{Slots: 2}}, 24)
	current, target := scattered(1e6, 1, 24, true)
	free := build(bench, disks, current, target, planner.Options{})
	for i, load := range free.Disks {
		disks[i].Capacity = max(load.Now, load.End) + 2<<20
	}
	var plan *planner.Plan
	for bench.Loop() {
		plan = build(bench, disks, current, target, planner.Options{})
	}
	bench.ReportMetric(float64(plan.Rounds), "rounds")
	bench.ReportMetric(float64(free.Rounds), "rounds-with-room")
}

// BenchmarkUnlikeDisks plans a million items on hosts with links, whose disks differ in speed.
func BenchmarkUnlikeDisks(bench *testing.B) {
	disks := make([]planner.Disk, 200)
	for i := range disks {
		disks[i] = planner.Disk{Slots: 2, Capacity: 8 << 30, Bandwidth: 50e6 << (i % 3), Host: fmt.Sprint(i % 20), HostBandwidth: 1e9}
	}
	current, _ := scattered(1e6, 1, 100, true)

	bench.Run("rebalance", func(bench *testing.B) {
		for bench.Loop() {
			if _, _, err := planner.Rebalance(bench.Context(), disks, current, 0.02, planner.Selection{}); err != nil {
				bench.Fatal(err)
			}
		}
	})

	for i := range 100 {
		disks[i].Draining = true
	}
	bench.Run("drain", func(bench *testing.B) {
		for bench.Loop() {
			rows, _, err := planner.Drain(bench.Context(), disks, current, everyDisk(100), planner.Selection{})
			if err != nil {
				bench.Fatal(err)
			}
			build(bench, disks, current, rows, planner.Options{Exact: true})
		}
	})
}
