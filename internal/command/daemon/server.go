package daemon

import (
	"cmp"
	"errors"
	"fmt"
	"log/slog"
	"strings"

	"github.com/spf13/cobra"

	"github.com/drover/drover/internal/command/notify"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/integration/directory"
	"github.com/drover/drover/internal/integration/hook"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator"
)

func serverCommand(log func() *slog.Logger) *cobra.Command {
	var port portFlags
	var config orchestrator.Config
	var peers []string
	var join bool
	var etcdFlags directory.Flags
	var hookFlags hook.Flags
	var notifyFlags notify.Flags
	c := &cobra.Command{
		Use: "server", Short: "Run a server", Args: cobra.NoArgs,
		Long: `Run one of a cluster's 1, 3 or 5 servers. Give each the same --peers. It counts
only at the first start; after that, "droverctl members" changes the cluster.
Give each the same --notify too, since any of them may come to lead.`,
		Example: `  droverd server --id s1 --listen :7400 --peers s1=one:7400,s2=two:7400,s3=three:7400 \
    --data-dir /var/lib/drover --certs /etc/drover/certs --monitor :7410`,
		RunE: func(c *cobra.Command, _ []string) (err error) {
			if err := required(c.Flags(), "id", "listen", "data-dir", "certs"); err != nil {
				return err
			} else if err := placeInCluster(&config, peers, cmp.Or(port.advertise, port.listen), join); err != nil {
				return settings.BadInput(err)
			} else if config.Grace <= 0 || config.Patience <= 0 || config.DeleteGrace < 0 {
				return settings.BadInput(errors.New("--agent-grace and --agent-patience must be above 0, and --delete-grace not below"))
			}

			config.Notify, err = notifyFlags.Open()
			if err != nil {
				return settings.BadInput(err)
			}

			etcd, err := announce(&config, &etcdFlags, &hookFlags, c.Flags().Changed("delete-grace"))
			if err != nil {
				etcd.Close()
				return settings.BadInput(err)
			}
			defer etcd.Close()
			open, err := port.open(pki.Server, log())
			if err != nil {
				return err
			}
			server, err := StartServer(open, config)
			if err != nil {
				return err
			}
			if etcd != nil {
				etcd.RegisterServer(config.ID, config.Address, open.Log)
			}
			open.Log.Info("serving", "id", config.ID, "listen", open.Listener.Addr().String(), "monitor", server.Monitor)

			if err := server.Node.Wait(c.Context()); err != nil {
				return errors.Join(err, server.Close())
			}
			server.Node.HandOver()
			return server.Close()
		},
	}
	f := c.Flags()
	port.add(f, pki.Server)
	f.StringVar(&config.ID, "id", "", "this server's `name`, never to be used for another (required)")
	f.StringSliceVar(&peers, "peers", nil, "all servers of a new cluster, as `ID=ADDR,...` (default: this one alone)")
	f.BoolVar(&join, "join", false, `start no new cluster, and wait for "droverctl members add"`)
	f.StringVar(&config.DataDir, "data-dir", "", "`folder` for the raft log, on no disk that migrations fill (required)")
	f.DurationVar(&config.Grace, "agent-grace", orchestrator.DefaultGrace, "how long an offline disk is waited for before the rest is replanned without it")
	f.DurationVar(&config.Patience, "agent-patience", orchestrator.DefaultPatience, "how long until what needs an offline disk is given up")
	f.DurationVar(&config.DeleteGrace, "delete-grace", 0, "how long a surplus copy stays after it is withdrawn (default 5s with --etcd, else 0)")
	etcdFlags.Add(f, "to register in and to publish placements to")
	hookFlags.Add(f, "")
	notifyFlags.Add(f, "")
	return c
}

// announce has the server publish to etcd and call the hook, if the flags name them.
func announce(config *orchestrator.Config, etcdFlags *directory.Flags, hookFlags *hook.Flags, graceGiven bool) (*directory.Etcd, error) {
	etcd, err := etcdFlags.Open()
	if etcd != nil {
		if config.Announcers = append(config.Announcers, etcd.Directory()); !graceGiven {
			config.DeleteGrace = directory.DeleteGrace
		}
	}
	cutOver, hookErr := hookFlags.Open()
	if cutOver != nil {
		config.Announcers = append(config.Announcers, cutOver)
	}
	return etcd, errors.Join(err, hookErr)
}

func parsePeers(peers []string) (map[string]string, error) {
	addresses, taken := map[string]string{}, map[string]bool{}
	for _, peer := range peers {
		id, address, ok := strings.Cut(strings.TrimSpace(peer), "=")
		if !ok {
			return nil, fmt.Errorf("--peers %q: want ID=ADDR", peer)
		} else if err := orchestrator.CheckMember(id, address); err != nil {
			return nil, fmt.Errorf("--peers: %w", err)
		} else if addresses[id] != "" || taken[address] {
			return nil, fmt.Errorf("--peers %q: this ID or address is listed twice", peer)
		}
		addresses[id], taken[address] = address, true
	}
	return addresses, nil
}

// placeInCluster sets the server's address, and the peers that it starts a new cluster with.
func placeInCluster(config *orchestrator.Config, peers []string, own string, join bool) (err error) {
	if config.Peers, err = parsePeers(peers); err != nil {
		return err
	}
	config.Address = cmp.Or(config.Peers[config.ID], own)
	switch err := orchestrator.CheckMember(config.ID, config.Address); {
	case len(peers) > 0 && config.Peers[config.ID] == "" && !join:
		return fmt.Errorf("--peers does not list this server, %q; to add it to a running cluster, give --join", config.ID)
	case err != nil:
		return fmt.Errorf("%w; see --id, --peers and --advertise", err)
	case join:
		config.Peers = nil
	default:
		config.Peers[config.ID] = config.Address
	}
	return nil
}

func recoverCommand(log func() *slog.Logger) *cobra.Command {
	var id, dataDir string
	var peers []string
	c := &cobra.Command{
		Use: "recover", Short: "Rebuild a cluster that has lost its quorum for good", Args: cobra.NoArgs,
		Long: `Rewrite a stopped server's state so that --peers are the whole cluster. Stop every
server first, and run this on each survivor with the same --peers. Unfinished
migrations come back paused, and scan the disks again when they are resumed.
The servers that are left out are shut out for good. Run as root, it acts as the folder's owner.`,
		Example: "  droverd recover --id s1 --data-dir /var/lib/drover --peers s1=one:7400",
		RunE: func(c *cobra.Command, _ []string) error {
			if err := required(c.Flags(), "id", "data-dir", "peers"); err != nil {
				return err
			}
			addresses, err := parsePeers(peers)
			if err == nil && addresses[id] == "" {
				err = fmt.Errorf("--peers does not list this server, %q", id)
			}
			if err != nil {
				return settings.BadInput(err)
			}

			if err := becomeOwner(dataDir); err != nil {
				return err
			}
			if err := orchestrator.Recover(dataDir, id, addresses, log()); err != nil {
				return err
			}
			_, err = fmt.Fprintf(c.OutOrStdout(), "Recovered. Start %s again.\n", id)
			return err
		},
	}
	c.Flags().StringVar(&id, "id", "", "this server's `name` (required)")
	c.Flags().StringVar(&dataDir, "data-dir", "", "this server's state `folder` (required)")
	c.Flags().StringSliceVar(&peers, "peers", nil, "the surviving servers, as `ID=ADDR,...` (required)")
	return c
}
