package cli

import (
	"context"
	"errors"

	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/show"
)

const (
	withoutID    = "\n\nWithout an ID, it takes the migration whose turn it is."
	withoutDisks = "\nWithout disks or a server, it acts on your latest embedded run."
)

// withID completes a command that takes a migration's ID, or none.
func (a *app) withID(c *cobra.Command, run func(ctx context.Context, id uint64) error) *cobra.Command {
	c.Long += withoutDisks
	c.Args = cobra.MaximumNArgs(1)
	c.ValidArgsFunction = a.completeIDs
	c.RunE = func(c *cobra.Command, args []string) error {
		id, err := idOf(args)
		if err != nil {
			return err
		}

		a.actsOnLatest = true
		return run(c.Context(), id)
	}
	return c
}

// current returns the migration with this ID, or for 0 the one whose turn it is or else the newest; nil if there is none.
func (a *app) current(ctx context.Context, s *session, id uint64) (m *droverv1.Migration, all []*droverv1.Migration, err error) {
	if id == 0 {
		status, err := s.Status(ctx, &droverv1.StatusRequest{MaxProblems: show.MaxProblems})
		if err != nil || len(status.Migrations) == 0 {
			return nil, nil, err
		}

		all = status.Migrations
		id = inTurnOrNewest(all).Id
	}

	status, err := s.Status(ctx, &droverv1.StatusRequest{Id: id, MaxProblems: allProblems})
	if err != nil {
		return nil, nil, err
	}
	return status.Migrations[0], all, nil
}

func inTurnOrNewest(all []*droverv1.Migration) *droverv1.Migration {
	for _, m := range all {
		if !show.Ended(m) && m.QueuedBehind == 0 {
			return m
		}
	}
	return all[len(all)-1]
}

func (a *app) statusCommand() *cobra.Command {
	return a.withID(&cobra.Command{
		Use: "status [ID]", Short: "Show a migration's progress, waits and problems",
		Long: `Show how far a migration is, what it waits for, its problems, and who did what to it.
A free slot takes a transfer from a later round, so the round that is shown is how many
rounds' worth of transfers have ended.

Problems are grouped by reason, each with a few examples. --json and "droverctl report"
list them all, up to the first 100,000.

Without an ID, it lists the migrations and shows the one whose turn it is, or else the newest.`,
		Example: "  droverctl status --disks disks.csv\n  droverctl status 7 --json --server one:7400 --certs ./certs",
	}, func(ctx context.Context, id uint64) error {
		return a.with(ctx, toRead, nil, func(s *session) error { return a.showStatus(ctx, s, id) })
	})
}

// listedMigrations is how many of the newest a status lists.
const listedMigrations = 20

func (a *app) showStatus(ctx context.Context, s *session, id uint64) error {
	m, all, err := a.current(ctx, s, id)
	if err != nil {
		return err
	}
	if id != 0 {
		return result(a, show.NewMigrationJSON(m), func(p *show.Printer) { p.Migration(m) })
	}

	return result(a, show.NewStatusJSON(m, all), func(p *show.Printer) {
		if m == nil {
			p.Linef("No migration has been submitted.")
			return
		}

		if len(all) > 1 {
			p.History(all[max(len(all)-listedMigrations, 0):])
			p.Linef("")
		}
		p.Migration(m)
	})
}

func (a *app) watchCommand() *cobra.Command {
	return a.withID(&cobra.Command{
		Use: "watch [ID]", Short: "Follow a migration to its end",
		Long: `Show progress until the migration ends, and exit with its outcome. Ctrl-C only detaches.

Without an ID, it takes the migration whose turn it is, or else the newest.`,
		Example: "  droverctl watch --server one:7400 --certs ./certs",
	}, func(ctx context.Context, id uint64) error {
		return a.with(ctx, toRead, nil, func(s *session) error {
			m, _, err := a.current(ctx, s, id)
			if err != nil {
				return err
			}
			if m == nil {
				return errors.New("no migration has been submitted")
			}
			return a.follow(ctx, s, m, false)
		})
	})
}

func (a *app) steer(ctx context.Context, s *session, id uint64, action droverv1.SteerRequest_Action) (*droverv1.Migration, error) {
	return s.Steer(ctx, &droverv1.SteerRequest{Id: id, Action: action, RequestId: a.requestID})
}

func (a *app) steerAndSay(ctx context.Context, s *session, id uint64, action droverv1.SteerRequest_Action) error {
	m, err := a.steer(ctx, s, id, action)
	if err == nil && m.ProblemCount > 0 {
		m, _, err = a.current(ctx, s, m.Id)
	}
	if err != nil {
		return err
	}

	return result(a, show.NewMigrationJSON(m), func(p *show.Printer) { p.Outcome(m) })
}

func (a *app) pauseCommand() *cobra.Command {
	return a.withID(&cobra.Command{
		Use: "pause [ID]", Short: "Stop a migration until it is resumed",
		Long:    "Return once every agent that is online has confirmed that it has stopped.\nWhat has moved stays moved. Later migrations wait too." + withoutID,
		Example: "  droverctl pause --disks disks.csv",
	}, func(ctx context.Context, id uint64) error {
		return a.with(ctx, toManage, nil, func(s *session) error {
			return a.steerAndSay(ctx, s, id, droverv1.SteerRequest_ACTION_PAUSE)
		})
	})
}

func (a *app) cancelCommand() *cobra.Command {
	var host hostFlags
	c := a.withID(&cobra.Command{
		Use: "cancel [ID]", Short: "End a migration where it is",
		Long:    "Return once every agent that is online has confirmed that it has stopped. Unfinished copies\nare cleared away. What has moved stays moved; \"droverctl undo\" moves it back." + withoutID,
		Example: "  droverctl cancel 7 --server one:7400 --certs ./certs",
	}, func(ctx context.Context, id uint64) error {
		return a.with(ctx, toManage, &host, func(s *session) error {
			return a.steerAndSay(ctx, s, id, droverv1.SteerRequest_ACTION_CANCEL)
		})
	})
	host.add(c.Flags())
	return c
}

func (a *app) resumeCommand() *cobra.Command {
	var host hostFlags
	var detach bool
	c := a.withID(&cobra.Command{
		Use: "resume [ID]", Short: "Carry on with a paused or interrupted migration",
		Long:    "If the migration is embedded and no other process is running it, this one does, as submit would." + withoutID,
		Example: "  droverctl resume --disks disks.csv",
	}, func(ctx context.Context, id uint64) error {
		a.resumes = true
		return a.again(ctx, func() error { return a.resume(ctx, id, detach, &host) })
	})
	host.add(c.Flags())
	c.Flags().BoolVar(&detach, "detach", false, "embedded: run it in the background, and return at once")
	return c
}

// resume runs an embedded migration itself, unless another process is there to do so.
func (a *app) resume(ctx context.Context, id uint64, detach bool, host *hostFlags) error {
	if !a.remote() {
		err := a.withOnce(ctx, toMove, host, func(s *session) error {
			m, err := a.steer(ctx, s, id, droverv1.SteerRequest_ACTION_RESUME)
			if err != nil {
				return err
			}
			return a.drive(ctx, s, m, detach, host)
		})
		if !errors.Is(err, embedded.ErrBusy) {
			return err
		}
	}

	return a.askToResume(ctx, id, host)
}

// askToResume leaves the moving to a cluster, or to the process that holds the state folder.
func (a *app) askToResume(ctx context.Context, id uint64, host *hostFlags) error {
	return a.withOnce(ctx, toManage, host, func(s *session) error {
		if s.hosting() {
			return errRunEnded // this session would move nothing
		}
		return a.steerAndSay(ctx, s, id, droverv1.SteerRequest_ACTION_RESUME)
	})
}
