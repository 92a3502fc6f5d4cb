package planner_test

import (
	"context"
	"fmt"
	"log"

	"github.com/drover/drover/planner"
)

// Two full disks swap their files, by parking one on a third.
func ExampleBuild() {
	disks := []planner.Disk{{Name: "left", Capacity: 100}, {Name: "right", Capacity: 100}, {Name: "spare"}}
	current := []planner.Copy{
		{Item: "films/dune.mkv", Size: 100, Space: 100, Disk: 0},
		{Item: "music/blue.flac", Size: 100, Space: 100, Disk: 1},
	}
	target := []planner.Row{{Item: "films", Disk: 1}, {Item: "music", Disk: 0}}
	plan, err := planner.Build(context.Background(), disks, current, target, planner.Options{})
	if err != nil {
		log.Fatal(err)
	}
	for _, t := range plan.Transfers {
		fmt.Println(t.Round, disks[t.From].Name, "to", disks[t.To].Name, plan.Moves[t.Pieces[0].Move].Names)
	}
	// Output:
	// 0 left to spare [films/dune.mkv]
	// 1 right to left [music/blue.flac]
	// 2 spare to right [films/dune.mkv]
}

// The drained copy goes to the host that has none.
func ExampleDrain() {
	disks := []planner.Disk{
		{Name: "old", Host: "ash"}, {Name: "mirror", Host: "birch"},
		{Name: "beside-mirror", Host: "birch"}, {Name: "new", Host: "cedar"},
	}
	current := []planner.Copy{{Item: "db", Size: 10, Space: 10, Disk: 0}, {Item: "db", Size: 10, Space: 10, Disk: 1}}
	rows, _, err := planner.Drain(context.Background(), disks, current, []int32{0}, planner.Selection{})
	if err != nil {
		log.Fatal(err)
	}
	for _, row := range rows {
		fmt.Println(row.Item, disks[row.Disk].Name)
	}
	// Output:
	// db mirror
	// db new
}

func ExampleRebalance() {
	disks := []planner.Disk{{Name: "full", Capacity: 100}, {Name: "empty", Capacity: 100}}
	current := []planner.Copy{
		{Item: "a", Size: 50, Space: 50}, {Item: "b", Size: 30, Space: 30}, {Item: "c", Size: 15, Space: 15},
	}
	rows, _, err := planner.Rebalance(context.Background(), disks, current, 0.05, planner.Selection{Exclude: []string{"a"}})
	if err != nil {
		log.Fatal(err)
	}
	for _, row := range rows {
		fmt.Println(row.Item, disks[row.Disk].Name)
	}
	// Output:
	// b empty
	// c empty
}
