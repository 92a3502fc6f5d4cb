package multigraph

import "sort"

// This file stores a Palette's arcs by vertex and color.

type hashedArc struct {
	Arc
	color int32
}

// spread hashes key to a number below size.
func spread(key, size int32) int32 {
	return int32(uint64(uint32(key)*0x9e3779b1) * uint64(size) >> 32)
}

func after(i, size int32) int32 {
	if i+1 == size {
		return 0
	}
	return i + 1
}

// makeRows enters the edges colored so far. It goes color by color, so that the
// row being written stays in the cache.
func (p *Palette) makeRows() {
	type numbered struct {
		Edge
		id int32
	}
	first := make([]int32, p.colors+1)
	for _, c := range p.Color {
		if c != None {
			first[c]++
		}
	}
	for c := range p.colors {
		first[c+1] += first[c]
	}
	sorted := make([]numbered, first[p.colors])
	for id, c := range p.Color {
		if c != None {
			first[c]--
			sorted[first[c]] = numbered{p.Edges[id], int32(id)}
		}
	}
	p.rows = make([]Arc, p.width*int(p.colors))
	next := make([]int32, p.width)
	for c := range p.colors {
		row := p.rows[int(c)*p.width:][:p.width]
		for i := range row {
			row[i].Edge, next[i] = None, int32(i)
		}
		for _, e := range sorted[first[c]:first[c+1]] {
			for _, end := range [2]Edge{e.Edge, {e.V, e.U}} {
				if at := &p.vertices[end.U]; at.cells == 0 {
					row[next[at.cell]] = Arc{e.id, end.V}
					next[at.cell]++
				}
			}
		}
	}
}

func (p *Palette) row(at *vertex, color int32) []Arc {
	start := int(color)*p.width + int(at.cell)
	return p.rows[start : start+int(at.slots)]
}

func (p *Palette) table(at *vertex) []hashedArc { return p.hashed[at.cell : at.cell+at.cells] }

func usedSlots(row []Arc) int {
	if len(row) > 8 {
		return sort.Search(len(row), func(i int) bool { return row[i].Edge == None })
	}
	n := 0
	for _, arc := range row {
		n += int(uint32(^arc.Edge) >> 31)
	}
	return n
}

// At returns v's edges of one color. The slice lasts until the next call of any method.
func (p *Palette) At(v, color int32) []Arc {
	at := &p.vertices[v]
	if at.cells == 0 {
		row := p.row(at, color)
		return row[:usedSlots(row)]
	}
	table := p.table(at)
	p.found = p.found[:0]
	for i := spread(color, at.cells); table[i].color != None; i = after(i, at.cells) {
		if table[i].color == color {
			p.found = append(p.found, table[i].Arc)
		}
	}
	return p.found
}

func (p *Palette) insert(v, color int32, arc Arc) {
	at := &p.vertices[v]
	var count int32
	if at.cells == 0 {
		row := p.row(at, color)
		count = int32(usedSlots(row))
		row[count] = arc
	} else {
		table, i := p.table(at), spread(color, at.cells)
		for ; table[i].color != None; i = after(i, at.cells) {
			if table[i].color == color {
				count++
			}
		}
		table[i] = hashedArc{arc, color}
	}
	if count+1 == at.slots {
		p.markFull(at, color)
	}
}

func (p *Palette) remove(v, color, edge int32) {
	at := &p.vertices[v]
	arcs := p.At(v, color)
	if int32(len(arcs)) == at.slots {
		p.markMissing(at, color)
	}
	if at.cells == 0 {
		last := &arcs[len(arcs)-1]
		*p.find(v, color, edge), last.Edge = *last, None
		return
	}
	// Later entries move up into the hole unless that puts them before their home.
	table, hole := p.table(at), p.probe(at, color, edge)
	for i := after(hole, at.cells); table[i].color != None; i = after(i, at.cells) {
		home := spread(table[i].color, at.cells)
		if (i-home+at.cells)%at.cells >= (i-hole+at.cells)%at.cells {
			table[hole], hole = table[i], i
		}
	}
	table[hole].color = None
}

// find returns where v keeps an edge that has the given color.
func (p *Palette) find(v, color, edge int32) *Arc {
	at := &p.vertices[v]
	if at.cells != 0 {
		return &p.table(at)[p.probe(at, color, edge)].Arc
	}
	row := p.row(at, color)
	i := len(row) - 1
	for row[i].Edge != edge {
		i--
	}
	return &row[i]
}

func (p *Palette) probe(at *vertex, color, edge int32) int32 {
	table, i := p.table(at), spread(color, at.cells)
	for table[i].color != color || table[i].Edge != edge {
		i = after(i, at.cells)
	}
	return i
}
