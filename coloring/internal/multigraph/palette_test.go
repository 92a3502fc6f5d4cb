package multigraph

import (
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/drover/drover/coloring/internal/graphtest"
)

func TestMain(m *testing.M) { graphtest.Main(m, 300) }

// checkIndex compares a palette's rows, tables and bits with its edges' colors.
func checkIndex(t *rapid.T, p *Palette) {
	adjacency := NewAdjacency(len(p.vertices), p.Edges)
	for v := range int32(len(p.vertices)) {
		missing := int32(None)
		for c := p.Colors() - 1; c >= 0; c-- {
			want := slices.DeleteFunc(slices.Clone(adjacency.At(v)), func(a Arc) bool { return p.Color[a.Edge] != c })
			got := slices.SortedFunc(slices.Values(p.At(v, c)), func(a, b Arc) int { return int(a.Edge - b.Edge) })
			if int32(len(want)) < p.Slots(v) {
				missing = c
			}
			if !slices.Equal(got, want) || int32(len(got)) > p.Slots(v) || p.Missing(v, v, c) != missing {
				t.Fatalf("vertex %d, color %d: has %v and misses %d; want %v and %d", v, c, got, p.Missing(v, v, c), want, missing)
			}
		}
	}
}

func TestPaletteStaysConsistent(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		const n = 6
		slots := rapid.SliceOfN(rapid.SampledFrom([]int32{1, 2, 3, 10}), n, n).Draw(t, "slots")
		edges := append(graphtest.Edges[Edge](t, n, 12, 5), Edge{0, 1})
		p := NewPalette(slots, edges, rapid.SampledFrom([]int32{2, 3, 7, 63, 70}).Draw(t, "colors"))
		for range 150 {
			id, color := rapid.IntRange(0, len(edges)-1).Draw(t, "edge"), p.Colors()-1-rapid.Int32Range(0, p.Colors()-1).Draw(t, "color")
			e, a := edges[id], p.Color[id]
			switch b := p.Missing(e.U, e.U, color); {
			case a == None && p.Missing(e.U, e.V, color) != None:
				p.Set(int32(id), p.Missing(e.U, e.V, color))
			case a == None:
				p.AddColor()
			case p.Room(e.U, a) > 0 || b == None:
				p.Unset(int32(id))
			default:
				partnerRoom := p.Room(e.V, a)
				trail, short, _ := p.Shortcut(e.U, e.V, a, b)
				if !short || rapid.Bool().Draw(t, "walk") {
					p.Forget()
					trail, short = p.Escape(e.U, a, b), false
				}
				if p.Flip(trail); p.Room(e.U, a) < 1 || (short && p.Room(e.V, a) < partnerRoom) {
					t.Fatalf("vertex %d has room %d for color %d after an escape", e.U, p.Room(e.U, a), a)
				}
			}
		}
		checkIndex(t, p)
	})
}

func TestOrientationAndDecompositionAreEven(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		q := rapid.Int32Range(1, 13).Draw(t, "colors")
		for _, part := range Components(8, graphtest.Edges[Edge](t, 8, 25, 6)) {
			n, arcs := len(part.VertexIDs), part.Oriented()
			colors, err := Decompose(t.Context(), n, arcs, q)
			if err != nil {
				t.Fatal(err)
			}
			for v := range int32(n) {
				out, in, surplus := make([]int, q), make([]int, q), 0
				for i, a := range arcs {
					switch v {
					case a.U:
						out[colors[i]]++
						surplus++
					case a.V:
						in[colors[i]]++
						surplus--
					}
				}
				oriented := surplus*surplus <= 1
				if part.Side != nil {
					oriented = slices.Max(out) == 0 || slices.Max(in) == 0
				}
				if !oriented || slices.Max(out) > slices.Min(out)+1 || slices.Max(in) > slices.Min(in)+1 {
					t.Fatalf("vertex %d sends %v and receives %v", v, out, in)
				}
			}
		}
	})
}
