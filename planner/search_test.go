package planner_test

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/planner"
)

// smallDrain is a layout of a few items, whose first disks are drained.
type smallDrain struct {
	disks   []planner.Disk
	current []planner.Copy
	drained []int32
}

func newSmallDrain(rng *rand.Rand) smallDrain {
	s := smallDrain{disks: disksOf(make([]int64, 5+rng.IntN(2))...), drained: []int32{a, b}[:1+rng.IntN(2)]}
	for i := range s.disks {
		host := rng.IntN(4)
		s.disks[i].Host = fmt.Sprint(host)
		s.disks[i].Rack = fmt.Sprint(host / 2)
		s.disks[i].BlockSize = []int64{0, 4}[rng.IntN(2)]
		s.disks[i].FolderSize = []int64{0, 3}[rng.IntN(2)]
		s.disks[i].CountsInodes = rng.IntN(4) == 0
		s.disks[i].FreeInodes = rng.Int64N(5)
		s.disks[i].Capacity = 1 + rng.Int64N(60)
	}

	for item := range 2 + rng.IntN(4) {
		holders := []int32{s.drained[rng.IntN(len(s.drained))], rng.Int32N(int32(len(s.disks))), rng.Int32N(int32(len(s.disks)))}
		slices.Sort(holders)
		name := fmt.Sprintf("%d/%d", rng.IntN(2), item)
		s.current = append(s.current, file(name, 1+rng.Int64N(20), slices.Compact(holders)...)...)
	}
	for _, held := range s.current {
		s.disks[held.Disk].Capacity += s.disks[held.Disk].Takes(held.Space)
	}
	return s
}

// judge returns the hosts that a target loses, times 100, plus the racks; or false if it does not fit.
func (s smallDrain) judge(target map[string][]int32) (lost int, fits bool) {
	type folderOn struct {
		disk int32
		name byte
	}
	bytes := make([]int64, len(s.disks))
	inodes := make([]int64, len(s.disks))
	folders := map[folderOn]bool{}
	for _, held := range s.current {
		bytes[held.Disk] += s.disks[held.Disk].Takes(held.Space)
		folders[folderOn{held.Disk, held.Item[0]}] = true
	}

	for item, holders := range outcome(s.current, &planner.Plan{}) {
		size := s.current[slices.IndexFunc(s.current, func(c planner.Copy) bool { return c.Item == item })].Size
		for _, disk := range target[item] {
			if slices.Contains(holders, disk) {
				continue
			}
			bytes[disk] += s.disks[disk].Takes(size)
			inodes[disk]++
			if !folders[folderOn{disk, item[0]}] {
				folders[folderOn{disk, item[0]}] = true
				bytes[disk] += s.disks[disk].FolderSize
				inodes[disk]++
			}
		}

		hosts, racks := domains(s.disks, holders)
		hostsAfter, racksAfter := domains(s.disks, target[item])
		lost += 100*max(hosts-hostsAfter, 0) + max(racks-racksAfter, 0)
	}

	for i, disk := range s.disks {
		if bytes[i] > disk.Capacity || disk.CountsInodes && inodes[i] > disk.FreeInodes {
			return 0, false
		}
	}
	return lost, true
}

// bruteForce returns the least that any target loses, with the copies from next on still to be placed.
func (s smallDrain) bruteForce(next int, target map[string][]int32) int {
	if next == len(s.current) {
		if lost, fits := s.judge(target); fits {
			return lost
		}
		return math.MaxInt
	}

	held := s.current[next]
	least := math.MaxInt
	for disk := int32(len(s.drained)); int(disk) < len(s.disks); disk++ {
		before := target[held.Item]
		if disk != held.Disk && !slices.Contains(s.drained, held.Disk) || slices.Contains(before, disk) {
			continue
		}

		target[held.Item] = append(slices.Clone(before), disk)
		least = min(least, s.bruteForce(next+1, target))
		target[held.Item] = before
	}
	return least
}

func TestSmallDrainsMatchBruteForce(t *testing.T) {
	seen := map[string]int{}
	for seed := range uint64(1500) {
		s := newSmallDrain(rand.New(rand.NewPCG(seed, 17)))
		want := s.bruteForce(0, map[string][]int32{})

		rows, problems, err := planner.Drain(t.Context(), s.disks, s.current, s.drained, planner.Selection{})
		if want == math.MaxInt {
			seen["impossible"]++
			if len(problems) == 0 && !strings.Contains(fmt.Sprint(err), "no way exists") {
				t.Fatalf("seed %d has no answer, and got %v, %v", seed, rows, err)
			}
			continue
		}
		if err != nil || len(problems) > 0 {
			t.Fatalf("seed %d has an answer, and got %v, %v", seed, problems, err)
		}

		plan := build(t, s.disks, s.current, rows, planner.Options{Exact: true})
		if lost, fits := s.judge(outcome(s.current, plan)); !fits || lost != want {
			t.Fatalf("seed %d: fits %v and loses %d, where %d is the least", seed, fits, lost, want)
		}
		seen[fmt.Sprint("loses ", want > 0)]++
	}

	if min(seen["impossible"], seen["loses true"], seen["loses false"]) < 100 {
		t.Errorf("the layouts are one-sided: %v", seen)
	}
}

// tightDrain works backwards from an answer that has every item on three hosts, and every disk so full.
func tightDrain(rng *rand.Rand, hosts, perHost int32, full float64) (disks []planner.Disk, current []planner.Copy) {
	disks = make([]planner.Disk, hosts*perHost)
	for i := range disks {
		disks[i].Host = fmt.Sprint(int32(i) / perHost)
	}

	for item := range 100 * len(disks) {
		size := int64(2e10 * math.Exp(0.7*rng.NormFloat64()))
		var holders []int32
		for len(holders) < 3 {
			disk := 1 + rng.Int32N(int32(len(disks)-1))
			if !slices.ContainsFunc(holders, func(d int32) bool { return d/perHost == disk/perHost }) {
				holders = append(holders, disk)
				disks[disk].Capacity += int64(float64(size) / full)
			}
		}

		if rng.IntN(len(disks)) < 3 && holders[1] >= perHost && holders[2] >= perHost {
			holders[0] = a
		}
		current = append(current, file(fmt.Sprint(item), size, holders...)...)
	}
	return disks, current
}

func TestTightDrainsKeepTheirHosts(t *testing.T) {
	for seed := range uint64(30) {
		shape := [][2]int32{{5, 1}, {4, 3}, {3, 2}}[seed%3]
		disks, current := tightDrain(rand.New(rand.NewPCG(seed, 3)), shape[0], shape[1], 0.99)

		plan := drain(t, disks, current, planner.Selection{})
		if plan.Disks[a].End != 0 {
			t.Fatalf("seed %d: the disk keeps %d bytes", seed, plan.Disks[a].End)
		}
		for _, m := range plan.Moves {
			if hosts, _ := domains(disks, m.Route.Target); hosts != 3 {
				t.Fatalf("seed %d: item %s ends on %d hosts", seed, m.Names[0], hosts)
			}
		}
	}
}

func TestRefusalSaysWhetherAnAnswerMayExist(t *testing.T) {
	for name, test := range map[string]struct {
		room int64
		want string
	}{
		"too much data":         {4_900, `no way exists to fit everything on b, c; left without a place: "00098", "00099", "00100"`},
		"the gaps would add up": {5_050, `no way was found to fit everything on b, c, though one may exist; left without a place: "00100"`},
	} {
		disks := disksOf(0, test.room, test.room)
		_, _, err := planner.Drain(t.Context(), disks, files("", 101, 100, a), []int32{a}, planner.Selection{})
		if _, ok := errors.AsType[*planner.SpaceError](err); !ok || !strings.HasSuffix(err.Error(), test.want) {
			t.Errorf("%s: got %v", name, err)
		}

		verdict, _, _ := strings.Cut(test.want, ";")
		problems := drain(t, disks, files("", 101, 100, a), planner.Selection{Fixed: []planner.Row{}}).Problems
		if len(problems) == 0 || !strings.HasSuffix(problems[0].Reason, verdict) {
			t.Errorf("%s: got %v", name, problems)
		}
	}
}

func rebalanced(t *testing.T, disks []planner.Disk, current []planner.Copy) *planner.Plan {
	t.Helper()
	rows, _, err := planner.Rebalance(t.Context(), disks, current, 0.02, planner.Selection{KeepFree: 0.01})
	if err != nil {
		t.Fatal(err)
	}
	return build(t, disks, current, rows, planner.Options{Exact: true, KeepFree: 0.01})
}

func TestSecondRebalanceMovesNothing(t *testing.T) {
	for seed := range uint64(400) {
		rng := rand.New(rand.NewPCG(seed, 4))
		disks := make([]planner.Disk, 6)
		for i := range disks {
			disks[i] = planner.Disk{Capacity: 2000 << rng.IntN(3), Host: fmt.Sprint(rng.IntN(1 + int(seed%4)))}
		}

		var current []planner.Copy
		used := make([]int64, len(disks))
		for item := range 20 + rng.IntN(60) {
			size := 30 + rng.Int64N(470)
			for _, disk := range rng.Perm(len(disks))[:1+seed%2] {
				if used[disk]+size <= disks[disk].Capacity {
					used[disk] += size
					current = append(current, file(fmt.Sprint(item), size, int32(disk))...)
				}
			}
		}

		where := outcome(current, rebalanced(t, disks, current))
		var after []planner.Copy
		for _, held := range slices.CompactFunc(current, func(x, y planner.Copy) bool { return x.Item == y.Item }) {
			after = append(after, file(held.Item, held.Size, where[held.Item]...)...)
		}
		if again := rebalanced(t, disks, after); len(again.Moves) > 0 {
			t.Fatalf("seed %d: a second rebalance moves %d items", seed, len(again.Moves))
		}
	}
}

func TestNearerDisksAreChosen(t *testing.T) {
	// Each full disk has an empty one on its host, or else in its rack.
	places := [][2]string{{"1", "x"}, {"2", "x"}, {"3", "y"}, {"4", "y"}, {"2", "x"}, {"1", "x"}}
	want := map[int32]int32{0: 5, 1: 4, 2: 3}

	var disks []planner.Disk
	for _, place := range places {
		disks = append(disks, planner.Disk{Capacity: 1000, Host: place[0], Rack: place[1]})
	}
	plan := rebalanced(t, disks, slices.Concat(files("a", 80, 10, a), files("b", 80, 10, b), files("c", 80, 10, c)))
	for _, m := range plan.Moves {
		if hop := m.Route.Hops[0]; hop.To != want[hop.From] {
			t.Fatalf("a rebalance sends from disk %d to %d", hop.From, hop.To)
		}
	}

	// Two destinations are enough for one source.
	plan = drain(t, disks, files("a", 80, 10, a), planner.Selection{})
	if far := plan.Disks[c].BytesIn + plan.Disks[d].BytesIn; far > 0 || plan.Disks[5].BytesIn < 390 {
		t.Errorf("a drain sends %d bytes to another rack, and %d within the host", far, plan.Disks[5].BytesIn)
	}
}
