package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"time"

	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/demo"
	"github.com/drover/drover/internal/command/show"
)

func (a *app) demoCommand() *cobra.Command {
	return &cobra.Command{
		Use: "demo", Short: "Watch a small cluster move files and lose its leader", Args: cobra.NoArgs,
		Long: `In a temporary folder, start three servers and three agents on loopback, fill six
unequal disks with generated files, and move them to a new layout. Stop the leader
half way, check every file's hash and place at the end, and clean up.`,
		Example: "  droverctl demo",
		RunE: func(c *cobra.Command, _ []string) error {
			site, err := demo.Start(c.Context())
			if err != nil {
				return err
			}
			return errors.Join(a.demonstrate(c.Context(), site), site.Close())
		},
	}
}

// demoTime ends a demo that hangs.
const demoTime = 2 * time.Minute

func (a *app) demonstrate(ctx context.Context, site *demo.Site) error {
	ctx, cancel := context.WithTimeout(ctx, demoTime)
	defer cancel()
	p, s := a.people(), &session{ControlServiceClient: site.Client}
	p.Linef("Three servers and three agents are up, with %s on six disks in %s.\n", show.Count(int64(site.Files()), "file"), show.Name(site.Dir))
	plan, err := s.Plan(ctx, &droverv1.PlanRequest{Goal: site.Goal, Options: site.Options, FindUnfinished: true})
	if err != nil {
		return err
	}
	p.Plan(plan)
	p.Linef("")
	m, err := s.Submit(ctx, &droverv1.SubmitRequest{Goal: site.Goal, Options: site.Options, RequestId: rand.Text()})
	if err != nil {
		return err
	}
	var stopped string
	m, err = a.await(ctx, s, m, func(m *droverv1.Migration, lines *show.Printer) (err error) {
		if stopped == "" && show.Fraction(m) >= 0.5 && !show.Ended(m) {
			if stopped, err = site.StopLeader(); stopped != "" {
				lines.Linef("Half way: stopped the leader, %s. The other two elect a new one and carry on.", stopped)
			}
		}
		return err
	})
	if err != nil {
		return err
	}
	p.Outcome(m)
	if err := site.Verify(); err != nil {
		return err
	} else if m.State != "done" || stopped == "" {
		return errors.New("the migration did not finish under a new leader")
	}
	return result(a, show.NewMigrationJSON(m), func(p *show.Printer) {
		p.Linef("Checked %s: each has its SHA-256, on the disks that the target names and no others.", show.Count(int64(site.Files()), "file"))
	})
}
