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
	"github.com/drover/drover/planner"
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

	found, err := s.scanForEnd(asked.Scope(), disks)
	if err != nil {
		return nil, err
	}

	leaves := asked.Scope().LeavesOnItsDisk(found.DiskFiles)
	for _, p := range asked.Judge(goal.End{Disks: found.Disks, Copies: copiesToJudge(asked.Scope(), found)}) {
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

// copiesToJudge has the folders of the other disks too, since their content has not been listed.
func copiesToJudge(scope goal.Scope, found *scan.Result) []planner.Copy {
	found.Copies = scope.WithoutKeptFolders(found.Copies)

	copies := found.Copies
	for disk, folders := range found.Folders {
		if scope.TakesFrom(found.Disks[disk].Name) {
			continue
		}
		for name := range folders {
			copies = append(copies, planner.Copy{Item: name, Disk: int32(disk), Kind: planner.Directory})
		}
	}
	return copies
}

// scanForEnd fails unless every one of the disks was scanned. A stint scans for its end only once.
func (s *stint) scanForEnd(scope goal.Scope, disks []string) (found *scan.Result, err error) {
	found = s.endScan
	if found == nil {
		found, err = s.config.Drafter.ScanForEnd(s.ctx, scope, s.options)
	}
	if err != nil {
		return nil, err
	}
	s.endScan = found

	for _, disk := range disks {
		number := found.Number(disk)
		if found.Disks[number].Unavailable {
			return nil, errors.New(s.config.Fleet.DescribeOffline(disk))
		}
	}
	return found, nil
}
