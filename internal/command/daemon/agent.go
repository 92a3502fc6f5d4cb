package daemon

import (
	"cmp"
	"errors"
	"log/slog"
	"os"
	"strings"

	"github.com/spf13/cobra"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/integration/directory"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

func agentCommand(log func() *slog.Logger) *cobra.Command {
	var port portFlags
	var servers []string
	var dataDir string
	var diskFlags settings.DiskFlags
	var etcdFlags directory.Flags
	c := &cobra.Command{
		Use: "agent", Short: "Run the agent for a host's disks", Args: cobra.NoArgs,
		Long: `Register this host's disks with a cluster, and move their files as its leader orders.
Only as root can an agent keep files of other owners. SIGHUP makes it read its disks again.`,
		Example: `  droverd agent --server one:7400,two:7400,three:7400 --listen :7401 \
    --disks /etc/drover/disks.csv --certs /etc/drover/certs`,
		RunE: func(c *cobra.Command, _ []string) error {
			log := log()
			hangUps := catchHangUps()
			if err := required(c.Flags(), "listen", "certs"); err != nil {
				return err
			} else if len(servers) == 0 && !etcdFlags.Given() {
				return settings.BadInput(errors.New("--server is required, unless --etcd is given"))
			}
			etcd, err := etcdFlags.Open()
			if err != nil {
				return settings.BadInput(err)
			}
			defer etcd.Close()

			disks, err := readDisks(&diskFlags, log)
			if err = cmp.Or(err, settings.CheckAddresses("server", servers)); err != nil {
				return settings.BadInput(err)
			}

			open, err := port.open(pki.Agent, log)
			if err != nil {
				return err
			}
			endpoints := etcdFlags.Set.Lookup("etcd").Value.String() + etcdFlags.Set.Lookup("etcd-prefix").Value.String()
			open.Memory = memoryFile(dataDir, port.listen, port.certs, endpoints, strings.Join(servers, ","))

			address := cmp.Or(port.advertise, open.Listener.Addr().String())
			cluster := link.NewCluster(open.Credential, servers, 0)
			if etcd != nil {
				cluster.Servers = etcd.Servers(servers)
			}
			running, err := StartAgent(open, cluster, address, disks)
			if err != nil {
				return err
			}

			register := func(disks []agent.Disk) {
				if etcd != nil {
					etcd.RegisterAgent(address, namesOf(disks), log)
				}
			}
			register(disks)
			go onHangUp(c.Context(), hangUps, func() { running.reload(&diskFlags, log, register) })

			log.Info("serving", "disks", len(disks), "listen", open.Listener.Addr().String(), "monitor", running.Monitor)
			<-c.Context().Done()
			return running.Close()
		},
	}
	f := c.Flags()
	port.add(f, pki.Agent)
	f.StringSliceVar(&servers, "server", nil, "the servers' `addresses` (required without --etcd)")
	etcdFlags.Add(f, "to register in and to find the servers")
	diskFlags.Add(f)
	f.StringVar(&dataDir, "data-dir", "", "`folder` in which it remembers its cluster (default: $STATE_DIRECTORY, or else $XDG_STATE_HOME/drover)")
	return c
}

func readDisks(flags *settings.DiskFlags, log *slog.Logger) ([]agent.Disk, error) {
	// Names are unique across a cluster, and many hosts have a /mnt/disk1.
	host, _ := os.Hostname() // without one, the disks have no host
	disks, err := flags.Disks(func(text string) { log.Warn(text) }, host+":")
	if err != nil {
		return nil, err
	}
	if len(disks) == 0 {
		return nil, errors.New("--disks, --disk or --pool is required")
	}

	for i := range disks {
		disks[i].Host = cmp.Or(disks[i].Host, host)
	}
	return disks, nil
}

func namesOf(disks []agent.Disk) (names []string) {
	for _, disk := range disks {
		names = append(names, disk.Name)
	}
	return names
}

// reload reads the disks again, and calls reloaded if they have been taken up.
func (a *Agent) reload(flags *settings.DiskFlags, log *slog.Logger, reloaded func([]agent.Disk)) {
	disks, err := readDisks(flags, log)
	if err == nil {
		err = a.worker.Reload(disks)
	}
	if err != nil {
		log.Error("the disks were not reloaded, and nothing has changed", "error", err)
		return
	}

	log.Info("reloaded", "disks", len(disks))
	reloaded(disks)
}
