package planner_test

import (
	"flag"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/planner"
)

// TestMain fixes rapid's seed. Pass -rapid.seed to explore others.
func TestMain(m *testing.M) {
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "500", "rapid.nofailfile": "true"} {
		if err := flag.Set(name, value); err != nil {
			panic(err)
		}
	}
	os.Exit(m.Run())
}

// failer is what testing.T and rapid.T have in common.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

const (
	a int32 = iota
	b
	c
	d
)

// disksOf returns one disk for each capacity, named from "a".
func disksOf(capacities ...int64) []planner.Disk {
	var disks []planner.Disk
	for i, capacity := range capacities {
		disks = append(disks, planner.Disk{Name: string(rune('a' + i)), Slots: 1, Capacity: capacity})
	}
	return disks
}

func file(item string, size int64, disks ...int32) []planner.Copy {
	var copies []planner.Copy
	for _, disk := range disks {
		copies = append(copies, planner.Copy{Item: item, Size: size, Space: size, Disk: disk})
	}
	return copies
}

// files returns n files on one disk, named by the prefix and a number.
func files(prefix string, n int, size int64, disk int32) []planner.Copy {
	var copies []planner.Copy
	for i := range n {
		copies = append(copies, file(fmt.Sprintf("%s%05d", prefix, i), size, disk)...)
	}
	return copies
}

// linked returns some of the names of one file of 100 bytes that has the given number of links.
func linked(disk int32, links uint32, names ...string) []planner.Copy {
	var copies []planner.Copy
	for _, name := range names {
		copies = append(copies, planner.Copy{Item: name, Size: 100, Space: 100, Disk: disk, Inode: 7, Links: links})
	}
	return copies
}

func to(item string, disks ...int32) []planner.Row {
	var rows []planner.Row
	for _, disk := range disks {
		rows = append(rows, planner.Row{Item: item, Disk: disk})
	}
	return rows
}

// summary describes the moves as "x+y:a>b" and the problems as "x!", in one line.
func summary(disks []planner.Disk, plan *planner.Plan) string {
	names := func(list []int32) (s string) {
		for _, disk := range list {
			s += disks[disk].Name
		}
		return s
	}
	var parts []string
	for _, m := range plan.Moves {
		parts = append(parts, strings.Join(m.Names, "+")+":"+names(m.Route.Holders)+">"+names(m.Route.Target))
	}
	for _, p := range plan.Problems {
		if parts = append(parts, p.Item+"!"); p.Waits >= 0 {
			parts[len(parts)-1] += disks[p.Waits].Name
		}
	}
	return strings.Join(parts, " ")
}

// outcome returns the disks of every item once the plan has run.
func outcome(current []planner.Copy, plan *planner.Plan) map[string][]int32 {
	where := map[string][]int32{}
	for _, held := range current {
		where[held.Item] = append(where[held.Item], held.Disk)
		slices.Sort(where[held.Item])
	}
	for _, m := range plan.Moves {
		for _, name := range m.Names {
			where[name] = m.Route.Target
		}
	}
	return where
}
