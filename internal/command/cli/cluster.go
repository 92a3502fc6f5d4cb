package cli

import (
	"context"
	"io"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/link"
)

const exampleCluster = " --server one:7400 --certs ./certs"

func (a *app) membersCommand() *cobra.Command {
	run := func(call func(context.Context, *session, []string) (*droverv1.ListMembersResponse, error)) func(*cobra.Command, []string) error {
		return func(c *cobra.Command, args []string) error {
			if !a.remote() {
				return badf("only a cluster has members: give --server")
			}
			return a.with(c.Context(), toRead, nil, func(s *session) error {
				response, err := call(c.Context(), s, args)
				if err != nil {
					return err
				}
				return result(a, show.NewMembersJSON(response.Members), func(p *show.Printer) { p.Members(response.Members) })
			})
		}
	}
	list := run(func(ctx context.Context, s *session, _ []string) (*droverv1.ListMembersResponse, error) {
		return s.ListMembers(ctx, &droverv1.ListMembersRequest{})
	})
	c := &cobra.Command{Use: "members", Short: "List, add or remove servers", Example: "  droverctl members" + exampleCluster, Args: cobra.NoArgs, RunE: list}
	c.AddCommand(&cobra.Command{
		Use: "list", Short: "List the servers", Example: "  droverctl members list" + exampleCluster, Args: cobra.NoArgs, RunE: list,
	}, &cobra.Command{
		Use: "add ID ADDR", Short: "Add a server", Args: cobra.RangeArgs(1, 2),
		Long:    `Start it with "droverd server --join" first. It joins as a non-voter, and gets its vote once it has caught up.`,
		Example: "  droverctl members add s4 four:7400" + exampleCluster,
		RunE: run(func(ctx context.Context, s *session, args []string) (*droverv1.ListMembersResponse, error) {
			id, address, _ := strings.Cut(strings.Join(args, "="), "=")
			return s.AddMember(ctx, &droverv1.AddMemberRequest{Id: id, Address: address})
		}),
	}, &cobra.Command{
		Use: "remove ID", Short: "Remove a server", Args: cobra.ExactArgs(1),
		Long:    "It is refused if the servers that remain would have no quorum.",
		Example: "  droverctl members remove s2" + exampleCluster,
		RunE: run(func(ctx context.Context, s *session, args []string) (*droverv1.ListMembersResponse, error) {
			return s.RemoveMember(ctx, &droverv1.RemoveMemberRequest{Id: args[0]})
		}),
	})
	return c
}

type fileJSON struct {
	File string `json:"file"`
}

func (a *app) snapshotCommand() *cobra.Command {
	c := &cobra.Command{Use: "snapshot", Short: "Save or restore the cluster's state", Example: "  droverctl snapshot save state.snap" + exampleCluster}
	c.AddCommand(&cobra.Command{
		Use: "save FILE", Short: "Save the disks on record, the queue and the history", Args: cobra.ExactArgs(1),
		Example: "  droverctl snapshot save state.snap" + exampleCluster,
		RunE: func(c *cobra.Command, args []string) error {
			return a.with(c.Context(), toRead, nil, func(s *session) error {
				err := writeFile(args[0], 0o600, func(w io.Writer) error {
					stream, err := s.SaveSnapshot(c.Context(), &droverv1.SaveSnapshotRequest{})
					if err != nil {
						return err
					}
					return link.Each(stream, func(part *droverv1.SaveSnapshotResponse) error {
						_, err := w.Write(part.Data)
						return err
					})
				})
				if err != nil {
					return err
				}
				return result(a, fileJSON{args[0]}, func(p *show.Printer) { p.Linef("Saved %s.", show.Name(args[0])) })
			})
		},
	}, &cobra.Command{
		Use: "restore FILE", Short: "Replace the cluster's state with a saved one", Args: cobra.ExactArgs(1),
		Long:    "Unfinished migrations come back paused, and scan the disks again when they are resumed.",
		Example: "  droverctl snapshot restore state.snap" + exampleCluster,
		RunE: func(c *cobra.Command, args []string) error {
			if info, err := os.Stat(args[0]); err == nil && info.Size() > link.Rules[droverv1.ControlServiceRestoreSnapshotProcedure].MaxBytes {
				return badf("%s is larger than a snapshot may be", args[0])
			}
			data, err := os.ReadFile(args[0])
			if err != nil {
				return settings.BadInput(err)
			} else if err := a.ask(c.Context(), "Replace the disks on record, the queue and the history?"); err != nil {
				return err
			}
			return a.with(c.Context(), toRead, nil, func(s *session) error {
				if _, err := s.RestoreSnapshot(c.Context(), &droverv1.RestoreSnapshotRequest{Data: data}); err != nil {
					return err
				}
				return result(a, fileJSON{args[0]}, func(p *show.Printer) { p.Linef("Restored %s.", show.Name(args[0])) })
			})
		},
	})
	return c
}

func (a *app) directoryCommand() *cobra.Command {
	var host hostFlags
	sync := &cobra.Command{
		Use: "sync", Short: "Publish the whole layout to etcd afresh", Args: cobra.NoArgs,
		Long:    "Scan every disk, write each item's key, and delete the keys of items that are gone. Pause a running migration first.",
		Example: "  droverctl directory sync" + exampleCluster,
		RunE: func(c *cobra.Command, _ []string) error {
			return a.with(c.Context(), toScan, &host, func(s *session) error {
				response, err := s.SyncDirectory(c.Context(), &droverv1.SyncDirectoryRequest{})
				if err != nil {
					return err
				}
				return result(a, struct {
					Items int64 `json:"items"`
				}{response.Items}, func(p *show.Printer) { p.Linef("Published %s.", show.Count(response.Items, "item")) })
			})
		},
	}
	host.add(sync.Flags())
	c := &cobra.Command{Use: "directory", Short: "Manage the etcd directory of placements", Example: sync.Example}
	c.AddCommand(sync)
	return c
}
