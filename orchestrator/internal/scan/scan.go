// Package scan asks the agents what their disks hold, and puts the answers into the planner's terms.
package scan

import (
	"context"
	"slices"

	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/fleet"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Scope says how much a scan has to see.
type Scope struct {
	// Only, if set, names the disks to scan.
	Only []string
	// Listed, if set, names the disks among them whose items matter. The others are only measured.
	Listed []string
	// Part is what matters of each disk. A scan may bring more, where that is cheaper or the disk has a cap.
	Part Part
	// Shallow leaves out what is beneath the part's roots.
	Shallow    bool
	Subvolumes bool
	// OnlyMeasure lists no items, but for those of a disk with a cap.
	OnlyMeasure bool
	// Times asks for each copy's times. An older agent gives none.
	Times bool
	// Ordered asks for [planner.Copy.Order] on hard disks.
	Ordered bool
	// Gentle gives way to other programs.
	Gentle bool
}

// Part is the names at and beneath Roots, or else all, but for those in the directories that are skipped.
// It mirrors the type in package goal, since a scan knows nothing of goals.
type Part struct{ Roots, SkipPaths, SkipNames []string }

// Result is the layout as one scan found it. A disk that was not scanned is unavailable, never empty.
type Result struct {
	Disks []planner.Disk
	// Numbers gives each disk's index in Disks, Usage, Folders and Pinned.
	Numbers map[string]int32
	Copies  []planner.Copy
	// Folders holds each disk's directories, and Pinned its items that could not be deleted, by name.
	Folders   []map[string]*linkv1.Folder
	Pinned    []map[string]*linkv1.Pinned
	Unscanned []Unscanned
	Usage     []Usage
	// DiskFiles holds the items that some host's configuration ties to their disk.
	DiskFiles map[string]bool
}

// Unscanned is a name that a disk could not look at or into.
type Unscanned struct {
	Disk    string
	Problem *droverv1.Problem
}

// Number returns a disk's index. It adds a disk that is not registered as one that is unavailable.
func (r *Result) Number(name string) int32 {
	if _, known := r.Numbers[name]; !known {
		r.add(planner.Disk{Name: name, Slots: 1, Unavailable: true})
	}
	return r.Numbers[name]
}

func (r *Result) add(disk planner.Disk) {
	r.Numbers[disk.Name] = int32(len(r.Disks))
	r.Disks = append(r.Disks, disk)
	r.Usage = append(r.Usage, Usage{})
	r.Folders = append(r.Folders, nil)
	r.Pinned = append(r.Pinned, nil)
}

// Scanner scans a fleet's disks.
type Scanner struct {
	Fleet *fleet.Fleet
}

// Scan scans the disks that are online and in scope.
func (s Scanner) Scan(ctx context.Context, scope Scope) (*Result, error) {
	phase := progress.Begin(ctx, progress.Scanning, 0)
	defer phase.End()

	if err := s.Fleet.Settle(ctx); err != nil {
		return nil, err
	}

	records := s.Fleet.Records()
	result := &Result{Numbers: map[string]int32{}, DiskFiles: map[string]bool{}}
	byID := map[string]*statev1.Disk{}
	links := s.Fleet.HostBandwidths()
	for _, record := range records {
		disk := unscannedDisk(record)
		disk.HostBandwidth = links[record.Host]
		result.add(disk)
		byID[record.MarkerID()] = record
	}

	var scans []*diskScan
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(fleet.FanOut)
	for i, record := range records {
		inScope := scope.Only == nil || slices.Contains(scope.Only, record.Name)
		if !inScope || !s.Fleet.Online(record.Name) {
			continue
		}

		one := newDiskScan(int32(i), record, byID)
		scans = append(scans, one)
		group.Go(func() error { return one.run(ctx, s.Fleet, scope, phase) })
	}
	if err := group.Wait(); err != nil {
		return nil, err
	}

	result.merge(scans)
	return result, nil
}

func unscannedDisk(record *statev1.Disk) planner.Disk {
	return planner.Disk{
		Name:        record.Name,
		Host:        record.Host,
		Rack:        record.Rack,
		Slots:       int(record.SlotsInForce()),
		Bandwidth:   record.BandwidthInForce(0),
		Cordoned:    record.CordonedInForce(),
		ReadOnly:    record.Rules.GetReadOnly(),
		Rotates:     record.Rotates,
		Unavailable: true,
	}
}

func (r *Result) merge(scans []*diskScan) {
	var pages [][]planner.Copy
	for _, one := range scans {
		r.Usage[one.number] = one.measure(&r.Disks[one.number])
		r.Folders[one.number] = one.folders
		r.Pinned[one.number] = one.pinned
		r.Unscanned = append(r.Unscanned, one.unscanned...)
		pages = append(pages, one.pages...)

		for _, item := range one.filesystem.GetDiskFiles() {
			r.DiskFiles[string(item)] = true
		}
	}
	r.Copies = slices.Concat(pages...)
}
