package cli

import (
	"crypto/rand"
	"slices"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/table"
)

func (a *app) showDisks(disks []*droverv1.Disk) error {
	return result(a, show.NewDisksJSON(disks), func(p *show.Printer) { p.Disks(disks) })
}

func (a *app) disksCommand() *cobra.Command {
	list := func(c *cobra.Command, _ []string) error {
		return a.with(c.Context(), toManage, nil, func(s *session) error {
			response, err := s.ListDisks(c.Context(), &droverv1.ListDisksRequest{Scan: true})
			if err != nil {
				return err
			} else if s.engine != nil && s.engine.Trouble != nil {
				a.notes.Linef("warning: %s", show.Lines(s.engine.Trouble.Error()))
			}
			return a.showDisks(response.Disks)
		})
	}
	c := &cobra.Command{
		Use: "disks", Short: "List the disks' health, fill and activity, or change one", Args: cobra.NoArgs, RunE: list,
		Example: "  droverctl disks --disks disks.csv\n  droverctl disks set d3 --bandwidth 20MB/s --server one:7400 --certs ./certs",
	}
	c.AddCommand(a.setDiskCommand(), a.forgetDiskCommand(),
		&cobra.Command{Use: "list", Short: "List the disks", Example: "  droverctl disks list --disks disks.csv", Args: cobra.NoArgs, RunE: list})
	return c
}

func (a *app) setDiskCommand() *cobra.Command {
	var slots uint32
	var bandwidth string
	var reset bool
	c := &cobra.Command{
		Use: "set DISK...", Short: "Change disks' slots or bandwidth", Args: cobra.MinimumNArgs(1), ValidArgsFunction: a.completeDisks,
		Long: "The values override the disks table until --reset. A running migration replans what is left.",
		Example: `  droverctl disks set d3 --slots 2 --bandwidth 20MB/s --disks disks.csv
  droverctl disks set d3 d4 --reset --disks disks.csv`,
		RunE: func(c *cobra.Command, names []string) error {
			var slotsAsked *uint32
			var rateAsked *int64
			if c.Flags().Changed("slots") {
				slotsAsked = &slots
			}
			if bandwidth == "unlimited" {
				rateAsked = new(int64(0))
			} else if bandwidth != "" {
				rate, err := table.ParseRate(bandwidth)
				if rateAsked = &rate; err != nil {
					return badf("--bandwidth: %w", err)
				}
			}
			if slotsAsked == nil && rateAsked == nil && !reset {
				return badf("give --slots, --bandwidth or --reset")
			}
			return a.with(c.Context(), toManage, nil, func(s *session) error {
				known, err := s.ListDisks(c.Context(), &droverv1.ListDisksRequest{})
				if err != nil {
					return err
				}
				for _, name := range names {
					if !slices.ContainsFunc(known.Disks, func(d *droverv1.Disk) bool { return d.Name == name }) {
						return badf("unknown disk %q", name)
					}
				}
				var changed []*droverv1.Disk
				for _, name := range names {
					disk, err := s.SetDisk(c.Context(), &droverv1.SetDiskRequest{Name: name, Slots: slotsAsked, Bandwidth: rateAsked, UseTable: reset, RequestId: rand.Text()})
					if err != nil {
						return err
					}
					changed = append(changed, disk)
				}
				return a.showDisks(changed)
			})
		},
	}
	c.Flags().Uint32Var(&slots, "slots", 0, "how many transfers the disk takes part in at once")
	c.Flags().StringVar(&bandwidth, "bandwidth", "", "a `rate` such as 80MB/s, in and out together, or unlimited")
	c.Flags().BoolVar(&reset, "reset", false, "go back to the disks table's values")
	return c
}

func (a *app) forgetDiskCommand() *cobra.Command {
	return &cobra.Command{
		Use: "forget DISK", Short: "Drop the record of a disk that is gone or replaced", Args: cobra.ExactArgs(1), ValidArgsFunction: a.completeDisks,
		Long: `Drover refuses a known disk whose path has lost its marker, as it is probably not
mounted. After this, it takes whatever is at the path for a new disk. No file is touched.`,
		Example: "  droverctl disks forget d3 --disks disks.csv",
		RunE: func(c *cobra.Command, args []string) error {
			name := args[0]
			// Without its disks, an embedded run cannot claim the one that it is to forget.
			return a.with(c.Context(), toRead, nil, func(s *session) error {
				_, err := s.ForgetDisk(c.Context(), &droverv1.ForgetDiskRequest{Name: name, RequestId: rand.Text()})
				i := slices.IndexFunc(s.disks, func(d agent.Disk) bool { return d.Name == name })
				if s.home != "" && i >= 0 && (err == nil || connect.CodeOf(err) == connect.CodeNotFound) {
					if known, homeErr := s.home.Forget(s.disks[i]); known || homeErr != nil {
						err = homeErr
					}
				}
				if err != nil {
					return err
				}
				return result(a, struct {
					Forgotten string `json:"forgotten"`
				}{name}, func(p *show.Printer) { p.Linef("Forgot disk %s.", show.Name(name)) })
			})
		},
	}
}

type copyJSON struct {
	Item       string `json:"item"`
	ItemBase64 []byte `json:"item_base64,omitempty"`
	Disk       string `json:"disk"`
	Size       int64  `json:"size"`
}

func (a *app) layoutCommand() *cobra.Command {
	return &cobra.Command{
		Use: "layout", Short: "Print the current layout as a table", Args: cobra.NoArgs,
		Long: `Scan the disks and print one row for each copy, in a form that submit and --current
read back. If a disk or directory cannot be scanned, say so and exit 1.`,
		Example: "  droverctl layout --disks disks.csv > current.csv",
		RunE: func(c *cobra.Command, _ []string) error {
			return a.with(c.Context(), toScan, nil, func(s *session) error {
				stream, err := s.Layout(c.Context(), &droverv1.LayoutRequest{})
				if err != nil {
					return err
				}
				rows, copies := table.NewLayoutWriter(a.out.W, true), []copyJSON{}
				var problems []*droverv1.Problem
				err = link.Each(stream, func(page *droverv1.LayoutResponse) (err error) {
					problems = append(problems, page.Problems...)
					for i := 0; i < len(page.Items) && err == nil; i++ {
						row := copyJSON{Item: string(page.Items[i]), Disk: page.Disks[i], Size: page.Sizes[i]}
						if !a.json {
							err = rows.Write(table.Placement{Item: row.Item, Disk: row.Disk, Size: row.Size})
							continue
						} else if table.NeedsBase64(row.Item) {
							row.ItemBase64 = page.Items[i]
						}
						copies = append(copies, row)
					}
					return err
				})
				if err == nil {
					err = result(a, struct {
						Layout   []copyJSON         `json:"layout"`
						Problems []show.ProblemJSON `json:"problems"`
					}{copies, show.ProblemsJSON(problems)}, func(p *show.Printer) { p.Err = rows.Flush() })
				}
				if err == nil && len(problems) > 0 {
					a.notes.Problems(problems, int64(len(problems)))
					return errNotDone
				}
				return err
			})
		},
	}
}
