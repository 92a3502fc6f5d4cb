package multigraph

import (
	"context"
	"slices"
)

// Balancer colors a simple graph with k colors by fans and alternating trails.
// At a vertex of degree mk+α no color has more than m+1 edges, and at most α+1
// colors have that many. With k above the largest degree this is Vizing's
// algorithm, and the coloring is proper.
type Balancer struct {
	*Palette
	degree []int32
	fan    []blade
}

// blade is an edge of the fan, with a color that its far end can take.
type blade struct {
	Arc
	wants int32
}

// Balance returns a balanced coloring of a simple graph with n vertices.
func Balance(ctx context.Context, n int, edges []Edge, k int32) (*Balancer, error) {
	b := &Balancer{degree: Degrees(n, edges)}
	slots := make([]int32, n)
	for v, d := range b.degree {
		slots[v] = d/k + 1
	}
	b.Palette = NewPalette(slots, edges, k)
	for i, e := range edges {
		if i&0xff == 0 && ctx.Err() != nil {
			return nil, ctx.Err()
		}
		if c := b.wanted(e.U, e.V); c != None {
			b.Set(int32(i), c)
		} else {
			b.colorByFan(e.U, Arc{int32(i), e.V})
		}
	}
	return b, nil
}

// takes reports whether v stays balanced with one more edge of the color.
func (b *Balancer) takes(v, color int32) bool {
	room := b.Room(v, color)
	return room > 1 || room == 1 && b.vertices[v].fullColors <= b.degree[v]%b.colors
}

// wanted returns a color that both u and v take, or None. It prefers colors
// with more room, which puts off the need for fans.
func (b *Balancer) wanted(u, v int32) int32 {
	best, most := int32(None), int32(0)
	for c := b.Missing(u, v, 0); c != None; c = b.Missing(u, v, c+1) {
		if room := b.Room(u, c) + b.Room(v, c); room > most && b.takes(u, c) && b.takes(v, c) {
			best, most = c, room
			if min(b.Slots(u), b.Slots(v)) == 1 && b.colors > 64 {
				break
			}
		}
	}
	return best
}

// colorByFan colors an arc leaving v.
func (b *Balancer) colorByFan(v int32, arc Arc) {
	b.fan = b.fan[:0]
	for {
		color := b.wanted(arc.To, arc.To)
		repeat := slices.IndexFunc(b.fan, func(f blade) bool { return f.wants == color })
		b.fan = append(b.fan, blade{arc, color})
		switch {
		case b.takes(v, color):
			b.shift(b.fan)
			b.Set(arc.Edge, color)
			return
		case repeat >= 0:
			b.closeFan(v, repeat)
			return
		}
		arc = b.anyArc(v, color)
	}
}

// shift moves the gap from the first blade to the last.
func (b *Balancer) shift(fan []blade) {
	for i := 1; i < len(fan); i++ {
		b.Unset(fan[i].Edge)
		b.Set(fan[i-1].Edge, fan[i-1].wants)
	}
}

// closeFan finishes a fan whose last blade wants the same color as blade i.
func (b *Balancer) closeFan(v int32, i int) {
	spare, repeated := b.wanted(v, v), b.fan[i].wants
	b.shift(b.fan[:i+1])
	gap, rest := b.fan[i], b.fan[i+1:]
	if b.takes(gap.To, spare) {
		b.Set(gap.Edge, spare)
		return
	}
	b.Unset(rest[0].Edge)
	b.Flip(b.towardSurplus(gap.To, spare, repeated))
	b.Set(gap.Edge, spare)
	// The trail has one far end, so it cannot spoil both candidates.
	if !b.takes(rest[0].To, repeated) {
		b.shift(rest)
		rest = rest[len(rest)-1:]
	}
	b.Set(rest[0].Edge, repeated)
}

// towardSurplus walks from x, which has more of color a than of c, to a vertex
// that has more of the trail's last color than of the other.
func (b *Balancer) towardSurplus(x, a, c int32) Trail {
	return b.Walk(x, b.anyArc(x, a), a, c, func(v, gains, count int32) bool {
		return v != x && int32(len(b.At(v, a+c-gains))) > count
	})
}

// Level flips trails from every vertex where two colors differ by 2 or more.
// The coloring stays balanced, and each flip lowers the sum of squared counts.
// It walks at most steps edges.
func (b *Balancer) Level(steps int) {
	for v := range int32(len(b.degree)) {
		for b.Slots(v) > 1 && steps > 0 {
			most, least := int32(0), int32(0)
			for c := range b.colors {
				if room := b.Room(v, c); room < b.Room(v, most) {
					most = c
				} else if room > b.Room(v, least) {
					least = c
				}
			}
			if b.Room(v, least)-b.Room(v, most) < 2 {
				break
			}
			trail := b.towardSurplus(v, most, least)
			steps -= len(trail.Arcs)
			if end, _ := trail.End(); end == v {
				b.Forget()
				break
			}
			b.Flip(trail)
		}
	}
}
