package coloring_test

import (
	"fmt"
	"testing"

	"github.com/drover/drover/coloring"
)

// measureChannels returns the seconds that one assignment takes.
func measureChannels(b *testing.B, g graph, channels int, algorithm coloring.Algorithm) float64 {
	var a *coloring.Assignment
	for b.Loop() {
		var err error
		if a, err = coloring.AssignChannels(b.Context(), g.limits, channels, g.edges, by(algorithm)); err != nil {
			b.Fatal(err)
		}
	}
	b.ReportMetric(float64(len(g.edges)), "links")
	b.ReportMetric(float64(a.Conflicts), "conflicts")
	b.ReportMetric(float64(a.LowerBound), "bound")
	return b.Elapsed().Seconds() / float64(b.N)
}

// BenchmarkCompare runs every algorithm that applies on one network of about
// 3,000 links, with three ways of fitting it with radios.
func BenchmarkCompare(b *testing.B) {
	for _, c := range []struct {
		name       string
		radios     []int
		channels   int
		algorithms []coloring.Algorithm
	}{
		{"3-radios", []int{3}, 3, channelAlgorithms},
		{"1-or-3", []int{1, 3, 3, 3, 3, 3}, 3, []coloring.Algorithm{coloring.Random, coloring.Extended, coloring.SDP, coloring.Auto}},
		{"1-to-4", []int{1, 2, 2, 3, 3, 4}, 4, []coloring.Algorithm{coloring.Auto}},
		{"1-to-4-spare", []int{1, 2, 2, 3, 3, 4}, 12, []coloring.Algorithm{coloring.Auto}},
	} {
		g := geometric(seeded(1), pick(seeded(2), 780, c.radios...), 8)
		for _, algorithm := range c.algorithms {
			b.Run(c.name+"/"+string(algorithm), func(b *testing.B) { measureChannels(b, g, c.channels, algorithm) })
		}
	}
}

// BenchmarkGrowth compares a million links with a tenth as many.
func BenchmarkGrowth(b *testing.B) {
	for _, algorithm := range []coloring.Algorithm{coloring.Greedy, coloring.Balanced, coloring.Auto} {
		var smaller float64
		for _, nodes := range []int{12_500, 125_000} {
			b.Run(fmt.Sprint(algorithm, "/", nodes), func(b *testing.B) {
				each := measureChannels(b, geometric(seeded(1), pick(seeded(2), nodes, 4), 16), 4, algorithm)
				if smaller > 0 {
					b.ReportMetric(each/smaller, "x-tenth")
				}
				smaller = each
			})
		}
	}
}
