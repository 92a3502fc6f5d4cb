package planner_test

import (
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/planner"
)

func TestPieceSizes(t *testing.T) {
	const mib = 1 << 20
	sparse := []planner.Copy{{Item: "x", Size: 2000 * mib, Space: mib}}
	for name, test := range map[string]struct {
		current     []planner.Copy
		bandwidth   int64
		least, most int64 // bytes a transfer
	}{
		"tiny job":     {current: files("", 3, 1000, a), least: 3000, most: 3000},
		"one file":     {current: file("x", 20*mib, a), least: 4 * mib, most: 6 * mib},
		"large files":  {current: files("", 4, 512*mib, a), least: 8 * mib, most: 64 * mib},
		"huge files":   {current: files("", 10, 50_000*mib, a), least: 200 * mib, most: 300 * mib},
		"small files":  {current: files("", 40_000, 16<<10, a), least: 4 * mib, most: 16 * mib},
		"mixed files":  {current: slices.Concat(files("a", 900, mib/3, a), files("b", 7, 99*mib+1, a)), least: 28 * mib, most: 34 * mib},
		"sparse file":  {current: sparse, least: 100 * mib, most: 200 * mib},
		"throttled":    {current: files("", 10, 24_000_000, a), bandwidth: 16_000_000, least: 700_000, most: 4_000_000},
		"barely moves": {current: file("x", mib, a), bandwidth: 100, least: 64 << 10, most: 64 << 10},
	} {
		t.Run(name, func(t *testing.T) {
			disks := []planner.Disk{{Slots: 4, Bandwidth: test.bandwidth}, {Slots: 4}}
			plan := build(t, disks, test.current, to(".", b), planner.Options{})
			for _, transfer := range plan.Transfers {
				if transfer.Bytes < test.least || transfer.Bytes > test.most {
					t.Fatalf("a transfer has %d bytes, want %d to %d", transfer.Bytes, test.least, test.most)
				}
			}
			if n := len(plan.Transfers); n > 1 && n < 4*plan.Rounds {
				t.Errorf("%d transfers leave slots idle in %d rounds", n, plan.Rounds)
			}
		})
	}
}

func TestTransferLimits(t *testing.T) {
	current := slices.Concat(files("a", 5000, 0, a), files(strings.Repeat("n", 2000), 1000, 0, a), file("z", 1<<40, a))
	for _, transfer := range build(t, disksOf(0, 0), current, to(".", b), planner.Options{}).Transfers {
		names := 0
		for _, piece := range transfer.Pieces {
			names += len(current[piece.Move].Item)
		}
		if len(transfer.Pieces) > 1024 || names > 256<<10 {
			t.Fatalf("a transfer has %d pieces and %d bytes of names", len(transfer.Pieces), names)
		}
	}
}

func TestValidateCatchesDamage(t *testing.T) {
	last := func(p *planner.Plan) *planner.Transfer { return &p.Transfers[len(p.Transfers)-1] }
	for name, damage := range map[string]func(*planner.Plan, []planner.Disk){
		"slots exceeded":   func(p *planner.Plan, _ []planner.Disk) { last(p).Round-- },
		"round too high":   func(p *planner.Plan, _ []planner.Disk) { p.Rounds-- },
		"out of order":     func(p *planner.Plan, _ []planner.Disk) { slices.Reverse(p.Transfers) },
		"range missing":    func(p *planner.Plan, _ []planner.Disk) { p.Transfers = p.Transfers[1:] },
		"ranges overlap":   func(p *planner.Plan, _ []planner.Disk) { last(p).Pieces[0].Offset -= 64 << 10 },
		"range unaligned":  func(p *planner.Plan, _ []planner.Disk) { p.Transfers[0].Pieces[0].Offset++ },
		"wrong bytes":      func(p *planner.Plan, _ []planner.Disk) { last(p).Bytes++ },
		"unknown move":     func(p *planner.Plan, _ []planner.Disk) { last(p).Pieces[0].Move = 5 },
		"wrong source":     func(p *planner.Plan, _ []planner.Disk) { last(p).From = c },
		"source lacks it":  func(p *planner.Plan, _ []planner.Disk) { p.Moves[0].Route.Holders[0] = c },
		"target not met":   func(p *planner.Plan, _ []planner.Disk) { p.Moves[0].Route.Target = []int32{b, c} },
		"no room":          func(p *planner.Plan, _ []planner.Disk) { p.Disks[b].Room = 5 },
		"room overstated":  func(_ *planner.Plan, disks []planner.Disk) { disks[b].Capacity = 5 },
		"source is down":   func(_ *planner.Plan, disks []planner.Disk) { disks[a].Unavailable = true },
		"receiver drains":  func(_ *planner.Plan, disks []planner.Disk) { disks[b].Draining = true },
		"disks mismatched": func(p *planner.Plan, _ []planner.Disk) { p.Disks = nil },
	} {
		disks := disksOf(0, 0, 0)
		plan := build(t, disks, file("x", 64<<20, a), to("x", b), planner.Options{})
		if err := planner.Validate(disks, plan); err != nil {
			t.Fatal(err)
		}
		if damage(plan, disks); planner.Validate(disks, plan) == nil {
			t.Errorf("%s: accepted", name)
		}
	}
}
