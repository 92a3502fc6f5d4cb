// Package draft turns a goal and a scan into a plan that is ready to be stored.
// It changes nothing on any disk, and commits nothing. Previews and migrations both use it.
package draft

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/internal/progress"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Scanner finds the layout.
type Scanner interface {
	Scan(ctx context.Context, scope scan.Scope) (*scan.Result, error)
}

// Agents answer the questions that a plan raises.
type Agents interface {
	Preflight(ctx context.Context, request *linkv1.PreflightRequest) (*linkv1.PreflightResponse, error)
	// CheckProtocol fails if a disk's agent is too old to be given work.
	CheckProtocol(disk string) error
}

// Drafter makes drafts.
type Drafter struct {
	Scanner Scanner
	Agents  Agents
	// Announces is set if applications are told of every copy of an item that moves.
	Announces bool
}

// Request is a valid goal, and all else that its plan depends on but the disks.
type Request struct {
	Goal    goal.Goal
	Options *droverv1.Options
	// Draining holds the disks that unfinished migrations empty.
	Draining map[string]bool
	// Withheld holds the space that deletes have not given back.
	Withheld map[string]*statev1.Withheld
	// Ledger holds the moves that are unfinished.
	Ledger *ledger.Ledger
	// History is that of the goal's migration. It is nil for a goal that a user has only
	// just asked for, who waits for the answer and can be told that the input is bad.
	History plans.History
	// Queued is set if other migrations will change the layout first.
	Queued bool
	// KeepTarget asks for [Draft.Target].
	KeepTarget bool
}

// Draft is a plan that has not been committed.
type Draft struct {
	Plan  *plans.Plan
	Notes *statev1.Notes
	Disks []planner.Disk
	// Target is the one that the goal chose, if the request asked for it.
	Target   *droverv1.Target
	Problems []*droverv1.Problem
	// Warnings are those of a first pass.
	Warnings []string
	// Findings are what the goal has to say in a preview.
	Findings []string
	// Found are the items that the pass before left unsettled, and that turn out to be at their target.
	Found []plans.Placement
	// FoundMoves marks their moves in that pass.
	FoundMoves statev1.Bits
	// FoundLinks are the names of hard-linked files that their destinations have already.
	FoundLinks *droverv1.Target
	// Outdated are the disks in its moves whose agents are too old for them.
	Outdated []string
	// ScanBegan says how old it is.
	ScanBegan time.Time
	// made is when it was ready.
	made time.Time
}

// freshFor is how long a draft counts as new.
const freshFor = time.Minute

// IsFresh reports whether the draft is so new that no scan would be noticeably newer.
func (d *Draft) IsFresh() bool { return time.Since(d.made) < freshFor }

// WarnIfOld says what a plan that has waited cannot know.
func (d *Draft) WarnIfOld() {
	if !d.IsFresh() {
		d.Warnings = append(d.Warnings, fmt.Sprintf("this is the plan of the preview, whose scan began at %s; if files have come or gone since, run the same command again",
			d.ScanBegan.Format("2006-01-02 15:04 MST")))
	}
}

// drafting is the work on one draft.
type drafting struct {
	request Request
	scope   goal.Scope
	agents  Agents
	// announces is as in [Drafter].
	announces bool
	// listed holds the items that are problems already, which later passes leave alone.
	listed map[string]bool
	// earlier is nil for a first pass.
	earlier *earlierPasses
	options planner.Options

	survey  *survey
	found   *scan.Result
	offline []string
	// lookups and chosenFirst say what the disks that were not walked have been asked for.
	lookups     lookups
	chosenFirst map[string]bool
	// blocked holds, by item, what would stop its move half way.
	blocked map[string]string
	// leavesOnItsDisk reports whether an item belongs to its disk.
	leavesOnItsDisk func(item string) bool
	// dropped holds the items whose earlier destination has filled up or failed.
	dropped map[string]bool
	// usage and withholding are for a goal about fill: each disk's figures, and those that give no space back.
	usage       map[string]*statev1.Usage
	withholding map[int32]bool
	// began and owed are as in [goal.Layout].
	began, owed map[string]int64

	choice goal.Choice
	draft  *Draft
}

// Draft scans the disks, has the goal choose a target, and plans the way there.
func (dr Drafter) Draft(ctx context.Context, request Request) (*Draft, error) {
	d, err := dr.newDrafting(request)
	if err != nil {
		return nil, err
	}
	if err := d.scan(ctx); err != nil {
		return nil, err
	}

	phase := progress.Begin(ctx, progress.Planning, len(d.found.Copies))
	defer phase.End()

	if err := d.checkScan(); err != nil {
		return nil, err
	}
	if err := d.planWhatCanEnd(ctx); err != nil {
		return nil, err
	}

	if err := d.accountForTheRest(); err != nil {
		return nil, err
	}
	if err := d.noteRelayedFolders(ctx); err != nil {
		return nil, err
	}
	d.locateProblems()
	d.noteFolders()
	d.noteFoundLinks()
	d.draft.Notes.Usage = d.usage
	if d.earlier == nil {
		d.noteReplicas()
		d.warnOfDisks()
	} else {
		d.draft.Warnings = nil
	}

	if request.KeepTarget && d.choice.Exact {
		d.draft.Target = preview.Target(d.found.Disks, d.found.Copies, d.rowsToSave())
	}

	d.draft.made = time.Now()
	return d.draft, nil
}

// rowsToSave leaves out an empty directory that is filled on a disk which was not walked; see [preview.Savable].
func (d *drafting) rowsToSave() []planner.Row {
	filled := map[string]bool{}
	for _, folders := range d.found.Folders {
		for name, folder := range folders {
			filled[name] = filled[name] || folder.Filled
		}
	}
	return slices.DeleteFunc(slices.Clone(d.choice.Rows), func(row planner.Row) bool { return filled[row.Item] })
}

func (dr Drafter) newDrafting(request Request) (*drafting, error) {
	options, err := preview.Options(request.Options)
	if err != nil {
		return nil, err
	}

	d := &drafting{
		request:   request,
		scope:     request.Goal.Scope(),
		agents:    dr.Agents,
		announces: dr.Announces,
		options:   options,
		blocked:   map[string]string{},
		dropped:   map[string]bool{},
		draft:     &Draft{},
	}
	d.survey = newSurvey(dr.Scanner, d.scope, request.Options)
	if request.History == nil {
		return d, nil
	}

	d.listed = request.History.Listed()
	d.earlier, err = readEarlierPasses(request.History)
	return d, err
}

// userWaits reports whether bad input can be refused, rather than listed.
func (d *drafting) userWaits() bool { return d.request.History == nil }

func (d *drafting) scan(ctx context.Context) error {
	d.draft.ScanBegan = time.Now()
	if err := d.findLayout(ctx); err != nil {
		return err
	}

	limit, _ := timetable.Of(d.request.Options).At(time.Now())
	for i := range d.found.Disks {
		disk := &d.found.Disks[i]
		if limit > 0 {
			disk.Bandwidth = min(cmp.Or(disk.Bandwidth, limit), limit)
		}

		// Rows were checked against the drains that are ahead of them. Later drains do not hold them back.
		disk.Draining = d.scope.Picks() && (d.request.Draining[disk.Name] || slices.Contains(d.scope.Drained, disk.Name))
		disk.Cordoned = disk.Cordoned || (d.earlier != nil && d.earlier.pass.HasClosed(disk.Name))
		if disk.Unavailable {
			d.offline = append(d.offline, disk.Name)
		}
	}

	// A disk that was forgotten since the goal was submitted gets a number too.
	for _, disk := range d.scope.Disks() {
		d.found.Number(disk)
	}
	return nil
}

// checkScan draws from the scan what does not depend on the target.
func (d *drafting) checkScan() error {
	for _, name := range slices.Concat(d.scope.Drained, d.scope.Sources) {
		if d.found.Disks[d.found.Number(name)].ReadOnly && !d.scope.KeepsSource && d.userWaits() {
			return problem.Invalid("disk %s %s", name, readOnly)
		}
	}

	d.leavesOnItsDisk = d.scope.LeavesOnItsDisk(d.found.DiskFiles)
	d.options.Skip = d.isSkipped
	if d.scope.Fills {
		if err := d.noteUsage(); err != nil {
			return err
		}
	}

	if d.earlier != nil {
		return nil
	}
	return d.checkPatterns()
}

// planWhatCanEnd plans until no move is blocked. A blocked move leaves its space taken, so the rest is planned again.
func (d *drafting) planWhatCanEnd(ctx context.Context) error {
	d.blockPinnedOnDrained()
	d.blockHalfMoved()

	for {
		if err := d.plan(ctx); err != nil {
			return Refusal(err)
		}

		again, err := d.lookUpChosen(ctx)
		if err != nil {
			return err
		}
		if again {
			continue
		}

		before := len(d.blocked) + len(d.dropped)
		d.dropChoicesWithoutRoom()
		if err := d.findBlocked(ctx); err != nil {
			return err
		}
		if len(d.blocked)+len(d.dropped) == before {
			return nil
		}
	}
}

// plan chooses a target and plans it, without the items that are listed or blocked.
func (d *drafting) plan(ctx context.Context) (err error) {
	d.draft.Notes = &statev1.Notes{}
	d.draft.Problems = d.blockedProblems()

	if err := d.choose(ctx); err != nil {
		return err
	}
	d.listUnscanned()

	d.options.Exact = d.choice.Exact
	d.options.Lenient = d.choice.Lenient || d.isLenient() || len(d.draft.Problems) > 0
	built, err := planner.Build(ctx, d.found.Disks, d.found.Copies, d.choice.Rows, d.options)
	if err != nil {
		return err
	}

	plan := &plans.Plan{Plan: built}
	for i, disk := range d.found.Disks {
		plan.DiskNames = append(plan.DiskNames, disk.Name)
		plan.BlockSizes = append(plan.BlockSizes, disk.BlockSize)
		plan.Savings = append(plan.Savings, disk.Savings)
		if disk.Unavailable || d.survey.idle[disk.Name] {
			plan.Unseen = append(plan.Unseen, int32(i))
		}
	}

	d.draft.Plan = plan
	d.draft.Disks = d.found.Disks
	return nil
}

func (d *drafting) isSkipped(item string) bool {
	return d.listed[item] || d.blocked[item] != "" || d.leavesOnItsDisk(item)
}

// isLenient reports whether what does not fit is a problem, and not an error. Only a target that the user wrote is refused.
func (d *drafting) isLenient() bool {
	return d.scope.Picks() || !d.userWaits() || d.request.Queued || len(d.offline) > 0
}

// choose shows the goal the layout, and takes its target.
func (d *drafting) choose(ctx context.Context) error {
	decided, err := d.earlierChoices()
	if err != nil {
		return err
	}
	copies, finishing := d.withoutExcess(decided)

	d.choice, err = d.request.Goal.Choose(ctx, goal.Layout{
		Disks:       d.found.Disks,
		Copies:      copies,
		Numbers:     d.found.Numbers,
		Options:     d.options,
		Lenient:     d.isLenient(),
		Later:       d.earlier != nil,
		Decided:     decided,
		ChooseAgain: len(d.dropped) > 0,
		Pinned:      d.pinnedItems(),
		Parked:      d.isParked,
		Now:         d.draft.ScanBegan,
		Withholding: d.withholding,
		Began:       d.began,
		Owed:        d.owed,
	})
	if err != nil {
		return err
	}

	d.draft.Findings = d.choice.Findings
	d.sortProblems(d.choice.Problems)
	d.finishMoves(finishing)
	return nil
}

// Refusal gives the code InvalidArgument to an error of a goal or the planner, which is the user's to mend.
func Refusal(err error) error {
	if errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) {
		return err
	}

	if row, ok := errors.AsType[*planner.RowError](err); ok {
		return problem.InvalidRow(row.Line, "item %q: %v", row.Item, row.Err)
	}
	if draining, ok := errors.AsType[*goal.DrainingError](err); ok && draining.Line != 0 {
		return problem.InvalidRow(draining.Line, "%v", err)
	}
	return problem.Invalid("%v", err)
}
