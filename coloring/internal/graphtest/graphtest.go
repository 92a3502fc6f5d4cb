// Package graphtest sets up the property tests of the coloring packages.
package graphtest

import (
	"flag"
	"os"
	"strconv"
	"testing"

	"pgregory.net/rapid"
)

// Main runs a package's tests with a fixed rapid seed and the given number of
// checks. The flags -rapid.seed and -rapid.checks still override them.
func Main(m *testing.M, checks int) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": strconv.Itoa(checks), "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// Edges draws a multigraph without loops on n vertices, with at most the given
// number of bundles, each of at most multiplicity parallel edges.
func Edges[E ~struct{ U, V int32 }](t *rapid.T, n, bundles, multiplicity int) []E {
	var edges []E
	for range bundles - rapid.IntRange(0, bundles).Draw(t, "fewer") {
		u := rapid.IntRange(0, n-1).Draw(t, "u")
		v := (u + rapid.IntRange(1, n-1).Draw(t, "offset")) % n
		for range rapid.IntRange(1, multiplicity).Draw(t, "copies") {
			edges = append(edges, E{int32(u), int32(v)})
		}
	}
	return edges
}
