package planner_test

import (
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/drover/drover/planner"
)

func TestATargetPaysForBlocksFoldersAndInodes(t *testing.T) {
	current := slices.Concat(files("new/deep/", 3, 10, a), files("old/", 2, 10, a), file("old/there", 10, b))
	cases := map[string]struct {
		disk planner.Disk
		want *planner.SpaceError
		end  int64
	}{
		"blocks fit":        {disk: planner.Disk{Capacity: 600, BlockSize: 100}, end: 600},
		"blocks do not":     {disk: planner.Disk{Capacity: 599, BlockSize: 100}, want: &planner.SpaceError{Short: 1}},
		"two folders fit":   {disk: planner.Disk{Capacity: 260, FolderSize: 100}, end: 260},
		"folders do not":    {disk: planner.Disk{Capacity: 259, FolderSize: 100}, want: &planner.SpaceError{Short: 1}},
		"seven inodes fit":  {disk: planner.Disk{CountsInodes: true, FreeInodes: 7}, end: 60},
		"six do not":        {disk: planner.Disk{CountsInodes: true, FreeInodes: 6}, want: &planner.SpaceError{Inodes: 1}},
		"a reserve is kept": {disk: planner.Disk{Capacity: 100, Reserve: 45}, want: &planner.SpaceError{Short: 5}},
	}

	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			plan, err := planner.Build(t.Context(), []planner.Disk{{}, c.disk}, slices.Clone(current), to(".", b), planner.Options{})

			if c.want != nil {
				got, _ := errors.AsType[*planner.SpaceError](err)
				if got == nil || *got != *c.want {
					t.Fatalf("got %v, want %v", err, c.want)
				}
				return
			}
			if err != nil || plan.Disks[b].End != c.end {
				t.Fatalf("got %+v and %v, want an end of %d", plan, err, c.end)
			}
		})
	}
}

func TestCompressedDataLeavesLittleAndArrivesWhole(t *testing.T) {
	disks := disksOf(100, 1000)
	disks[a].Savings = 0.9

	plan := build(t, disks, files("log", 4, 200, a), to(".", b), planner.Options{})
	if plan.Disks[a].Now != 80 || plan.Disks[a].End != 0 || plan.Disks[b].End != 800 {
		t.Errorf("got %+v", plan.Disks)
	}
}

func TestClosedDisksReceiveNothing(t *testing.T) {
	for _, state := range []string{"cordoned", "read-only"} {
		disks := disksOf(1000, 1000, 1000)
		disks[b].Cordoned = state == "cordoned"
		disks[b].ReadOnly = state == "read-only"
		current := slices.Concat(files("f", 8, 100, a), files("kept", 9, 100, b))

		drained, _, err := planner.Drain(t.Context(), disks, current, []int32{a}, planner.Selection{})
		balanced, _, balanceErr := planner.Rebalance(t.Context(), disks, current, 0.02, planner.Selection{})
		if err != nil || balanceErr != nil || len(drained) != 8 || len(balanced) != 4 {
			t.Fatalf("%s: got %v, %v, %v and %v", state, drained, err, balanced, balanceErr)
		}
		for _, row := range slices.Concat(drained, balanced) {
			if row.Disk != c || row.Item[0] != 'f' {
				t.Errorf("%s: got the row %+v", state, row)
			}
		}

		_, err = planner.Build(t.Context(), disks, current, to("f00000", b), planner.Options{})
		if err == nil || !strings.Contains(err.Error(), state) {
			t.Errorf("%s: a written row got %v", state, err)
		}
	}
}

func TestADrainStaysWithinBlocksAndInodes(t *testing.T) {
	ctx := t.Context()
	rapid.Check(t, func(t *rapid.T) {
		disks := disksOf(0, 1, 1, 1)
		for i := 1; i < len(disks); i++ {
			disks[i].Capacity = rapid.Int64Range(1, 4000).Draw(t, "capacity")
			disks[i].BlockSize = rapid.SampledFrom([]int64{0, 16, 256}).Draw(t, "block")
			disks[i].FolderSize = disks[i].BlockSize
			disks[i].CountsInodes = true
			disks[i].FreeInodes = rapid.Int64Range(0, 40).Draw(t, "inodes")
		}

		var current []planner.Copy
		for i := range rapid.IntRange(1, 40).Draw(t, "files") {
			folder := rapid.SampledFrom([]string{"", "x/", "x/y/", "x/y.z/", "x/y/z/", "w/"}).Draw(t, "folder")
			current = append(current, file(fmt.Sprint(folder, i), rapid.Int64Range(0, 300).Draw(t, "size"), a)...)
		}

		selection := planner.Selection{Fixed: []planner.Row{}, KeepTogether: rapid.IntRange(0, 2).Draw(t, "depth")}
		rows, problems, err := planner.Drain(ctx, disks, current, []int32{a}, selection)
		if err != nil || len(rows)+len(problems) != len(current) {
			t.Fatalf("%d rows and %d problems for %d files: %v", len(rows), len(problems), len(current), err)
		}

		plan, err := planner.Build(ctx, disks, current, rows, planner.Options{Exact: true})
		if err != nil {
			t.Fatalf("the drain's target was refused: %v", err)
		}
		for disk := int32(1); int(disk) < len(disks); disk++ {
			bytes, inodes := usedUp(&disks[disk], disk, plan)
			if bytes > disks[disk].Capacity || inodes > disks[disk].FreeInodes || bytes != plan.Disks[disk].End {
				t.Fatalf("%d bytes and %d inodes on %+v, which the plan gives %+v", bytes, inodes, disks[disk], plan.Disks[disk])
			}
		}
	})
}

// usedUp counts what a plan puts on an empty disk.
func usedUp(disk *planner.Disk, number int32, plan *planner.Plan) (bytes, inodes int64) {
	folders := map[string]bool{}
	for _, m := range plan.Moves {
		if m.Route.Target[0] != number {
			continue
		}

		inodes++
		for taken := int64(0); taken < m.Size; taken += max(disk.BlockSize, 1) {
			bytes += max(disk.BlockSize, 1)
		}
		for folder := path.Dir(m.Names[0]); folder != "."; folder = path.Dir(folder) {
			folders[folder] = true
		}
	}
	return bytes + int64(len(folders))*disk.FolderSize, inodes + int64(len(folders))
}
