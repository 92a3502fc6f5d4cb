package draft

import (
	"context"
	"fmt"
	"slices"

	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// preflightPage bounds the moves in one call.
const preflightPage = 1024

// preflightParking asks the disks about each move that parks its item: what
// would stop a hop, and how the item's directories look at its origin.
func (d *drafting) preflightParking(ctx context.Context) error {
	plan := d.draft.Plan
	ancestries := map[uint32]*statev1.Ancestry{}
	d.draft.Notes.Ancestries = ancestries

	arriving := map[int32][]int{}
	leaving := map[int32][]int{}
	for i := range plan.Moves {
		route := plan.Moves[i].Route
		known := d.parkedAncestry(&plan.Moves[i])
		if known != nil {
			ancestries[uint32(i)] = known
		}

		park := slices.IndexFunc(route.Hops, func(hop planner.Hop) bool { return plans.Parks(route, hop) })
		if park < 0 {
			continue
		}
		if known == nil {
			origin := route.Hops[park].From
			leaving[origin] = append(leaving[origin], i)
		}
		for _, hop := range route.Hops {
			arriving[hop.To] = append(arriving[hop.To], i)
		}
	}

	if err := d.eachPage(ctx, arriving, d.blockObstructed); err != nil {
		return err
	}
	return d.eachPage(ctx, leaving, d.noteAncestries)
}

func (d *drafting) eachPage(ctx context.Context, movesByDisk map[int32][]int, ask func(context.Context, string, []int) error) error {
	for disk, moves := range movesByDisk {
		for page := range slices.Chunk(moves, preflightPage) {
			if err := ask(ctx, d.draft.Plan.DiskNames[disk], page); err != nil {
				return err
			}
		}
	}
	return nil
}

// parkedAncestry returns the directories of an item that an earlier pass or migration left parked, or nil.
func (d *drafting) parkedAncestry(move *planner.Move) *statev1.Ancestry {
	unfinished := d.request.Ledger.Find(move.Names...)
	for _, hop := range move.Route.Hops {
		if ledger.Stray(unfinished, d.draft.Plan.DiskNames[hop.From]) {
			return unfinished.Ancestry
		}
	}
	return nil
}

func (d *drafting) blockObstructed(ctx context.Context, disk string, moves []int) error {
	plan := d.draft.Plan
	request := &linkv1.PreflightRequest{Disk: disk, Subvolumes: d.request.Options.GetSubvolumes()}
	for _, i := range moves {
		move := &plan.Moves[i]
		request.Arriving = append(request.Arriving, &linkv1.Claim{Names: plans.NamesOf(move), Kind: linkv1.Kind(move.Kind)})
	}

	response, err := d.agents.Preflight(ctx, request)
	if err != nil {
		return err
	}

	for at, i := range moves {
		if fault := response.Obstacles[uint32(at)]; fault != nil {
			d.block(&plan.Moves[i], fmt.Sprintf("%s (on %s)", fault.Reason, disk))
		}
	}
	return nil
}

func (d *drafting) noteAncestries(ctx context.Context, origin string, moves []int) error {
	plan := d.draft.Plan
	request := &linkv1.PreflightRequest{Disk: origin}
	position := map[string]uint32{}
	for _, i := range moves {
		for _, folder := range foldersAbove(plan.Moves[i].Names) {
			if _, asked := position[folder]; !asked {
				position[folder] = uint32(len(request.Folders))
				request.Folders = append(request.Folders, []byte(folder))
			}
		}
	}

	response, err := d.agents.Preflight(ctx, request)
	if err != nil {
		return err
	}

	for _, i := range moves {
		ancestry := &statev1.Ancestry{}
		for _, folder := range foldersAbove(plan.Moves[i].Names) {
			if meta := response.Folders[position[folder]]; meta != nil {
				ancestry.Folders = append(ancestry.Folders, &linkv1.FolderMeta{Name: []byte(folder), Meta: meta})
			}
		}
		d.draft.Notes.Ancestries[uint32(i)] = ancestry
	}
	return nil
}

func foldersAbove(names []string) (folders []string) {
	for _, name := range names {
		for folder := goal.Parent(name); folder != "" && !slices.Contains(folders, folder); folder = goal.Parent(folder) {
			folders = append(folders, folder)
		}
	}
	return folders
}
