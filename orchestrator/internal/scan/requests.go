package scan

import (
	"cmp"
	"context"
	"slices"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/fleet"
)

const (
	// rootsPage and rootsPageBytes bound the roots in one request. The agent keeps the directories above them open.
	rootsPage      = 1000
	rootsPageBytes = 256 << 10
	// A walk may be cheaper once there are manyRoots to look up on one disk, or manyLookups on all disks together.
	manyRoots   = 20_000
	manyLookups = 200_000
	// guessedFileSize stands in for a count of inodes where a filesystem gives none.
	guessedFileSize = 64 << 10
)

// asking sends one request for a scan, and takes in its pages.
type asking func(*linkv1.ScanRequest) error

func (d *diskScan) run(ctx context.Context, agents *fleet.Fleet, scope Scope, phase *progress.Phase) error {
	ask := func(request *linkv1.ScanRequest) error {
		request.Disk = d.record.Name
		request.Subvolumes = scope.Subvolumes
		request.Times = scope.Times
		request.Positions = scope.Ordered
		request.Gentle = scope.Gentle

		// The agent's client would give a refusal of ours another code.
		var refusal error
		err := agents.Scan(ctx, request, func(page *linkv1.ScanResponse) error {
			before := d.used
			refusal = d.addPage(page)
			phase.Add(len(page.NameLengths)+len(page.Folders), d.used-before)
			return refusal
		})
		return cmp.Or(refusal, err)
	}

	// An older agent walks the whole disk where it should list nothing, so it is asked only once.
	wanted := scope
	if agents.CheckProtocol(d.record.Name) != nil && (scope.Listed != nil || len(scope.Part.Roots) > rootsPage) {
		wanted = Scope{}
	}
	if err := d.list(wanted, ask); err != nil {
		return err
	}

	d.rankByPosition()
	if d.whole {
		agents.NoteScan(d.record.Name, d.used)
	}
	return nil
}

func (d *diskScan) list(scope Scope, ask asking) error {
	switch {
	case d.record.Capacity > 0:
		return d.walk(Part{}, ask) // a cap counts everything on the disk
	case scope.OnlyMeasure:
		return ask(&linkv1.ScanRequest{OnlyMeasure: true})
	case scope.Listed != nil && !slices.Contains(scope.Listed, d.record.Name):
		return ask(&linkv1.ScanRequest{Shallow: true})
	case len(scope.Part.Roots) == 0:
		return d.walk(scope.Part, ask)
	case d.areFew(scope.Part.Roots):
		return lookUp(scope, ask)
	}

	if err := ask(&linkv1.ScanRequest{Shallow: true}); err != nil {
		return err
	}
	if d.hasFewerFilesThan(2 * len(scope.Part.Roots)) {
		return d.walk(Part{}, ask)
	}
	return lookUp(scope, ask)
}

// areFew assumes that every registered disk is asked for the same roots.
func (d *diskScan) areFew(roots []string) bool {
	disks := len(d.byID)
	return len(roots) < manyRoots && len(roots)*disks < manyLookups
}

func (d *diskScan) hasFewerFilesThan(count int) bool {
	files := cmp.Or(d.filesystem.GetUsedInodes(), (d.total-d.free)/guessedFileSize)
	return files < int64(count)
}

// walk takes a part without roots.
func (d *diskScan) walk(part Part, ask asking) error {
	d.whole = len(part.SkipPaths)+len(part.SkipNames) == 0
	return ask(&linkv1.ScanRequest{SkipPaths: onTheWire(part.SkipPaths), SkipNames: onTheWire(part.SkipNames)})
}

func lookUp(scope Scope, ask asking) error {
	skipPaths := onTheWire(scope.Part.SkipPaths)
	skipNames := onTheWire(scope.Part.SkipNames)

	for roots := scope.Part.Roots; len(roots) > 0; {
		page := firstPage(roots)
		roots = roots[len(page):]

		if err := ask(&linkv1.ScanRequest{Roots: onTheWire(page), Shallow: scope.Shallow, SkipPaths: skipPaths, SkipNames: skipNames}); err != nil {
			return err
		}
	}
	return nil
}

func firstPage(roots []string) []string {
	bytes := 0
	for i, root := range roots {
		if i == rootsPage || bytes >= rootsPageBytes {
			return roots[:i]
		}
		bytes += len(root)
	}
	return roots
}

func onTheWire(names []string) (all [][]byte) {
	for _, name := range names {
		all = append(all, []byte(name))
	}
	return all
}
