package orchestrator

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// lostAndFound belongs to the filesystem, so the directory itself is never an item.
const lostAndFound = "lost+found"

// scope says how much a survey has to see.
type scope struct {
	// only, if set, names the disks to scan.
	only []string
	// roots, if set, are the only names that matter, with what is beneath them.
	roots [][]byte
}

// survey is the layout as one scan found it.
type survey struct {
	disks  []planner.Disk
	index  map[string]int32
	copies []planner.Copy
	// folders holds each disk's directories by name.
	folders   []map[string]*linkv1.Folder
	unscanned []unscanned
	// pinned holds, for each disk, the items that could not be deleted.
	pinned []map[string]*linkv1.Pinned
}

type unscanned struct {
	disk    int32
	problem *droverv1.Problem
}

// diskIndex adds a disk that is no longer registered as one that is unavailable.
func (s *survey) diskIndex(name string) int32 {
	i, ok := s.index[name]
	if !ok {
		i = int32(len(s.disks))
		s.index[name] = i
		s.disks, s.folders = append(s.disks, planner.Disk{Name: name, Slots: 1, Unavailable: true}), append(s.folders, nil)
		s.pinned = append(s.pinned, nil)
	}
	return i
}

// survey scans the disks that are online. The others are unavailable, never empty.
func (l *leader) survey(ctx context.Context, within scope) (*survey, error) {
	if err := l.settle(ctx); err != nil {
		return nil, err
	}
	records, draining := l.disks(), l.draining()
	s := &survey{index: map[string]int32{}}
	ids := map[string]*statev1.Disk{}
	for _, record := range records {
		ids[record.Id] = record
		s.disks[s.diskIndex(record.Name)] = planner.Disk{
			Name: record.Name, Host: record.Host, Rack: record.Rack, Slots: int(record.SlotsInForce()),
			Bandwidth: record.BandwidthInForce(0), Draining: draining[record.Name], Unavailable: true,
		}
	}
	var mu sync.Mutex
	var pages [][]planner.Copy
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(fanOut)
	for i, record := range records {
		to := l.registry.status(record.Name).contact
		if to == nil || (within.only != nil && !slices.Contains(within.only, record.Name)) {
			continue
		}
		group.Go(func() error {
			scan := diskScan{disk: int32(i), record: record, ids: ids, folders: map[string]*linkv1.Folder{}, pinned: map[string]*linkv1.Pinned{}}
			if err := scan.run(ctx, to, within.roots); err != nil {
				return err
			}
			l.registry.measured(record.Name, scan.used)
			mu.Lock()
			defer mu.Unlock()
			scan.measure(&s.disks[i])
			s.pinned[i] = scan.pinned
			s.folders[i], s.unscanned, pages = scan.folders, append(s.unscanned, scan.unscanned...), append(pages, scan.pages...)
			return nil
		})
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}
	s.copies = slices.Concat(pages...)
	return s, nil
}

func (l *leader) draining() map[string]bool {
	draining := map[string]bool{}
	l.machine.View(func(s *statev1.State) {
		for _, m := range s.Migrations {
			for _, disk := range m.Draining {
				draining[disk] = draining[disk] || machine.Unfinished(m)
			}
		}
	})
	return draining
}

// diskScan gathers the pages of one disk's scan.
type diskScan struct {
	disk   int32
	record *statev1.Disk
	ids    map[string]*statev1.Disk

	pages             [][]planner.Copy
	folders           map[string]*linkv1.Folder
	unscanned         []unscanned
	pinned            map[string]*linkv1.Pinned
	linked            map[uint64]bool
	used, total, free int64
}

func (d *diskScan) run(ctx context.Context, to *contact, roots [][]byte) error {
	ctx, cancel := joined(ctx, to.ctx)
	defer cancel()
	if d.record.Capacity > 0 {
		roots = nil // the cap counts everything on the disk
	}
	d.linked = map[uint64]bool{}
	var refusal error
	err := to.agent.Scan(ctx, &linkv1.ScanRequest{Disk: d.record.Name, Roots: roots}, func(page *linkv1.ScanResponse) error {
		refusal = d.add(page)
		return refusal
	})
	if refusal != nil {
		return refusal
	} else if err != nil {
		return connect.NewError(connect.CodeAborted, fmt.Errorf("scan disk %s: %s", d.record.Name, link.Text(link.Message(err))))
	}
	return nil
}

func (d *diskScan) add(page *linkv1.ScanResponse) error {
	n := len(page.NameLengths)
	names, err := cut(string(page.Names), page.NameLengths)
	if err != nil || len(page.Kinds) != n || len(page.Sizes) != n || len(page.Spaces) != n || len(page.Inodes) != n || len(page.Links) != n {
		return impossiblef("the agent of disk %s sent a garbled scan", d.record.Name)
	}
	copies := make([]planner.Copy, n)
	for i, name := range names {
		c := planner.Copy{
			Item: name, Disk: d.disk, Kind: planner.Kind(page.Kinds[i]),
			Size: max(page.Sizes[i], 0), Space: max(page.Spaces[i], 0), Inode: page.Inodes[i], Links: page.Links[i],
		}
		if copies[i] = c; c.Links <= 1 {
			d.used += c.Space
		} else if !d.linked[c.Inode] {
			d.linked[c.Inode], d.used = true, d.used+c.Space
		}
	}
	for _, folder := range page.Folders {
		name := string(folder.Name)
		if d.folders[name] = folder; !folder.Filled && name != lostAndFound {
			copies = append(copies, planner.Copy{Item: name, Disk: d.disk, Kind: planner.Directory, Links: 1})
		}
	}
	for _, u := range page.Unscanned {
		if inner, ok := d.ids[u.Nested]; ok {
			return invalidf("disk %s lies inside disk %s, at %q: %s and %s show the same files", inner.Name, d.record.Name, u.Name, inner.Path, d.record.Path)
		} else if string(u.Name) != lostAndFound {
			d.unscanned = append(d.unscanned, unscanned{d.disk, problemOf(string(u.Name), fmt.Sprintf("disk %s: %s", d.record.Name, u.Reason))})
		}
	}
	for _, pin := range page.Pinned {
		d.pinned[string(pin.Name)] = pin
	}
	for _, backing := range page.Backing {
		for _, id := range backing.Disks {
			if other := d.ids[id]; other != nil && other.Name != d.record.Name {
				return invalidf("disk %s (%s) shows the files of %s, which is part of disk %s (%s); name only one of the two",
					d.record.Name, d.record.Path, backing.Path, other.Name, other.Path)
			}
		}
	}
	d.pages, d.total, d.free = append(d.pages, copies), page.Total, page.Free
	return nil
}

// measure makes the room that the planner sees the room that the disk has.
func (d *diskScan) measure(disk *planner.Disk) {
	disk.Unavailable = false
	switch limit := d.record.Capacity; {
	case d.total == 0: // a filesystem without a size
		disk.Capacity = limit
	case limit > 0:
		disk.Capacity = max(min(limit, d.used+d.free), 1)
	default:
		disk.Capacity = max(d.total, d.used+d.free)
		disk.Other = disk.Capacity - d.used - d.free
	}
}

// cut splits joined names, which then share one allocation.
func cut(joined string, lengths []uint32) ([]string, error) {
	names := make([]string, len(lengths))
	for i, n := range lengths {
		if uint64(n) > uint64(len(joined)) {
			return nil, errors.New("the names are shorter than their lengths")
		}
		names[i], joined = joined[:n], joined[n:]
	}
	return names, nil
}

// maxRoots is the most names for which a scan looks each one up instead of walking the disk.
const maxRoots = 1000

// rootsOf returns the topmost of the items, or nil if the whole disk is to be scanned.
func rootsOf(items [][]byte) (roots [][]byte) {
	named := map[string]bool{}
	for _, item := range items {
		if named[string(item)] = true; len(named) > maxRoots || string(item) == "." {
			return nil
		}
	}
	for item := range named {
		if !covers(named, parentOf(item)) {
			roots = append(roots, []byte(item))
		}
	}
	return roots
}

// covers reports whether path, or a directory above it, is named.
func covers(named map[string]bool, path string) bool {
	for ; path != ""; path = parentOf(path) {
		if named[path] {
			return true
		}
	}
	return named["."]
}

// parentOf is "" for a name at the root.
func parentOf(name string) string { return name[:max(strings.LastIndexByte(name, '/'), 0)] }
