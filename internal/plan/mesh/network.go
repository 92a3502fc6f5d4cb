// Package mesh reads wireless networks, and writes their channel assignments
// for people and for other programs.
package mesh

import (
	"cmp"
	"errors"
	"fmt"

	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/plan/table"
)

// Input says where a network comes from. A node's radios come from the first of
// Nodes, its NetJSON properties and Radios that gives them.
type Input struct {
	// Links is a links table, a NetJSON NetworkGraph or a meshviewer map.
	Links table.Source
	// Nodes is a nodes table, unless its Path is empty.
	Nodes table.Source
	// Radios is 0 if not given.
	Radios int
	// LinkTypes chooses the links that get channels. If it is empty, those are the wireless links of a meshviewer map, and all links of any other file.
	LinkTypes []string
}

// Network is a mesh in the form that coloring.AssignChannels takes.
type Network struct {
	Nodes  []string
	Radios []int
	// Links are those that get channels, in input order.
	Links []coloring.Edge

	// rows has every link of the input.
	rows []row
	// graph is the NetJSON that the network came from, if any.
	graph *netJSON
	// hostnames holds what a meshviewer map calls its nodes.
	hostnames map[string]string
	// origins says where each node was first named.
	origins []origin
}

// row is a link as the input gives it.
type row struct {
	from, to, linkType string
	chosen             bool
}

func newRow(from, to, linkType string) row {
	return row{from: from, to: to, linkType: canonicalType(linkType)}
}

type origin struct {
	file string
	line int
}

// NoChannel stands for a link that was not chosen.
const NoChannel = -1

// InInputOrder takes a channel for each of Links, and returns one for each link of the input.
func (n *Network) InInputOrder(channelOf []int32) []int32 {
	all := make([]int32, len(n.rows))
	next := 0
	for i, row := range n.rows {
		all[i] = NoChannel
		if row.chosen {
			all[i] = channelOf[next]
			next++
		}
	}
	return all
}

// AtNode places an error at the line that first names a node.
func (n *Network) AtNode(node int, err error) error {
	return &table.Error{File: n.origins[node].file, Line: n.origins[node].line, Err: err}
}

// builder numbers nodes as they are met.
type builder struct {
	Network
	Input  Input
	number map[string]int32
	types  linkTypes
	// linked is nil once there is no need to look for a link that is listed from both ends.
	linked map[coloring.Edge]bool
	// at is the row being read.
	at origin
}

func newBuilder(in Input) *builder {
	return &builder{Input: in, number: map[string]int32{}, types: newLinkTypes(in.LinkTypes), linked: map[coloring.Edge]bool{}}
}

// Read reads a network. A fault in a file is a *table.Error.
func Read(in Input) (*Network, error) {
	if in.Radios < 0 {
		return nil, fmt.Errorf("%d radios: a node needs at least 1", in.Radios)
	}
	if in.Links.Path == "-" && in.Nodes.Path == "-" {
		return nil, errors.New("the links and the nodes cannot both come from standard input")
	}

	b := newBuilder(in)
	if in.Nodes.Path != "" {
		err := table.Nodes(in.Nodes, func(node string, radios, line int) error {
			b.at = origin{in.Nodes.Name(), line}
			return b.addNode(node, radios)
		})
		if err != nil {
			return nil, err
		}
	}

	b.at = origin{file: in.Links.Name()}
	addTableRow := func(from, to, linkType string, line int) error {
		b.at.line = line
		return b.addRow(newRow(from, to, linkType))
	}
	if err := table.MeshLinks(in.Links, addTableRow, b.addMap); err != nil {
		return nil, err
	}
	return b.finish()
}

// ReadMap is [Read] for a map that is in memory. The nodes that are given, with their radios, take the place of a nodes table.
// Of in.Links it uses only the name and the warnings.
func ReadMap(text []byte, nodes []string, radios []int, in Input) (*Network, error) {
	b := newBuilder(in)
	b.at = origin{file: in.Links.Name()}
	for i, node := range nodes {
		if err := b.addNode(node, radios[i]); err != nil {
			return nil, err
		}
	}

	if err := b.addMap(text); err != nil {
		return nil, err
	}
	return b.finish()
}

func (b *builder) finish() (*Network, error) {
	warnings, err := b.types.check()
	if err != nil {
		return nil, &table.Error{File: b.Input.Links.Name(), Err: err}
	}

	for _, warning := range append(warnings, NearNames(b.Nodes)...) {
		b.warn(warning)
	}
	network := b.Network
	return &network, nil
}

func (b *builder) warn(text string) {
	if source := b.Input.Links; source.Warn != nil {
		source.Warn(source.Name() + ": " + text)
	}
}

// addNode does nothing if the node is known. Radios of 0 means the default.
func (b *builder) addNode(name string, radios int) error {
	if _, known := b.number[name]; known {
		return nil
	}

	radios = cmp.Or(radios, b.Input.Radios)
	switch {
	case radios == 0 && b.Input.Nodes.Path != "":
		return fmt.Errorf("node %q is not in %s%s", name, b.Input.Nodes.Name(), spellingHint(name, b.Nodes))
	case radios == 0:
		return fmt.Errorf("nothing says how many radios node %q has; give --radios or --nodes", name)
	}

	b.number[name] = int32(len(b.Nodes))
	b.Nodes = append(b.Nodes, name)
	b.Radios = append(b.Radios, radios)
	b.origins = append(b.origins, b.at)
	return nil
}

// addRow adds a link and its ends, if its type is chosen.
func (b *builder) addRow(r row) error {
	if !b.types.chooses(r.linkType) {
		b.record(r)
		return nil
	}

	if err := cmp.Or(b.addNode(r.from, 0), b.addNode(r.to, 0)); err != nil {
		return err
	}
	if r.from == r.to {
		return fmt.Errorf("node %q is linked to itself", r.from)
	}

	link := coloring.Edge{U: b.number[r.from], V: b.number[r.to]}
	b.Links = append(b.Links, link)
	b.checkOneDirection(link)

	r.chosen = true
	b.record(r)
	return nil
}

func (b *builder) record(r row) {
	b.types.counts[r.linkType]++
	b.rows = append(b.rows, r)
}

// checkOneDirection warns once: routing daemons list a link from each end, which would double its weight.
func (b *builder) checkOneDirection(link coloring.Edge) {
	if b.linked == nil {
		return
	}

	b.linked[link] = true
	if b.linked[coloring.Edge{U: link.V, V: link.U}] {
		b.linked = nil
		b.warn(fmt.Sprintf("%q and %q are linked in both directions, which counts as two links", b.Nodes[link.U], b.Nodes[link.V]))
	}
}
