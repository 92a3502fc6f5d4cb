//go:build unix

package coloring_test

import (
	"fmt"
	"math/bits"
	"runtime"
	"syscall"
	"testing"
	"time"

	"github.com/drover/drover/coloring"
)

// firstFit is the yardstick: each transfer in turn takes the earliest round
// with a slot at both disks. A bit per full round lets it skip 64 at a time.
func firstFit(g graph) (roundOf []int32, rounds int) {
	most := 0
	for v, d := range g.degrees() {
		most = max(most, 2*(d/g.limits[v]+1))
	}
	words := most/64 + 1
	full, load := make([]uint64, len(g.limits)*words), make([]uint8, len(g.limits)*most)
	roundOf = make([]int32, len(g.edges))
	for i, e := range g.edges {
		a, b, w := full[int(e.U)*words:], full[int(e.V)*words:], 0
		for ^(a[w] | b[w]) == 0 {
			w++
		}
		r := 64*w + bits.TrailingZeros64(^(a[w] | b[w]))
		roundOf[i], rounds = int32(r), max(rounds, r+1)
		for _, v := range [2]int{int(e.U), int(e.V)} {
			if load[v*most+r]++; int(load[v*most+r]) == g.limits[v] {
				full[v*words+w] |= 1 << (r % 64)
			}
		}
	}
	return roundOf, rounds
}

// processorTime is steadier than the clock on a shared machine.
func processorTime(b *testing.B) float64 {
	var usage syscall.Rusage
	if err := syscall.Getrusage(syscall.RUSAGE_SELF, &usage); err != nil {
		b.Fatal(err)
	}
	return time.Duration(usage.Utime.Nano() + usage.Stime.Nano()).Seconds()
}

// measure reports an algorithm's time, its rounds above the bound and all that it allocates.
func measure(b *testing.B, g graph, algorithm coloring.Algorithm) (s *coloring.Schedule, seconds float64) {
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	start := processorTime(b)
	for b.Loop() {
		var err error
		if s, err = coloring.ScheduleTransfers(b.Context(), g.limits, g.edges, algorithm); err != nil {
			b.Fatal(err)
		}
	}
	seconds = (processorTime(b) - start) / float64(b.N)
	b.ReportMetric(seconds, "cpu-s")
	runtime.ReadMemStats(&after)
	if err := coloring.ValidateSchedule(g.limits, g.edges, s.RoundOf, s.Rounds); err != nil {
		b.Fatal(err)
	}
	b.ReportMetric(float64(after.TotalAlloc-before.TotalAlloc)/float64(b.N*len(g.edges)), "B/transfer")
	b.ReportMetric(float64(s.LowerBound), "bound")
	b.ReportMetric(float64(s.Rounds-s.LowerBound), "extra-rounds")
	return s, seconds
}

// BenchmarkSchedule compares with first fit on 10,000 disks, and with the same
// kind of graph a tenth the size.
func BenchmarkSchedule(b *testing.B) {
	const disks = 10_000
	mixed := pick(seeded(1), disks, 1, 2, 3, 5)
	full := func(m int) graph { return packed(seeded(2), mixed, m*8/11/disks) }
	even := func(m int) graph { return packed(seeded(2), pick(seeded(1), disks, 2, 4, 6), m/2/disks) }
	for _, c := range []struct {
		name      string
		algorithm coloring.Algorithm
		build     func(m int) graph
	}{
		{"auto/uniform", coloring.Auto, func(m int) graph { return uniform(seeded(2), mixed, m) }},
		{"auto/packed", coloring.Auto, full},
		{"auto/sorted", coloring.Auto, func(m int) graph { return full(m).sorted() }},
		{"auto/even", coloring.Auto, func(m int) graph { return even(m).sorted() }},
		{"auto/bipartite", coloring.Auto, func(m int) graph { return regularBipartite(seeded(2), mixed[:disks/2], m*8/11/disks).sorted() }},
		{"auto/single", coloring.Auto, func(m int) graph { return packed(seeded(2), pick(seeded(1), disks, 1), 2*m/disks).sorted() }},
		{"auto/single-bipartite", coloring.Auto, func(m int) graph { return regularBipartite(seeded(2), pick(seeded(1), disks/2, 1), 2*m/disks).sorted() }},
		{"auto/odd-set", coloring.Auto, func(m int) graph { return cycle(3, 1).times(m*3/11/disks).beside(full(m), edge(0, 0)) }},
		{"even/packed", coloring.Even, even},
		{"orbit/packed", coloring.Orbit, full},
	} {
		var smaller float64
		for _, m := range []int{1e6, 1e7} {
			if (c.algorithm == coloring.Orbit || c.name == "auto/single") && m > 1e6 {
				continue
			}
			b.Run(fmt.Sprint(c.name, "/", m), func(b *testing.B) {
				g := c.build(m)
				runtime.GC()
				start, rounds, repeats := processorTime(b), 0, 1+5_000_000/m
				for range repeats {
					_, rounds = firstFit(g)
				}
				yardstick := (processorTime(b) - start) / float64(repeats)
				s, each := measure(b, g, c.algorithm)
				b.ReportMetric(each/yardstick, "x-first-fit")
				b.ReportMetric(float64(rounds-s.LowerBound), "first-fit-extra-rounds")
				if smaller > 0 {
					b.ReportMetric(each/smaller, "x-tenth")
				}
				smaller = each
			})
		}
	}
}

// BenchmarkLopsided runs auto on about a million transfers in shapes that would
// blow up a table of disks by rounds or by slots.
func BenchmarkLopsided(b *testing.B) {
	cluster := func() graph { return uniform(seeded(1), pick(seeded(2), 10_000, 1, 2, 3, 5), 500_000) }
	for _, c := range []struct {
		name  string
		build func() graph
	}{
		{"busy-disk", func() graph { return star(5000, 1, 1).times(100).beside(cluster(), edge(0, 0)) }},
		{"million-slots", func() graph { return star(5000, 1e6, 1).times(100).beside(cluster(), edge(0, 0)) }},
		{"star", func() graph { return star(1e6, 2, 2) }},
		{"triangle", func() graph { return cycle(3, 1).times(333_333) }},
		{"few-disks", func() graph { return packed(seeded(1), pick(seeded(2), 15, 1, 1, 3), 80_000).sorted() }},
		{"odd-ring", func() graph { return cycle(10_001, 1).times(100) }},
		{"odd-cluster", func() graph {
			return cycle(3, 1).times(130).beside(packed(seeded(1), pick(seeded(2), 3000, 1, 2, 3), 340), edge(0, 0))
		}},
	} {
		b.Run(c.name, func(b *testing.B) { measure(b, c.build(), coloring.Auto) })
	}
}
