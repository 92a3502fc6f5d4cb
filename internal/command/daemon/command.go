package daemon

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"os"
	"os/signal"
	"syscall"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/command/help"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/command/tuning"
	"github.com/drover/drover/internal/command/version"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator"
)

// Main runs droverd and returns its exit status.
func Main() int {
	tuning.Apply()

	surviveSignals()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process
	root := Command()
	root.SetContext(ctx)
	err := settings.Execute(root)
	if err == nil {
		return settings.ExitDone
	}
	fmt.Fprintln(os.Stderr, "droverd:", show.Lines(err.Error()))
	if settings.IsBadInput(err) || errors.Is(err, orchestrator.ErrGivenUp) {
		return settings.ExitBadInput
	}
	return settings.ExitNotDone
}

// Command returns droverd's command tree.
func Command() *cobra.Command {
	var config string
	var level slog.Level
	root := &cobra.Command{
		Use: "droverd", Version: version.String(),
		Short: "Run a Drover server or agent",
		Long: `droverd runs one process of a Drover cluster: a server, which replicates plans
and progress with raft, or an agent, which moves the files of a host's disks.

A flag can also come from a variable (DROVER_DATA_DIR for --data-dir), or from --config,
a YAML file that maps flag names to values. The command line wins over a variable, and a
variable wins over the file.`,
		Example: "  droverd server --config /etc/drover/server.yaml\n  droverd agent --config /etc/drover/agent.yaml",
		PersistentPreRunE: func(c *cobra.Command, _ []string) error {
			if err := settings.FromEnvironment(c.Flags(), nil); err != nil || config == "" {
				return err
			}
			return settings.FromFile(c.Flags(), config)
		},
	}
	root.SetUsageFunc(help.WriteUsage)

	root.PersistentFlags().StringVar(&config, "config", "", "YAML `file` of flags and their values")
	root.PersistentFlags().TextVar(&level, "log-level", slog.LevelInfo, "the least `level` that is logged: debug, info, warn or error")
	log := func() *slog.Logger {
		return slog.New(slog.NewTextHandler(os.Stderr, &slog.HandlerOptions{Level: level}))
	}
	root.AddCommand(serverCommand(log), agentCommand(log), recoverCommand(log), &cobra.Command{
		Use: "version", Short: "Print the version", Example: "  droverd version", Args: cobra.NoArgs,
		RunE: func(c *cobra.Command, _ []string) error {
			_, err := fmt.Fprintln(c.OutOrStdout(), "droverd", version.String())
			return err
		},
	})
	return root
}

// portFlags are the flags of a [Port].
type portFlags struct{ listen, advertise, certs, credential, monitor string }

func (p *portFlags) add(flags *pflag.FlagSet, role pki.Role) {
	flags.StringVar(&p.listen, "listen", "", "`address` of the mutual TLS port (required)")
	flags.StringVar(&p.advertise, "advertise", "", "`address` at which others reach that port, if it differs")
	flags.StringVar(&p.certs, "certs", "", "`folder` with ca.crt and this process's credential (required)")
	flags.StringVar(&p.credential, "credential", string(role), "`name` of the credential in that folder")
	flags.StringVar(&p.monitor, "monitor", "", "`address` of a read-only plain HTTP port for metrics, health checks and the status page")
}

func (p *portFlags) open(role pki.Role, log *slog.Logger) (Port, error) {
	port := Port{Monitor: p.monitor, Log: log}
	err := settings.CheckAddresses("listen", []string{p.listen})
	if err == nil && p.advertise != "" {
		err = settings.CheckAddresses("advertise", []string{p.advertise})
	}
	if err == nil {
		port.Credential, err = pki.LoadRole(p.certs, p.credential, role)
	}
	if err != nil {
		return port, settings.BadInput(err)
	}
	port.Listener, err = net.Listen("tcp", p.listen)
	return port, err
}

// required fails unless each flag has been given, in any of the three ways.
func required(flags *pflag.FlagSet, names ...string) error {
	for _, name := range names {
		if !flags.Changed(name) {
			return settings.BadInput(fmt.Errorf("--%s is required", name))
		}
	}
	return nil
}
