package coloring_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"

	"github.com/drover/drover/coloring"
)

// triangleRing joins crowded triangles of single slots in a ring.
func triangleRing(triangles, transfers int) (slots []int, edges []coloring.Edge) {
	corners := int32(3 * triangles)
	for first := int32(0); first < corners; first += 3 {
		for _, e := range []coloring.Edge{{U: first, V: first + 1}, {U: first + 1, V: first + 2}, {U: first, V: first + 2}, {U: first, V: (first + 4) % corners}} {
			edges = append(edges, slices.Repeat([]coloring.Edge{e}, transfers/(4*triangles))...)
		}
	}
	return slices.Repeat([]int{1}, int(corners)), edges
}

// repeatedRounds is a few random rounds that leave few slots idle, each taken many times.
func repeatedRounds(rng *rand.Rand) (slots []int, edges []coloring.Edge) {
	var ends []int32
	for disk := range 5 + rng.Int32N(20) {
		slots = append(slots, []int{1, 1, 1, 2, 3}[rng.IntN(5)])
		ends = append(ends, slices.Repeat([]int32{disk}, slots[disk])...)
	}

	for range 3 + rng.IntN(6) {
		rng.Shuffle(len(ends), func(i, j int) { ends[i], ends[j] = ends[j], ends[i] })
		times := 400 + rng.IntN(2000)
		for i := 1; i < len(ends); i += 2 {
			if ends[i-1] != ends[i] {
				edges = append(edges, slices.Repeat([]coloring.Edge{{U: ends[i-1], V: ends[i]}}, times)...)
			}
		}
	}
	return slots, edges
}

func TestRepeatedTransfersEndWithinOneRoundOfTheBound(t *testing.T) {
	check := func(name string, slots []int, edges []coloring.Edge) {
		s, err := coloring.ScheduleTransfers(t.Context(), slots, edges, coloring.Auto)
		if err == nil {
			err = coloring.ValidateSchedule(slots, edges, s.RoundOf, s.Rounds)
		}
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		if s.Rounds > s.LowerBound+1 || s.LowerBound != roundsNeededBy(s.Bottleneck, slots, edges) {
			t.Errorf("%s: %d rounds, with a bound of %d from %v", name, s.Rounds, s.LowerBound, s.Bottleneck)
		}
	}

	for triangles := 2; triangles <= 6; triangles++ {
		slots, edges := triangleRing(triangles, 100_000)
		check(fmt.Sprint(triangles, " triangles"), slots, edges)
	}
	for seed := range uint64(12) {
		slots, edges := repeatedRounds(rand.New(rand.NewPCG(seed, 9)))
		check(fmt.Sprint("seed ", seed), slots, edges)
	}
}

// roundsNeededBy is the bound that one disk, or a set of them, proves.
func roundsNeededBy(disks, slots []int, edges []coloring.Edge) int {
	total := 0
	for _, disk := range disks {
		total += slots[disk]
	}

	touching := 0
	inside := 0
	for _, e := range edges {
		hasU := slices.Contains(disks, int(e.U))
		hasV := slices.Contains(disks, int(e.V))
		if hasU || hasV {
			touching++
		}
		if hasU && hasV {
			inside++
		}
	}

	if len(disks) == 1 {
		return (touching + total - 1) / total
	}
	return (inside + total/2 - 1) / (total / 2)
}

func BenchmarkTriangleRing(b *testing.B) {
	for _, triangles := range []int{2, 3, 6, 50} {
		for _, transfers := range []int{100_000, 1_000_000} {
			b.Run(fmt.Sprintf("disks=%d/transfers=%d", 3*triangles, transfers), func(b *testing.B) {
				slots, edges := triangleRing(triangles, transfers)
				for b.Loop() {
					s, err := coloring.ScheduleTransfers(b.Context(), slots, edges, coloring.Auto)
					if err != nil {
						b.Fatal(err)
					}
					b.ReportMetric(float64(s.Rounds-s.LowerBound), "above-bound")
				}
			})
		}
	}
}
