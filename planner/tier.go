package planner

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
)

// Order says which files leave a fast disk first.
type Order uint8

// The first three put the oldest first, by that time. BySize puts the largest first, and takes ages from the mtime.
const (
	ByMtime Order = iota
	ByAtime
	ByCtime
	BySize
)

// Times are a copy's, in Unix seconds.
type Times struct{ Mtime, Atime, Ctime int64 }

// Tiering says which files [Tier] moves. Hard-linked names and kept-together
// folders count as one file, which is as young as the youngest of them.
type Tiering struct {
	Sources []int32
	// Excess holds, for a source that is too full, the bytes that it has to give back.
	Excess map[int32]int64
	// Files whose time is before OldBefore move whatever the fill, and none moves whose time is before NotBefore. Either may be nil.
	OldBefore, NotBefore *int64
	// MaxSize is no limit if it is 0.
	MinSize, MaxSize int64
	By               Order
}

// tierRounds bounds how often files without a destination make way for younger ones.
const tierRounds = 8

// coldFile is a unit that may leave a fast disk.
type coldFile struct {
	unit
	disk int32
	// held is the space that it gives back.
	time, size, held int64
}

// Tier works out rows that move cold files off fast disks, for [Build] with [Options.Exact]. It chooses
// destinations as [Drain] does. The last result holds the bytes by which a source misses its [Tiering.Excess].
// It sorts current in place.
func Tier(ctx context.Context, disks []Disk, current []Copy, tiering Tiering, selection Selection) ([]Row, []Problem, map[int32]int64, error) {
	p, err := newPlacement(ctx, disks, current, selection)
	if err != nil {
		return nil, nil, nil, err
	}
	if err := p.checkDisks(tiering.Sources); err != nil {
		return nil, nil, nil, err
	}

	t := &tierer{placement: p, tiering: &tiering, excess: map[int32]int64{}}
	for disk, bytes := range tiering.Excess {
		t.excess[disk] = bytes - (p.used[disk] - p.fill[disk]) // less what the fixed rows take away
	}
	if err := t.findCold(); err != nil {
		return nil, nil, nil, err
	}

	rows, problems, err := t.place(ctx, selection)
	if err != nil {
		return nil, nil, nil, err
	}

	missed := map[int32]int64{}
	for disk, bytes := range t.excess {
		if bytes > 0 {
			missed[disk] = bytes
		}
	}
	return rows, problems, missed, nil
}

type tierer struct {
	*placement
	tiering *Tiering
	// excess is what each source still has to give back.
	excess map[int32]int64
	// waiting holds the files that may move and have not been tried, the first to go first.
	waiting []coldFile
}

func (t *tierer) findCold() error {
	// A layout table has no kinds. It shows an empty directory as an item with neither bytes nor times.
	hasTimes := func(c Copy) bool { return c.Times.of(t.tiering.By) != NoTime }
	isTimed := slices.ContainsFunc(t.copies, hasTimes)

	var chosen []int32
	for i := range int32(len(t.copies)) {
		c := &t.copies[i]
		isDirectory := c.Kind == Directory || (isTimed && c.Size == 0 && !hasTimes(*c))
		if !isDirectory && t.at[i] != merged && !t.fixed[i] && slices.Contains(t.tiering.Sources, c.Disk) && t.selects(c.Item) {
			chosen = append(chosen, i)
		}
	}

	tied := t.tiedToOthers(chosen)
	units := t.units(chosen)
	t.waiting = make([]coldFile, 0, len(units))
	for _, u := range units {
		// A folder of which one file has to stay, stays together.
		if slices.ContainsFunc(u.copies, func(i int32) bool { return tied[i] || t.isSkipped(i) }) {
			continue
		}

		file, err := t.describe(u)
		if err != nil {
			return err
		}
		if t.tiering.admits(&file) {
			t.waiting = append(t.waiting, file)
		}
	}

	slices.SortFunc(t.waiting, t.tiering.compare)
	return nil
}

func (p *placement) isSkipped(i int32) bool { return p.Skip != nil && p.Skip(p.copies[i].Item) }

// tiedToOthers marks the chosen copies that have hard-linked names which are not chosen. chosen is in order.
func (p *placement) tiedToOthers(chosen []int32) map[int32]bool {
	isLeftOut := func(i int32) bool {
		_, found := slices.BinarySearch(chosen, i)
		return !found
	}

	tied := map[int32]bool{}
	for names := range p.inodes() {
		if int(p.copies[names[0]].Links) > len(names) || slices.ContainsFunc(names, isLeftOut) {
			for _, i := range names {
				tied[i] = true
			}
		}
	}
	return tied
}

func (t *tierer) describe(u unit) (coldFile, error) {
	file := coldFile{unit: u, disk: t.source(u), held: t.heldBy(u), time: math.MinInt64}
	needsTimes := t.tiering.By != BySize || t.tiering.OldBefore != nil || t.tiering.NotBefore != nil

	for _, i := range u.copies {
		c := &t.copies[i]
		if !t.isFurtherName(i) {
			file.size += c.Size
		}

		time := c.Times.of(t.tiering.By)
		if time == NoTime && needsTimes {
			return file, fmt.Errorf("item %q has no %s", c.Item, timeNames[t.tiering.By])
		}
		file.time = max(file.time, time)
	}
	return file, nil
}

// NoTime stands for one of a copy's times that is not known.
const NoTime = math.MinInt64

var timeNames = [...]string{ByMtime: "mtime", ByAtime: "atime", ByCtime: "ctime", BySize: "mtime"}

// of takes nil for times that are not known.
func (t *Times) of(by Order) int64 {
	switch {
	case t == nil:
		return NoTime
	case by == ByAtime:
		return t.Atime
	case by == ByCtime:
		return t.Ctime
	}
	return t.Mtime
}

func (t *Tiering) admits(file *coldFile) bool {
	tooOld := t.NotBefore != nil && file.time < *t.NotBefore
	return !tooOld && file.size >= t.MinSize && (t.MaxSize == 0 || file.size <= t.MaxSize)
}

func (t *Tiering) isDue(file *coldFile) bool { return t.OldBefore != nil && file.time < *t.OldBefore }

// compare puts the files that are due first, since they count towards the excess too.
func (t *Tiering) compare(a, b coldFile) int {
	if dueA := t.isDue(&a); dueA != t.isDue(&b) {
		if dueA {
			return -1
		}
		return 1
	}

	if t.By == BySize && a.size != b.size {
		return cmp.Compare(b.size, a.size)
	}
	if a.time != b.time {
		return cmp.Compare(a.time, b.time)
	}
	return cmp.Compare(a.copies[0], b.copies[0])
}

// place has a drain find destinations for the next files, until those that found one are enough.
func (t *tierer) place(ctx context.Context, selection Selection) (rows []Row, problems []Problem, err error) {
	rows = append([]Row{}, selection.Fixed...)

	for range tierRounds {
		files := t.takeNext()
		if len(files) == 0 {
			break
		}

		var refused []Problem
		rows, refused, err = t.drain(ctx, files, rows, selection)
		if err != nil {
			return nil, nil, err
		}
		problems = append(problems, t.takeBack(files, refused)...)
	}
	return rows, problems, nil
}

// takeNext returns the files that are due, and just enough others to make up each disk's excess.
func (t *tierer) takeNext() []coldFile {
	files := make([]coldFile, 0, len(t.waiting))
	t.waiting = slices.DeleteFunc(t.waiting, func(file coldFile) bool {
		disk := file.disk
		if t.excess[disk] <= 0 && !t.tiering.isDue(&file) {
			return false
		}

		if _, tooFull := t.excess[disk]; tooFull {
			t.excess[disk] -= file.held
		}
		files = append(files, file)
		return true
	})
	return files
}

func (t *tierer) drain(ctx context.Context, files []coldFile, fixed []Row, selection Selection) ([]Row, []Problem, error) {
	// The copies are in order, and stay so.
	selection.only = make([]bool, len(t.copies))
	for _, file := range files {
		for _, i := range file.copies {
			selection.only[i] = true
		}
	}

	selection.Include = nil
	selection.Exclude = nil
	selection.Skip = nil
	selection.Fixed = fixed
	return Drain(ctx, t.disks, t.copies, t.tiering.Sources, selection)
}

// takeBack counts the files that found no destination as staying. It returns the problems of those that were due.
func (t *tierer) takeBack(files []coldFile, refused []Problem) (problems []Problem) {
	if len(refused) == 0 {
		return nil
	}
	byItem := map[string]Problem{}
	for _, problem := range refused {
		byItem[problem.Item] = problem
	}

	for _, file := range files {
		if _, stays := byItem[t.copies[file.copies[0]].Item]; !stays {
			continue
		}

		disk := file.disk
		if _, tooFull := t.excess[disk]; tooFull {
			t.excess[disk] += file.held
		}
		if !t.tiering.isDue(&file) {
			continue
		}
		for _, i := range file.copies {
			problems = append(problems, byItem[t.copies[i].Item])
		}
	}
	return problems
}
