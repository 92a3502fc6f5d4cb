package execute

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

func (w *world) takeStock() *Stock {
	w.t.Helper()

	stock, err := w.executor().TakeStock(w.t.Context(), time.Second)
	w.must(err)
	return stock
}

// closePass does with the stock what a leader does between two passes.
func (w *world) closePass() *Stock {
	w.t.Helper()

	stock := w.takeStock()
	w.must(stock.SetAsideStale())
	w.must(stock.Commit())
	return stock
}

// withoutPlan leaves the ledger as all there is to take stock of.
func (w *world) withoutPlan() { w.pass.Moves = 0 }

// ledgerInWords describes the stored copies, as in "a leaving, b from a".
func (w *world) ledgerInWords() string {
	var copies []string
	for _, move := range w.stored.Moves {
		for _, c := range move.Copies {
			copies = append(copies, copyInWords(c))
		}
	}

	slices.Sort(copies)
	return strings.Join(copies, ", ")
}

func copyInWords(c *ledger.Copy) string {
	words := c.Disk
	if ledger.Made(c) {
		words += " from " + c.From
	}
	if c.Leaving {
		words += " leaving"
	}

	switch c.Presence {
	case statev1.LedgerCopy_PRESENCE_UNANSWERED:
		words += " unanswered"
	case statev1.LedgerCopy_PRESENCE_PLANNED:
		words += " planned"
	}
	return words
}

func copiedToB(w *world) { w.copiedEarlier("a", "b") }

func unansweredOnB(w *world) {
	w.addEvidence(&statev1.Evidence{Disk: numberOf("b"), Kind: statev1.Evidence_KIND_UNANSWERED})
	w.offline["b"] = true
}

func plannedOnB(w *world) {
	w.pass.Term = term - 1
	w.offline["b"] = true
}

func parkedOnP(w *world) {
	w.copiedEarlier("a", "p")
	w.remove("a")
	w.addEvidence(&statev1.Evidence{Disk: numberOf("a"), Kind: statev1.Evidence_KIND_REMOVED})
}

func TestWhatEntersTheLedger(t *testing.T) {
	tests := []struct {
		name    string
		route   *planner.Route
		arrange func(*world)
		want    string
	}{
		{"not a move that has not begun", moveToB, func(*world) {}, ""},
		{"not one that has arrived", moveToB, func(w *world) { w.dispatchUntil(AllSettled) }, ""},
		{"not one that deletes nothing", copyToB, copiedToB, ""},
		{"a copy whose source is still there", moveToB, copiedToB, "a leaving, b from a"},
		{"a copy that was never recorded", moveToB, func(w *world) { w.create("b", "f") }, "a leaving, b from a"},
		{"a parked copy", parkOnP, parkedOnP, "p from a leaving"},
		{"a copy whose order was not answered", moveToB, unansweredOnB, "a leaving, b from a unanswered"},
		{"a copy that an earlier leader may have ordered", moveToB, plannedOnB, "a leaving, b from a planned"},
		{"not one that this leader never ordered", moveToB, func(w *world) { w.offline["b"] = true }, ""},
		{"a recorded copy on a disk that is offline", moveToB, func(w *world) {
			copiedToB(w)
			w.offline["b"] = true
		}, "a leaving, b from a"},
		{"a copy that its disk cannot look at", moveToB, func(w *world) {
			copiedToB(w)
			w.faultAlways("examine b", failed)
		}, "a leaving, b from a"},
		{"not a copy that has gone", moveToB, func(w *world) {
			copiedToB(w)
			w.remove("b")
		}, ""},
		{"not a copy on a disk that has been forgotten", moveToB, func(w *world) {
			copiedToB(w)
			w.forgotten["b"] = true
		}, ""},
		{"not a directory", moveToB, func(w *world) {
			copiedToB(w)
			w.plan.Moves[0].Kind = planner.Directory
		}, ""},
		{"not a carried move that this pass has ended", dropReplica, func(w *world) {
			w.carry(w.source("a"), w.made("a", "b"))
			w.dispatchUntil(AllSettled)
		}, ""},
		{"a carried copy that the new route does not want", route("ab", "a"), func(w *world) {
			w.carry(w.source("a"), w.made("a", "b"))
		}, "a, b from a leaving"},
		{"a source that a drain keeps without wanting it", route("ab", "ac", "b>c"), func(w *world) {
			w.pass.Drains = true
			w.carry(w.source("a"), w.made("a", "b"))
			w.dispatchUntil(AllSettled)
		}, "a leaving, c from b"},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			inWorld(t, test.route, func(w *world) {
				test.arrange(w)

				w.closePass()

				if got := w.ledgerInWords(); got != test.want {
					w.t.Errorf("the ledger has %q, want %q", got, test.want)
				}
				w.wantListed("f", "")
			})
		})
	}
}

func TestWhatIsListedAsUnfinished(t *testing.T) {
	tests := []struct {
		name         string
		route        *planner.Route
		arrange      func(*world)
		item, reason string
		canFinish    bool
	}{
		{"two ends", moveToB, copiedToB, "f", "it is on a and b", true},
		{"a parked item", parkOnP, parkedOnP, "f", "it is parked on p", true},
		{"an unanswered copy", moveToB, unansweredOnB, "f", "it may also be on b", false},
		{"a disk that may have copies", moveToB, plannedOnB, "", "disk b is offline, and may hold further copies", false},
		{"an item that has failed", moveToB, func(w *world) {
			w.faultOnce("delete a", refused)
			w.dispatchUntil(AllSettled)
		}, "f", "CODE_REFUSED; its move is unfinished", false},
		{"not another migration's move", dropReplica, func(w *world) {
			w.withoutPlan()
			w.carry(w.source("a"), w.made("a", "b")).Migration--
		}, "f", "", false},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			inWorld(t, test.route, func(w *world) {
				test.arrange(w)
				stock := w.closePass()

				w.must(stock.ListUnfinished())

				w.wantListed(test.item, test.reason)
				if got := stock.CanFinish(); got != test.canFinish {
					w.t.Errorf("another pass can finish it: %t, want %t", got, test.canFinish)
				}
			})
		})
	}
}

func TestStockRecordsWhatAnUndoNeeds(t *testing.T) {
	tests := []struct {
		name           string
		arrange        func(*world)
		begun          bool
		absent, unseen string
	}{
		{"not begun", func(*world) {}, false, "b", ""},
		{"copied", copiedToB, true, "", ""},
		{"unanswered", unansweredOnB, true, "", "b"},
		{"arrived", func(w *world) { w.dispatchUntil(AllSettled) }, true, "a", ""},
		{"deleted, and not reported", func(w *world) { w.dispatchFailing("commit outcome") }, true, "a", ""},
	}

	for _, test := range tests {
		t.Run(test.name, func(t *testing.T) {
			inWorld(t, moveToB, func(w *world) {
				test.arrange(w)
				w.addUnbegunMove()

				w.closePass()

				if got := statev1.Bits(w.stock.Begun).Has(0); got != test.begun {
					w.t.Errorf("begun is %t", got)
				}
				if got := disksIn(w.plan, w.stock.Absent); got != test.absent {
					w.t.Errorf("it is absent from %q, want %q", got, test.absent)
				}
				if got := disksIn(w.plan, w.stock.Unseen); got != test.unseen {
					w.t.Errorf("it is unseen on %q, want %q", got, test.unseen)
				}
			})
		})
	}
}

// addUnbegunMove makes a pass worth recording even if "f" has arrived.
func (w *world) addUnbegunMove() {
	settled := w.pass.Settled
	w.addMove("other", dropReplica)
	w.pass.Settled = settled
}

// disksIn returns the disks whose copies of the first move are in a set.
func disksIn(plan *plans.Plan, set statev1.Bits) (disks string) {
	for bit, c := range plan.Copies() {
		if c.Move == 0 && set.Has(bit) {
			disks += plan.DiskNames[c.Disk]
		}
	}
	return disks
}

func TestPassThatArrivedCostsNoStock(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.dispatchUntil(AllSettled)
		w.steps = nil

		w.closePass()

		w.wantExactly()
	})
}

func TestEndsThatTheLedgerForgetsAreDistrustedIfOneChanged(t *testing.T) {
	runStockScenarios(t, []scenario{
		{name: "neither changed", route: copyToB, arrange: copiedToB, on: "ab"},
		{
			name: "the source changed", route: copyToB,
			arrange: func(w *world) {
				copiedToB(w)
				w.file("a").edit()
			},
			on: "ab", differs: true,
		},
		{
			name: "the copy was not seen to be written", route: copyToB,
			arrange: func(w *world) { w.create("b", "f") },
			on:      "ab", differs: true,
		},
	})
}
