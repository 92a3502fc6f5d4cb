package draft

import (
	"context"
	"maps"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/orchestrator/internal/scan"
)

// On a hard disk with millions of files, the scan is most of the job. So only the part that a goal concerns is walked,
// on the disks that it takes items off. The other disks matter only where they have the same names, and are asked for those.

// survey is the scanning for one goal.
type survey struct {
	scanner Scanner
	scope   goal.Scope
	// terms is what all of its scans have in common.
	terms scan.Scope

	found *scan.Result
	// idle holds the disks that are not asked for any name.
	idle map[string]bool
}

func newSurvey(scanner Scanner, scope goal.Scope, options *droverv1.Options) *survey {
	terms := scan.Scope{Subvolumes: options.GetSubvolumes(), Gentle: options.GetGentle()}
	return &survey{scanner: scanner, scope: scope, terms: terms, idle: map[string]bool{}}
}

// ScanForEnd returns what is left of a drain on the drained disks, and if it keeps its source, the copies of that elsewhere.
func (dr Drafter) ScanForEnd(ctx context.Context, scope goal.Scope, options *droverv1.Options) (*scan.Result, error) {
	s := newSurvey(dr.Scanner, scope, options)
	if !scope.KeepsSource {
		s.terms.Only = scope.Drained
	}

	if err := s.walk(ctx, scope.Part()); err != nil {
		return nil, err
	}
	return s.found, s.lookUp(ctx, s.selected())
}

// walk lists a part of the disks that give, and measures the others.
func (s *survey) walk(ctx context.Context, part goal.Part) (err error) {
	request := s.terms
	request.Listed = s.scope.Givers()
	request.Part = scan.Part(part)

	s.found, err = s.scanner.Scan(ctx, request)
	return err
}

// others returns the disks that may hold namesakes which have not been listed.
func (s *survey) others() (disks []string) {
	if s.scope.Givers() == nil {
		return nil
	}

	for i, disk := range s.found.Disks {
		if !disk.Unavailable && !s.found.Usage[i].Whole && !s.scope.TakesFrom(disk.Name) && !s.idle[disk.Name] {
			disks = append(disks, disk.Name)
		}
	}
	return disks
}

// selected returns the names that the goal may take off the disks that give, if any other disk has to be asked for them.
func (s *survey) selected() (names []string) {
	if len(s.others()) == 0 {
		return nil
	}

	selects := s.scope.Selects()
	names = make([]string, 0, len(s.found.Copies))
	for _, c := range s.found.Copies {
		if s.scope.TakesFrom(s.found.Disks[c.Disk].Name) && selects(c.Item) {
			names = append(names, c.Item)
		}
	}
	return names
}

// lookUp asks the other disks for some names, and for all of a folder that is kept together. It changes names.
func (s *survey) lookUp(ctx context.Context, names []string) error {
	folders := map[string]bool{}
	inFolder := func(name string) bool {
		folder := s.scope.FolderOf(name)
		if folder != "" {
			folders[folder] = true
		}
		return folder != ""
	}

	slices.Sort(names)
	names = slices.DeleteFunc(slices.Compact(names), inFolder)
	if err := s.ask(ctx, names, true); err != nil {
		return err
	}
	return s.ask(ctx, slices.Sorted(maps.Keys(folders)), false)
}

func (s *survey) ask(ctx context.Context, roots []string, shallow bool) error {
	others := s.others()
	if len(roots) == 0 || len(others) == 0 {
		return nil
	}

	request := s.terms
	request.Only = others
	request.Part = scan.Part{Roots: roots}
	request.Shallow = shallow
	request.Ordered = false

	more, err := s.scanner.Scan(ctx, request)
	if err != nil {
		return err
	}
	return s.found.Include(more, others)
}
