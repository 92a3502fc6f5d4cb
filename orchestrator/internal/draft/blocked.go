package draft

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/planner"
)

// A move that could not end is not begun. Otherwise its item would be left on two disks, or on a parking disk.

// findBlocked blocks the plan's moves that could not end. It also notes the directories of the items that are parked.
func (d *drafting) findBlocked(ctx context.Context) error {
	d.blockPinned()

	d.draft.Outdated = d.outdatedDisks()
	if len(d.draft.Outdated) > 0 {
		return nil // they could not answer
	}
	return d.preflightParking(ctx)
}

func (d *drafting) block(move *planner.Move, reason string) {
	for _, name := range move.Names {
		d.blocked[name] = reason
	}
}

func (d *drafting) blockedProblems() (problems []*droverv1.Problem) {
	for _, item := range slices.Sorted(maps.Keys(d.blocked)) {
		problems = append(problems, problem.With(item, d.blocked[item]))
	}
	return problems
}

const readOnly = "is read-only, so nothing can be deleted from it; drain --keep-source copies its files and leaves them there"

// whyPinned says why an item could not be deleted from a disk, if it could not.
func (d *drafting) whyPinned(disk int32, item string) (reason string, pinned bool) {
	if d.found.Disks[disk].ReadOnly {
		return fmt.Sprintf("disk %s %s", d.found.Disks[disk].Name, readOnly), true
	}
	if d.scope.KeepsSource {
		return fmt.Sprintf("it would have to be deleted from %s", d.found.Disks[disk].Name), true
	}

	pin := d.found.Pinned[disk][item]
	if pin == nil {
		return "", false
	}

	waived, _ := link.WaiverBits(d.request.Options.GetWaive()) // checked at submission
	if pin.Waiver&waived != 0 {
		return "", false
	}
	return fmt.Sprintf("it cannot be deleted from %s: %s", d.found.Disks[disk].Name, pin.Reason), true
}

// pinnedItems returns the items that some disk could not delete.
func (d *drafting) pinnedItems() map[string]bool {
	items := map[string]bool{}
	for disk, pins := range d.found.Pinned {
		for item := range pins {
			if _, pinned := d.whyPinned(int32(disk), item); pinned {
				items[item] = true
			}
		}
	}
	return items
}

// blockPinnedOnDrained keeps a drain from reserving space for what cannot leave.
func (d *drafting) blockPinnedOnDrained() {
	if d.scope.KeepsSource {
		return
	}

	selects := d.scope.Selects()
	for _, name := range d.scope.Drained {
		disk := d.found.Number(name)

		for item := range d.found.Pinned[disk] {
			reason, pinned := d.whyPinned(disk, item)
			if pinned && selects(item) && !d.listed[item] {
				d.blocked[item] = reason
			}
		}
	}
}

func (d *drafting) blockPinned() {
	for i := range d.draft.Plan.Moves {
		move := &d.draft.Plan.Moves[i]
		for _, disk := range move.Route.Holders {
			if slices.Contains(move.Route.Target, disk) {
				continue
			}

			for _, name := range move.Names {
				if reason, pinned := d.whyPinned(disk, name); pinned {
					d.block(move, reason)
				}
			}
		}
	}
}

func (d *drafting) outdatedDisks() (outdated []string) {
	plan := d.draft.Plan
	involved := map[int32]bool{}
	var last *planner.Route
	for i := range plan.Moves {
		route := plan.Moves[i].Route
		if route == last {
			continue
		}

		last = route
		for _, disk := range slices.Concat(route.Target, preview.Surplus(route)) {
			involved[disk] = true
		}
	}

	for i, name := range plan.DiskNames {
		if involved[int32(i)] && d.agents.CheckProtocol(name) != nil {
			outdated = append(outdated, name)
		}
	}
	return outdated
}
