package coloring

import (
	"errors"
	"fmt"
	"math"

	"github.com/drover/drover/coloring/internal/multigraph"
)

// Edge joins two vertices, numbered from 0: a transfer between two disks or a
// link between two nodes. Direction is ignored, and edges may be parallel.
type Edge struct{ U, V int32 }

// Algorithm names a method of scheduling transfers or assigning channels.
type Algorithm string

// Auto picks the best method for each connected component. The empty
// Algorithm means Auto.
const Auto Algorithm = "auto"

// ErrUnknownAlgorithm reports an Algorithm that the called function lacks.
var ErrUnknownAlgorithm = errors.New("unknown algorithm")

// VertexError blames one vertex. Reason reads on from the vertex's name, so a
// caller that has names can print "disk sda " + Reason.
type VertexError struct {
	Vertex int
	Reason string
}

// Error names the vertex by its number.
func (e *VertexError) Error() string { return fmt.Sprintf("vertex %d %s", e.Vertex, e.Reason) }

// EdgeError blames one edge, by its index in the input. Reason reads on from
// the edge's name, as in [VertexError].
type EdgeError struct {
	Edge   int
	Reason string
}

// Error names the edge by its index.
func (e *EdgeError) Error() string { return fmt.Sprintf("edge %d %s", e.Edge, e.Reason) }

// maxEdges keeps both ends of every edge, and padding, addressable by an int32.
const maxEdges = math.MaxInt32 / 8

// checkGraph vets a multigraph with a limit, in the given unit, on each vertex.
func checkGraph(limits []int, unit string, edges []Edge) error {
	if len(edges) > maxEdges || len(limits) > maxEdges {
		return fmt.Errorf("graph has %d vertices and %d edges; the limit is %d of each", len(limits), len(edges), maxEdges)
	}
	for v, limit := range limits {
		if limit < 1 {
			return &VertexError{v, fmt.Sprintf("has %d %s; it needs at least 1", limit, unit)}
		}
	}
	n := int32(len(limits))
	for i, e := range edges {
		switch {
		case e.U < 0 || e.U >= n || e.V < 0 || e.V >= n:
			return &EdgeError{i, fmt.Sprintf("joins vertices %d and %d, but there are only %d", e.U, e.V, n)}
		case e.U == e.V:
			return &EdgeError{i, "starts and ends at the same place"}
		}
	}
	return nil
}

func internalEdges(edges []Edge) []multigraph.Edge {
	converted := make([]multigraph.Edge, len(edges))
	for i, e := range edges {
		converted[i] = multigraph.Edge(e)
	}
	return converted
}

func capped(limits []int, most int) []int32 {
	converted := make([]int32, len(limits))
	for v, limit := range limits {
		converted[v] = int32(min(limit, most))
	}
	return converted
}
