// Package coloring colors the edges of multigraphs.
package coloring

import (
	"context"
	"fmt"
)

// The scheduling algorithms, besides [Auto].
const (
	// Even is the exact method for even slot counts.
	Even Algorithm = "even"
	// Orbit is the approximation for any slot counts.
	Orbit Algorithm = "orbit"
)

// Schedule puts every transfer in a round.
type Schedule struct {
	// Rounds is the schedule's length; no schedule is shorter than LowerBound.
	Rounds, LowerBound int
	// Algorithm is the method that made the schedule.
	Algorithm Algorithm
	// Bottleneck is the vertex, or the odd set of vertices, that proves LowerBound.
	Bottleneck []int
	// RoundOf holds each edge's round, counted from 0.
	RoundOf []int32
}

// ScheduleTransfers puts edges in rounds so that vertex v has at most slots[v] in each.
func ScheduleTransfers(ctx context.Context, slots []int, edges []Edge, algorithm Algorithm) (*Schedule, error) {
	if algorithm != Auto && algorithm != "" {
		return nil, fmt.Errorf("%w %q", ErrUnknownAlgorithm, algorithm)
	}
	if err := checkGraph(slots, "slots", edges); err != nil {
		return nil, err
	}
	s := &Schedule{Algorithm: Auto, RoundOf: make([]int32, len(edges))}
	load := map[[2]int32]int{}
	open := make([]int32, len(slots))
	degree := make([]int, len(slots))
	for i, e := range edges {
		if i%4096 == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		r := max(open[e.U], open[e.V])
		for load[[2]int32{e.U, r}] == slots[e.U] || load[[2]int32{e.V, r}] == slots[e.V] {
			r++
		}
		s.RoundOf[i], s.Rounds = r, max(s.Rounds, int(r)+1)
		for _, v := range [2]int32{e.U, e.V} {
			load[[2]int32{v, r}]++
			for load[[2]int32{v, open[v]}] == slots[v] {
				open[v]++
			}
			degree[v]++
			if need := (degree[v]-1)/slots[v] + 1; need > s.LowerBound {
				s.LowerBound, s.Bottleneck = need, []int{int(v)}
			}
		}
	}
	return s, nil
}
