package orchestrator

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// A move that could not end is not begun. Otherwise its item would be left on two disks, or on a parking disk.

// pin says why an item could not be deleted from a disk, or is "".
func (d *drafting) pin(disk int32, item string) string {
	pin := d.survey.pinned[disk][item]
	if pin == nil {
		return ""
	}

	waived, _ := waiverOf(d.request.options.GetWaive()) // checked at submission
	if pin.Waiver&waived != 0 {
		return ""
	}
	return fmt.Sprintf("it cannot be deleted from %s: %s", d.survey.disks[disk].Name, pin.Reason)
}

// blockPinnedOnDrained keeps a drain from reserving space for what cannot leave.
func (d *drafting) blockPinnedOnDrained() {
	drain := d.request.goal.GetDrain()
	selects, _ := preview.Selection(drain.GetSelection()).Matcher() // checked at submission

	for _, name := range drain.GetDisks() {
		disk := d.survey.diskIndex(name)
		for item := range d.survey.pinned[disk] {
			if reason := d.pin(disk, item); reason != "" && selects(item) && !d.request.listed[item] {
				d.blocked[item] = reason
			}
		}
	}
}

// skipPinned has a rebalance pass over what cannot be deleted, since other items serve it as well.
func (d *drafting) skipPinned(skip func(string) bool) func(string) bool {
	pinned := map[string]bool{}
	for disk, items := range d.survey.pinned {
		for item := range items {
			pinned[item] = pinned[item] || d.pin(int32(disk), item) != ""
		}
	}
	return func(item string) bool { return pinned[item] || (skip != nil && skip(item)) }
}

func (d *drafting) blockedProblems() (problems []*droverv1.Problem) {
	for _, item := range slices.Sorted(maps.Keys(d.blocked)) {
		problems = append(problems, problemOf(item, d.blocked[item]))
	}
	return problems
}

func (d *drafting) block(move *planner.Move, reason string) {
	for _, name := range move.Names {
		d.blocked[name] = reason
	}
}

// findBlocked reports whether the plan has moves that could not end. It also notes the directories of the items that are parked.
func (d *drafting) findBlocked(ctx context.Context, l *leader) (bool, error) {
	before := len(d.blocked)
	d.findOutdated(l)
	d.blockPinned()
	if len(d.outdated) > 0 {
		return len(d.blocked) > before, nil
	}

	d.notes.Ancestries = map[uint32]*statev1.Ancestry{}
	arriving, leaving := map[int32][]int{}, map[int32][]int{}
	for i := range d.plan.Moves {
		move := &d.plan.Moves[i]
		if ancestry := d.parkedAncestry(move); ancestry != nil {
			d.notes.Ancestries[uint32(i)] = ancestry
		}

		park := slices.IndexFunc(move.Route.Hops, func(hop planner.Hop) bool { return !slices.Contains(move.Route.Target, hop.To) })
		if park < 0 {
			continue
		}
		if origin := move.Route.Hops[park].From; d.notes.Ancestries[uint32(i)] == nil {
			leaving[origin] = append(leaving[origin], i)
		}
		for _, hop := range move.Route.Hops {
			arriving[hop.To] = append(arriving[hop.To], i)
		}
	}

	for disk, moves := range arriving {
		if err := d.blockObstructed(ctx, l, disk, moves); err != nil {
			return false, err
		}
	}
	for disk, moves := range leaving {
		if err := d.noteAncestries(ctx, l, disk, moves); err != nil {
			return false, err
		}
	}
	return len(d.blocked) > before, nil
}

func (d *drafting) findOutdated(l *leader) {
	d.outdated = nil
	involved := map[int32]bool{}
	var last *planner.Route
	for i := range d.plan.Moves {
		if route := d.plan.Moves[i].Route; route != last {
			last = route
			for _, disk := range slices.Concat(route.Target, preview.Surplus(route)) {
				involved[disk] = true
			}
		}
	}

	for i, name := range d.plan.disks {
		if involved[int32(i)] && l.registry.status(name).contact.checkProtocol() != nil {
			d.outdated = append(d.outdated, name)
		}
	}
}

func (d *drafting) blockPinned() {
	for i := range d.plan.Moves {
		move := &d.plan.Moves[i]
		for _, disk := range move.Route.Holders {
			if len(d.survey.pinned[disk]) == 0 || slices.Contains(move.Route.Target, disk) {
				continue
			}

			for _, name := range move.Names {
				if reason := d.pin(disk, name); reason != "" {
					d.block(move, reason)
				}
			}
		}
	}
}

// parkedAncestry returns the directories of an item that an earlier pass or migration left parked, or nil.
func (d *drafting) parkedAncestry(move *planner.Move) *statev1.Ancestry {
	carried := d.carried.Find(move.Names...)
	for _, hop := range move.Route.Hops {
		if ledger.Stray(carried, d.plan.disks[hop.From]) {
			return carried.Ancestry
		}
	}
	return nil
}

// preflightPage bounds the moves in one call.
const preflightPage = 1024

func (d *drafting) blockObstructed(ctx context.Context, l *leader, disk int32, moves []int) error {
	for page := range slices.Chunk(moves, preflightPage) {
		request := &linkv1.PreflightRequest{Disk: d.plan.disks[disk]}
		for _, i := range page {
			move := &d.plan.Moves[i]
			request.Arriving = append(request.Arriving, &linkv1.Claim{Names: namesOf(move), Kind: linkv1.Kind(move.Kind)})
		}

		response, err := l.preflight(ctx, request)
		if err != nil {
			return err
		}
		for at, i := range page {
			if fault := response.Obstacles[uint32(at)]; fault != nil {
				d.block(&d.plan.Moves[i], fmt.Sprintf("%s (on %s)", fault.Reason, request.Disk))
			}
		}
	}
	return nil
}

func (d *drafting) noteAncestries(ctx context.Context, l *leader, origin int32, moves []int) error {
	for page := range slices.Chunk(moves, preflightPage) {
		request := &linkv1.PreflightRequest{Disk: d.plan.disks[origin]}
		position := map[string]uint32{}
		for _, i := range page {
			for _, path := range foldersAbove(d.plan.Moves[i].Names) {
				if _, asked := position[path]; !asked {
					position[path] = uint32(len(request.Folders))
					request.Folders = append(request.Folders, []byte(path))
				}
			}
		}

		response, err := l.preflight(ctx, request)
		if err != nil {
			return err
		}
		for _, i := range page {
			ancestry := &statev1.Ancestry{}
			for _, path := range foldersAbove(d.plan.Moves[i].Names) {
				if meta := response.Folders[position[path]]; meta != nil {
					ancestry.Folders = append(ancestry.Folders, &linkv1.FolderMeta{Name: []byte(path), Meta: meta})
				}
			}
			d.notes.Ancestries[uint32(i)] = ancestry
		}
	}
	return nil
}

func foldersAbove(names []string) (paths []string) {
	for _, name := range names {
		for path := parentOf(name); path != "" && !slices.Contains(paths, path); path = parentOf(path) {
			paths = append(paths, path)
		}
	}
	return paths
}

func (l *leader) preflight(ctx context.Context, request *linkv1.PreflightRequest) (*linkv1.PreflightResponse, error) {
	to := l.registry.status(request.Disk).contact
	if to == nil {
		return nil, connect.NewError(connect.CodeAborted, fmt.Errorf("%s", l.describeOffline(request.Disk)))
	}

	ctx, cancel := joined(ctx, to.ctx)
	defer cancel()
	response, err := to.agent.Preflight(ctx, request)
	if err != nil {
		return nil, connect.NewError(connect.CodeAborted, fmt.Errorf("look at disk %s: %s", request.Disk, link.Text(link.Message(err))))
	}
	return response, nil
}
