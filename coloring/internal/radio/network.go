// Package radio assigns channels to the links of one connected network, so that
// no node needs more channels than it has radios and few links conflict.
package radio

import (
	"slices"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// share says how many of a group's links meet at a node. Seen from the group,
// with is the node; seen from the node, it is the group.
type share struct{ with, links int32 }

// shares lists the shares of each group, or of each node.
type shares struct {
	first []int32
	all   []share
}

func (s shares) of(i int32) []share { return s.all[s.first[i]:s.first[i+1]] }

// Network is a connected graph with its links merged into groups. Links that
// meet at a node with one radio must have one channel, so they form a group;
// every other link is a group by itself.
type Network struct {
	*multigraph.Component
	radios, degree []int32
	groups         int32
	groupOf        []int32
	// Nodes with one radio have no shares. Their conflicts never change.
	byGroup, byNode shares
	fixed           int64
}

// NewNetwork takes a component and the radios of the whole graph's nodes.
func NewNetwork(part *multigraph.Component, radios []int32) *Network {
	n := &Network{Component: part, radios: multigraph.Gather(radios, part.VertexIDs)}
	n.degree = multigraph.Degrees(len(n.radios), part.Edges)
	adjacency := multigraph.NewAdjacency(len(n.radios), part.Edges)
	forest := multigraph.NewForest(len(part.Edges))
	for v := range n.nodes() {
		if arcs := adjacency.At(v); n.radios[v] == 1 {
			n.fixed += square(n.degree[v])
			for _, arc := range arcs[1:] {
				forest.Join(arcs[0].Edge, arc.Edge)
			}
		}
	}
	n.groupOf = make([]int32, len(part.Edges))
	for e := range n.groupOf {
		if root, _ := forest.Find(int32(e)); int(root) == e {
			n.groupOf[e] = n.groups
			n.groups++
		} else {
			n.groupOf[e] = n.groupOf[root]
		}
	}
	n.countShares(adjacency)
	return n
}

func (n *Network) countShares(adjacency multigraph.Adjacency) {
	n.byNode = shares{make([]int32, n.nodes()+1), make([]share, 0, 2*len(n.Edges))}
	n.byGroup.first = make([]int32, n.groups+1)
	links := make([]int32, n.groups)
	for v := range n.nodes() {
		if n.radios[v] > 1 {
			for _, arc := range adjacency.At(v) {
				links[n.groupOf[arc.Edge]]++
			}
			for _, arc := range adjacency.At(v) {
				if g := n.groupOf[arc.Edge]; links[g] > 0 {
					n.byNode.all, links[g] = append(n.byNode.all, share{g, links[g]}), 0
					n.byGroup.first[g+1]++
				}
			}
		}
		n.byNode.first[v+1] = int32(len(n.byNode.all))
	}
	for g := range n.groups {
		n.byGroup.first[g+1] += n.byGroup.first[g]
	}
	n.byGroup.all = make([]share, len(n.byNode.all))
	next := slices.Clone(n.byGroup.first)
	for v := range n.nodes() {
		for _, s := range n.byNode.of(v) {
			n.byGroup.all[next[s.with]] = share{v, s.links}
			next[s.with]++
		}
	}
}

func (n *Network) nodes() int32 { return int32(len(n.radios)) }

func square(x int32) int64 { return int64(x) * int64(x) }

// usable returns how many of the first channels v may use in any combination.
func (n *Network) usable(v, channels int32) int32 {
	if int(n.radios[v]) >= len(n.byNode.of(v)) {
		return channels
	}
	return min(n.radios[v], channels)
}

// unconstrained reports whether any assignment of channels to groups is feasible.
func (n *Network) unconstrained(channels int32) bool {
	for v := range n.nodes() {
		if n.usable(v, channels) < channels {
			return false
		}
	}
	return true
}

// floors returns the fewest conflicts that each node with shares can have, and
// the lower bound that they add up to. A group too large for an even spread
// takes a channel by itself, and the other links spread evenly over the rest.
func (n *Network) floors(channels int32) (floor []int64, bound int64) {
	floor, bound = make([]int64, n.nodes()), n.fixed
	var sizes []int32
	for v := range n.nodes() {
		sizes = sizes[:0]
		for _, s := range n.byNode.of(v) {
			sizes = append(sizes, s.links)
		}
		slices.Sort(sizes)
		k, rest := min(n.radios[v], channels), n.degree[v]
		for len(sizes) > 0 && int64(sizes[len(sizes)-1])*int64(k) > int64(rest) {
			largest := sizes[len(sizes)-1]
			floor[v] += square(largest)
			sizes, k, rest = sizes[:len(sizes)-1], k-1, rest-largest
		}
		if len(sizes) > 0 {
			floor[v] += int64(rest%k)*square(rest/k+1) + int64(k-rest%k)*square(rest/k)
		}
		bound += floor[v]
	}
	return floor, bound
}

// Bound returns a number of conflicts that no assignment can beat.
func (n *Network) Bound(channels int32) int64 {
	_, bound := n.floors(channels)
	return bound
}

// perLink turns the channels of groups into those of links.
func (n *Network) perLink(channelOf []int32) []int32 { return multigraph.Gather(channelOf, n.groupOf) }
