package orchestrator

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/ledger"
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
	// foundLinks are the names of hard-linked files that their destinations have already.
	foundLinks *droverv1.Target
	// scanned is when its scan began. outdated are the disks in its moves whose agents are too old for them.
	scanned  time.Time
	outdated []string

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
	carried *ledger.Ledger
	// blocked holds, by item, what would stop its move half way.
	blocked map[string]string
}

func (l *leader) draft(ctx context.Context, r *request, why occasion) (*draft, error) {
	d, err := l.beginDraft(ctx, r, why)
	if err != nil {
		return nil, err
	}

	// A move that is found to be blocked leaves its space taken, so the rest is planned again.
	for again := true; again; {
		if err := d.build(ctx, l); err != nil {
			return nil, refusalOf(err)
		}
		again, err = d.findBlocked(ctx, l)
		if err != nil {
			return nil, err
		}
	}

	d.sortProblems(d.plan.Problems)
	d.plan.Problems = nil
	if err := d.sortUnmatched(); err != nil {
		return nil, err
	}
	d.deferUnseen()
	d.noteFolders()
	d.noteFoundLinks()

	if d.earlier != nil {
		d.carryOver()
	} else {
		d.noteReplicas()
	}
	if why.keepRows && d.options.Exact {
		d.target = preview.Target(d.survey.disks, d.survey.copies, d.rows)
	}
	return d.draft, nil
}

// beginDraft scans the disks.
func (l *leader) beginDraft(ctx context.Context, r *request, why occasion) (*drafting, error) {
	scanned := time.Now()
	target := r.goal.GetTarget()
	found, err := l.survey(ctx, scope{roots: rootsOf(target.GetItems())})
	if err != nil {
		return nil, err
	}
	stored, err := l.machine.Ledger()
	if err != nil {
		return nil, err
	}

	d := &drafting{
		draft:    &draft{made: time.Now(), scanned: scanned},
		occasion: why,
		request:  r,
		survey:   found,
		carried:  ledger.New(stored),
		blocked:  map[string]string{},
	}
	d.options, err = preview.Options(r.options)
	if err != nil {
		return nil, err
	}

	limit, _ := timetableOf(r.options).At(time.Now())
	for i := range found.disks {
		disk := &found.disks[i]
		// checkTarget has seen to the drains that are ahead of a target; later ones do not hold it back.
		disk.Draining = target == nil && (disk.Draining || slices.Contains(r.goal.GetDrain().GetDisks(), disk.Name))
		disk.Bandwidth = capped(disk.Bandwidth, limit)
		if disk.Unavailable {
			d.offline = append(d.offline, disk.Name)
		}
	}

	d.blockPinnedOnDrained()
	return d, nil
}

// build chooses the rows and plans them, without the items that are listed or blocked.
func (d *drafting) build(ctx context.Context, l *leader) (err error) {
	r, found := d.request, d.survey
	d.notes = &statev1.Notes{}
	d.problems = d.blockedProblems()
	if len(r.listed)+len(d.blocked) > 0 {
		d.options.Skip = func(item string) bool { return r.listed[item] || d.blocked[item] != "" }
	}

	target := r.goal.GetTarget()
	if target != nil {
		d.rows, err = preview.Rows(target, func(disk string) (int32, bool) { return found.diskIndex(disk), true })
		d.limitUndo()
	} else {
		err = d.chooseRows(ctx, l)
	}
	if err != nil {
		return err
	}

	d.listUnscanned()
	d.options.Exact = target == nil || r.undoes != 0
	d.options.Lenient = !d.asked || d.queued || r.undoes != 0 || len(d.offline)+len(d.problems) > 0
	plan, err := planner.Build(ctx, found.disks, found.copies, d.rows, d.options)
	if err != nil {
		return err
	}

	d.plan = &loadedPlan{Plan: plan}
	d.disks = found.disks
	for i, disk := range found.disks {
		d.plan.disks = append(d.plan.disks, disk.Name)
		if disk.Unavailable {
			d.plan.unseen = append(d.plan.unseen, int32(i))
		}
	}
	return nil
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
	if goal.GetRebalance() != nil {
		selection.Skip = d.skipPinned(selection.Skip)
	}
	copies, finishing, err := d.withoutExcess(&selection)
	if err != nil {
		return err
	}
	var problems []planner.Problem
	switch {
	case goal.GetDrain() != nil:
		var drained []int32
		for _, disk := range goal.GetDrain().Disks {
			drained = append(drained, s.diskIndex(disk))
		}
		d.rows, problems, err = planner.Drain(ctx, s.disks, copies, drained, selection)
	case d.earlier != nil:
		d.rows = selection.Fixed
	default:
		d.rows, problems, err = planner.Rebalance(ctx, s.disks, copies, goal.GetRebalance().GetTolerance()/100, selection)
	}
	d.sortProblems(problems)
	d.finishMoves(finishing)
	return err
}

// listUnscanned lists what a scan could not see and the goal may cover.
func (d *drafting) listUnscanned() {
	if len(d.survey.unscanned) == 0 {
		return
	}
	drain := d.request.goal.GetDrain()
	named, above := map[string]bool{}, map[string]bool{}
	for _, item := range d.request.goal.GetTarget().GetItems() {
		named[string(item)] = true
		for path := parentOf(string(item)); path != "" && !above[path]; path = parentOf(path) {
			above[path] = true
		}
	}
	for _, u := range d.survey.unscanned {
		name := string(u.problem.Item)
		if covers(named, name) || above[name] || (slices.Contains(drain.GetDisks(), d.survey.disks[u.disk].Name) && mayHoldSelected(drain, name)) {
			d.problems = append(d.problems, u.problem)
		}
	}
}

// mayHoldSelected reports whether a name that could not be scanned may hold something that a drain covers.
func mayHoldSelected(drain *droverv1.Drain, name string) bool {
	// A directory that no include pattern names can still hold a match.
	selection := preview.Selection(drain.GetSelection())
	selection.Include = nil
	selects, _ := selection.Matcher() // checked at submission
	return selects(name)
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
