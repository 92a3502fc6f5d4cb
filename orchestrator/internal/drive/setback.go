package drive

import (
	"slices"

	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// setbackFor decides whether a destination's fault is reason for the goal to choose again. It returns nil if the
// items are to be listed instead. A disk causes at most two setbacks, so the passes come to an end.
func (s *stint) setbackFor(disk string, fault *linkv1.Fault) *statev1.Setback {
	asked, err := s.journal.Goal()
	if err != nil || !asked.Scope().Picks() {
		return nil
	}

	// A fresh scan shows how much a full disk still takes. If it lies, as under a quota, the second fault closes it.
	earlier := s.journal.LastPass().Setbacks
	isFirst := !slices.ContainsFunc(earlier, func(other *statev1.Setback) bool { return other.Disk == disk })
	if isFirst && fault.Cause == linkv1.Fault_CAUSE_FULL {
		return &statev1.Setback{Disk: disk, Reason: fault.Reason}
	}

	if !s.hasOtherDestination(asked.Scope(), disk) {
		return nil
	}
	return &statev1.Setback{Disk: disk, Reason: fault.Reason, Closed: true}
}

func (s *stint) hasOtherDestination(scope goal.Scope, failing string) bool {
	pass := s.journal.LastPass()
	draining := s.config.Machine.Draining()
	allowed := scope.Selection.GetTo()

	return slices.ContainsFunc(s.config.Fleet.Records(), func(record *statev1.Disk) bool {
		disk := s.config.Fleet.Describe(record)
		open := disk.Online && !disk.Cordoned && !disk.ReadOnly && !draining[disk.Name] && !pass.HasClosed(disk.Name)
		return open && disk.Name != failing && !scope.TakesFrom(disk.Name) && (len(allowed) == 0 || slices.Contains(allowed, disk.Name))
	})
}
