package coloring_test

import (
	"context"
	"errors"
	"fmt"
	"log"

	"github.com/drover/drover/coloring"
)

// No disk has more than two transfers, but only one side of the triangle can
// run at a time.
func ExampleScheduleTransfers() {
	slots := []int{1, 1, 1}
	transfers := []coloring.Edge{{U: 0, V: 1}, {U: 1, V: 2}, {U: 2, V: 0}}
	s, err := coloring.ScheduleTransfers(context.Background(), slots, transfers, coloring.Auto)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(s.Rounds, "rounds; disks", s.Bottleneck, "need", s.LowerBound)
	// Output: 3 rounds; disks [0 1 2] need 3
}

func ExampleVertexError() {
	disks, slots := []string{"sda", "sdb"}, []int{1, 2}
	transfers := []coloring.Edge{{U: 0, V: 1}, {U: 1, V: 0}}
	err := coloring.ValidateSchedule(slots, transfers, []int32{0, 0}, 1)
	if fault, ok := errors.AsType[*coloring.VertexError](err); ok {
		fmt.Println("disk", disks[fault.Vertex], fault.Reason)
	}
	// Output: disk sda has 2 transfers in round 0 but slots for 1
}

// Each node has two radios, yet a third channel helps.
func ExampleAssignChannels() {
	radios := []int{2, 2, 2}
	links := []coloring.Edge{{U: 0, V: 1}, {U: 1, V: 2}, {U: 2, V: 0}}
	for channels := 1; channels <= 3; channels++ {
		a, err := coloring.AssignChannels(context.Background(), radios, channels, links, coloring.ChannelOptions{})
		if err != nil {
			log.Fatal(err)
		}
		fmt.Printf("%d: %d conflicts, gap %g\n", channels, a.Conflicts, a.Gap())
	}
	// Output:
	// 1: 12 conflicts, gap 0
	// 2: 8 conflicts, gap 0
	// 3: 6 conflicts, gap 0
}
