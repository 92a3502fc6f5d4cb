package link

import (
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/drover/drover/internal/link/linkv1"
)

// inheritedPrefix marks the name of a cluster that had a history before it got a name.
// If such a cluster was recovered first, its two halves have been named apart.
const inheritedPrefix = "upgraded-"

// NewClusterName returns a random name for a cluster.
func NewClusterName(hasHistory bool) string {
	if hasHistory {
		return inheritedPrefix + rand.Text()
	}
	return rand.Text()
}

// Supersedes reports whether later is a recovery that has given up the servers of earlier.
func Supersedes(later, earlier *linkv1.Incarnation) bool {
	return mayDescend(later, earlier) && later.GetNumber() > earlier.GetNumber()
}

// Excludes reports whether an agent that has followed one incarnation must refuse another:
// an earlier one, or a rival recovery. A new cluster may adopt the agent.
func Excludes(followed, other *linkv1.Incarnation) bool {
	rival := followed.GetNumber() == other.GetNumber() && !slices.Equal(followed.GetSurvivors(), other.GetSurvivors())
	return Supersedes(followed, other) || (rival && mayDescend(followed, other))
}

func mayDescend(later, earlier *linkv1.Incarnation) bool {
	inherited := func(name string) bool { return name == "" || strings.HasPrefix(name, inheritedPrefix) }

	a := later.GetCluster()
	b := earlier.GetCluster()
	return b == "" || a == b || (inherited(a) && inherited(b))
}

// SameIncarnation reports whether two servers may speak raft. One of them may have yet to learn the cluster's name.
func SameIncarnation(a, b *linkv1.Incarnation) bool {
	sameCluster := a.GetCluster() == b.GetCluster() || a.GetCluster() == "" || b.GetCluster() == ""
	return sameCluster && a.GetNumber() == b.GetNumber() && slices.Equal(a.GetSurvivors(), b.GetSurvivors())
}

// GivenUp says what to do with a server that a recovery has left behind.
func GivenUp(by *linkv1.Incarnation) string {
	return fmt.Sprintf("the cluster was recovered with the servers %s, and this server was given up; "+
		"stop it, empty its --data-dir, start it with --join and a new --id, and run `droverctl members add`",
		strings.Join(by.GetSurvivors(), ", "))
}
