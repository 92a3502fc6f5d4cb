package drive

import (
	"slices"

	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/planner"
)

// draftOfEqualCopies returns a draft that spreads no item whose copies differ. A further
// copy of one version would make that look like the right one, and it may be the damaged one.
func (s *stint) draftOfEqualCopies() (*draft.Draft, error) {
	asked, err := s.journal.Goal()
	if err != nil {
		return nil, err
	}

	scope := asked.Scope()
	if !scope.Spreads && !scope.ComparesNamesakes {
		return s.draft()
	}

	compared := map[string]bool{}
	for {
		d, err := s.draft()
		if err != nil {
			return nil, err
		}

		if err := s.compareHolders(d.Plan, compared); err != nil {
			return nil, err
		}

		listed := s.journal.Listed()
		isListed := func(move planner.Move) bool { return listed[move.Names[0]] }
		if !slices.ContainsFunc(d.Plan.Moves, isListed) {
			return d, nil
		}
	}
}

// compareHolders lists the plan's items whose present copies differ. It adds all that it has read to compared.
func (s *stint) compareHolders(plan *plans.Plan, compared map[string]bool) error {
	pairs := map[execute.DiskPair][]planner.Copy{}
	for i := range plan.Moves {
		move := &plan.Moves[i]
		item := move.Names[0]
		holders := plan.Names(move.Route.Holders)

		// A move that copies nothing is compared before its delete.
		if len(move.Route.Hops) == 0 {
			continue
		}

		trusted := s.options.GetTrustReplicas() && !s.journal.Differs(item)
		if len(holders) < 2 || trusted || compared[item] {
			continue
		}

		compared[item] = true
		source := comparedFirst(plan, move.Route)
		for _, other := range holders {
			if other == source {
				continue
			}

			pair := execute.DiskPair{Source: source, Other: other}
			pairs[pair] = append(pairs[pair], planner.Copy{Item: item, Kind: move.Kind, Size: move.Size})
		}
	}

	if len(pairs) == 0 {
		return nil
	}

	s.notice.ShowPassing("", "comparing the copies that are there already")
	defer s.notice.Clear()
	return s.executor.Compare(s.ctx, pairs)
}

// comparedFirst prefers a copy that is to leave, so that a problem names the disk where the item stays.
func comparedFirst(plan *plans.Plan, route *planner.Route) string {
	leaves := func(disk int32) bool { return !slices.Contains(route.Target, disk) }
	first := max(slices.IndexFunc(route.Holders, leaves), 0)
	return plan.DiskNames[route.Holders[first]]
}
