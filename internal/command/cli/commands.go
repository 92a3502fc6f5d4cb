package cli

import (
	"slices"
	"strconv"

	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/goal"
)

func (a *app) targetCommand(c *cobra.Command, m *move) *cobra.Command {
	c.Args = cobra.ExactArgs(1)
	c.RunE = func(c *cobra.Command, args []string) (err error) {
		m.targetFile = args[0]
		if stdin := slices.DeleteFunc([]string{args[0], a.disks.Table, m.current}, func(path string) bool { return path != "-" }); len(stdin) > 1 {
			return badf("only one table can come from standard input")
		} else if m.goal, err = a.readTarget(c.Context(), args[0]); err != nil {
			return err
		}
		return m.run(c.Context())
	}
	return c
}

func (a *app) planCommand() *cobra.Command {
	m := &move{app: a, dryRun: true}
	c := a.targetCommand(&cobra.Command{
		Use: "plan TARGET", Short: "Preview the move to a target layout",
		Long: `Show what submit would do: the bytes and items to move, the rounds against their
lower bound, the bottleneck, and each disk's fill. It scans the disks, or works
offline from --current.`,
		Example: `  droverctl plan target.csv --disks disks.csv
  droverctl plan target.csv --current current.csv.gz --disks disks.csv --json`,
	}, m)
	m.options.add(c)
	m.addCurrent(c)
	return c
}

func (a *app) submitCommand() *cobra.Command {
	m := &move{app: a}
	c := a.targetCommand(&cobra.Command{
		Use: "submit TARGET", Short: "Move files until they match a target layout",
		Long: `TARGET is a table with the columns item and disk, one row for each copy. A directory
stands for all beneath it, and items that it does not name are left alone.
Running the same command again resumes.`,
		Example: `  droverctl submit target.csv --disk a=/mnt/a --disk b=/mnt/b
  droverctl submit target.csv --server one:7400 --certs ./certs --detach`,
	}, m)
	m.addFlags(c)
	return c
}

// chooserCommand completes the command of a goal that picks its own items.
func (a *app) chooserCommand(c *cobra.Command, goalOf func(args []string, selection *droverv1.Selection) (*droverv1.Goal, error)) *cobra.Command {
	m := &move{app: a}
	var flags selectionFlags
	m.addChooserFlags(c, &flags)

	c.RunE = func(c *cobra.Command, args []string) error {
		selection, err := a.selection(&flags)
		if err != nil {
			return err
		}

		m.goal, err = goalOf(args, selection)
		if err == nil {
			err = goal.CheckValues(m.goal)
		}
		if err != nil {
			return settings.BadInput(err)
		}
		return m.run(c.Context())
	}
	return c
}

const mergeUsage = "count an equal copy on a remaining disk as moved, which leaves the item one copy fewer"

func (a *app) drainCommand() *cobra.Command {
	var merge, keepSource bool
	c := a.chooserCommand(&cobra.Command{
		Use: "drain DISK...", Short: "Empty disks onto the others", Args: cobra.MinimumNArgs(1), ValidArgsFunction: a.completeDisks,
		Long: `Pick destinations so that the job ends soonest, within free space. Each item keeps
its number of copies and, where it can, its spread over hosts and racks. The
drain is done once a fresh scan finds nothing left.`,
		Example: `  droverctl drain old --disk old=/mnt/old --disk new=/mnt/new
  droverctl drain /mnt/cache --disk /mnt/cache --pool /mnt/pool
  droverctl drain /mnt/dying --keep-source --disk /mnt/dying --disk '/mnt/disk*'
  droverctl drain d3 d4 --to d7,d8 --keep-together 2 --dry-run --disks disks.csv`,
	}, func(disks []string, selection *droverv1.Selection) (*droverv1.Goal, error) {
		drain := &droverv1.Drain{Disks: slices.Compact(slices.Sorted(slices.Values(disks))), Selection: selection, Merge: merge, KeepSource: keepSource}
		return &droverv1.Goal{Kind: &droverv1.Goal_Drain{Drain: drain}}, nil
	})

	c.Flags().BoolVar(&keepSource, "keep-source", false, "only copy and verify, and write nothing to the drained disks, as to rescue one that is failing")
	c.Flags().BoolVar(&merge, "merge", false, mergeUsage)
	return c
}

func (a *app) rebalanceCommand() *cobra.Command {
	tolerance := percent(2)
	c := a.chooserCommand(&cobra.Command{
		Use: "rebalance", Short: "Even out the disks' fill", Args: cobra.NoArgs,
		Long: "Bring each disk's fill within --tolerance of the mean, moving close to the fewest bytes.",
		Example: `  droverctl rebalance --disks disks.csv
  droverctl rebalance --tolerance 5 --exclude '*.db' --save target.csv --disks disks.csv`,
	}, func(_ []string, selection *droverv1.Selection) (*droverv1.Goal, error) {
		rebalance := &droverv1.Rebalance{Tolerance: float64(tolerance), Selection: selection}
		return &droverv1.Goal{Kind: &droverv1.Goal_Rebalance{Rebalance: rebalance}}, nil
	})

	c.Flags().Var(&tolerance, "tolerance", "how many points a disk's fill may be from the mean")
	return c
}

func (a *app) undoCommand() *cobra.Command {
	m := &move{app: a}
	c := &cobra.Command{
		Use: "undo [ID]", Short: "Move a migration's items back", Args: cobra.MaximumNArgs(1), ValidArgsFunction: a.completeIDs,
		Long: `Start a migration that puts each item of another back where that one found it: by
default, of the newest that moved anything. An unfinished one is cancelled first.`,
		Example: "  droverctl undo --disks disks.csv\n  droverctl undo 7 --dry-run --server one:7400 --certs ./certs",
		RunE: func(c *cobra.Command, args []string) error {
			id, err := idOf(args)
			if err != nil {
				return err
			}

			a.actsOnLatest = true
			m.goal = &droverv1.Goal{Kind: &droverv1.Goal_Undo{Undo: &droverv1.Undo{Id: id}}}
			return m.run(c.Context())
		},
	}
	m.addFlags(c)
	return c
}

// idOf returns 0 if no ID is given.
func idOf(args []string) (uint64, error) {
	if len(args) == 0 {
		return 0, nil
	}
	id, err := strconv.ParseUint(args[0], 10, 64)
	if err != nil || id == 0 {
		return 0, badf("%q is not a migration's ID; `droverctl status` lists them", args[0])
	}
	return id, nil
}
