package cli

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/table"
)

func (a *app) showDisks(disks []*droverv1.Disk) error {
	return result(a, show.NewDisksJSON(disks), func(p *show.Printer) { p.Disks(disks) })
}

func (a *app) disksCommand() *cobra.Command {
	list := func(c *cobra.Command, _ []string) error {
		a.adopts = adoptsAll
		a.listsDisks = true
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

// diskSettings are the flags of disks set.
type diskSettings struct {
	slots                    uint32
	bandwidth, hostBandwidth string
	cordon, uncordon, reset  bool
}

func (a *app) setDiskCommand() *cobra.Command {
	var flags diskSettings
	c := &cobra.Command{
		Use: "set DISK...", Short: "Change disks' slots or bandwidth, or cordon them", Args: cobra.MinimumNArgs(1), ValidArgsFunction: a.completeDisks,
		Long: "The values override the disks table until --reset. A running migration replans what is left.",
		Example: `  droverctl disks set d3 --slots 2 --bandwidth 20MB/s --disks disks.csv
  droverctl disks set /mnt/disk3 --cordon --pool /mnt/pool
  droverctl disks set d3 d4 --reset --disks disks.csv`,
		RunE: func(c *cobra.Command, names []string) error {
			request, err := flags.request(c.Flags().Changed("slots"))
			if err != nil {
				return err
			}
			return a.with(c.Context(), toManage, nil, func(s *session) error { return a.setDisks(c.Context(), s, names, request) })
		},
	}

	f := c.Flags()
	f.Uint32Var(&flags.slots, "slots", 0, "how many transfers the disk takes part in at once")
	f.StringVar(&flags.bandwidth, "bandwidth", "", "a `rate` such as 80MB/s, in and out together, or unlimited")
	f.StringVar(&flags.hostBandwidth, "host-bandwidth", "", "a `rate` for the link of the disk's host, in each direction, or unlimited")
	f.BoolVar(&flags.cordon, "cordon", false, "have the disk keep what it has, and receive nothing")
	f.BoolVar(&flags.uncordon, "uncordon", false, "let the disk receive again")
	f.BoolVar(&flags.reset, "reset", false, "go back to the disks table's values")
	return c
}

func (d *diskSettings) request(hasSlots bool) (*droverv1.SetDiskRequest, error) {
	if !hasSlots && d.bandwidth == "" && d.hostBandwidth == "" && !d.cordon && !d.uncordon && !d.reset {
		return nil, badf("give --slots, --bandwidth, --host-bandwidth, --cordon, --uncordon or --reset")
	}
	if d.cordon && d.uncordon {
		return nil, badf("give --cordon or --uncordon, not both")
	}

	request := &droverv1.SetDiskRequest{UseTable: d.reset}
	if hasSlots {
		request.Slots = &d.slots
	}
	if d.cordon || d.uncordon {
		request.Cordoned = &d.cordon
	}

	var err error
	request.Bandwidth, err = rateOf("--bandwidth", d.bandwidth)
	if err != nil {
		return nil, err
	}
	request.HostBandwidth, err = rateOf("--host-bandwidth", d.hostBandwidth)
	return request, err
}

// rateOf returns nil for a flag that was not given.
func rateOf(flag, text string) (*int64, error) {
	switch text {
	case "":
		return nil, nil
	case "unlimited":
		return new(int64(0)), nil
	}

	rate, err := table.ParseRate(text)
	if err != nil {
		return nil, badf("%s: %w", flag, err)
	}
	return &rate, nil
}

// setDisks changes none unless all are known.
func (a *app) setDisks(ctx context.Context, s *session, texts []string, request *droverv1.SetDiskRequest) error {
	known, err := s.ListDisks(ctx, &droverv1.ListDisksRequest{})
	if err != nil {
		return err
	}

	finder := link.NewDiskFinder(known.Disks)
	var names []string
	for _, text := range texts {
		name, err := finder.Find(nameOf(s.disks, text))
		if err != nil {
			return settings.BadInput(err)
		}
		if !finder.Knows(name) {
			return badf("unknown disk %q", text)
		}
		names = append(names, name)
	}

	var changed []*droverv1.Disk
	for _, name := range names {
		request.Name = name
		request.RequestId = rand.Text()
		disk, err := s.SetDisk(ctx, request)
		if err != nil {
			return err
		}
		if request.GetCordoned() && !disk.Cordoned {
			return errors.New("the leader runs an older Drover, which cannot cordon a disk; upgrade the servers")
		}
		if request.GetHostBandwidth() > 0 && disk.HostBandwidth == 0 {
			return errors.New("the leader runs an older Drover, which cannot limit a host's link; upgrade the servers")
		}
		changed = append(changed, disk)
	}
	return a.showDisks(changed)
}

func (a *app) forgetDiskCommand() *cobra.Command {
	return &cobra.Command{
		Use: "forget DISK", Short: "Drop the record of a disk that is gone or replaced", Args: cobra.ExactArgs(1), ValidArgsFunction: a.completeDisks,
		Long: `Drover refuses a known disk whose path has lost its marker, as it is probably not
mounted. After this, it takes whatever is at the path for a new disk. No file is touched.`,
		Example: "  droverctl disks forget d3 --disks disks.csv",
		RunE: func(c *cobra.Command, args []string) error {
			// Without its disks, an embedded run cannot claim the one that it is to forget.
			return a.with(c.Context(), toRead, nil, func(s *session) error {
				name := nameOf(s.disks, args[0])
				_, err := s.ForgetDisk(c.Context(), &droverv1.ForgetDiskRequest{Name: name, RequestId: a.requestID})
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
