package planner_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/planner"
)

func everyDisk(n int) (disks []int32) {
	for disk := range int32(n) {
		disks = append(disks, disk)
	}
	return disks
}

func TestNewCopiesSendToo(t *testing.T) {
	for _, test := range []struct{ disks, slots, rounds int }{{16, 1, 4}, {17, 1, 5}, {4, 1, 2}, {9, 2, 2}, {27, 2, 3}, {100, 1, 7}} {
		disks := slices.Repeat([]planner.Disk{{Slots: test.slots}}, test.disks)
		plan := build(t, disks, file("x", 1e9, a), to("x", everyDisk(test.disks)...), planner.Options{WholeItems: true})
		if plan.Rounds != test.rounds || plan.LowerBound != test.rounds || plan.Algorithm != "relay" {
			t.Errorf("%+v: %d rounds by %s, with a bound of %d", test, plan.Rounds, plan.Algorithm, plan.LowerBound)
		}
	}
}

func TestManyItemsAreRelayedNearTheBound(t *testing.T) {
	disks := make([]planner.Disk, 8)
	for _, whole := range []bool{true, false} {
		plan := build(t, disks, files("", 200, 1e9, a), to(".", everyDisk(8)...), planner.Options{WholeItems: whole})

		// Four transfers at a time fill all eight disks.
		if least := len(plan.Transfers) / 4; plan.Rounds > least*13/10 {
			t.Errorf("whole items %v: %d rounds, where %d might do", whole, plan.Rounds, least)
		}
	}
}

func TestEachDeletedCopySendsItself(t *testing.T) {
	disks := make([]planner.Disk, 16)
	disks[a].Bandwidth = 1e3
	for _, options := range []planner.Options{{WholeItems: true}, {WholeItems: true, TrustReplicas: true}, {}} {
		current := slices.Concat(file("x", 1e6, a, b), file("y", 1e6, a, b))
		plan := build(t, disks, current, to(".", everyDisk(16)[2:]...), options)
		if options.WholeItems && plan.Algorithm != "relay" {
			t.Errorf("%+v: the plan is by %s", options, plan.Algorithm)
		}

		for _, m := range plan.Moves {
			for _, loser := range m.Route.Holders {
				if !slices.ContainsFunc(m.Route.Hops, func(h planner.Hop) bool { return h.From == loser }) {
					t.Errorf("%+v: disk %d loses its copy unread: %v", options, loser, m.Route.Hops)
				}
			}
		}
	}
}

func TestNoRelayWithoutGain(t *testing.T) {
	disks := disksOf(0, 0, 0, 0)
	disks[a].Slots = 3
	plan := build(t, disks, files("", 20, 1e6, a), to(".", a, b, c, d), planner.Options{WholeItems: true})
	if plan.Algorithm == "relay" || plan.Rounds != 20 {
		t.Errorf("%d rounds by %s", plan.Rounds, plan.Algorithm)
	}
}

// lastRound is the share of a plan's rounds after which the items with a prefix have all moved.
func lastRound(plan *planner.Plan, prefix string) (share float64) {
	for _, transfer := range plan.Transfers {
		for _, piece := range transfer.Pieces {
			if strings.HasPrefix(plan.Moves[piece.Move].Names[0], prefix) {
				share = float64(transfer.Round+1) / float64(plan.Rounds)
			}
		}
	}
	return share
}

func drainAll(t *testing.T, disks []planner.Disk, current []planner.Copy, options planner.Options) *planner.Plan {
	t.Helper()

	var drained []int32
	for i := range disks {
		if disks[i].Draining {
			drained = append(drained, int32(i))
		}
	}
	rows, _, err := planner.Drain(t.Context(), disks, current, drained, planner.Selection{TrustReplicas: options.TrustReplicas})
	if err != nil {
		t.Fatal(err)
	}

	options.Exact = true
	return build(t, disks, current, rows, options)
}

func TestLeastProtectedItemsGoFirst(t *testing.T) {
	var current []planner.Copy
	for i := range 300 {
		current = append(current, file(fmt.Sprint("safe", i), 1e8, a, b)...)
	}
	current = append(current, files("single", 100, 1e8, a)...)

	for _, whole := range []bool{true, false} {
		for _, draining := range []bool{true, false} {
			disks := slices.Repeat([]planner.Disk{{Slots: 2}}, 5)
			disks[a].Draining = draining
			disks[4].Unavailable = !draining

			var target []planner.Row
			for i, held := range current {
				if held.Disk == a {
					target = append(target, to(held.Item, b, c+int32(i/2%2))[i/600:]...)
				}
			}

			plan := build(t, disks, slices.Clone(current), target, planner.Options{WholeItems: whole})
			if share := lastRound(plan, "single"); share > 0.3 || plan.Rounds != plan.LowerBound {
				t.Errorf("whole %v, draining %v: single copies move until %.2f of %d rounds", whole, draining, share, plan.Rounds)
			}
		}
	}
}

func TestDrainedDisksEmptyInTurn(t *testing.T) {
	for _, test := range []struct {
		slots         int
		first, second float64
	}{{4, 1.0 / 3, 2.0 / 3}, {1, 2.0 / 3, 1}} {
		disks := make([]planner.Disk, 5)
		for i := range 3 {
			disks[i] = planner.Disk{Slots: test.slots, Draining: true}
		}
		current := slices.Concat(files("a", 200, 1e8, a), files("b", 200, 1e8, b), files("c", 200, 1e8, c))

		plan := drainAll(t, disks, current, planner.Options{WholeItems: true})
		first := lastRound(plan, "a")
		second := lastRound(plan, "b")
		if plan.Rounds > 301 || first > test.first+0.03 || second > test.second+0.03 {
			t.Errorf("%d slots: %d rounds, and the disks are empty after %.2f and %.2f of them", test.slots, plan.Rounds, first, second)
		}
	}
}

func TestSlowDestinationsAreSpared(t *testing.T) {
	disks := []planner.Disk{{Bandwidth: 10e6, Draining: true}, {Bandwidth: 10e6}, {Bandwidth: 2e6}, {Bandwidth: 2e6}}
	if plan := drainAll(t, disks, files("", 250, 1e6, a), planner.Options{}); plan.Disks[b].BytesIn != 250e6 {
		t.Errorf("the fast disk takes only %d bytes", plan.Disks[b].BytesIn)
	}
}

func TestSlowSourcesAreSpared(t *testing.T) {
	disks := []planner.Disk{{Bandwidth: 2e6}, {Bandwidth: 10e6}, {Bandwidth: 10e6}}
	var current []planner.Copy
	for i := range 100 {
		current = append(current, file(fmt.Sprint(i), 1e6, a, b)...)
	}

	if plan := build(t, disks, current, to(".", a, b, c), planner.Options{}); plan.Disks[a].BytesOut > 0 {
		t.Errorf("the slow disk sends %d bytes, and holds the destination's only slot for that", plan.Disks[a].BytesOut)
	}
}

func TestThinLinkGetsItsShare(t *testing.T) {
	disks := []planner.Disk{{Slots: 8, Draining: true}, {Bandwidth: 90e6}}
	for range 6 {
		disks = append(disks, planner.Disk{Bandwidth: 90e6, Host: "shelf", HostBandwidth: 30e6})
	}

	plan := drainAll(t, disks, files("", 1000, 1e8, a), planner.Options{})
	if share := float64(plan.Disks[b].BytesIn) / 1e11; share < 0.73 || share > 0.77 {
		t.Errorf("the local disk takes %.2f of the data, and has 0.75 of the bandwidth", share)
	}
}

func TestSeveralDrainedDisksKeepToTheirHosts(t *testing.T) {
	var disks []planner.Disk
	var current []planner.Copy
	for i := range int32(9) {
		disks = append(disks, planner.Disk{Host: fmt.Sprint(i % 3), Draining: i < 6})
		if i < 6 {
			current = append(current, files(fmt.Sprint(i, "-"), 500, 1e8, i)...)
		}
	}

	crossing := 0
	for _, m := range drainAll(t, disks, current, planner.Options{}).Moves {
		if hop := m.Route.Hops[0]; disks[hop.From].Host != disks[hop.To].Host {
			crossing++
		}
	}
	if crossing > len(current)/50 {
		t.Errorf("%d of %d moves cross hosts, and none need to", crossing, len(current))
	}
}
