package preview

import (
	"context"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/planner"
)

// Offline plans a request against a layout that was given, not scanned. Copies
// with a size below zero have none that is known.
func Offline(ctx context.Context, disks []planner.Disk, current []planner.Copy, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	built, err := Build(ctx, disks, current, request)
	if err != nil {
		return nil, err
	}

	response := DescribeOffline(disks, built, request)
	if request.ListTarget {
		response.Target = Columns(disks, built.Target)
	}
	return response, nil
}

// DescribeOffline describes what [Build] made of a request, with its estimate and its warnings.
func DescribeOffline(disks []planner.Disk, built *Built, request *droverv1.PlanRequest) *droverv1.PlanResponse {
	response := Describe(disks, built.Plan, request.ListTransfers)
	AddEstimate(response, disks, built.Plan, request.Options)
	response.Warnings = SpreadWarnings(withDraining(disks, request.Goal), built.Plan)
	response.Findings = built.Findings
	return response
}

// Built is what [Offline] describes.
type Built struct {
	Plan *planner.Plan
	// Target is as it is to be saved.
	Target   []planner.Row
	Findings []string
}

// Build plans as [Offline] does.
func Build(ctx context.Context, disks []planner.Disk, current []planner.Copy, request *droverv1.PlanRequest) (*Built, error) {
	options, err := Options(request.Options)
	if err != nil {
		return nil, err
	}

	// Without sizes there is nothing to pack by, and items count as equal.
	sized := fillSizes(current)
	options.WholeItems = options.WholeItems || !sized

	asked, err := goal.New(request.Goal)
	if err != nil {
		return nil, err
	}
	options.Skip = asked.Scope().LeavesOnItsDisk(nil)

	choice, err := choose(ctx, asked, goal.Layout{Disks: disks, Copies: current, Options: options, Now: time.Now(), Lenient: goal.IsNightly(request.Goal)})
	if err != nil {
		return nil, err
	}

	options.Exact = choice.Exact
	options.Lenient = choice.Lenient
	plan, err := planner.Build(ctx, withDraining(disks, request.Goal), current, choice.Rows, options)
	if err != nil {
		return nil, err
	}
	plan.Problems = append(choice.Problems, plan.Problems...)

	built := &Built{Plan: plan, Target: choice.Rows, Findings: choice.Findings}
	if choice.Exact {
		built.Target = Savable(current, choice.Rows)
	}
	return built, nil
}

// withDraining returns a copy of the disks in which those that a goal drains are marked, as a cluster would mark them.
func withDraining(disks []planner.Disk, asked *droverv1.Goal) []planner.Disk {
	disks = slices.Clone(disks)
	for i := range disks {
		disks[i].Draining = disks[i].Draining || slices.Contains(asked.GetDrain().GetDisks(), disks[i].Name)
	}
	return disks
}

// fillSizes gives each copy what a scan would have, and reports whether any had a size.
func fillSizes(copies []planner.Copy) (sized bool) {
	for i := range copies {
		c := &copies[i]
		sized = sized || c.Size >= 0

		c.Size = max(c.Size, 0)
		c.Space = c.Size
		c.Links = 1
	}
	return sized
}

func choose(ctx context.Context, asked goal.Goal, layout goal.Layout) (goal.Choice, error) {
	standings := goal.Standings{}
	layout.Numbers = map[string]int32{}
	for i, disk := range layout.Disks {
		standings[disk.Name] = goal.Ready
		layout.Numbers[disk.Name] = int32(i)
	}

	if err := asked.Validate(standings); err != nil {
		return goal.Choice{}, err
	}
	if _, err := goal.CheckPatterns(asked.Scope().Selection, goal.Names(layout.Copies)); err != nil {
		return goal.Choice{}, err
	}
	return asked.Choose(ctx, layout)
}
