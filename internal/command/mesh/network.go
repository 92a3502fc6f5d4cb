// Package mesh reads wireless networks, and writes their channel assignments
// for people and for other programs.
package mesh

import (
	"errors"
	"fmt"

	"github.com/drover/drover/coloring"
	"github.com/drover/drover/internal/plan/table"
)

// Input says where a network comes from. A node's radios come from the first of
// Nodes, its NetJSON properties and Radios that gives them.
type Input struct {
	// Links is a links table or a NetJSON NetworkGraph.
	Links table.Source
	// Nodes is a nodes table, unless its Path is empty.
	Nodes table.Source
	// Radios is 0 if not given.
	Radios int
}

// Network is a mesh in the form that coloring.AssignChannels takes.
type Network struct {
	Nodes  []string
	Radios []int
	// Links are in input order.
	Links []coloring.Edge

	// graph is the NetJSON that the network came from, if any.
	graph *netJSON
	// origins says where each node was first named.
	origins []origin
}

type origin struct {
	file string
	line int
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
	linked map[coloring.Edge]bool
	warned bool
	// at is the row being read.
	at origin
}

// Read reads a network. A fault in a file is a *table.Error.
func Read(in Input) (*Network, error) {
	if in.Radios < 0 {
		return nil, fmt.Errorf("%d radios: a node needs at least 1", in.Radios)
	}
	if in.Links.Path == "-" && in.Nodes.Path == "-" {
		return nil, errors.New("the links and the nodes cannot both come from standard input")
	}
	b := &builder{Input: in, number: map[string]int32{}, linked: map[coloring.Edge]bool{}}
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
	if err := table.PairsOrObject(in.Links, b.addRow, b.addNetJSON); err != nil {
		return nil, err
	}
	network := b.Network
	return &network, nil
}

// addNode does nothing if the node is known. Radios of 0 means the default.
func (b *builder) addNode(name string, radios int) error {
	if _, known := b.number[name]; known {
		return nil
	}
	if radios == 0 {
		radios = b.Input.Radios
	}
	switch {
	case radios == 0 && b.Input.Nodes.Path != "":
		return fmt.Errorf("node %q is not in %s", name, b.Input.Nodes.Name())
	case radios == 0:
		return fmt.Errorf("nothing says how many radios node %q has; give --radios or --nodes", name)
	}
	b.number[name] = int32(len(b.Nodes))
	b.Nodes, b.Radios, b.origins = append(b.Nodes, name), append(b.Radios, radios), append(b.origins, b.at)
	return nil
}

func (b *builder) addRow(from, to string, line int) error {
	b.at.line = line
	for _, name := range [2]string{from, to} {
		if err := b.addNode(name, 0); err != nil {
			return err
		}
	}
	return b.addLink(from, to)
}

func (b *builder) addLink(from, to string) error {
	if from == to {
		return fmt.Errorf("node %q is linked to itself", from)
	}
	link := coloring.Edge{U: b.number[from], V: b.number[to]}
	b.Links = append(b.Links, link)
	// Routing daemons list a link from each end, which would double its weight.
	if warn := b.Input.Links.Warn; warn != nil && !b.warned {
		b.linked[link] = true
		if b.warned = b.linked[coloring.Edge{U: link.V, V: link.U}]; b.warned {
			warn(fmt.Sprintf("%s: %q and %q are linked in both directions, which counts as two links", b.Input.Links.Name(), from, to))
		}
	}
	return nil
}
