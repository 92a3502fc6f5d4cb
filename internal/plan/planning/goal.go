package planning

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
)

// A request to plan offline has its goal in flat fields, which are easy to write as JSON.

const defaultTolerance = 2.0

func readGoal(request *droverv1.PlanOfflineRequest) (*droverv1.Goal, error) {
	goals := pickingGoals(request)
	switch {
	case len(goals) > 1, len(goals) == 1 && len(request.Target) > 0:
		return nil, errors.New("give only one of target, drain, rebalance, tier, gather and replicate")
	case cmp.Or(request.Tier.GetSelection(), request.Gather.GetSelection(), request.Replicate.GetSelection()) != nil:
		return nil, errors.New("give the selection beside the goal, and not inside it")
	case len(goals) == 1:
		return goals[0], checkTolerance(goals[0].GetRebalance().GetTolerance())
	case request.Selection != nil:
		return nil, errors.New("a selection is for a drain or a rebalance, or for a tier, gather or replicate")
	}

	target, err := readTarget(request.Target)
	return &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: target}}, err
}

func checkTolerance(tolerance float64) error {
	if tolerance >= 0 && tolerance <= 100 {
		return nil
	}
	return fmt.Errorf("the tolerance is %v, and must be from 0 to 100", tolerance)
}

// pickingGoals returns each goal that a request asks for, other than a target.
func pickingGoals(request *droverv1.PlanOfflineRequest) (goals []*droverv1.Goal) {
	selection := readSelection(request.Selection)

	if len(request.Drain) > 0 {
		drain := &droverv1.Drain{Disks: request.Drain, Selection: selection, Merge: request.Merge, KeepSource: request.KeepSource}
		goals = append(goals, &droverv1.Goal{Kind: &droverv1.Goal_Drain{Drain: drain}})
	}
	if request.Rebalance != nil {
		rebalance := &droverv1.Rebalance{Tolerance: *cmp.Or(request.Rebalance.Tolerance, new(defaultTolerance)), Selection: selection}
		goals = append(goals, &droverv1.Goal{Kind: &droverv1.Goal_Rebalance{Rebalance: rebalance}})
	}

	if request.Tier != nil {
		tier := proto.CloneOf(request.Tier)
		tier.Selection = selection
		goals = append(goals, &droverv1.Goal{Kind: &droverv1.Goal_Tier{Tier: tier}})
	}
	if request.Gather != nil {
		gather := &droverv1.Gather{Depth: request.Gather.Depth, Folders: request.Gather.Folders, Selection: selection}
		goals = append(goals, &droverv1.Goal{Kind: &droverv1.Goal_Gather{Gather: gather}})
	}
	if request.Replicate != nil {
		replicate := &droverv1.Replicate{Copies: request.Replicate.Copies, Selection: selection}
		goals = append(goals, &droverv1.Goal{Kind: &droverv1.Goal_Replicate{Replicate: replicate}})
	}
	return goals
}

func readSelection(asked *droverv1.PlanOfflineRequest_Selection) *droverv1.Selection {
	selection := &droverv1.Selection{KeepTogether: asked.GetKeepTogether(), To: asked.GetTo(), DiskFiles: asked.GetDiskFiles()}
	for _, pattern := range asked.GetInclude() {
		selection.Include = append(selection.Include, []byte(pattern))
	}
	for _, pattern := range asked.GetExclude() {
		selection.Exclude = append(selection.Exclude, []byte(pattern))
	}
	return selection
}

// writeGoal undoes [readGoal].
func writeGoal(request *droverv1.PlanOfflineRequest, message *droverv1.Goal) error {
	switch kind := message.GetKind().(type) {
	case *droverv1.Goal_Target:
		for i, item := range kind.Target.Items {
			request.Target = append(request.Target, layoutRow(string(item), kind.Target.DiskNames[kind.Target.Disks[i]]))
		}
		return nil

	case *droverv1.Goal_Drain:
		request.Drain = kind.Drain.Disks
		request.Merge = kind.Drain.Merge
		request.KeepSource = kind.Drain.KeepSource
		return writeSelection(request, kind.Drain.Selection)

	case *droverv1.Goal_Rebalance:
		request.Rebalance = &droverv1.PlanOfflineRequest_Rebalance{Tolerance: new(kind.Rebalance.Tolerance)}
		return writeSelection(request, kind.Rebalance.Selection)

	case *droverv1.Goal_Tier:
		request.Tier = proto.CloneOf(kind.Tier)
		request.Tier.Selection = nil
		return writeSelection(request, kind.Tier.Selection)

	case *droverv1.Goal_Gather:
		request.Gather = &droverv1.Gather{Depth: kind.Gather.Depth, Folders: goal.FoldersOf(kind.Gather)}
		return writeSelection(request, kind.Gather.Selection)

	case *droverv1.Goal_Replicate:
		request.Replicate = &droverv1.Replicate{Copies: kind.Replicate.Copies}
		return writeSelection(request, kind.Replicate.Selection)
	}
	return goal.ErrNoHistory
}

func writeSelection(request *droverv1.PlanOfflineRequest, asked *droverv1.Selection) error {
	patterns := goal.Patterns(asked)
	for _, pattern := range slices.Concat(patterns.Include, patterns.Exclude) {
		if !utf8.ValidString(pattern) {
			return errors.New("a server takes only patterns that are UTF-8")
		}
	}

	request.Selection = &droverv1.PlanOfflineRequest_Selection{
		Include:      patterns.Include,
		Exclude:      patterns.Exclude,
		KeepTogether: asked.GetKeepTogether(),
		To:           asked.GetTo(),
		DiskFiles:    asked.GetDiskFiles(),
	}
	return nil
}
