package drive

import (
	"maps"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/planner"
)

// compareKept comes at the end of a drain that keeps its source. Exit status 0 says that the source can be thrown
// away, so a copy that this migration found in place has to be equal, and not just have the name and the size.
func (s *stint) compareKept(asked goal.Goal) error {
	if len(asked.Scope().Drained) == 0 || !asked.Scope().KeepsSource || s.options.GetTrustReplicas() {
		return nil
	}

	found, err := s.scanForEnd(asked.Scope(), nil)
	if err != nil && s.ctx.Err() == nil {
		unscanned := problem.With("", "the copies that were there already could not be compared: "+link.Message(err))
		return s.journal.CommitProblems(s.journal.LastPass().Number, []*droverv1.Problem{unscanned})
	}
	if err != nil {
		return err
	}

	copied, err := s.itemsCopied()
	if err != nil {
		return err
	}

	// A transfer reads one source, so it proves nothing of the item's copies on other drained disks.
	scope := asked.Scope()
	several := onSeveralDrained(scope, found.Disks, found.Copies)
	maps.DeleteFunc(copied, func(item string, _ bool) bool { return several[item] })

	selects := scope.Selects()
	leaves := scope.LeavesOnItsDisk(found.DiskFiles)
	listed := s.journal.Listed()
	unproven := func(item string) bool { return !copied[item] && !listed[item] && selects(item) && !leaves(item) }

	s.notice.ShowPassing("", "comparing the copies that were there already")
	defer s.notice.Clear()
	return s.executor.Compare(s.ctx, keptPairs(scope, found.Disks, found.Copies, unproven))
}

// itemsCopied returns the items that some pass set out to copy. A transfer compares what it finds in place.
func (s *stint) itemsCopied() (map[string]bool, error) {
	copied := map[string]bool{}
	for pass := s.journal.LastPass().Number; pass > 0; pass-- {
		plan, err := s.journal.Plan(pass)
		if err != nil {
			return nil, err
		}

		for i := range plan.Moves {
			for _, name := range plan.Moves[i].Names {
				copied[name] = true
			}
		}
	}
	return copied, nil
}

// onSeveralDrained returns the items that more than one drained disk holds.
func onSeveralDrained(scope goal.Scope, disks []planner.Disk, copies []planner.Copy) map[string]bool {
	if len(scope.Drained) < 2 {
		return nil
	}

	several := map[string]bool{}
	for _, c := range copies {
		if slices.Contains(scope.Drained, disks[c.Disk].Name) {
			_, seen := several[c.Item]
			several[c.Item] = seen
		}
	}
	return several
}

// keptPairs pairs each chosen copy on a drained disk with one elsewhere.
func keptPairs(scope goal.Scope, disks []planner.Disk, copies []planner.Copy, chosen func(item string) bool) map[execute.DiskPair][]planner.Copy {
	isDrained := func(c planner.Copy) bool { return slices.Contains(scope.Drained, disks[c.Disk].Name) }

	elsewhere := map[string]int32{}
	for _, c := range copies {
		if !isDrained(c) {
			elsewhere[c.Item] = c.Disk
		}
	}

	pairs := map[execute.DiskPair][]planner.Copy{}
	for _, c := range copies {
		other, hasOther := elsewhere[c.Item]
		if hasOther && isDrained(c) && c.Kind != planner.Directory && chosen(c.Item) {
			pair := execute.DiskPair{Source: disks[c.Disk].Name, Other: disks[other].Name}
			pairs[pair] = append(pairs[pair], c)
		}
	}
	return pairs
}
