package coloring

import "fmt"

// ValidateSchedule checks that roundOf gives every edge a round below rounds
// and that no vertex exceeds its slots in any round. It shares no code with the
// schedulers. The error is a [*VertexError] or [*EdgeError] where one is at fault.
func ValidateSchedule(slots []int, edges []Edge, roundOf []int32, rounds int) error {
	if err := checkGraph(slots, "slots", edges); err != nil {
		return err
	}
	return eachColorCount(len(slots), edges, roundOf, rounds, "round", func(v int, round int32, count int) error {
		if count > slots[v] {
			return &VertexError{v, fmt.Sprintf("has %d transfers in round %d but only %d slots", count, round, slots[v])}
		}
		return nil
	})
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
	count := make([]int32, used)
	start := int32(0)
	for v := range n {
		here := seen[start:end[v]]
		start = end[v]
		for _, c := range here {
			count[c]++
		}
		for _, c := range here {
			if count[c] > 0 {
				if err := visit(v, c, int(count[c])); err != nil {
					return err
				}
				count[c] = 0
			}
		}
	}
	return nil
}
