package coloring

import (
	"fmt"
	"slices"
)

// ValidateSchedule checks that roundOf gives every edge a round below rounds
// and that no vertex exceeds its slots in any round. It shares no code with the
// schedulers. The error is a [*VertexError] or [*EdgeError] where one is at fault.
func ValidateSchedule(slots []int, edges []Edge, roundOf []int32, rounds int) error {
	if err := checkGraph(slots, "slots", edges); err != nil {
		return err
	}
	return eachColorCount(len(slots), edges, roundOf, rounds, "round", func(v int, round int32, count int) error {
		if count > slots[v] {
			return &VertexError{v, fmt.Sprintf("has %d transfers in round %d but slots for %d", count, round, slots[v])}
		}
		return nil
	})
}

// ValidateAssignment checks that channelOf gives every edge one of so many
// channels and that no vertex needs more radios than it has, and counts the
// conflicts as [Assignment] defines them. Its errors are those of [ValidateSchedule].
func ValidateAssignment(radios []int, channels int, edges []Edge, channelOf []int32) (conflicts int64, err error) {
	if err := checkNetwork(radios, channels, edges); err != nil {
		return 0, err
	}
	tuned := make([]int, len(radios))
	err = eachColorCount(len(radios), edges, channelOf, channels, "channel", func(v int, _ int32, count int) error {
		conflicts += int64(count) * int64(count)
		if tuned[v]++; tuned[v] > radios[v] {
			return &VertexError{v, fmt.Sprintf("uses more channels than it has radios (%d)", radios[v])}
		}
		return nil
	})
	if err != nil {
		return 0, err
	}
	return conflicts, nil
}

func checkNetwork(radios []int, channels int, edges []Edge) error {
	if channels < 1 {
		return fmt.Errorf("there are %d channels; there must be at least 1", channels)
	}
	return checkGraph(radios, "radios", edges)
}

// eachColorCount reports, vertex by vertex, how many edges each color has there.
func eachColorCount(n int, edges []Edge, colorOf []int32, colors int, noun string, visit func(v int, color int32, count int) error) error {
	if len(colorOf) != len(edges) {
		return fmt.Errorf("%d edges but %d %s numbers", len(edges), len(colorOf), noun)
	}
	if colors < 0 {
		return fmt.Errorf("the number of %ss, %d, is negative", noun, colors)
	}
	end := make([]int32, n+1)
	used := 0
	for i, e := range edges {
		if c := int(colorOf[i]); c < 0 || c >= colors {
			return &EdgeError{i, fmt.Sprintf("has %s %d, but there are %d, counted from 0", noun, c, colors)}
		}
		used = max(used, int(colorOf[i])+1)
		end[e.U+1]++
		end[e.V+1]++
	}
	for v := range n {
		end[v+1] += end[v]
	}
	seen := make([]int32, 2*len(edges))
	for i, e := range edges {
		for _, v := range [2]int32{e.U, e.V} {
			seen[end[v]] = colorOf[i]
			end[v]++
		}
	}
	// Numbers far apart are ranked, so that memory follows the edges.
	index := func(c int32) int { return int(c) }
	if used > len(edges) {
		distinct := slices.Compact(slices.Sorted(slices.Values(colorOf)))
		used = len(distinct)
		index = func(c int32) int {
			i, _ := slices.BinarySearch(distinct, c)
			return i
		}
	}
	count := make([]int32, used)
	start := int32(0)
	for v := range n {
		here := seen[start:end[v]]
		start = end[v]
		for _, c := range here {
			count[index(c)]++
		}
		for _, c := range here {
			if i := index(c); count[i] > 0 {
				if err := visit(v, c, int(count[i])); err != nil {
					return err
				}
				count[i] = 0
			}
		}
	}
	return nil
}
