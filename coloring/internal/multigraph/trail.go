package multigraph

// Trail is a walk from Start that repeats no edge and whose colors alternate
// A, B, A and so on. It may visit a vertex many times.
type Trail struct {
	Start, A, B int32
	Arcs        []Arc
}

// End returns the trail's last vertex and the color that a flip adds there.
func (t Trail) End() (v, gains int32) {
	if len(t.Arcs)%2 == 1 {
		return t.Arcs[len(t.Arcs)-1].To, t.B
	}
	return t.Arcs[len(t.Arcs)-1].To, t.A
}

// Stop decides whether a trail ends at v, where a flip would add one edge to
// the count that v has of the color gains.
type Stop func(v, gains, count int32) bool

// Walk follows colors a and b from start, leaving by the arc first, of color a,
// until stop says so or no edge continues. Trails share no edge, and stay
// valid, until Forget or Flip.
func (p *Palette) Walk(start int32, first Arc, a, b int32, stop Stop) Trail {
	from := len(p.walked)
	for arc, has, gains := first, a, b; arc.Edge != None; has, gains = gains, has {
		p.walk(arc)
		next := p.At(arc.To, gains)
		if stop(arc.To, gains, int32(len(next))) {
			break
		}
		arc.Edge = None
		for i := len(next) - 1; i >= 0; i-- {
			if !p.Walked(next[i].Edge) {
				arc = next[i]
				break
			}
		}
	}
	return Trail{start, a, b, p.walked[from:]}
}

func (p *Palette) walk(arc Arc) {
	p.walked = append(p.walked, arc)
	p.used[arc.Edge>>6] |= 1 << (arc.Edge & 63)
}

// Walked reports whether an edge is on a current trail.
func (p *Palette) Walked(edge int32) bool { return p.used[edge>>6]>>(edge&63)&1 != 0 }

// Forget discards the current trails.
func (p *Palette) Forget() {
	for _, arc := range p.walked {
		p.used[arc.Edge>>6] = 0
	}
	p.walked = p.walked[:0]
}

// Flip swaps the two colors along a trail whose ends have room for that, and
// discards the current trails.
func (p *Palette) Flip(t Trail) {
	from, has, gains := t.Start, t.A, t.B
	for i, arc := range t.Arcs {
		p.Color[arc.Edge] = gains
		if i+1 == len(t.Arcs) {
			break
		}
		// Passing through a vertex leaves its counts as they are.
		in, out := p.find(arc.To, has, arc.Edge), p.find(arc.To, gains, t.Arcs[i+1].Edge)
		*in, *out = *out, *in
		from, has, gains = arc.To, gains, has
	}
	first, last := t.Arcs[0], t.Arcs[len(t.Arcs)-1]
	p.remove(t.Start, t.A, first.Edge)
	p.remove(last.To, has, last.Edge)
	p.insert(t.Start, t.B, first)
	p.insert(last.To, gains, Arc{last.Edge, from})
	p.Forget()
}

// Escape finds a trail whose flip makes room for a at x, which is full in a
// and misses b. At most one other vertex loses room by it, one unit.
func (p *Palette) Escape(x, a, b int32) Trail {
	return p.Walk(x, p.anyArc(x, a), a, b, func(v, gains, count int32) bool {
		if v == x {
			return gains == b && count+1 < p.vertices[v].slots
		}
		return count < p.vertices[v].slots
	})
}

func (p *Palette) anyArc(v, color int32) Arc {
	arcs := p.At(v, color)
	return arcs[len(arcs)-1]
}
