package multigraph

import "context"

// FirstFit gives each edge in turn the least color missing at both ends, and
// returns the edges that have none. If there are no such edges, only the
// palette's Color, Colors and Slots may be used.
func FirstFit(ctx context.Context, slots []int32, edges []Edge, colors int32) (p *Palette, left []int32, err error) {
	p = newBarePalette(slots, edges, colors)
	counts := newTally(p)
	// With many colors, parallel edges resume where the last one stopped.
	type bookmark struct {
		Edge
		from int32
	}
	var bookmarks []bookmark
	if colors > 1<<12 {
		bookmarks = make([]bookmark, min(len(edges), 1<<18))
	}
	for i, e := range edges {
		if i&0xffff == 0 && ctx.Err() != nil {
			return nil, nil, ctx.Err()
		}
		mark := &bookmark{}
		if bookmarks != nil {
			e = Edge{min(e.U, e.V), max(e.U, e.V)}
			mark = &bookmarks[spread(e.U*40503+e.V, int32(len(bookmarks)))]
			if mark.Edge != e {
				*mark = bookmark{Edge: e}
			}
		}
		color := p.Missing(e.U, e.V, mark.from)
		if color == None {
			mark.from, left = colors, append(left, int32(i))
			continue
		}
		mark.from, p.Color[i] = color, color
		for _, end := range [2]Edge{e, {e.V, e.U}} {
			if at := &p.vertices[end.U]; at.cells != 0 {
				p.insert(end.U, color, Arc{int32(i), end.V})
			} else if at.slots == 1 || counts.fills(end.U, color, at.slots) {
				p.markFull(at, color)
			}
		}
	}
	if len(left) > 0 {
		p.makeRows()
	}
	return p, left, nil
}

// tally stands in for the rows during first fit. A byte for each vertex and
// color stays in the cache where the rows would not.
type tally struct {
	column  []int32
	width   int
	low     []uint8
	carries map[int]int32
}

func newTally(p *Palette) *tally {
	t := &tally{column: make([]int32, len(p.vertices)), carries: map[int]int32{}}
	for v, at := range p.vertices {
		if at.cells == 0 && at.slots > 1 {
			t.column[v] = int32(t.width)
			t.width++
		}
	}
	t.low = make([]uint8, t.width*int(p.colors))
	return t
}

// fills counts one more edge of a color at v, and reports whether that makes slots.
func (t *tally) fills(v, color, slots int32) bool {
	i := int(color)*t.width + int(t.column[v])
	if t.low[i]++; t.low[i] == 0 {
		t.carries[i]++
	}
	return t.low[i] == uint8(slots) && (slots < 256 || t.carries[i] == slots>>8)
}
