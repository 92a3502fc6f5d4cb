package mesh

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"golang.org/x/text/unicode/norm"

	"github.com/drover/drover/internal/plan/table"
)

// object keeps members unparsed, so that those Drover does not know survive.
type object map[string]json.RawMessage

// netJSON is a NetworkGraph. Each node and link has its properties parsed.
type netJSON struct {
	top          object
	nodes, links []entry
}

type entry struct{ members, properties object }

// scalar returns a string or number as text, and anything else as "".
func (o object) scalar(key string) string {
	var text string
	var number json.Number
	if json.Unmarshal(o[key], &text) != nil && json.Unmarshal(o[key], &number) == nil {
		return number.String()
	}
	return text
}

// name composes accents, as the table reader does.
func (o object) name(key string) string { return norm.NFC.String(o.scalar(key)) }

func (o object) objects(key string) (list []object, err error) {
	if json.Unmarshal(o[key], &list) != nil {
		return nil, fmt.Errorf("the map needs %q, a list of objects", key)
	}
	return list, nil
}

func (o object) entries(key string) ([]entry, error) {
	list, err := o.objects(key)
	if err != nil {
		return nil, err
	}

	entries := make([]entry, len(list))
	for i, members := range list {
		entries[i].members = members
		if raw, ok := members["properties"]; ok && json.Unmarshal(raw, &entries[i].properties) != nil {
			return nil, fmt.Errorf("%s[%d]: properties is not an object", key, i)
		}
	}
	return entries, nil
}

// addMap reads a file that is one JSON object.
func (b *builder) addMap(text []byte) error {
	var top object
	if err := json.Unmarshal(text, &top); err != nil {
		fault := &table.Error{File: b.Input.Links.Name(), Err: fmt.Errorf("bad NetJSON or meshviewer map: %w", err)}
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			fault.Line = 1 + bytes.Count(text[:syntax.Offset], []byte{'\n'})
		}
		return fault
	}

	switch kind := top.scalar("type"); {
	case kind == "NetworkGraph":
		return b.addNetJSON(top)
	case isMeshviewer(top):
		return b.addMeshviewer(top)
	case isHalfAMap(top):
		return errHalfAMap
	default:
		return fmt.Errorf(`the object's type is %.80q; give a NetJSON "NetworkGraph", a meshviewer map or a list of links`, kind)
	}
}

func (b *builder) addNetJSON(top object) (err error) {
	g := &netJSON{top: top}
	if g.nodes, err = top.entries("nodes"); err != nil {
		return err
	}
	if g.links, err = top.entries("links"); err != nil {
		return err
	}
	b.graph = g

	// Where links are chosen, a node that has none of them needs no radios.
	linked := b.endsOfChosen(g.links)
	listed := map[string]bool{}
	for i, node := range g.nodes {
		id, err := listNode(node, listed)
		if err == nil && (len(b.types.wanted) == 0 || linked[id]) {
			err = b.addGraphNode(id, node)
		}
		if err != nil {
			return fmt.Errorf("nodes[%d]: %w", i, err)
		}
	}

	for i, link := range g.links {
		for _, end := range [2]string{"source", "target"} {
			if id := link.members.name(end); !listed[id] {
				return fmt.Errorf("links[%d]: %s %q is not among the nodes%s", i, end, id, spellingHint(id, b.Nodes))
			}
		}
		if err := b.addRow(link.row()); err != nil {
			return fmt.Errorf("links[%d]: %w", i, err)
		}
	}
	return nil
}

// row reads a link. NetJSON has no standard place for its type, so this looks in those that are in use.
func (e entry) row() row {
	linkType := cmp.Or(e.properties.scalar("type"), e.properties.scalar("link_type"), e.members.scalar("type"))
	return newRow(e.members.name("source"), e.members.name("target"), linkType)
}

func (b *builder) endsOfChosen(links []entry) map[string]bool {
	ends := map[string]bool{}
	for _, link := range links {
		if r := link.row(); b.types.chooses(r.linkType) {
			ends[r.from] = true
			ends[r.to] = true
		}
	}
	return ends
}

func listNode(node entry, listed map[string]bool) (id string, err error) {
	id = node.members.name("id")
	switch {
	case id == "":
		return "", errors.New("the node has no id")
	case strings.ContainsFunc(id, unicode.IsControl):
		return "", fmt.Errorf("id %q has a control character", id)
	case listed[id]:
		return "", fmt.Errorf("node %q is listed twice", id)
	}

	listed[id] = true
	return id, nil
}

func (b *builder) addGraphNode(id string, node entry) error {
	raw, given := node.properties["radios"]
	if _, overridden := b.number[id]; overridden || !given || string(raw) == "null" {
		return b.addNode(id, 0)
	}

	radios, err := strconv.ParseFloat(node.properties.scalar("radios"), 64)
	if err != nil || radios < 1 || radios > math.MaxInt32 || radios != math.Trunc(radios) {
		return fmt.Errorf("properties.radios of node %q must be a whole number, at least 1", id)
	}
	return b.addNode(id, int(radios))
}

// asJSON is for values that always marshal.
func asJSON[T string | int | []int | object | []object](value T) json.RawMessage {
	raw, err := json.Marshal(value)
	if err != nil {
		panic(err)
	}
	return raw
}

// asNetJSON describes a network that came from tables or a meshviewer map.
func (n *Network) asNetJSON() *netJSON {
	null := json.RawMessage("null")
	g := &netJSON{top: object{"type": asJSON("NetworkGraph"), "protocol": asJSON("static"), "version": null, "metric": null}}
	for _, name := range slices.Concat(n.Nodes, n.unlinkedNames()) {
		members := object{"id": asJSON(name)}
		if hostname := n.hostnames[name]; hostname != "" {
			members["label"] = asJSON(hostname)
		}
		g.nodes = append(g.nodes, entry{members: members})
	}

	for _, row := range n.rows {
		link := entry{members: object{"source": asJSON(row.from), "target": asJSON(row.to), "cost": asJSON(1)}}
		if row.linkType != noType {
			link.properties = object{"type": asJSON(row.linkType)}
		}
		g.links = append(g.links, link)
	}
	return g
}

// unlinkedNames returns the nodes that only links without a channel name.
func (n *Network) unlinkedNames() (names []string) {
	known := map[string]bool{}
	for _, name := range n.Nodes {
		known[name] = true
	}

	for _, row := range n.rows {
		for _, name := range [2]string{row.from, row.to} {
			if !known[name] {
				known[name] = true
				names = append(names, name)
			}
		}
	}
	return names
}

// with returns the entry's members with more properties.
func (e entry) with(more object) object {
	members, properties := maps.Clone(e.members), object{}
	maps.Copy(properties, e.properties)
	maps.Copy(properties, more)
	members["properties"] = asJSON(properties)
	return members
}

// without returns the entry's members without a property, which an earlier assignment may have left.
func (e entry) without(property string) object {
	if len(e.properties) == 0 {
		return e.members
	}

	e.properties = maps.Clone(e.properties)
	delete(e.properties, property)
	return e.with(nil)
}

// WriteNetJSON writes a NetworkGraph whose links have the property "channel",
// and whose nodes have "radios" and "channels". All else in a NetJSON input stays.
func (r *Report) WriteNetJSON(w io.Writer) error {
	g := r.network.graph
	if g == nil {
		g = r.network.asNetJSON()
	}
	number := map[string]int{}
	for v, name := range r.network.Nodes {
		number[name] = v
	}
	nodes, links := make([]object, len(g.nodes)), make([]object, len(g.links))
	for i, node := range g.nodes {
		v, hasRadios := number[node.members.name("id")]
		if !hasRadios {
			nodes[i] = node.without("channels")
			continue
		}

		channels := []int{}
		for _, u := range r.tuned[v] {
			channels = append(channels, r.label(u.channel))
		}
		nodes[i] = node.with(object{"radios": asJSON(r.network.Radios[v]), "channels": asJSON(channels)})
	}

	for i, channel := range r.network.InInputOrder(r.assignment.ChannelOf) {
		if channel == NoChannel {
			links[i] = g.links[i].without("channel")
			continue
		}
		links[i] = g.links[i].with(object{"channel": asJSON(r.label(channel))})
	}

	top := maps.Clone(g.top)
	top["nodes"], top["links"] = asJSON(nodes), asJSON(links)
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(top)
}
