package orchestrator

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/preview"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// draft is a plan that has not been committed.
type draft struct {
	plan  *loadedPlan
	disks []planner.Disk
	// target is set only if it was asked for.
	target   *droverv1.Target
	problems []*droverv1.Problem
	notes    *statev1.Notes
	// found are the items that the pass before left unsettled, and that turn out to be at their target.
	found      []Placement
	itemsFound int64

	// A previewed draft serves the request with this key, while no migration has come since.
	key    string
	lastID uint64
	made   time.Time
}

// submission is a draft that serves as the first pass of the migration with this goal, if no other came between.
type submission struct {
	*draft
	goalBlob string
	id       uint64
}

// occasion says why a plan is made, which decides what is an error and what only a problem.
type occasion struct {
	// asked is set while the user waits, who can be told that the input is bad.
	asked bool
	// queued is set if other migrations will change the layout first.
	queued   bool
	keepRows bool
	// earlier is nil for a first pass.
	earlier *earlierPasses
}

// drafting is the work on one draft.
type drafting struct {
	*draft
	occasion
	request *request
	survey  *survey
	options planner.Options
	rows    []planner.Row
	offline []string
}

func (l *leader) draft(ctx context.Context, r *request, why occasion) (*draft, error) {
	target := r.goal.GetTarget()
	found, err := l.survey(ctx, scope{roots: rootsOf(target.GetItems())})
	if err != nil {
		return nil, err
	}
	d := &drafting{draft: &draft{notes: &statev1.Notes{}, made: time.Now()}, occasion: why, request: r, survey: found}
	if d.options, err = preview.Options(r.options); err != nil {
		return nil, err
	}
	if len(r.listed) > 0 {
		d.options.Skip = func(item string) bool { return r.listed[item] }
	}
	limit, _ := timetableOf(r.options).At(time.Now())
	for i := range found.disks {
		disk := &found.disks[i]
		// checkTarget has seen to the drains that are ahead of a target; later ones do not hold it back.
		disk.Draining = target == nil && (disk.Draining || slices.Contains(r.goal.GetDrain().GetDisks(), disk.Name))
		if disk.Bandwidth = capped(disk.Bandwidth, limit); disk.Unavailable {
			d.offline = append(d.offline, disk.Name)
		}
	}
	if target != nil {
		d.rows, err = preview.Rows(target, func(disk string) (int32, bool) { return found.diskIndex(disk), true })
		d.spare(r.spared)
	} else {
		err = d.chooseRows(ctx, l)
	}
	if err != nil {
		return nil, refusalOf(err)
	}
	d.listUnscanned()
	d.options.Exact = target == nil || r.undoes != 0
	d.options.Lenient = !why.asked || why.queued || r.undoes != 0 || len(d.offline)+len(d.problems) > 0
	plan, err := planner.Build(ctx, found.disks, found.copies, d.rows, d.options)
	if err != nil {
		return nil, refusalOf(err)
	}
	d.plan, d.disks = &loadedPlan{Plan: plan}, found.disks
	for i := range found.disks {
		if d.plan.disks = append(d.plan.disks, found.disks[i].Name); found.disks[i].Unavailable {
			d.plan.unseen = append(d.plan.unseen, int32(i))
		}
	}
	d.sortProblems(plan.Problems)
	if err := d.sortUnmatched(); err != nil {
		return nil, err
	}
	d.deferUnseen()
	d.noteFolders()
	if d.earlier != nil {
		d.carryOver()
	}
	if plan.Problems = nil; why.keepRows && d.options.Exact {
		d.target = preview.Target(found.disks, found.copies, d.rows)
	}
	return d.draft, nil
}

// refusalOf marks the planner's errors that are the user's to mend.
func refusalOf(err error) error {
	if row, ok := errors.AsType[*planner.RowError](err); ok {
		return badRow(row.Line, "item %q: %v", row.Item, row.Err)
	} else if ctxErr := errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded); ctxErr {
		return err
	}
	return invalidf("%v", err)
}

// chooseRows works out the target of a drain or rebalance.
func (d *drafting) chooseRows(ctx context.Context, l *leader) (err error) {
	goal, s := d.request.goal, d.survey
	asked := preview.SelectionOf(goal)
	selection := preview.Selection(asked)
	selection.KeepFree, selection.TrustReplicas, selection.Skip = d.options.KeepFree, d.options.TrustReplicas, d.options.Skip
	selection.Merge = goal.GetDrain().GetMerge()
	for _, disk := range asked.GetTo() {
		selection.To = append(selection.To, s.diskIndex(disk))
	}
	if !d.asked || d.queued || len(d.offline) > 0 {
		selection.Fixed = []planner.Row{} // what cannot fit is then a problem, not an error
	}
	if d.earlier != nil {
		if selection.Fixed, err = d.earlierChoices(l); err != nil {
			return err
		}
	}
	var problems []planner.Problem
	switch {
	case goal.GetDrain() != nil:
		var drained []int32
		for _, disk := range goal.GetDrain().Disks {
			drained = append(drained, s.diskIndex(disk))
		}
		d.rows, problems, err = planner.Drain(ctx, s.disks, s.copies, drained, selection)
	case d.earlier != nil:
		d.rows = selection.Fixed
	default:
		d.rows, problems, err = planner.Rebalance(ctx, s.disks, s.copies, goal.GetRebalance().GetTolerance()/100, selection)
	}
	d.sortProblems(problems)
	return err
}

// listUnscanned lists what a scan could not see and the goal may cover.
func (d *drafting) listUnscanned() {
	if len(d.survey.unscanned) == 0 {
		return
	}
	drain := d.request.goal.GetDrain()
	selection, named, above := preview.Selection(drain.GetSelection()), map[string]bool{}, map[string]bool{}
	for _, item := range d.request.goal.GetTarget().GetItems() {
		named[string(item)] = true
		for path := parentOf(string(item)); path != "" && !above[path]; path = parentOf(path) {
			above[path] = true
		}
	}
	// A directory that no include pattern names can still hold a match.
	selection.Include = nil
	selects, _ := selection.Matcher() // checked at submission
	for _, u := range d.survey.unscanned {
		name := string(u.problem.Item)
		if covers(named, name) || above[name] || (slices.Contains(drain.GetDisks(), d.survey.disks[u.disk].Name) && selects(name)) {
			d.problems = append(d.problems, u.problem)
		}
	}
}

// sortProblems tells items that have to wait for a disk from those that cannot move.
func (d *drafting) sortProblems(problems []planner.Problem) {
	for _, p := range problems {
		if p.Waits >= 0 {
			d.postpone(p.Item, d.survey.disks[p.Waits].Name)
		} else {
			d.problems = append(d.problems, problemOf(p.Item, p.Reason))
		}
	}
}

func (d *drafting) postpone(item, disk string) {
	d.notes.Deferred = append(d.notes.Deferred, &statev1.Deferred{Item: []byte(item), Disk: disk})
}

// sortUnmatched deals with rows that name nothing that the scan saw.
func (d *drafting) sortUnmatched() error {
	unseen, done := map[string]bool{}, map[string]bool{}
	for _, u := range d.survey.unscanned {
		unseen[string(u.problem.Item)] = true
	}
	for _, row := range d.plan.Unmatched {
		switch {
		case done[row.Item], d.earlier != nil && !d.earlier.awaits(row.Item):
		case covers(unseen, row.Item):
			d.problems = append(d.problems, problemOf(row.Item, "it could not be scanned"))
		case len(d.offline) > 0:
			d.postpone(row.Item, d.earlier.likelyHolder(row.Item, d.offline))
		case d.asked && d.request.undoes == 0:
			return badRow(row.Line, "item %q: %v", row.Item, planner.ErrUnknownItem)
		default:
			d.problems = append(d.problems, problemOf(row.Item, planner.ErrUnknownItem.Error()))
		}
		done[row.Item] = true
	}
	return nil
}

// deferUnseen waits for each offline disk that may hold something the goal covers.
func (d *drafting) deferUnseen() {
	for i, disk := range d.survey.disks {
		if !disk.Unavailable {
			continue
		}
		mayHold := d.request.goal.GetTarget() != nil && d.request.undoes == 0 && (d.plan.Broad || len(d.plan.Unmatched) > 0)
		if d.earlier != nil {
			mayHold = d.earlier.unseen[disk.Name] // the first pass saw the others
		}
		if mayHold || slices.Contains(d.request.goal.GetDrain().GetDisks(), disk.Name) {
			d.postpone("", d.plan.disks[i])
		}
	}
}
