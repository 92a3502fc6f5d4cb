package multigraph

import "math/bits"

// Palette is a partial edge coloring in which each vertex has a number of
// slots, and holds at most that many edges of one color. Its memory is
// proportional to the edges, however many colors there are.
type Palette struct {
	// Edges is the graph. It is read-only.
	Edges []Edge
	// Color holds each edge's color, or None. It is read-only.
	Color []int32

	colors   int32
	vertices []vertex
	// rows has one row for each color, in which every busy vertex has its
	// slots, so that a trail stays within two rows. Used slots come first.
	rows  []Arc
	width int
	// hashed holds a small open-addressing table for every other vertex.
	hashed []hashedArc
	// full has a bit for each color that fills a vertex's slots.
	full []uint64

	found   []Arc
	walked  []Arc
	used    []uint64
	hops    []hop
	reached []uint8
	// warmth only keeps the compiler from dropping the reads of warm.
	warmth int32
}

type vertex struct {
	slots       int32
	cell, cells int32 // place in a row if cells is 0, else extent in hashed
	word, words int32 // extent in full; it may cover only the first colors
	open        int32 // words before this one are all ones
	fullColors  int32
}

// NewPalette returns an uncolored graph. A vertex whose edges fill less than a
// quarter of its slots over all colors should have few slots, as finding its
// edges of one color takes time proportional to their number.
func NewPalette(slots []int32, edges []Edge, colors int32) *Palette {
	p := newBarePalette(slots, edges, colors)
	p.makeRows()
	return p
}

func newBarePalette(slots []int32, edges []Edge, colors int32) *Palette {
	p := &Palette{
		Edges: edges, Color: Filled(len(edges), None), colors: colors,
		vertices: make([]vertex, len(slots)), used: make([]uint64, len(edges)/64+1),
	}
	var cells, words int32
	for v, d := range Degrees(len(slots), edges) {
		at := vertex{slots: slots[v], word: words, words: min(colors/64, d/8) + 1}
		words += at.words
		if int64(colors)*int64(at.slots) <= 4*int64(d) {
			at.cell = int32(p.width)
			p.width += int(at.slots)
		} else {
			at.cell, at.cells = cells, d+d/2+1
			cells += at.cells
		}
		p.vertices[v] = at
	}
	p.full = make([]uint64, words)
	p.hashed = make([]hashedArc, cells)
	for i := range p.hashed {
		p.hashed[i].color = None
	}
	return p
}

// Colors returns the number of colors.
func (p *Palette) Colors() int32 { return p.colors }

// AddColor makes one more color and returns it.
func (p *Palette) AddColor() int32 {
	for range p.width {
		p.rows = append(p.rows, Arc{Edge: None})
	}
	p.colors++
	return p.colors - 1
}

// Slots returns how many edges of one color v may have.
func (p *Palette) Slots(v int32) int32 { return p.vertices[v].slots }

// Room returns how many more edges of the color v may have. A color with room
// is missing at v.
func (p *Palette) Room(v, color int32) int32 {
	return p.vertices[v].slots - int32(len(p.At(v, color)))
}

// Set gives an uncolored edge a color that is missing at both its ends.
func (p *Palette) Set(edge, color int32) {
	e := p.Edges[edge]
	p.insert(e.U, color, Arc{edge, e.V})
	p.insert(e.V, color, Arc{edge, e.U})
	p.Color[edge] = color
}

// Unset takes an edge's color away.
func (p *Palette) Unset(edge int32) {
	e, color := p.Edges[edge], p.Color[edge]
	p.remove(e.U, color, edge)
	p.remove(e.V, color, edge)
	p.Color[edge] = None
}

// Missing returns the least color, from the given one on, that is missing at
// both u and v, or None. The two may be the same vertex.
func (p *Palette) Missing(u, v, from int32) int32 {
	a, b := &p.vertices[u], &p.vertices[v]
	for c := max(from, 64*a.open, 64*b.open); c < p.colors; c++ {
		i := c >> 6
		taken := uint64(1)<<(c&63) - 1
		if i < a.words {
			taken |= p.full[a.word+i]
		}
		if i < b.words {
			taken |= p.full[b.word+i]
		}
		if ^taken == 0 {
			c |= 63
			continue
		}
		c = i<<6 + int32(bits.TrailingZeros64(^taken))
		if c < p.colors && (i < a.words || p.Room(u, c) > 0) && (i < b.words || p.Room(v, c) > 0) {
			return c
		}
	}
	return None
}

func (p *Palette) markFull(at *vertex, color int32) {
	at.fullColors++
	if i := color >> 6; i < at.words {
		p.full[at.word+i] |= 1 << (color & 63)
		for at.open < at.words && ^p.full[at.word+at.open] == 0 {
			at.open++
		}
	}
}

func (p *Palette) markMissing(at *vertex, color int32) {
	at.fullColors--
	if i := color >> 6; i < at.words {
		p.full[at.word+i] &^= 1 << (color & 63)
		at.open = min(at.open, i)
	}
}
