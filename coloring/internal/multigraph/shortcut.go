package multigraph

import "slices"

// hop is an arc of a breadth-first search, with the hop before it.
type hop struct {
	Arc
	before int32
}

// Shortcut is [Palette.Escape] by breadth-first search, for a trail that leaves
// x's partner its room for a. Where vertices have several slots, the trail is far
// shorter, and the search waits for memory less, as its reads do not depend on each
// other. It may find none. Cost counts the arcs that it looked at.
func (p *Palette) Shortcut(x, partner, a, b int32) (t Trail, found bool, cost int) {
	if p.reached == nil {
		p.reached = make([]uint8, len(p.vertices))
	}
	// A vertex can be reached once by each color, and reached has a bit for each.
	hops, colors := append(p.hops[:0], hop{Arc{None, x}, None}), [2]int32{a, b}
	p.reached[x] = 3
	for from, side := 0, 0; from < len(hops) && !found; side ^= 1 {
		has, gains := colors[side], colors[side^1]
		p.warm(hops[from:], has)
		for level := len(hops); from < level && !found; from++ {
			for _, arc := range p.At(hops[from].To, has) {
				if cost++; p.reached[arc.To]>>side&1 != 0 {
					continue
				}
				p.reached[arc.To] |= 1 << side
				hops = append(hops, hop{arc, int32(from)})
				if found = !p.isFull(arc.To, gains) && (arc.To != partner || gains != a); found {
					break
				}
			}
		}
	}
	for _, h := range hops {
		p.reached[h.To] = 0
	}
	p.hops = hops
	// Around an odd cycle the way can pass an edge twice, which no trail may.
	for h := hops[len(hops)-1]; found && h.before != None; h = hops[h.before] {
		found = !p.Walked(h.Edge)
		p.walk(h.Arc)
	}
	if !found {
		p.Forget()
	}
	slices.Reverse(p.walked)
	return Trail{x, a, b, p.walked}, found, cost
}

// isFull reads a bit where it can, which unlike a row is likely to be in the cache.
func (p *Palette) isFull(v, color int32) bool {
	if at := &p.vertices[v]; color>>6 < at.words {
		return p.full[at.word+color>>6]>>(color&63)&1 != 0
	}
	return p.Room(v, color) == 0
}

// warm reads a level's rows in a loop without branches to mispredict, so that their cache misses overlap.
func (p *Palette) warm(level []hop, color int32) {
	row, sum := p.rows[int(color)*p.width:], int32(0)
	for _, h := range level {
		if at := &p.vertices[h.To]; at.cells == 0 {
			sum += row[at.cell].Edge
		}
	}
	p.warmth = sum
}
