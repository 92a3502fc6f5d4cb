package draft

import (
	"context"
	"maps"
	"slices"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/planner"
)

// noteRelayedFolders asks the origins how the directories look of the items that new copies pass on.
func (d *drafting) noteRelayedFolders(ctx context.Context) error {
	plan := d.draft.Plan
	byOrigin := map[int32][][]byte{}
	asked := map[string]bool{}

	for i := range plan.Moves {
		route := plan.Moves[i].Route
		relay := slices.IndexFunc(route.Hops, func(hop planner.Hop) bool { return plans.Relays(route, hop) })
		if relay < 0 {
			continue
		}

		origin := plans.Origin(route, route.Hops[relay])
		for _, folder := range foldersAbove(plan.Moves[i].Names) {
			if !asked[folder] {
				asked[folder] = true
				byOrigin[origin] = append(byOrigin[origin], []byte(folder))
			}
		}
	}

	for _, origin := range slices.Sorted(maps.Keys(byOrigin)) {
		for page := range slices.Chunk(byOrigin[origin], preflightPage) {
			if err := d.noteFoldersOn(ctx, plan.DiskNames[origin], page); err != nil {
				return err
			}
		}
	}
	return nil
}

func (d *drafting) noteFoldersOn(ctx context.Context, disk string, folders [][]byte) error {
	response, err := d.agents.Preflight(ctx, &linkv1.PreflightRequest{Disk: disk, Folders: folders})
	if err != nil {
		return err
	}

	for i, folder := range folders {
		if meta := response.Folders[uint32(i)]; meta != nil {
			d.draft.Notes.RelayedFolders = append(d.draft.Notes.RelayedFolders, &linkv1.FolderMeta{Name: folder, Meta: meta})
		}
	}
	return nil
}
