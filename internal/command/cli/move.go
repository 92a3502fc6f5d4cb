package cli

import (
	"bufio"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
)

// move is one run of a command that plans a goal, and perhaps carries it out.
type move struct {
	*app
	options        optionFlags
	host           hostFlags
	dryRun, detach bool
	urgent         bool
	save, current  string
	unlessRunning  bool

	goal *droverv1.Goal
	// targetFile is where the goal's rows came from.
	targetFile string
}

func (m *move) addFlags(c *cobra.Command) {
	m.options.add(c)
	m.host.add(c.Flags())
	c.Flags().BoolVarP(&m.dryRun, "dry-run", "n", false, "show the plan and stop")
	c.Flags().BoolVar(&m.urgent, "urgent", false, "go ahead of all unfinished migrations, which keep their place and their state")
	c.Flags().BoolVar(&m.detach, "detach", false, "start without asking, and return at once; an embedded run goes on in the background, and logs to detached.log in its state folder")
}

func (m *move) addCurrent(c *cobra.Command) {
	c.Flags().StringVar(&m.current, "current", "", "plan offline, from this layout table `file` and --disks")
}

func (m *move) addChooserFlags(c *cobra.Command, selection *selectionFlags) {
	m.addFlags(c)
	m.addCurrent(c)
	selection.add(c.Flags())
	c.Flags().BoolVar(&m.unlessRunning, "unless-running", false, "for a timer: if the last run is still going or is paused, say so and exit 0")
	c.Flags().StringVar(&m.save, "save", "", "write the target to this `file` for review and a later submit, and move nothing")
	cobra.CheckErr(c.RegisterFlagCompletionFunc("to", m.completeDiskList))
}

func (m *move) run(ctx context.Context) error {
	options, err := m.options.options()
	if err != nil {
		return err
	}
	looking := m.dryRun || m.save != ""
	request := &droverv1.PlanRequest{Goal: m.goal, Options: options, ListTransfers: looking && m.json, ListTarget: m.save != "", FindUnfinished: !looking, Urgent: m.urgent}
	switch {
	case m.save == "-" && m.json:
		return badf("--save - and --json cannot share standard output")
	case m.current != "" && !looking:
		return badf("--current is for planning offline; add --dry-run or --save")
	case m.current != "":
		return m.present(m.planOffline(ctx, request))
	case looking:
		return m.with(ctx, toScan, nil, func(s *session) error { return m.present(m.plan(ctx, s, request)) })
	}

	m.adopts = m.mayWriteTo
	return m.again(ctx, func() error { return m.start(ctx, request) })
}

// start carries the goal out in this process or in a cluster, or hands it to the process that is moving data.
func (m *move) start(ctx context.Context, request *droverv1.PlanRequest) error {
	err := m.withOnce(ctx, toMove, &m.host, func(s *session) error { return m.carryOut(ctx, s, request) })
	if m.urgent && errors.Is(err, embedded.ErrBusy) {
		return m.handToRunning(ctx, request)
	}
	if m.unlessRunning && errors.Is(err, embedded.ErrBusy) {
		return m.standBack("another run is still moving data on these disks")
	}
	return err
}

// standBack ends a run of a timer that leaves the work to an earlier one.
func (m *move) standBack(reason string) error {
	outcome := struct {
		Skipped string `json:"skipped"`
	}{reason}
	return result(m.app, outcome, func(p *show.Printer) { p.Linef("Nothing was started: %s.", reason) })
}

// mayWriteTo is false for the disks that a drain only copies from. An undo may be of such a drain.
func (m *move) mayWriteTo(s *session, disk string) bool {
	if m.goal.GetUndo() != nil {
		return false
	}

	drain := m.goal.GetDrain()
	isDrained := slices.ContainsFunc(drain.GetDisks(), func(text string) bool { return nameOf(s.disks, text) == disk })
	return !isDrained || !drain.KeepSource
}

// plan comes before every submission, and so finds out whether the server understands the request.
func (m *move) plan(ctx context.Context, s *session, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	useNames(request.Goal, s.disks)

	plan, err := s.Plan(ctx, request)
	if err != nil && goal.IsNightly(request.Goal) && link.Message(err) == goal.ErrNone.Error() {
		return nil, errors.New("the leader runs an older Drover, which does not know this goal; upgrade the servers")
	}
	if err == nil && plan.Protocol < 2 && goal.NeedsProtocol2(request.Goal, request.Options) {
		return nil, errors.New("the leader runs an older Drover, which would ignore --keep-source, --keep-folders, --subvolumes, --disk-files and --gentle; upgrade the servers")
	}
	if err == nil && plan.Protocol < 2 && request.Urgent {
		return nil, errors.New("the leader runs an older Drover, which would ignore --urgent; upgrade the servers")
	}
	return plan, err
}

// present shows a plan that is not to be carried out.
func (m *move) present(plan *droverv1.PlanResponse, err error) error {
	if err != nil {
		return m.atRow(m.targetFile, err)
	}
	if m.json {
		m.notes.Warnings(plan.Warnings)
	}

	if m.save == "" {
		return result(m.app, show.NewPlanJSON(plan), func(p *show.Printer) { p.Plan(plan) })
	} else if err := m.saveTarget(m.save, plan.Target); err != nil {
		return err
	} else if m.save == "-" {
		m.notes.Plan(plan)
		return nil
	}
	return result(m.app, show.NewPlanJSON(plan), func(p *show.Printer) {
		p.Plan(plan)
		p.Linef("\nNothing was moved. To carry this out: droverctl submit %s", shellWord(m.save))
	})
}

func (m *move) carryOut(ctx context.Context, s *session, request *droverv1.PlanRequest) error {
	if err := m.cancelBeforeUndo(ctx, s); err != nil {
		return err
	}
	plan, err := m.plan(ctx, s, request)
	if err != nil {
		return m.atRow(m.targetFile, err)
	}

	// Nobody is moving an embedded migration that is found unfinished, so that one is resumed.
	if old := plan.Unfinished; old != nil && m.unlessRunning && (old.State == "paused" || !s.hosting()) {
		return m.standBack(fmt.Sprintf("migration %d has the same goal, and is still %s", old.Id, show.State(old)))
	}

	// A program that asks for JSON gets a migration to read, even one with nothing to do.
	if goal.IsNightly(m.goal) && hasNothingToDo(plan) && !m.json {
		m.out.Linef("Nothing to do.")
		m.notes.Warnings(plan.Warnings)
		return nil
	}

	if old := plan.Unfinished; old != nil {
		m.people().Linef("Resuming migration %d (%s) at %d%%.", old.Id, show.Text(old.Summary), int(100*show.Fraction(old)))
	} else {
		m.people().Plan(plan)
	}
	if s.hosting() {
		if err := m.checkAhead(plan); err != nil {
			return err
		}
	}

	if !hasNothingToDo(plan) {
		if err := m.confirm(ctx, "Go ahead?"); err != nil {
			return err
		}
	}
	started, err := s.Submit(ctx, &droverv1.SubmitRequest{Goal: m.goal, Options: request.Options, Urgent: m.urgent, RequestId: m.requestID})
	if err != nil {
		return m.atRow(m.targetFile, err)
	}
	m.goal, request.Goal = nil, nil // a large target need not stay in memory
	return m.drive(ctx, s, started, m.detach, &m.host)
}

// checkAhead is for an embedded run, which would itself have to carry out the migrations that come first.
func (m *move) checkAhead(plan *droverv1.PlanResponse) error {
	for _, ahead := range plan.Ahead {
		if ahead.State == "paused" {
			return fmt.Errorf("migration %d is paused and comes first; resume or cancel it, or add --urgent", ahead.Id)
		}
	}
	if len(plan.Ahead) == 0 || plan.Unfinished != nil {
		return nil
	}

	first := plan.Ahead[0].Id
	switch {
	case m.goal.GetDrain().GetKeepSource():
		return badf("migration %d is unfinished and comes first, and --keep-source does not hold for it; resume or cancel it", first)
	case m.goal.GetReplicate() != nil:
		return badf("migration %d is unfinished and comes first, and may delete, which replicate never does; resume or cancel it", first)
	}
	return nil
}

func hasNothingToDo(plan *droverv1.PlanResponse) bool {
	return plan.Unfinished == nil && len(plan.Ahead) == 0 && len(plan.Problems) == 0 && show.Idle(plan)
}

// cancelBeforeUndo ends the migration that is to be undone, if it has not ended.
func (m *move) cancelBeforeUndo(ctx context.Context, s *session) error {
	undo := m.goal.GetUndo()
	if undo == nil {
		return nil
	}
	status, err := s.Status(ctx, &droverv1.StatusRequest{Id: undo.Id})
	if err != nil || len(status.Migrations) == 0 {
		return err
	}
	newest := status.Migrations[len(status.Migrations)-1]
	// Without an ID, an unfinished undo is this same command again, and resumes.
	if show.Ended(newest) || (undo.Id == 0 && newest.Undoes != 0) {
		return nil
	} else if err := m.confirm(ctx, fmt.Sprintf("Migration %d has not ended. Cancel it first?", newest.Id)); err != nil {
		return err
	}
	undo.Id = newest.Id
	_, err = s.Steer(ctx, &droverv1.SteerRequest{Id: newest.Id, Action: droverv1.SteerRequest_ACTION_CANCEL, RequestId: rand.Text()})
	return err
}

func (m *move) confirm(ctx context.Context, question string) error {
	if m.detach {
		return nil
	}
	return m.ask(ctx, question)
}

// ask fails unless the user agrees, now or with --yes.
func (a *app) ask(ctx context.Context, question string) error {
	if a.yes {
		return nil
	} else if !term.IsTerminal(int(os.Stdin.Fd())) {
		return badf("nothing was changed: there is no terminal to ask on, so give --yes")
	}
	fmt.Fprintf(os.Stderr, "\n%s [y/N] ", question)
	answers := make(chan string, 1)
	go func() {
		line, _ := bufio.NewReader(os.Stdin).ReadString('\n') // the end of input is a no
		answers <- strings.ToLower(strings.TrimSpace(line))
	}()
	select {
	case answer := <-answers:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-ctx.Done():
	}
	return errors.New("nothing was changed")
}
