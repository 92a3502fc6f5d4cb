package execute

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func TestSeal(t *testing.T) {
	scenarios := []scenario{
		{
			name: "it comes after the last range, and before the delete", arrange: func(*world) {},
			on: "b", steps: []string{"commit range b", "commit range b", "seal a>b", "commit placed b", "delete a"},
		},
		{
			name: "ranges of two versions are not sealed",
			arrange: func(w *world) {
				w.before("copy a>b", func() {})
				w.before("copy a>b", w.file("a").edit)
			},
			on: "a", reason: "it changed during its move", steps: []string{"discard b"}, never: []string{"seal"},
		},
		{
			name:    "a failure is tried again",
			arrange: func(w *world) { w.faultOnce("seal a>b", failed) },
			on:      "b",
		},
		{
			name:    "a change is final",
			arrange: func(w *world) { w.faultOnce("seal a>b", changed) },
			on:      "a", reason: "CODE_CHANGED",
		},
		{
			name:    "so is a conflict",
			arrange: func(w *world) { w.faultOnce("seal a>b", conflict) },
			on:      "a", reason: "CODE_CONFLICT",
		},
		{
			name:    "one that is never answered may have placed the copy",
			arrange: func(w *world) { w.failAlways("seal a>b", errUnreachable) },
			on:      "a", reason: "unreachable", steps: []string{"commit unanswered b", "commit failed b"},
		},
	}

	for i, s := range scenarios {
		scenarios[i].route = moveToB
		scenarios[i].arrange = func(w *world) {
			w.cutInTwo()
			s.arrange(w)
		}
	}
	runScenarios(t, scenarios)
}

func TestLostRangesAreLeftToTheNextPass(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.cutInTwo()
		w.faultOnce("seal a>b", lost)

		w.dispatchUntil(Stuck)

		w.wantCount("seal", 1)
		w.wantNever("commit failed", "commit outcome")
	})
}

func TestSealThatIsInterruptedIsLeftToTheNextRun(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.cutInTwo()
		w.before("seal a>b", func() { w.cancel() })
		w.failOnce("seal a>b", context.Canceled)
		if _, err := w.dispatch(); !errors.Is(err, context.Canceled) {
			w.t.Fatalf("the run ended with %v", err)
		}

		w.dispatchUntil(AllSettled)

		w.wantCount("copy", 2)
		w.wantOn("f", "b")
	})
}

// dispatchAndEndDuring ends the run while a step is on its way, which is then answered all the same.
func (w *world) dispatchAndEndDuring(step string) {
	w.t.Helper()
	w.before(step, func() { w.cancel() })

	_, err := w.dispatch()
	if !errors.Is(err, context.Canceled) {
		w.t.Fatalf("the run ended with %v", err)
	}
}

func TestCopyPlacedAsTheRunEndsIsKnownWhileItsDiskIsOffline(t *testing.T) {
	tests := []struct {
		name    string
		arrange func(*world)
		step    string
	}{
		{"sent whole", func(*world) {}, "copy a>b"},
		{"sent in ranges", (*world).cutInTwo, "seal a>b"},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			inWorld(t, moveToB, func(w *world) {
				test.arrange(w)
				w.dispatchAndEndDuring(test.step)
				w.offline["b"] = true

				w.closePass()

				w.wantOn("f", "ab")
				if got, want := w.ledgerInWords(), "a leaving, b from a"; got != want {
					w.t.Errorf("the ledger has %q, want %q", got, want)
				}
			})
		})
	}
}

func TestSealThatIsAnsweredAsTheRunEnds(t *testing.T) {
	scenarios := []scenario{
		{
			name:    "the next run deletes the source of a placed copy",
			arrange: func(*world) {},
			on:      "b", steps: []string{"seal a>b", "commit placed b", "delete a"},
		},
		{
			name:    "a final fault is listed",
			arrange: func(w *world) { w.faultOnce("seal a>b", conflict) },
			on:      "a", reason: "CODE_CONFLICT",
		},
		{
			name:    "a fault that may pass is tried again",
			arrange: func(w *world) { w.faultOnce("seal a>b", failed) },
			on:      "b", steps: []string{"seal a>b", "commit unanswered b", "seal a>b"}, never: []string{"commit failed"},
		},
	}

	for i, s := range scenarios {
		scenarios[i].route = moveToB
		scenarios[i].arrange = func(w *world) {
			w.cutInTwo()
			s.arrange(w)
			w.dispatchAndEndDuring("seal a>b")
			w.wantNever("delete")
		}
	}
	runScenarios(t, scenarios)
}

func stagedRange(version, digest string) *statev1.Evidence {
	source := &linkv1.Proof{Version: []byte(version), Digest: []byte(digest)}
	return &statev1.Evidence{Bytes: 2, Arrival: &linkv1.Arrival{Source: source}}
}

func TestSealListsTheRangesInOrder(t *testing.T) {
	ranges := map[int64]*statev1.Evidence{4: stagedRange("old", "z"), 0: stagedRange("old", "x"), 2: stagedRange("old", "y")}

	got, oneVersion := sealRequest(ranges)

	want := &linkv1.TransferRequest{Version: []byte("old"), Ranges: []*linkv1.Range{
		{Offset: 0, Length: 2, Digest: []byte("x")},
		{Offset: 2, Length: 2, Digest: []byte("y")},
		{Offset: 4, Length: 2, Digest: []byte("z")},
	}}
	if !oneVersion || !proto.Equal(got, want) {
		t.Errorf("got %v and %t, want %v and true", got, oneVersion, want)
	}
}

func TestSealNoticesAnotherVersionInTheMiddle(t *testing.T) {
	ranges := map[int64]*statev1.Evidence{0: stagedRange("old", "x"), 2: stagedRange("new", "y"), 4: stagedRange("old", "z")}

	if _, oneVersion := sealRequest(ranges); oneVersion {
		t.Error("the ranges pass for one version")
	}
}

// heldRange sends two ranges at once, and holds the second back until release is closed.
type heldRange struct {
	*world
	release chan struct{}
}

func (h heldRange) Record(disk string) *statev1.Disk { return &statev1.Disk{Name: disk, Slots: 2} }

func (h heldRange) Transfer(ctx context.Context, from, to string, job uint64, grant *linkv1.Grant, request *linkv1.TransferRequest) ([]*linkv1.Arrival, error) {
	if grant.Pieces[0].Offset > 0 {
		<-h.release
	}
	return h.world.Transfer(ctx, from, to, job, grant, request)
}

func TestRangesAreNotDiscardedWhileOneIsOnItsWay(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.cutInTwo()
		w.faultOnce("copy a>b", refused)
		held := heldRange{world: w, release: make(chan struct{})}
		executor := w.executor()
		executor.Agents = held
		executor.Disks = held
		ctx, run := w.newRun(executor)

		go func() {
			synctest.Wait()
			close(held.release)
		}()
		_, err := run.Dispatch(ctx)

		w.must(err)
		w.wantInOrder("commit failed b", "copy a>b", "discard b")
	})
}
