package goal

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/planner"
)

// tier moves cold files off fast disks.
type tier struct{ asked *droverv1.Tier }

// landingFolders is the depth down to which emptied folders stay, since programs write into them.
const landingFolders = 2

func (t tier) Validate(disks Standings) error {
	if err := t.checkValues(); err != nil {
		return err
	}
	return validateSelection(t.Scope(), disks)
}

func (t tier) checkValues() error {
	a := t.asked
	isPercent := func(value float64) bool { return value >= 0 && value <= 100 }

	switch {
	case len(a.GetDisks()) == 0:
		return errors.New("name a disk to move files off")
	case a.Above == nil && a.DownTo == nil && a.OlderThanSeconds == nil:
		return errors.New("say when files move: give --above and --down-to, or --older-than")
	case (a.Above == nil) != (a.DownTo == nil):
		return errors.New("give --above and --down-to together")
	case !isPercent(a.GetAbove()) || !isPercent(a.GetDownTo()):
		return errors.New("--above and --down-to must be from 0 to 100")
	case a.GetDownTo() > a.GetAbove():
		return fmt.Errorf("--down-to is %v, and cannot be more than --above, which is %v", a.GetDownTo(), a.GetAbove())
	case min(a.GetOlderThanSeconds(), a.GetNewerThanSeconds(), a.MinSize, a.GetMaxSize()) < 0:
		return errors.New("an age or a size is negative")
	case a.OlderThanSeconds != nil && a.NewerThanSeconds != nil && a.GetNewerThanSeconds() <= a.GetOlderThanSeconds():
		return errors.New("no file is both older than --older-than and newer than --newer-than")
	case a.MaxSize != nil && a.GetMaxSize() < max(a.MinSize, 1):
		return errors.New("--max-size must be at least 1, and at least --min-size")
	case a.By < 0 || a.By > droverv1.Tier_ORDER_SIZE:
		return errors.New("the order is not mtime, atime, ctime or size")
	}
	return nil
}

func (t tier) Describe() string { return "tier " + SomeOf(t.asked.GetDisks()) }

func (t tier) Scope() Scope {
	scope := scopeOf(t.asked.GetSelection())
	scope.Sources = t.asked.GetDisks()
	scope.Merges = t.asked.GetMerge()
	scope.Fills = t.asked.Above != nil
	scope.NeedsTimes = true
	scope.SkipsBusy = true

	// A cache often holds a newer version. Moved to a third disk, it could be hidden behind the old one in a pool.
	scope.ComparesNamesakes = true

	if scope.Selection.KeepFolders == nil {
		scope.KeepFolders = landingFolders
	}
	return scope
}

func (t tier) Choose(ctx context.Context, layout Layout) (Choice, error) {
	a := t.asked
	tiering := planner.Tiering{Sources: layout.numbersOf(a.Disks), MinSize: a.MinSize, MaxSize: a.GetMaxSize(), By: planner.Order(a.By)}
	if a.OlderThanSeconds != nil {
		tiering.OldBefore = new(layout.Now.Unix() - *a.OlderThanSeconds)
	}
	if a.NewerThanSeconds != nil {
		tiering.NotBefore = new(layout.Now.Unix() - *a.NewerThanSeconds)
	}

	used := planner.Used(layout.Disks, layout.Copies)
	choice := Choice{Exact: true}
	tiering.Excess = t.excessOf(layout, used, &choice)

	selection := layout.selection(a.GetSelection())
	selection.Merge = a.Merge
	rows, problems, missed, err := planner.Tier(ctx, layout.Disks, layout.Copies, tiering, selection)
	if err != nil {
		return Choice{}, err
	}

	choice.Rows = rows
	choice.Problems = append(choice.Problems, problems...)
	for _, number := range tiering.Sources {
		if missed[number] > 0 {
			disk := &layout.Disks[number]
			reason := fmt.Sprintf("cannot bring disk %s down to %v%%: it ends at %.1f%%, as the rest of what it holds is excluded, in use, hard-linked, or has no room elsewhere",
				disk.Name, a.GetDownTo(), a.GetDownTo()+percent(missed[number], disk.Capacity))
			choice.Problems = append(choice.Problems, planner.Problem{Reason: reason, Waits: -1})
		}
	}
	return choice, nil
}

// excessOf returns what each disk that is too full has to give back, and adds what there is to say of it to the choice.
func (t tier) excessOf(layout Layout, used []int64, choice *Choice) map[int32]int64 {
	excess := map[int32]int64{}
	if t.asked.Above == nil {
		return excess
	}

	for _, number := range layout.numbersOf(t.asked.Disks) {
		disk := &layout.Disks[number]
		began, isLater := layout.Began[disk.Name]
		if !isLater {
			began = used[number]
		}

		var trouble string
		switch {
		case disk.Unavailable:
			continue
		case disk.Capacity == 0:
			trouble = "has no known capacity, and so no fill"
		case !t.isTooFull(began, disk.Capacity):
			continue
		case layout.Withholding[number]:
			trouble = "is too full, but deletes there have given no space back"
		}
		if trouble != "" {
			choice.Problems = append(choice.Problems, planner.Problem{Reason: fmt.Sprintf("disk %s %s", disk.Name, trouble), Waits: -1})
			continue
		}

		// Space that this migration's deletes have not given back is no reason to move more.
		low := int64(math.Floor(t.asked.GetDownTo() / 100 * float64(disk.Capacity)))
		excess[number] = used[number] - layout.Owed[disk.Name] - low
		choice.Findings = append(choice.Findings, fmt.Sprintf("Disk %s is %.1f%% full, and is to come down to %v%%.", disk.Name, percent(used[number], disk.Capacity), t.asked.GetDownTo()))
	}
	return excess
}

func (t tier) isTooFull(used, capacity int64) bool {
	return capacity > 0 && percent(used, capacity) > t.asked.GetAbove()
}

func percent(part, whole int64) float64 { return 100 * float64(part) / float64(whole) }

// Judge names the disks that were too full, and have not come down to the low mark.
func (t tier) Judge(end End) (missed []planner.Problem) {
	for _, disk := range end.Disks {
		if disk.Unavailable || !slices.Contains(t.asked.Disks, disk.Name) || !t.isTooFull(end.Began[disk.Name], disk.Capacity) {
			continue
		}

		fill := percent(disk.Other, disk.Capacity)
		if fill > t.asked.GetDownTo()+measuringSlack {
			reason := fmt.Sprintf("disk %s ends at %.1f%%, and not at %v%%: files stayed, or other programs have written more", disk.Name, fill, t.asked.GetDownTo())
			missed = append(missed, planner.Problem{Reason: reason, Waits: -1})
		}
	}
	return missed
}
