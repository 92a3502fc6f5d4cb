package planner_test

import (
	"fmt"
	"maps"
	"math"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/drover/drover/planner"
)

// aged returns a file of 100 bytes on disk a, with all its times at the given second.
func aged(item string, second int64) []planner.Copy {
	copies := file(item, 100, a)
	copies[0].Times = &planner.Times{Mtime: second, Atime: -second, Ctime: second}
	return copies
}

func itemsIn(rows []planner.Row) string {
	set := map[string]bool{}
	for _, row := range rows {
		set[row.Item] = true
	}
	return strings.Join(slices.Sorted(maps.Keys(set)), " ")
}

func TestTierChoosesTheColdest(t *testing.T) {
	excess := func(bytes int64) map[int32]int64 { return map[int32]int64{a: bytes} }
	busy := func(item string) bool { return item == "f/1" }

	for name, test := range map[string]struct {
		tiering   planner.Tiering
		selection planner.Selection
		want      string
		missed    int64
	}{
		"just enough":           {tiering: planner.Tiering{Excess: excess(101)}, want: "f/1 g/2"},
		"no reason":             {},
		"by age":                {tiering: planner.Tiering{OldBefore: new(int64(3))}, want: "f/1 g/2"},
		"either reason":         {tiering: planner.Tiering{OldBefore: new(int64(2)), Excess: excess(300)}, want: "f/1 g/2 g/3"},
		"not the too old":       {tiering: planner.Tiering{NotBefore: new(int64(2)), Excess: excess(1)}, want: "g/2"},
		"by atime":              {tiering: planner.Tiering{By: planner.ByAtime, Excess: excess(1)}, want: "f/9"},
		"too small":             {tiering: planner.Tiering{MinSize: 101, Excess: excess(1)}, missed: 1},
		"too large":             {tiering: planner.Tiering{MaxSize: 99, Excess: excess(1)}, missed: 1},
		"the next for the busy": {tiering: planner.Tiering{Excess: excess(1)}, selection: planner.Selection{Skip: busy}, want: "g/2"},
		"a folder is as young as its youngest": {
			tiering: planner.Tiering{Excess: excess(1)}, selection: planner.Selection{KeepTogether: 1}, want: "g/2 g/3",
		},
		"the excluded count": {
			tiering: planner.Tiering{Excess: excess(250)}, selection: planner.Selection{Exclude: []string{"/f"}}, want: "g/2 g/3", missed: 50,
		},
	} {
		current := slices.Concat(aged("f/1", 1), aged("g/2", 2), aged("g/3", 3), aged("f/9", 9))
		test.tiering.Sources = []int32{a}

		rows, _, missed, err := planner.Tier(t.Context(), disksOf(0, 0), current, test.tiering, test.selection)
		if got := itemsIn(rows); err != nil || got != test.want || missed[a] != test.missed {
			t.Errorf("%s: moves %q and misses by %d, want %q and %d: %v", name, got, missed[a], test.want, test.missed, err)
		}
	}
}

func TestTierJoinsAFolderToItsOtherPart(t *testing.T) {
	current := slices.Concat(aged("show/2", 1), file("show/1", 500, c))
	tiering := planner.Tiering{Sources: []int32{a}, OldBefore: new(int64(5))}

	rows, _, _, err := planner.Tier(t.Context(), disksOf(1000, 1000, 1000), current, tiering, planner.Selection{KeepTogether: 1})
	if err != nil || !slices.Equal(rows, to("show/2", c)) {
		t.Errorf("rows %v, %v", rows, err)
	}
}

func TestTierKeepsHardLinksWhole(t *testing.T) {
	current := linked(a, 2, "media/x", "seeds/x")
	for i := range current {
		current[i].Times = &planner.Times{}
	}
	tiering := planner.Tiering{Sources: []int32{a}, OldBefore: new(int64(5))}

	for exclude, want := range map[string]string{"none": "media/x seeds/x", "seeds": ""} {
		rows, _, _, err := planner.Tier(t.Context(), disksOf(0, 0), current, tiering, planner.Selection{Exclude: []string{exclude}})
		if got := itemsIn(rows); err != nil || got != want {
			t.Errorf("without %s, it moves %q, want %q: %v", exclude, got, want, err)
		}
	}
}

// fewestToGather tries every home for every folder. held has each folder's bytes on each disk.
func fewestToGather(held [][]int64, room []int64) int64 {
	if len(held) == 0 {
		return 0
	}

	var size int64
	for _, bytes := range held[0] {
		size += bytes
	}

	fewest := int64(math.MaxInt32)
	for home := range room {
		if room[home] >= size {
			room[home] -= size
			fewest = min(fewest, size-held[0][home]+fewestToGather(held[1:], room))
			room[home] += size
		}
	}
	return fewest
}

func TestGatherMovesTheFewestBytesThatFit(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		held := make([][]int64, rapid.IntRange(1, 5).Draw(t, "folders"))
		room := make([]int64, 3)
		var current []planner.Copy

		// Every folder is split, as whole ones are left alone.
		for folder := range held {
			held[folder] = rapid.SliceOfN(rapid.Int64Range(1, 50), 3, 3).Draw(t, "bytes")
			for disk, bytes := range held[folder] {
				current = append(current, file(fmt.Sprintf("f%d/%d", folder, disk), bytes, int32(disk))...)
				room[disk] += bytes
			}
		}
		for disk := range room {
			room[disk] += rapid.Int64Range(0, 60).Draw(t, "free")
		}

		want := fewestToGather(held, room)
		rows, problems, _, err := planner.Gather(t.Context(), disksOf(room...), current, 1, planner.Selection{})
		if err != nil || (len(problems) == 0) != (want < math.MaxInt32) {
			t.Fatalf("problems %v, and the fewest bytes are %d: %v", problems, want, err)
		}

		var moved int64
		for _, one := range current {
			if slices.ContainsFunc(rows, func(row planner.Row) bool { return row.Item == one.Item && row.Disk != one.Disk }) {
				moved += one.Size
			}
		}
		if len(problems) == 0 && moved != want {
			t.Fatalf("moves %d bytes, and %d would do", moved, want)
		}
	})
}

func TestGatherKeepsCopiesAndNamesWhatFitsNowhere(t *testing.T) {
	current := slices.Concat(
		file("twice/big", 50, a, b), file("twice/small", 1, b, c),
		file("huge/1", 900, a), file("huge/2", 900, b),
		file("whole/1", 10, c), file("loose", 1, c))
	disks := disksOf(1000, 1000, 1000)

	rows, problems, split, err := planner.Gather(t.Context(), disks, current, 1, planner.Selection{})
	if err != nil || split != 2 || len(problems) != 1 || problems[0].Item != "huge" {
		t.Fatalf("%d are split, with problems %v: %v", split, problems, err)
	}
	if got := summary(disks, build(t, disks, current, rows, planner.Options{Exact: true})); got != "twice/small:bc>ab" {
		t.Errorf("the plan is %q", got)
	}
}

func TestReplicateSpreadsAndKeepsEveryCopy(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		disks := disksOf(0, 0, 0, 0, 0, 0)
		for i := range disks {
			disks[i].Host = fmt.Sprint("host", i/2)
		}
		var current []planner.Copy
		for i, holders := range rapid.SliceOfN(someDisks(6, 3), 1, 8).Draw(t, "holders") {
			current = append(current, file(fmt.Sprint("f", i), 10, holders...)...)
		}
		copies := rapid.IntRange(1, 5).Draw(t, "copies")

		rows, problems, _, err := planner.Replicate(t.Context(), disks, current, copies, planner.Selection{})
		if err != nil || len(problems) > 0 {
			t.Fatalf("%v, %v", problems, err)
		}

		after := outcome(current, build(t, disks, current, rows, planner.Options{Exact: true}))
		for _, one := range current {
			holders := after[one.Item]
			hosts, _ := domains(disks, holders)
			if !slices.Contains(holders, one.Disk) || len(holders) < copies || hosts < min(copies, 3) {
				t.Fatalf("%s was on %d, and ends on %v", one.Item, one.Disk, holders)
			}
		}
	})
}

func TestReplicateServesTheFewestFirst(t *testing.T) {
	current := slices.Concat(file("a-pair", 100, a, b), file("lonely", 100, a))

	rows, problems, shortage, err := planner.Replicate(t.Context(), disksOf(200, 100, 100), current, 3, planner.Selection{})
	if err != nil || !slices.Equal(rows, to("lonely", a, c)) || len(problems) != 2 {
		t.Errorf("rows %v, problems %v: %v", rows, problems, err)
	}
	if !maps.Equal(shortage.Items, map[int]int{1: 1, 2: 1}) {
		t.Errorf("the shortage is %v", shortage)
	}
}

func TestReplicateDoesNotTakeAnOfflineDiskForLost(t *testing.T) {
	disks := disksOf(0, 0, 0)
	disks[c].Unavailable = true

	rows, _, shortage, err := planner.Replicate(t.Context(), disks, file("x", 1, a), 2, planner.Selection{})
	if err != nil || len(rows) > 0 || shortage.Doubtful != 1 {
		t.Errorf("rows %v, shortage %v: %v", rows, shortage, err)
	}
}
