package cli

import (
	"context"
	"errors"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
)

func (a *app) gentleCommand() *cobra.Command {
	c := &cobra.Command{
		Use: "gentle", Short: "Have a migration give way to other programs, or stop that",
		Long:    "Switch --gentle on or off for a migration that has not ended. It keeps its plan and its progress.",
		Example: "  droverctl gentle on --disks disks.csv\n  droverctl gentle off 7 --server one:7400 --certs ./certs",
		Args:    cobra.NoArgs,
		RunE:    func(*cobra.Command, []string) error { return badf("say which: gentle on, or gentle off") },
	}

	c.AddCommand(
		a.switchGentle("on", "Give way while other programs use a disk", droverv1.SteerRequest_ACTION_GENTLE_ON),
		a.switchGentle("off", "Go at full speed, whoever else uses the disks", droverv1.SteerRequest_ACTION_GENTLE_OFF),
	)
	return c
}

func (a *app) switchGentle(word, effect string, action droverv1.SteerRequest_Action) *cobra.Command {
	c := &cobra.Command{
		Use: word + " [ID]", Short: effect,
		Long:    effect + ".\n\nWithout an ID, it takes the migration whose turn it is.",
		Example: "  droverctl gentle " + word + " --disks disks.csv",
	}

	return a.withID(c, func(ctx context.Context, id uint64) error {
		return a.with(ctx, toManage, nil, func(s *session) error {
			m, err := a.steer(ctx, s, id, action)
			if connect.CodeOf(err) == connect.CodeInvalidArgument {
				return errors.New("the leader runs an older Drover, which cannot be gentle; upgrade the servers")
			}
			if err != nil {
				return err
			}
			return result(a, show.NewMigrationJSON(m), func(p *show.Printer) { p.Linef("Gentle is %s for migration %d.", word, m.Id) })
		})
	})
}
