package mesh

import (
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"
	"reflect"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/plan/table"
)

func input(t *testing.T, links, nodes string, radios int) Input {
	t.Helper()
	in := Input{Links: table.Source{Path: "-", Stdin: strings.NewReader(links)}, Radios: radios}
	if nodes != "" {
		in.Nodes.Path = filepath.Join(t.TempDir(), "nodes.csv")
		if err := os.WriteFile(in.Nodes.Path, []byte(nodes), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	return in
}

func read(t *testing.T, links, nodes string, radios int) *Network {
	t.Helper()
	n, err := Read(input(t, links, nodes, radios))
	if err != nil {
		t.Fatal(err)
	}
	return n
}

func graph(nodes, links string) string {
	return `{"type":"NetworkGraph","label":"roofs","nodes":[` + nodes + "],\n" + `"links":[` + links + `]}`
}

var roofs = graph(`{"id":"a","properties":{"radios":3,"mast":12345678901234567890}},{"id":"b","properties":{"radios":1}},{"id":7}`,
	`{"source":"a","target":"b","cost":1.5},{"source":7,"target":"a","properties":{"band":"5"}}`)

func TestRadiosComeFromTheFirstSourceThatHasThem(t *testing.T) {
	n := read(t, roofs, "node,radios\nb,4\n", 2)
	if !slices.Equal(n.Nodes, []string{"b", "a", "7"}) || !slices.Equal(n.Radios, []int{4, 3, 2}) || !slices.Equal(n.Links, []coloring.Edge{{U: 1, V: 0}, {U: 2, V: 1}}) {
		t.Errorf("got %+v", n)
	}
}

func TestFaults(t *testing.T) {
	for _, c := range []struct {
		links, nodes string
		radios       int
		want         string
	}{
		{"from,to\na,b\nc,c\n", "", 2, `standard input:3: node "c" is linked to itself`},
		{"from,to\na,b\n", "node,radios\na,1\n", 0, `standard input:2: node "b" is not in `},
		{"from,to\na,b\n", "node,radios\na,0\n", 0, "nodes.csv:2: radios is 0"},
		{"from,to\na,b\n", "", 0, "give --radios or --nodes"},
		{roofs, "", 0, `nodes[2]: nothing says how many radios node "7" has`},
		{roofs[:len(roofs)-1], "", 2, "standard input:2: bad NetJSON"},
		{`{"type":"NetworkCollection"}`, "", 2, `type is "NetworkCollection"`},
		{`{"type":"NetworkGraph"}`, "", 2, `needs "nodes"`},
		{graph(`null`, ""), "", 2, "nodes[0]: the node has no id"},
		{graph(`{"id":"a\u001b"}`, ""), "", 2, "control character"},
		{graph(`{"id":"a"},{"id":"a"}`, ""), "", 2, "listed twice"},
		{graph(`{"id":"a","properties":[]}`, ""), "", 2, "not an object"},
		{graph(`{"id":"a","properties":{"radios":0}}`, ""), "", 2, "at least 1"},
		{graph(`{"id":"a"}`, `{"source":"a","target":"z"}`), "", 2, `links[0]: target "z" is not among the nodes`},
		{graph(`{"id":"a"}`, `{"source":"a","target":"a"}`), "", 2, "links[0]: node \"a\" is linked to itself"},
	} {
		_, err := Read(input(t, c.links, c.nodes, c.radios))
		if _, ok := errors.AsType[*table.Error](err); !ok || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%s: got %v, want %s", c.links, err, c.want)
		}
	}
}

func TestLinksListedFromBothEndsGetOneWarning(t *testing.T) {
	var warnings []string
	in := input(t, "from,to\na,c\na,c\na,b\nb,a\nc,a\n", "", 2)
	in.Links.Warn = func(w string) { warnings = append(warnings, w) }
	if n, err := Read(in); err != nil || len(n.Links) != 5 || len(warnings) != 1 || !strings.Contains(warnings[0], `"b" and "a"`) {
		t.Errorf("got %q, %v", warnings, err)
	}
}

func TestAtNodeGivesTheFirstMention(t *testing.T) {
	n := read(t, "from,to\na,b\nb,c\nc,a\n", "node,radios\nb,1\n", 3)
	for node, line := range map[string]int{"b": 2, "a": 2, "c": 3} {
		placed, ok := errors.AsType[*table.Error](n.AtNode(slices.Index(n.Nodes, node), errors.New("odd")))
		if !ok || placed.Line != line || strings.Contains(filepath.Base(placed.File), "nodes") != (node == "b") {
			t.Errorf("node %s: got %v", node, placed)
		}
	}
}

func TestReportRefusesAChannelBeyondTheList(t *testing.T) {
	_, err := NewReport(read(t, roofs, "", 3), &coloring.Assignment{ChannelOf: []int32{0, 2}}, []int{36, 40})
	if e, ok := errors.AsType[*coloring.EdgeError](err); !ok || e.Edge != 1 {
		t.Errorf("got %v", err)
	}
}

func TestParseChannelList(t *testing.T) {
	if got, err := ParseChannelList("44, 36,40"); err != nil || !slices.Equal(got, []int{44, 36, 40}) {
		t.Errorf("got %v, %v", got, err)
	}
	for _, list := range []string{"", "36,36", "36-48", "-1"} {
		if got, err := ParseChannelList(list); err == nil {
			t.Errorf("%q: got %v", list, got)
		}
	}
}

// written returns one format of a report in which link i has channel i mod 2.
func written(t *testing.T, n *Network, write func(*Report, io.Writer) error) string {
	t.Helper()
	a := &coloring.Assignment{Conflicts: 6, LowerBound: 4, Algorithm: coloring.Auto}
	for i := range n.Links {
		a.ChannelOf = append(a.ChannelOf, int32(i%2))
	}
	r, err := NewReport(n, a, []int{36, 40})
	if err != nil {
		t.Fatal(err)
	}
	var out strings.Builder
	if err := write(r, &out); err != nil {
		t.Fatal(err)
	}
	return out.String()
}

func TestSummaryAndCSV(t *testing.T) {
	n := read(t, "from,to\na,\"b,1\"\na,c\n", "node,radios\nspare,1\n", 2)
	if got, want := written(t, n, (*Report).WriteCSV), "from,to,channel\na,\"b,1\",36\na,c,40\n"; got != want {
		t.Errorf("got %q, want %q", got, want)
	}
	const want = `Network:    4 nodes, 2 links
Algorithm:  auto
Conflicts:  6 (lower bound 4, gap 50%)
Channels:   36 (1 link), 40 (1 link)

NODE   RADIOS  CHANNELS
spare  1       none
a      2       36 (1 link), 40 (1 link)
b,1    2       36 (1 link)
c      2       40 (1 link)
`
	if got := written(t, n, (*Report).WriteSummary); got != want {
		t.Errorf("got\n%s", got)
	}
}

func TestNetJSONKeepsWhatItRead(t *testing.T) {
	got := strings.Join(strings.Fields(written(t, read(t, roofs, "", 2), (*Report).WriteNetJSON)), "")
	const want = `{"label":"roofs","links":[{"cost":1.5,"properties":{"channel":36},"source":"a","target":"b"},` +
		`{"properties":{"band":"5","channel":40},"source":7,"target":"a"}],` +
		`"nodes":[{"id":"a","properties":{"channels":[36,40],"mast":12345678901234567890,"radios":3}},` +
		`{"id":"b","properties":{"channels":[36],"radios":1}},{"id":7,"properties":{"channels":[40],"radios":2}}],"type":"NetworkGraph"}`
	if got != want || !json.Valid([]byte(got)) {
		t.Errorf("got %s", got)
	}
}

func TestNetJSONFromTablesReadsBack(t *testing.T) {
	n := read(t, "from,to\na,b\nb,c\n", "node,radios\nb,3\n", 1)
	back := read(t, written(t, n, (*Report).WriteNetJSON), "", 0)
	if back.graph, back.origins = nil, n.origins; !reflect.DeepEqual(back, n) {
		t.Errorf("got %+v, want %+v", back, n)
	}
}

func TestSVGShowsEveryNodeApart(t *testing.T) {
	links := "from,to\n<script>&,pair\npair,<script>&\n"
	for i := range 60 {
		links += fmt.Sprintf("ring%d,ring%d\nhub,leaf%d\n", i, (i+1)%60, i%12)
	}
	n := read(t, links, "node,radios\nalone,1\n", 2)
	text := written(t, n, (*Report).WriteSVG)
	var svg struct {
		ViewBox string `xml:"viewBox,attr"`
		Links   []struct {
			Stroke string `xml:"stroke,attr"`
			Title  string `xml:"title"`
		} `xml:"g>path"`
		Nodes []struct {
			X float64 `xml:"cx,attr"`
			Y float64 `xml:"cy,attr"`
		} `xml:"g>circle"`
	}
	var width, height float64
	if err := xml.Unmarshal([]byte(text), &svg); err != nil {
		t.Fatal(err)
	}
	if _, err := fmt.Sscanf(svg.ViewBox, "0 0 %g %g", &width, &height); err != nil || len(svg.Links) != len(n.Links) || len(svg.Nodes) != len(n.Nodes) {
		t.Fatalf("%d links and %d nodes in %q", len(svg.Links), len(svg.Nodes), svg.ViewBox)
	}
	if l := svg.Links; l[0].Title != "<script>& to pair: channel 36" || l[0].Stroke == l[1].Stroke || l[0].Stroke != l[2].Stroke {
		t.Errorf("links are drawn as %v", l[:3])
	}
	for v, p := range svg.Nodes {
		if !(p.X > 0 && p.X < width && p.Y > 0 && p.Y < height) {
			t.Errorf("%s is outside the picture, at %v", n.Nodes[v], p)
		}
		for u, q := range svg.Nodes[:v] {
			if math.Hypot(p.X-q.X, p.Y-q.Y) < 12 {
				t.Errorf("%s overlaps %s", n.Nodes[v], n.Nodes[u])
			}
		}
	}
	if text != written(t, n, (*Report).WriteSVG) {
		t.Error("the picture differs from run to run")
	}
	if empty := written(t, read(t, "from,to\n", "", 1), (*Report).WriteSVG); strings.Contains(empty, "NaN") {
		t.Errorf("an empty network is drawn as %s", empty)
	}
}
