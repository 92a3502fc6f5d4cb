package mesh

import (
	"bytes"
	"encoding/xml"
	"fmt"
	"io"
	"math"
	"strings"

	"gonum.org/v1/gonum/spatial/r2"

	"github.com/drover/drover/coloring"
)

// A browser cannot usefully show more than this.
const mostNodesDrawn, mostLinksDrawn = 20_000, 200_000

// stroke tells channels apart by the colours of Okabe and Ito, which suit
// colour-blind readers, and then by dashes.
func stroke(rank int) string {
	colours := [...]string{"#0072b2", "#e69f00", "#009e73", "#cc79a7", "#d55e00", "#56b4e9", "#000000"}
	dashes := [...]string{"none", "7 4", "2 3", "9 3 2 3"}
	return fmt.Sprintf(`stroke="%s" stroke-dasharray="%s"`, colours[rank%len(colours)], dashes[rank/len(colours)%len(dashes)])
}

func escaped(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text)) // a Builder never fails
	return out.String()
}

// WriteSVG draws the network with each link in its channel's colour. Nodes are
// named in the picture if they are few, and always in a tooltip.
func (r *Report) WriteSVG(w io.Writer) error {
	n := r.network
	if len(n.Nodes) > mostNodesDrawn || len(n.Links) > mostLinksDrawn {
		return fmt.Errorf("the network has %d nodes and %d links; a picture can have %d and %d", len(n.Nodes), len(n.Links), mostNodesDrawn, mostLinksDrawn)
	}
	const margin, keyWidth, lineHeight = 40.0, 190.0, 22.0
	named, scale := len(n.Nodes) <= 80, 28.0
	if named {
		scale = 70
	}
	at, size := layOut(n)
	width := max(3*keyWidth, scale*size.X) + 2*margin
	keysAcross := int((width - 2*margin) / keyWidth)
	top := 2*margin + lineHeight*math.Ceil(float64(len(r.total))/float64(keysAcross))
	height := top + scale*size.Y + margin
	for v := range at {
		at[v] = r2.Add(r2.Vec{X: (width - scale*size.X) / 2, Y: top}, r2.Scale(scale, at[v]))
	}

	var out bytes.Buffer
	fmt.Fprintf(&out, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %.0f %.0f" font-family="sans-serif" font-size="14">`+"\n", width, height)
	fmt.Fprintf(&out, `<rect width="100%%" height="100%%" fill="#fff"/><text x="%.0f" y="%.0f" font-weight="bold">Conflicts: %s</text>`+"\n", margin, margin, r.verdict())
	strokes := map[int32]string{}
	for rank, u := range r.total {
		strokes[u.channel] = stroke(rank)
		x, y := margin+keyWidth*float64(rank%keysAcross), margin+lineHeight*float64(1+rank/keysAcross)
		fmt.Fprintf(&out, `<path d="M%.0f %.0fh30" stroke-width="3" %s/><text x="%.0f" y="%.0f">%s</text>`+"\n", x, y-5, stroke(rank), x+38, y, r.describe([]usage{u}))
	}
	out.WriteString(`<g id="links" fill="none" stroke-width="2">` + "\n")
	drawn := map[coloring.Edge]int{}
	for i, link := range n.Links {
		pair, channel := coloring.Edge{U: min(link.U, link.V), V: max(link.U, link.V)}, r.assignment.ChannelOf[i]
		a, b := at[pair.U], at[pair.V]
		// Parallel links bow out to either side in turn.
		bow := 0.2 * float64((drawn[pair]+1)/2*(1-drawn[pair]%2*2))
		drawn[pair]++
		fmt.Fprintf(&out, `<path d="M%.1f %.1fQ%.1f %.1f %.1f %.1f" %s><title>%s to %s: channel %d</title></path>`+"\n",
			a.X, a.Y, (a.X+b.X)/2+bow*(b.Y-a.Y), (a.Y+b.Y)/2-bow*(b.X-a.X), b.X, b.Y, strokes[channel],
			escaped(n.Nodes[link.U]), escaped(n.Nodes[link.V]), r.label(channel))
	}
	out.WriteString("</g>\n" + `<g id="nodes" fill="#333" font-size="12" text-anchor="middle">` + "\n")
	for v, name := range n.Nodes {
		fmt.Fprintf(&out, `<circle cx="%.1f" cy="%.1f" r="%d" stroke="#fff"><title>%s: %s; channels %s</title></circle>`+"\n",
			at[v].X, at[v].Y, 3+min(n.Radios[v], 4), escaped(n.nodeName(v)), counted(n.Radios[v], "radio"), r.describe(r.tuned[v]))
		if named {
			fmt.Fprintf(&out, `<text x="%.1f" y="%.1f" stroke="#fff" stroke-width="3" paint-order="stroke">%s</text>`+"\n", at[v].X, at[v].Y-11, escaped(name))
		}
	}
	out.WriteString("</g>\n</svg>\n")
	_, err := out.WriteTo(w)
	return err
}
