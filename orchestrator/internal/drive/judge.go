package drive

import (
	"errors"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// judge has the goal look at a fresh scan of the disks that it empties. It returns what falls short and is not listed yet.
func (s *stint) judge(deferred []*statev1.Deferred) []*droverv1.Problem {
	shortfalls, err := s.findShortfalls(deferred)
	if err != nil {
		return []*droverv1.Problem{problem.With("", "the drained disks could not be scanned at the end: "+link.Message(err))}
	}

	listed := s.journal.Listed()
	return slices.DeleteFunc(shortfalls, func(p *droverv1.Problem) bool { return len(p.Item) > 0 && listed[string(p.Item)] })
}

func (s *stint) findShortfalls(deferred []*statev1.Deferred) (shortfalls []*droverv1.Problem, err error) {
	if !s.journal.LastPass().Drains {
		return nil, nil
	}
	asked, err := s.journal.Goal()
	if err != nil {
		return nil, err
	}

	// A disk that was never scanned is listed as a whole already.
	disks := slices.DeleteFunc(slices.Clone(asked.Scope().Drained), func(disk string) bool {
		return slices.ContainsFunc(deferred, func(d *statev1.Deferred) bool { return d.Disk == disk && len(d.Item) == 0 })
	})
	if len(disks) == 0 {
		return nil, nil
	}

	found, err := s.scanWhole(disks, asked.Scope().KeepsSource)
	if err != nil {
		return nil, err
	}

	leaves := asked.Scope().LeavesOnItsDisk(found.DiskFiles)
	for _, p := range asked.Judge(goal.End{Disks: found.Disks, Copies: asked.Scope().WithoutKeptFolders(found.Copies)}) {
		if !leaves(p.Item) {
			shortfalls = append(shortfalls, problem.With(p.Item, p.Reason))
		}
	}

	// Only a scan that saw everything can find a disk empty.
	mayCover := asked.Scope().MayCover()
	for _, u := range found.Unscanned {
		if mayCover(u.Disk, string(u.Problem.Item)) {
			shortfalls = append(shortfalls, u.Problem)
		}
	}
	return shortfalls, nil
}

// scanWhole fails unless every one of the disks was scanned.
func (s *stint) scanWhole(disks []string, othersToo bool) (*scan.Result, error) {
	scope := scan.Scope{Only: disks, Subvolumes: s.options.GetSubvolumes()}
	if othersToo {
		scope.Only = nil
	}

	found, err := s.config.Drafter.Scanner.Scan(s.ctx, scope)
	if err != nil {
		return nil, err
	}

	for _, disk := range disks {
		number := found.Number(disk)
		if found.Disks[number].Unavailable {
			return nil, errors.New(s.config.Fleet.DescribeOffline(disk))
		}
	}
	return found, nil
}
