// Package cli is droverctl.
package cli

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/signal"
	"slices"
	"sync"
	"syscall"

	"connectrpc.com/connect"
	"github.com/spf13/cobra"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/help"
	"github.com/drover/drover/internal/command/settings"
	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/command/tuning"
	"github.com/drover/drover/internal/command/version"
	"github.com/drover/drover/internal/integration/directory"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/table"
)

// app holds the flags that every command takes, and its output.
type app struct {
	servers           []string
	etcd              directory.Flags
	certs, credential string
	disks             settings.DiskFlags
	state             string
	json, yes         bool

	// adopts says which of an embedded run's disks get a marker at once. If it is nil, a disk gets one when it is first written to.
	adopts func(s *session, disk string) bool
	// actsOnLatest lets a command do without the disks. latest is the run that it then acts on.
	actsOnLatest bool
	latest       embedded.Run
	stdinIsRead  bool

	// givenDisks are read once, as their table may come from a pipe.
	givenDisks func() ([]agent.Disk, error)
	// requestID marks the command's one change, however often that is sent.
	requestID string

	// resumes is set for the command that carries a run on, and listsDisks for the one that shows those which can be used.
	resumes, listsDisks bool

	// out takes results, and notes all that is only for people: prompts, progress and warnings.
	out, notes show.Printer
	// line is where notes go.
	line *statusLine
	// stdout is where out goes.
	stdout *countingWriter
	// answered is set once the JSON object is written.
	answered bool
}

// errNotDone ends a command whose output has said what went wrong.
var errNotDone = errors.New("not done")

// Main runs droverctl and returns its exit status.
func Main() int {
	tuning.Apply()

	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	defer stop()
	context.AfterFunc(ctx, stop) // a second signal ends the process
	a := newApp()
	root := a.command()
	root.SetContext(ctx)
	err := settings.Execute(root)
	if err == nil {
		err = a.out.Err
	}
	if err == nil {
		return settings.ExitDone
	}
	message := err.Error()
	if coded, ok := err.(*connect.Error); ok { //nolint:errorlint // a wrapped one has its context in the text
		message = link.Message(coded)
	}
	if ctx.Err() != nil && (errors.Is(err, context.Canceled) || connect.CodeOf(err) == connect.CodeCanceled) {
		message = "interrupted"
	}
	if !errors.Is(err, errNotDone) {
		a.notes.Linef("droverctl: %s", show.Lines(message))
	}
	if a.json && !a.answered {
		answer(a, struct {
			Error string `json:"error"`
		}{message})
	}
	return exitStatus(err)
}

func exitStatus(err error) int {
	_, badTable := errors.AsType[*table.Error](err)
	_, badDisk := errors.AsType[embedded.DiskError](err)
	if code := connect.CodeOf(err); badTable || badDisk || settings.IsBadInput(err) || code == connect.CodeInvalidArgument || code == connect.CodeNotFound {
		return settings.ExitBadInput
	}
	return settings.ExitNotDone
}

func newApp() *app {
	line := newStatusLine()
	stdout := &countingWriter{next: os.Stdout}

	a := &app{
		out:       show.Printer{W: stdout},
		notes:     show.Printer{W: line},
		line:      line,
		stdout:    stdout,
		requestID: rand.Text(),
	}
	a.givenDisks = sync.OnceValues(func() ([]agent.Disk, error) { return a.disks.Disks(a.warn, "") })
	return a
}

// Command returns droverctl's command tree, for making its manual.
func Command() *cobra.Command { return newApp().command() }

func (a *app) command() *cobra.Command {
	root := &cobra.Command{
		Use: "droverctl", Version: version.String(),
		Short: "Move files between disks until they match a target layout",
		Long: `droverctl moves files between disks until they match a target layout, as fast as
the busiest disk allows, and deletes no copy before another is verified and durable.

With --disk, --pool or --disks it does the work itself, which is called an embedded run.
Such a run keeps its state in one folder for each --disks file, or each other set of disks.
With --server it talks to a cluster. If the cluster cannot be reached or has no leader,
droverctl keeps trying for 15 seconds.

A flag can also come from a variable: DROVER_SERVER for --server, and so on.
To have your shell complete commands, disks and IDs, see "droverctl completion --help".

The exit status is:

  0  done
  1  not done, or done in part
  2  bad input, and nothing was changed

Only a command that waits for a migration reports the migration's outcome in this way.
The commands status, pause and cancel, and any command with --detach, exit 0 when the
request succeeded. So does resume, if another process runs the migration.`,
		Example: `  droverctl demo
  droverctl drain old --disk old=/mnt/old --disk new=/mnt/new
  droverctl submit target.csv --server one:7400 --certs ./certs`,
		PersistentPreRunE: func(c *cobra.Command, _ []string) error {
			// A way to run that is given on the command line wins over another from the environment.
			disks := []string{"disks", "disk", "pool"}
			here, there := append([]string{"state", "current"}, disks...), []string{"server"}
			givenHere, givenThere := slices.ContainsFunc(here, c.Flags().Changed), slices.ContainsFunc(there, c.Flags().Changed)
			givenDisks := slices.ContainsFunc(disks, c.Flags().Changed)
			return settings.FromEnvironment(c.Flags(), func(flag string) bool {
				return (givenDisks && slices.Contains(disks, flag)) || (givenHere && slices.Contains(there, flag)) || (givenThere && slices.Contains(here, flag))
			})
		},
	}
	root.SetUsageFunc(help.WriteUsage)

	f := root.PersistentFlags()
	f.StringSliceVar(&a.servers, "server", nil, "`addresses` of a cluster's servers")
	a.etcd.Add(f, "to find a cluster's servers; with disks or --state, to publish placements to")
	f.StringVar(&a.certs, "certs", "", "`folder` with ca.crt and a credential for the cluster")
	f.StringVar(&a.credential, "credential", "", "`name` of that credential (default: operator, or else viewer)")
	a.disks.Add(f)
	f.StringVar(&a.state, "state", "", "state `folder` of an embedded run (default: under $XDG_STATE_HOME/drover)")
	f.BoolVar(&a.json, "json", false, "write one JSON object to standard output; see \"droverctl help json\"")
	f.BoolVarP(&a.yes, "yes", "y", false, "move data without asking; needed where there is no terminal")

	group := func(title string, commands ...*cobra.Command) {
		root.AddGroup(&cobra.Group{ID: title, Title: title + ":"})
		for _, c := range commands {
			c.GroupID = title
			root.AddCommand(c)
		}
	}
	group("Moving", a.demoCommand(), a.layoutCommand(), a.planCommand(), a.submitCommand(), a.drainCommand(), a.rebalanceCommand(), a.undoCommand())
	group("Keeping a pool in order", a.tierCommand(), a.gatherCommand(), a.replicateCommand())
	group("Watching and steering", a.statusCommand(), a.watchCommand(), a.reportCommand(), a.pauseCommand(), a.resumeCommand(), a.cancelCommand(), a.gentleCommand(), a.disksCommand())
	group("Colouring graphs", a.scheduleCommand(), a.channelsCommand())
	group("Running a cluster", a.certsCommand(), a.membersCommand(), a.snapshotCommand(), a.directoryCommand())
	root.AddCommand(helpTopics()...)
	root.AddCommand(&cobra.Command{
		Use: "version", Short: "Print the version", Example: "  droverctl version", Args: cobra.NoArgs,
		RunE: func(*cobra.Command, []string) error {
			return result(a, struct {
				Version string `json:"version"`
			}{version.String()}, func(p *show.Printer) { p.Linef("droverctl %s", version.String()) })
		},
	})
	return root
}

func answer[T any](a *app, object T) {
	encoder := json.NewEncoder(a.out.W)
	encoder.SetEscapeHTML(false)
	a.answered, a.out.Err = true, encoder.Encode(object)
}

// result writes a command's outcome as JSON or for people.
func result[T any](a *app, object T, text func(*show.Printer)) error {
	if a.json {
		answer(a, object)
	} else {
		text(&a.out)
	}
	return a.out.Err
}

// people is where text for people goes when it is part of the result: not among JSON.
func (a *app) people() *show.Printer {
	if a.json {
		return &a.notes
	}
	return &a.out
}

func (a *app) warn(text string) { a.notes.Linef("warning: %s", show.Text(text)) }

func (a *app) source(path string) table.Source { return table.Source{Path: path, Warn: a.warn} }

func adoptsAll(*session, string) bool { return true }

func badf(format string, args ...any) error { return settings.BadInput(fmt.Errorf(format, args...)) }
