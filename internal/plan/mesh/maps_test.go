package mesh

import (
	"slices"
	"strings"
	"testing"
)

const village = `{"timestamp":"2024-05-01T10:00:00+0200","nodes":[
{"node_id":"aa","hostname":"church\u001b[2J"},{"node_id":"bb","hostname":"mill"},{"node_id":"bb","hostname":"mill"},{"node_id":"gw"}],
"links":[{"type":"vpn","source":"aa","target":"gw"},{"type":"wifi","source":"aa","target":"bb"},
{"type":"wifi","source":"bb","target":"bb"},{"type":"wifi","source":"bb","target":"unlisted"},{"type":"other","source":"bb","target":"aa"}]}`

var typedGraph = graph(`{"id":"a"},{"id":"b"},{"id":"c"}`,
	`{"source":"a","target":"b","properties":{"type":"Wireless"}},{"source":"b","target":"c","properties":{"type":"fiber","channel":1}},{"source":"c","target":"a"}`)

// choose returns a digit for each link with a channel and a dash for each without, and then all that was said.
func choose(t *testing.T, links, nodes string, types ...string) (pattern, said string) {
	t.Helper()
	in := input(t, links, nodes, 2)
	in.LinkTypes = types
	in.Links.Warn = func(warning string) { said += warning + "\n" }
	n, err := Read(in)
	if err != nil {
		return "", err.Error()
	}

	for _, channel := range n.InInputOrder(make([]int32, len(n.Links))) {
		pattern += map[int32]string{0: "0", NoChannel: "-"}[channel]
	}
	return pattern, said
}

func TestLinksAreChosenByType(t *testing.T) {
	const table = "From;To;Type\r\na;b;wlan\r\nb;c;VPN\r\n"
	for _, c := range []struct{ links, types, pattern, said string }{
		{village, "", "-0-0-", "1 link from a node to itself"},
		{village, "vpn other", "0---0", ""},
		{village, "all", "00-00", "to itself"},
		{village, "vpn fibre", "0----", `"fibre" matches no link`},
		{village, "fibre", "", `1 of type "other", 1 of type "vpn", 3 of type "wifi"`},
		{strings.ReplaceAll(village, "wifi", "other"), "", "", "name their type with --link-type"},
		{typedGraph, "", "000", `(1 of type "fiber"); to leave them out, give --link-type`},
		{typedGraph, "wireless", "0--", "1 link without a type"},
		{"from,to,type\na,b,ｗｉｆｉ\nb,c,WiFi.\nc,d,vpn\n", "wifi", "00-", ""},
		{typedGraph, "WIRELESS untyped", "0-0", ""},
		{table, "", "00", "--link-type"},
		{table, "wireless", "0-", ""},
		{"from,to\na,b\n", "", "0", ""},
		{"from,to\na,b\n", "wifi", "", "no link has a type"},
		{`{"nodes":[],"links":[]}`, "", "", "the map has no links"},
		{`{"nodes":[],"links":[{"type":"wifi","source":"a"}]}`, "", "", "links[0]: target is empty"},
		{`{"version":2,"nodes":[{"nodeinfo":{}}]}`, "", "", "meshviewer.json"},
		{`{"nodes":[{"id":0,"type":"osd"}]}`, "", "", "Ceph"},
	} {
		pattern, said := choose(t, c.links, "", strings.Fields(c.types)...)
		if pattern != c.pattern || !strings.Contains(said, c.said) || (c.said == "" && said != "") {
			t.Errorf("%.40q with %q: got %q and %q, want %q and %q", c.links, c.types, pattern, said, c.pattern, c.said)
		}
	}
}

func TestAMapIsWrittenWithAllItsLinks(t *testing.T) {
	n := read(t, village, "node,radios\naa,1\nbb,2\nunlisted,1\n", 0)

	const want = "from,to,channel,type\naa,gw,,vpn\naa,bb,36,wifi\nbb,bb,,wifi\nbb,unlisted,40,wifi\nbb,aa,,other\n"
	if got := written(t, n, (*Report).WriteCSV); got != want {
		t.Errorf("got\n%s", got)
	}

	summary := written(t, n, (*Report).WriteSummary)
	if !strings.Contains(summary, "bb (mill)") || !strings.Contains(summary, "3 links; --link-type") || strings.Contains(summary, "\x1b") {
		t.Errorf("got\n%s", summary)
	}
}

func TestNetJSONGivesChannelsOnlyToChosenLinks(t *testing.T) {
	for _, links := range []string{typedGraph, "from,to,type\na,b,wifi\nb,c,vpn\n"} {
		in := input(t, links, "node,radios\na,1\nb,1\n", 0)
		in.LinkTypes = []string{"wireless"}
		n, err := Read(in)
		if err != nil {
			t.Fatal(err)
		}

		text := written(t, n, (*Report).WriteNetJSON)
		pattern, _ := choose(t, text, "", "wireless")
		if strings.Count(text, `"channel":`) != 1 || !strings.HasPrefix(pattern, "0-") {
			t.Errorf("it reads back as %q:\n%s", pattern, text)
		}
	}
}

func TestNamesThatDifferInCaseOrWidth(t *testing.T) {
	_, said := choose(t, "from,to\nroof,cafe\nCafe,barn\nｂａｒｎ,café\n", "")
	if !strings.Contains(said, `"cafe" and "Cafe"`) || !strings.Contains(said, `"barn" and "ｂａｒｎ"`) || strings.Contains(said, "café") {
		t.Errorf("got %q", said)
	}

	_, err := Read(input(t, "from,to\nroof,Cafe\n", "node,radios\nroof,1\ncafe,1\n", 0))
	if err == nil || !strings.Contains(err.Error(), `"cafe" differs only in case`) {
		t.Errorf("got %v", err)
	}

	if warnings := NearNames(slices.Repeat([]string{"a", "A"}, 50)); len(warnings) != 11 {
		t.Errorf("got %d warnings", len(warnings))
	}
}
