package daemon

import (
	"cmp"
	"errors"
	"log/slog"
	"os"

	"github.com/spf13/cobra"

	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/integration/directory"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

func agentCommand(log func() *slog.Logger) *cobra.Command {
	var port portFlags
	var servers []string
	var diskFlags settings.DiskFlags
	var etcdFlags directory.Flags
	c := &cobra.Command{
		Use: "agent", Short: "Run the agent for a host's disks", Args: cobra.NoArgs,
		Long: `Register this host's disks with a cluster, and move their files as its leader orders.
Only as root can an agent keep files of other owners.`,
		Example: `  droverd agent --server one:7400,two:7400,three:7400 --listen :7401 \
    --disks /etc/drover/disks.csv --certs /etc/drover/certs`,
		RunE: func(c *cobra.Command, _ []string) error {
			log := log()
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

			// Names are unique across a cluster, and many hosts have a /mnt/disk1.
			host, _ := os.Hostname() // without one, the disks have no host
			disks, err := diskFlags.Disks(func(text string) { log.Warn(text) }, host+":")
			if err == nil && len(disks) == 0 {
				err = errors.New("--disks, --disk or --pool is required")
			}
			if err = cmp.Or(err, settings.CheckAddresses("server", servers)); err != nil {
				return settings.BadInput(err)
			}
			var names []string
			for i := range disks {
				names = append(names, disks[i].Name)
				disks[i].Host = cmp.Or(disks[i].Host, host)
			}
			open, err := port.open(pki.Agent, log)
			if err != nil {
				return err
			}
			address := cmp.Or(port.advertise, open.Listener.Addr().String())
			cluster := link.NewCluster(open.Credential, servers, 0)
			if etcd != nil {
				cluster.Servers = etcd.Servers(servers)
			}
			agent, err := StartAgent(open, cluster, address, disks)
			if err != nil {
				return err
			} else if etcd != nil {
				etcd.RegisterAgent(address, names, log)
			}
			log.Info("serving", "disks", len(disks), "listen", open.Listener.Addr().String(), "monitor", agent.Monitor)
			<-c.Context().Done()
			return agent.Close()
		},
	}
	f := c.Flags()
	port.add(f, pki.Agent)
	f.StringSliceVar(&servers, "server", nil, "the servers' `addresses` (required without --etcd)")
	etcdFlags.Add(f, "to register in and to find the servers")
	diskFlags.Add(f)
	return c
}
