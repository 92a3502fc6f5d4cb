package mesh

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"maps"
	"math"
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

func (o object) entries(key string) ([]entry, error) {
	var list []object
	if json.Unmarshal(o[key], &list) != nil {
		return nil, fmt.Errorf("the NetworkGraph needs %q, a list of objects", key)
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

func (b *builder) addNetJSON(text []byte) (err error) {
	g := &netJSON{}
	if err := json.Unmarshal(text, &g.top); err != nil {
		fault := &table.Error{File: b.Input.Links.Name(), Err: fmt.Errorf("bad NetJSON: %w", err)}
		if syntax, ok := errors.AsType[*json.SyntaxError](err); ok {
			fault.Line = 1 + bytes.Count(text[:syntax.Offset], []byte{'\n'})
		}
		return fault
	}
	if kind := g.top.scalar("type"); kind != "NetworkGraph" {
		return fmt.Errorf(`the object's type is %q; give a NetJSON "NetworkGraph" or a list of links`, kind)
	}
	if g.nodes, err = g.top.entries("nodes"); err != nil {
		return err
	}
	if g.links, err = g.top.entries("links"); err != nil {
		return err
	}
	listed := map[string]bool{}
	for i, node := range g.nodes {
		if err := b.addGraphNode(node, listed); err != nil {
			return fmt.Errorf("nodes[%d]: %w", i, err)
		}
	}
	for i, link := range g.links {
		for _, end := range [2]string{"source", "target"} {
			if id := link.members.name(end); !listed[id] {
				return fmt.Errorf("links[%d]: %s %q is not among the nodes", i, end, id)
			}
		}
		if err := b.addLink(link.members.name("source"), link.members.name("target")); err != nil {
			return fmt.Errorf("links[%d]: %w", i, err)
		}
	}
	b.graph = g
	return nil
}

func (b *builder) addGraphNode(node entry, listed map[string]bool) error {
	id := node.members.name("id")
	switch {
	case id == "":
		return errors.New("the node has no id")
	case strings.ContainsFunc(id, unicode.IsControl):
		return fmt.Errorf("id %q has a control character", id)
	case listed[id]:
		return fmt.Errorf("node %q is listed twice", id)
	}
	listed[id] = true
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

// asNetJSON describes a network that came from tables.
func (n *Network) asNetJSON() *netJSON {
	null := json.RawMessage("null")
	g := &netJSON{top: object{"type": asJSON("NetworkGraph"), "protocol": asJSON("static"), "version": null, "metric": null}}
	for _, name := range n.Nodes {
		g.nodes = append(g.nodes, entry{members: object{"id": asJSON(name)}})
	}
	for _, link := range n.Links {
		g.links = append(g.links, entry{members: object{"source": asJSON(n.Nodes[link.U]), "target": asJSON(n.Nodes[link.V]), "cost": asJSON(1)}})
	}
	return g
}

// with returns the entry's members with more properties.
func (e entry) with(more object) object {
	members, properties := maps.Clone(e.members), object{}
	maps.Copy(properties, e.properties)
	maps.Copy(properties, more)
	members["properties"] = asJSON(properties)
	return members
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
		v, channels := number[node.members.name("id")], []int{}
		for _, u := range r.tuned[v] {
			channels = append(channels, r.label(u.channel))
		}
		nodes[i] = node.with(object{"radios": asJSON(r.network.Radios[v]), "channels": asJSON(channels)})
	}
	for i, link := range g.links {
		links[i] = link.with(object{"channel": asJSON(r.label(r.assignment.ChannelOf[i]))})
	}
	top := maps.Clone(g.top)
	top["nodes"], top["links"] = asJSON(nodes), asJSON(links)
	encoder := json.NewEncoder(w)
	encoder.SetIndent("", "  ")
	return encoder.Encode(top)
}
