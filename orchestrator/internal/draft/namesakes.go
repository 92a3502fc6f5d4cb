package draft

import (
	"context"
	"maps"
	"slices"

	"github.com/drover/drover/internal/goal"
)

// lookups says for how many of a goal's names the other disks have been asked.
type lookups int

const (
	noneLookedUp lookups = iota
	chosenLookedUp
	allLookedUp
)

// findLayout scans what the goal concerns.
func (d *drafting) findLayout(ctx context.Context) error {
	d.survey.terms.Times = d.scope.NeedsTimes
	d.survey.terms.Ordered = true

	if err := d.survey.walk(ctx, d.scope.Part()); err != nil {
		return err
	}

	// Only a whole walk finds a file's other names, which a problem should tell.
	if d.scope.Picks() && d.survey.found.LacksLinks() {
		if err := d.survey.walk(ctx, goal.Part{}); err != nil {
			return err
		}
	}
	d.found = d.survey.found
	d.findIdle()

	if undo, isUndo := d.request.Goal.(goal.Undo); isUndo {
		d.found.Copies = undo.WithoutStrangers(d.found.Disks, d.found.Copies)
	}

	names, err := d.namesUnderWay()
	if err != nil {
		return err
	}

	// A goal that takes only some files often takes few or none, and so waits until it has chosen.
	if len(d.scope.Sources) == 0 {
		names = append(d.survey.selected(), names...)
		d.lookups = allLookedUp
	}
	return d.lookUp(ctx, names)
}

func (d *drafting) lookUp(ctx context.Context, names []string) error {
	if err := d.survey.lookUp(ctx, names); err != nil {
		return err
	}

	d.found.Copies = d.scope.WithoutKeptFolders(d.found.Copies)
	d.options.Folders = make([][]string, len(d.found.Disks))
	for disk, folders := range d.found.Folders {
		if !d.found.Usage[disk].Whole {
			d.options.Folders[disk] = slices.Collect(maps.Keys(folders))
		}
	}
	return nil
}

// namesUnderWay returns the items that an earlier pass or an unfinished move may have left on any disk.
func (d *drafting) namesUnderWay() (names []string, err error) {
	if len(d.survey.others()) == 0 {
		return nil, nil
	}

	for _, move := range d.request.Ledger.Moves {
		for _, name := range move.Names {
			names = append(names, string(name))
		}
	}
	if d.earlier == nil {
		return names, nil
	}

	names = slices.AppendSeq(names, maps.Keys(d.earlier.deferred))
	for _, placement := range d.earlier.unannounced {
		names = append(names, placement.Item)
	}

	for pass := d.earlier.pass.Number; pass > 0; pass-- {
		plan, err := d.earlier.history.Plan(pass)
		if err != nil {
			return nil, err
		}
		for i := range plan.Moves {
			names = append(names, plan.Moves[i].Names...)
		}
	}
	return names, nil
}

// lookUpChosen reports whether the plan rested on names that had not been looked up, so that it has to be made again.
func (d *drafting) lookUpChosen(ctx context.Context) (again bool, err error) {
	if d.lookups == allLookedUp || len(d.survey.others()) == 0 {
		return false, nil
	}

	var unknown []string
	for _, row := range d.choice.Rows {
		if !d.chosenFirst[row.Item] {
			unknown = append(unknown, row.Item)
		}
	}

	// An item that found no place may need none, if it is elsewhere already.
	mayMerge := d.scope.Merges && len(d.choice.Problems) > 0
	if len(unknown) == 0 && !mayMerge {
		return false, nil
	}

	if d.lookups == chosenLookedUp || mayMerge {
		d.lookups = allLookedUp
		return true, d.lookUp(ctx, d.survey.selected())
	}

	d.lookups = chosenLookedUp
	d.chosenFirst = map[string]bool{}
	for _, item := range unknown {
		d.chosenFirst[item] = true
	}
	return true, d.lookUp(ctx, unknown)
}

// findIdle finds the disks that play no part in a drain: it sends them nothing, and a copy of theirs would change nothing.
func (d *drafting) findIdle() {
	to := d.scope.Selection.GetTo()
	if len(d.scope.Drained) == 0 || len(to) == 0 || d.otherCopiesMatter() {
		return
	}

	for _, disk := range d.survey.others() {
		d.survey.idle[disk] = !slices.Contains(to, disk)
	}
}

func (d *drafting) otherCopiesMatter() bool {
	mayBeUsed := d.scope.Merges || d.options.TrustReplicas
	mayBeOurs := d.earlier != nil || len(d.request.Ledger.Moves) > 0

	// A saved target and an announcement each name all of an item's copies.
	areNamed := d.request.KeepTarget || d.announces
	if mayBeUsed || mayBeOurs || areNamed {
		return true
	}

	// Copies are to stay spread over hosts and racks. In a pool, a namesake can hide the file that has moved.
	first := d.found.Disks[0]
	for i, disk := range d.found.Disks {
		if disk.Host != first.Host || disk.Rack != first.Rack || d.found.Usage[i].InPool {
			return true
		}
	}
	return false
}
