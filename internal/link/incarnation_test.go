package link

import (
	"testing"

	"github.com/drover/drover/internal/link/linkv1"
)

func TestWhichIncarnationsAreShutOut(t *testing.T) {
	of := func(cluster string, number uint64, survivors ...string) *linkv1.Incarnation {
		return &linkv1.Incarnation{Cluster: cluster, Number: number, Survivors: survivors}
	}

	cases := map[string]struct {
		own, other                 *linkv1.Incarnation
		same, supersedes, excludes bool
	}{
		"the same":                   {own: of("a", 1, "s1"), other: of("a", 1, "s1"), same: true},
		"one yet to learn the name":  {own: of("a", 0), other: nil, same: true},
		"one that was given up":      {own: of("a", 1, "s1"), other: of("a", 0), supersedes: true, excludes: true},
		"given up, of an old build":  {own: of("a", 1, "s1"), other: nil, supersedes: true, excludes: true},
		"given up, and named apart":  {own: of("upgraded-a", 1, "s1"), other: of("upgraded-b", 0), supersedes: true, excludes: true},
		"a later recovery":           {own: of("a", 1, "s1"), other: of("a", 2, "s1")},
		"a rival recovery":           {own: of("a", 1, "s1"), other: of("a", 1, "s2"), excludes: true},
		"another cluster":            {own: of("a", 0), other: of("b", 0)},
		"a new one after a recovery": {own: of("upgraded-a", 1, "s1"), other: of("b", 0)},
	}
	for name, c := range cases {
		got := [3]bool{SameIncarnation(c.own, c.other), Supersedes(c.own, c.other), Excludes(c.own, c.other)}
		if got != [3]bool{c.same, c.supersedes, c.excludes} {
			t.Errorf("%s: same, supersedes and excludes are %v", name, got)
		}
	}
}
