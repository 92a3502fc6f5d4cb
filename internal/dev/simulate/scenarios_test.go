package simulate_test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"slices"

	"github.com/drover/drover/planner"
)

// scenario is a migration to be timed.
type scenario struct {
	disks   []planner.Disk
	current []planner.Copy
	target  []planner.Row
}

func (s *scenario) add(size int64, holders, target []int) {
	name := fmt.Sprintf("%08d", len(s.current))
	for _, d := range holders {
		s.current = append(s.current, planner.Copy{Item: name, Size: size, Space: size, Disk: int32(d)})
	}
	for _, d := range target {
		s.target = append(s.target, planner.Row{Item: name, Disk: int32(d)})
	}
}

func logNormal(rng *rand.Rand, median, sigma, most float64) int64 {
	return int64(min(median*math.Exp(sigma*rng.NormFloat64()), most))
}

const clusterDisks = 24

// An event says which disks hold data at the start, and where an item's copies go.
type event struct {
	name   string
	filled int
	target func(rng *rand.Rand, holders []int) []int
}

var events = []event{
	{"drain", clusterDisks, func(rng *rand.Rand, holders []int) []int {
		return replace(rng, holders, func(d int) bool { return d < 2 }, 2)
	}},
	{"expansion", 18, func(rng *rand.Rand, holders []int) []int {
		return replace(rng, holders, func(int) bool { return rng.IntN(4) == 0 }, 18)
	}},
	{"reshuffle", clusterDisks, func(rng *rand.Rand, holders []int) []int {
		return replace(rng, holders, func(int) bool { return rng.IntN(3) == 0 }, 0)
	}},
}

// replace sends each copy that leaves to a random disk from first on.
func replace(rng *rand.Rand, holders []int, leaves func(disk int) bool, first int) []int {
	target := slices.Clone(holders)
	for i, d := range holders {
		if !leaves(d) {
			continue
		}
		for slices.Contains(holders, d) || slices.Contains(target, d) {
			d = first + rng.IntN(clusterDisks-first)
		}
		target[i] = d
	}
	return target
}

// cluster has disks of 100 MB/s, and makes about 2,000 new copies of files with a median of 16 MB.
func cluster(e event, copies, slots int, seed uint64) *scenario {
	rng := rand.New(rand.NewPCG(seed, 1))
	s := &scenario{disks: slices.Repeat([]planner.Disk{{Slots: slots, Bandwidth: 100e6}}, clusterDisks)}
	for moved := 0; moved < 2000; {
		holders := rng.Perm(e.filled)[:copies]
		target := e.target(rng, holders)
		s.add(logNormal(rng, 16e6, 1.5, 4e9), holders, target)
		for i := range target {
			if target[i] != holders[i] {
				moved++
			}
		}
	}
	return s
}

// evenlyBusy gives twelve unequal disks work that takes each of them 15 seconds, so none can idle.
func evenlyBusy(seed uint64) *scenario {
	rng := rand.New(rand.NewPCG(seed, 2))
	s := &scenario{disks: make([]planner.Disk, 12)}
	left := make([]int64, len(s.disks))
	for d := range s.disks {
		slots := 1 + rng.IntN(4)
		s.disks[d] = planner.Disk{Slots: slots, Bandwidth: int64(slots) * 4e6}
		left[d] = 15 * s.disks[d].Bandwidth
	}
	for range 6000 {
		ends, size := rng.Perm(len(s.disks)), logNormal(rng, 1e5, 2, 2e7)
		if size <= min(left[ends[0]], left[ends[1]]) {
			left[ends[0]] -= size
			left[ends[1]] -= size
			s.add(size, ends[:1], ends[1:2])
		}
	}
	return s
}
