package planner_test

import (
	"fmt"
	"math/rand/v2"
	"testing"

	"github.com/drover/drover/planner"
)

func TestAHardDiskSendsInTheOrderOfItsPlatter(t *testing.T) {
	for name, targets := range map[string][]int32{"a move": {b}, "copies that are passed on": {a, b, c, d}} {
		t.Run(name, func(t *testing.T) {
			disks := disksOf(0, 0, 0, 0)
			disks[a].Rotates = true

			var copies []planner.Copy
			var rows []planner.Row
			order := map[string]int{}
			for i, place := range rand.New(rand.NewPCG(1, 1)).Perm(3000) {
				item := fmt.Sprintf("d%d/f%d", i%30, i)
				size := int64(1+i%500/499*400) << 20
				order[item] = place

				copies = append(copies, planner.Copy{Item: item, Size: size, Space: size, Disk: a, Order: uint32(place + 1)})
				for _, disk := range targets {
					rows = append(rows, planner.Row{Item: item, Disk: disk})
				}
			}

			plan, err := planner.Build(t.Context(), disks, copies, rows, planner.Options{})
			if err != nil || len(plan.Transfers) < 10 {
				t.Fatalf("got %d transfers, %v", len(plan.Transfers), err)
			}

			// Each partner is served in one sweep, with the ranges of a file in order.
			last := map[int32]int64{}
			for _, transfer := range plan.Transfers {
				for _, piece := range transfer.Pieces {
					place := int64(order[plan.Moves[piece.Move].Names[0]])<<32 + piece.Offset
					if transfer.From == a && place < last[transfer.To] {
						t.Fatalf("round %d goes back on the platter", transfer.Round)
					}
					if transfer.From == a {
						last[transfer.To] = place
					}
				}
			}
		})
	}
}
