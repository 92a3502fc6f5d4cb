package goaltest

import (
	"os"
	"testing"
)

// writeTwoVersions puts different files of one name and size on d1 and d2.
func (p *pool) writeTwoVersions(item string) {
	p.Write("d1", 100, item)
	p.Write("d2", 100, "other")
	check(p.t, os.Rename(p.path("d2", "other"), p.path("d2", item)))
}

func TestTrustDoesNotCoverWhatReplicateFoundToDiffer(t *testing.T) {
	p := newPool(t)
	p.writeTwoVersions("x")
	p.expect(1, "replicate --copies 3 --yes", "something different")

	p.expect(1, "replicate --copies 3 --trust-replicas --yes", "something different")
	p.expect(1, "tier d1 --older-than 1m --merge --trust-replicas --yes", "differ")
	if !p.Holds("d1", "x") || !p.Holds("d2", "x") || p.Holds("d3", "x") {
		t.Error("a version was deleted or spread")
	}
}

func TestTierListsADifferentFileOfTheSameNameAndSize(t *testing.T) {
	p := newPool(t)
	p.writeTwoVersions("x")
	p.Write("d1", 100, "equal")
	p.Write("d2", 100, "equal")

	p.expect(1, "tier d1 --older-than 1m --yes", "d2 holds something different")
	p.expectReport("", "equal,d1,d3,100,moved", "x,d1,,100,stayed")
}

func TestTierSkipsAFileInUseThatHasAReplica(t *testing.T) {
	p := newPool(t)
	p.Write("d1", 100, "x")
	p.Write("d2", 100, "x")
	p.holdOpen("d2", "x")

	p.expect(0, "tier d2 --older-than 1m --yes", "Skipped 1 file in use")
	p.expectReport("", "x,d2,,100,stayed")
}
