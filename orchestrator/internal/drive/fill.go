package drive

import (
	"fmt"
	"slices"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// A goal about fill is met only if the filesystems say so. A snapshot, a shared
// extent or an open file keeps the space of what was deleted.

// lags holds, for each filesystem that counts a delete late, the pauses after which it is measured again.
// XFS frees blocks in the background, and the transaction groups of ZFS last 5 s.
var lags = map[string][]time.Duration{
	"xfs": {100 * time.Millisecond, time.Second, 4 * time.Second},
	"zfs": {11 * time.Second},
}

// maxTopUps bounds the passes of a goal that takes further files while a disk is too full.
const maxTopUps = 20

// needsTopUp reports whether other files can make up for those that stayed, or for what programs have written since.
func (s *stint) needsTopUp(pass plans.Pass) bool {
	if pass.Drains || pass.Moves == 0 || pass.Number >= maxTopUps {
		return false
	}
	asked, err := s.journal.Goal()
	if err != nil || !asked.Scope().SkipsBusy || !asked.Scope().Fills {
		return false
	}

	// A plan that could not reach the goal has taken all that there is.
	if s.journal.Listed()[""] {
		return false
	}
	if !pass.Failed.IsEmpty() {
		return true
	}

	first, err := s.journal.Notes(1)
	if err != nil {
		return false
	}
	missed, _, err := s.measureOnceFreed(asked, first)
	return err == nil && len(missed) > 0
}

// judgeFill lists the disks that end too full or too empty, with the likely cause. Another pass would not help.
func (s *stint) judgeFill(asked goal.Goal) error {
	pass := s.journal.LastPass()
	if !asked.Scope().Fills || (pass.Number == 1 && pass.Moves == 0) {
		return nil
	}

	progress := &statev1.Progress{Pass: uint32(pass.Number)}
	if err := s.findMissedFill(asked, progress); err != nil {
		progress.Problems = append(progress.Problems, problem.With("", "the disks could not be measured at the end: "+link.Message(err)))
	}

	if len(progress.Problems) == 0 || s.ctx.Err() != nil {
		return s.ctx.Err()
	}
	return s.journal.CommitProgress(progress)
}

func (s *stint) findMissedFill(asked goal.Goal, progress *statev1.Progress) error {
	first, err := s.journal.Notes(1)
	if err != nil {
		return err
	}

	// Measuring is cheap, and enough if the goal is met.
	missed, found, err := s.measureOnceFreed(asked, first)
	if err != nil || len(missed) == 0 {
		return err
	}

	// Only a list of the items shows what the deletes should have freed.
	scope := s.measuring(asked)
	if scope.OnlyMeasure {
		scope.OnlyMeasure = false
		found, err = s.config.Drafter.Scanner.Scan(s.ctx, scope)
	}
	if err != nil {
		return err
	}
	s.findWithheld(found, first, progress)

	// A plan that could not reach the goal has said so already.
	if len(progress.Problems) == 0 && !s.journal.Listed()[""] {
		for _, p := range missed {
			progress.Problems = append(progress.Problems, problem.With(p.Item, p.Reason))
		}
	}
	return nil
}

// measuring returns the cheapest scan that shows how full the goal's disks are.
func (s *stint) measuring(asked goal.Goal) scan.Scope {
	// ZFS counts each dataset by itself, and only a walk finds them.
	subvolumes := s.options.GetSubvolumes()
	return scan.Scope{Only: asked.Scope().Givers(), OnlyMeasure: !subvolumes, Subvolumes: subvolumes, Gentle: s.options.GetGentle()}
}

// measureOnceFreed returns what falls short, after the filesystems have had time to count the last deletes.
func (s *stint) measureOnceFreed(asked goal.Goal, first *statev1.Notes) (missed []planner.Problem, found *scan.Result, err error) {
	for try := 0; ; try++ {
		found, err = s.config.Drafter.Scanner.Scan(s.ctx, s.measuring(asked))
		if err != nil {
			return nil, nil, err
		}

		missed = s.judgeUsage(asked, found, first)
		pause := lagOf(found.Usage, try)
		if len(missed) == 0 || pause == 0 {
			return missed, found, nil
		}
		if err := link.Sleep(s.ctx, pause); err != nil {
			return nil, nil, err
		}
	}
}

// lagOf is the longest pause that any of the filesystems asks for after so many earlier ones, or 0.
func lagOf(usage []scan.Usage, earlier int) (pause time.Duration) {
	for _, u := range usage {
		pauses := lags[u.Filesystem.GetType()]
		if earlier < len(pauses) {
			pause = max(pause, pauses[earlier])
		}
	}
	return pause
}

func (s *stint) judgeUsage(asked goal.Goal, found *scan.Result, first *statev1.Notes) []planner.Problem {
	// The goal judges the disks that it could use.
	pass := s.journal.LastPass()
	draining := s.config.Machine.Draining()
	disks := slices.Clone(found.Disks)
	for i := range disks {
		disks[i].Other = found.Usage[i].Used
		disks[i].Draining = draining[disks[i].Name]
		disks[i].Cordoned = disks[i].Cordoned || pass.HasClosed(disks[i].Name)
	}

	began := map[string]int64{}
	for disk, usage := range first.Usage {
		began[disk] = usage.Used
	}
	return asked.Judge(goal.End{Disks: disks, Began: began})
}

// findWithheld notes the disks that gave back less than half of what their deletes should have.
func (s *stint) findWithheld(found *scan.Result, first *statev1.Notes, progress *statev1.Progress) {
	progress.Withheld = map[string]*statev1.Withheld{}
	for i, disk := range found.Disks {
		before := first.Usage[disk.Name]
		if before == nil || disk.Unavailable {
			continue
		}

		now := &statev1.Usage{Used: found.Usage[i].Used, Items: found.Usage[i].Items}
		due := now.DueSince(before)
		withheld := now.WithheldSince(before)
		if due <= 0 || withheld <= due/2 || withheld < disk.Capacity/200 {
			continue
		}

		progress.Withheld[disk.Name] = &statev1.Withheld{Bytes: withheld, Before: before, Migration: s.turn.migration}
		progress.Problems = append(progress.Problems, withheldProblem(disk.Name, found.Usage[i].Filesystem.GetType(), due, withheld))
	}
}

func withheldProblem(disk, filesystem string, due, withheld int64) *droverv1.Problem {
	cause := "a program has the deleted files open, or they share their data with others"
	if filesystem == "btrfs" || filesystem == "zfs" || filesystem == "bcachefs" {
		cause = "a snapshot holds the deleted files, or they share their data with others"
	}

	return problem.With("", fmt.Sprintf("disk %s did not get its space back: deletes should have freed %s, and freed %s. Probably %s",
		disk, humanize.IBytes(uint64(due)), humanize.IBytes(uint64(max(due-withheld, 0))), cause))
}
