package page_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"reflect"
	"testing"

	"github.com/drover/drover/internal/command/page"
	"github.com/drover/drover/planner"
)

// busyPlan has five transfers a round, one of them from the disk three quarters along.
func busyPlan(n, rounds int) ([]planner.Disk, *planner.Plan) {
	rng, disks := rand.New(rand.NewPCG(1, 2)), make([]planner.Disk, n)
	for i := range disks {
		disks[i].Name = fmt.Sprint("d", i)
	}
	plan := &planner.Plan{Rounds: rounds, Disks: make([]planner.Load, n)}
	for i := range 5 * rounds {
		from := rng.IntN(n)
		if i%5 == 0 {
			from = n * 777 / 1000
		}
		plan.Transfers = append(plan.Transfers, planner.Transfer{Round: int32(i / 5), From: int32(from), To: int32((from + 1 + rng.IntN(n-1)) % n)})
	}
	return disks, plan
}

func TestPictureFollowsTransfersAndMoves(t *testing.T) {
	disks := []planner.Disk{{Name: "a", Slots: 2}, {Name: "b"}, {Name: "c"}, {Name: "offline"}}
	plan := &planner.Plan{
		Rounds: 2, Disks: []planner.Load{{Now: 100}, {Now: 10}, {}, {}},
		Transfers: []planner.Transfer{{From: 0, To: 1}, {From: 0, To: 2}, {Round: 1, From: 0, To: 1}},
		Moves: []planner.Move{
			{Space: 30, Route: &planner.Route{Holders: []int32{0}, Target: []int32{1}}},
			{Space: 7, Route: &planner.Route{Holders: []int32{0}, Target: []int32{0, 2}}},
			{Space: 20, Route: &planner.Route{Holders: []int32{0}, Target: []int32{1}}},
		},
	}
	p := page.NewPicture(disks, plan)
	p.End(&plan.Transfers[0])
	p.Run(&plan.Transfers[2], 1)
	p.Settle(&plan.Moves[0], true)
	p.Settle(&plan.Moves[1], false)
	if want := (map[string]page.Fill{"a": {Used: 70, Target: 50}, "b": {Used: 40, Target: 60}, "c": {}}); !reflect.DeepEqual(p.Fills(), want) {
		t.Errorf("fills: got %v, want %v", p.Fills(), want)
	}
	for live, want := range map[bool]string{
		true:  "[{b true 2 1 1 [100 100 100 128]} {a false 3 1 2 [100 50 50 128]} {c false 1 0 1 [100 0 0 0]}]",
		false: "[{b true 2 1 1 [100 100 100 0]} {a false 3 1 2 [100 50 50 0]} {c false 1 0 1 [100 0 0 0]}]",
	} {
		if got := fmt.Sprint(p.Schedule(1, []string{"b"}, live).Rows); got != want {
			t.Errorf("live %v: got %s, want %s", live, got, want)
		}
	}
}

func TestPictureStaysSmall(t *testing.T) {
	disks, plan := busyPlan(1000, 50_001)
	s := page.NewPicture(disks, plan).Schedule(1, nil, true)
	ends := 0
	for _, row := range s.Rows {
		ends += row.Transfers
	}
	text, err := json.Marshal(s)
	if err != nil || len(text) > 500_000 || ends != 2*len(plan.Transfers) || s.Starts[len(s.Starts)-1] != plan.Rounds || s.Rows[0].Disk != "d777" {
		t.Errorf("%d bytes, %d ends, columns %v, first row %s, %v", len(text), ends, s.Starts, s.Rows[0].Disk, err)
	}
}

func BenchmarkPoll(b *testing.B) {
	picture := page.NewPicture(busyPlan(1000, 50_000))
	for b.Loop() {
		if _, err := json.Marshal(picture.Schedule(1, nil, true)); err != nil {
			b.Fatal(err)
		}
	}
}
