package scan

import (
	"cmp"
	"context"
	"fmt"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/fleet"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// lostAndFound belongs to the filesystem, so the directory itself is never an item.
const lostAndFound = "lost+found"

// diskScan gathers the pages of one disk's scan.
type diskScan struct {
	number int32
	record *statev1.Disk
	// byID holds every registered disk, so that one which shows through another is noticed.
	byID map[string]*statev1.Disk

	pages     [][]planner.Copy
	folders   map[string]*linkv1.Folder
	pinned    map[string]*linkv1.Pinned
	unscanned []Unscanned
	// counted holds the inodes with several names whose space is in used.
	counted           map[uint64]bool
	used, total, free int64
	filesystem        *linkv1.Filesystem
}

func newDiskScan(number int32, record *statev1.Disk, byID map[string]*statev1.Disk) *diskScan {
	return &diskScan{
		number:  number,
		record:  record,
		byID:    byID,
		folders: map[string]*linkv1.Folder{},
		pinned:  map[string]*linkv1.Pinned{},
		counted: map[uint64]bool{},
	}
}

func (d *diskScan) run(ctx context.Context, agents *fleet.Fleet, scope Scope, phase *progress.Phase) error {
	request := &linkv1.ScanRequest{Disk: d.record.Name, Subvolumes: scope.Subvolumes, Times: scope.Times}

	// A cap counts everything on the disk.
	if d.record.Capacity == 0 {
		request.Roots = scope.Roots
		request.OnlyMeasure = scope.OnlyMeasure
	}

	// The agent's client would give a refusal of ours another code.
	var refusal error
	err := agents.Scan(ctx, request, func(page *linkv1.ScanResponse) error {
		before := d.used
		refusal = d.addPage(page)
		phase.Add(len(page.NameLengths)+len(page.Folders), d.used-before)
		return refusal
	})
	if err := cmp.Or(refusal, err); err != nil {
		return err
	}

	agents.NoteScan(d.record.Name, d.used)
	return nil
}

func (d *diskScan) addPage(page *linkv1.ScanResponse) error {
	copies, err := d.readCopies(page)
	if err != nil {
		return err
	}
	if err := d.checkSeparate(page); err != nil {
		return err
	}

	for _, folder := range page.Folders {
		name := string(folder.Name)
		d.folders[name] = folder
		if !folder.Filled && name != lostAndFound {
			copies = append(copies, planner.Copy{Item: name, Disk: d.number, Kind: planner.Directory, Links: 1})
		}
	}
	d.pages = append(d.pages, copies)

	for _, u := range page.Unscanned {
		if string(u.Name) != lostAndFound {
			reason := fmt.Sprintf("disk %s: %s", d.record.Name, u.Reason)
			d.unscanned = append(d.unscanned, Unscanned{Disk: d.record.Name, Problem: problem.With(string(u.Name), reason)})
		}
	}
	for _, pin := range page.Pinned {
		d.pinned[string(pin.Name)] = pin
	}

	d.total = page.Total
	d.free = page.Free
	d.filesystem = page.Filesystem
	return nil
}

func (d *diskScan) readCopies(page *linkv1.ScanResponse) ([]planner.Copy, error) {
	names, ok := link.CutNames(page.Names, page.NameLengths)
	n := len(names)
	if !ok || len(page.Kinds) != n || len(page.Sizes) != n || len(page.Spaces) != n || len(page.Inodes) != n || len(page.Links) != n {
		return nil, problem.Impossible("the agent of disk %s sent a garbled scan", d.record.Name)
	}

	copies := make([]planner.Copy, n)
	for i, name := range names {
		copies[i] = planner.Copy{
			Item:  name,
			Disk:  d.number,
			Kind:  planner.Kind(page.Kinds[i]),
			Size:  max(page.Sizes[i], 0),
			Space: max(page.Spaces[i], 0),
			Inode: page.Inodes[i],
			Links: page.Links[i],
		}
		if isFirstName(&copies[i], d.counted) {
			d.used += copies[i].Space
		}
	}

	if len(page.Times) == 3*n {
		addTimes(copies, page.Times)
	}
	return copies, nil
}

func addTimes(copies []planner.Copy, column []int64) {
	times := make([]planner.Times, len(copies))
	for i := range copies {
		times[i] = planner.Times{Mtime: column[3*i], Atime: column[3*i+1], Ctime: column[3*i+2]}
		copies[i].Times = &times[i]
	}
}

// checkSeparate refuses a disk that shows the files of another.
func (d *diskScan) checkSeparate(page *linkv1.ScanResponse) error {
	for _, u := range page.Unscanned {
		if inner := d.byID[u.Nested]; inner != nil {
			return problem.Invalid("disk %s lies inside disk %s, at %q: %s and %s show the same files",
				inner.Name, d.record.Name, u.Name, inner.Path, d.record.Path)
		}
	}

	for _, backing := range page.Backing {
		for _, id := range backing.Disks {
			if other := d.byID[id]; other != nil && other.Name != d.record.Name {
				return problem.Invalid("disk %s (%s) shows the files of %s, which is part of disk %s (%s); name only one of the two",
					d.record.Name, d.record.Path, backing.Path, other.Name, other.Path)
			}
		}
	}
	return nil
}
