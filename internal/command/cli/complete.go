package cli

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/command/show"
)

// completionTime is the longest that the shell is kept waiting for a cluster, or for a state folder that is in use.
const completionTime = 2 * time.Second

// prepareCompletion does for a completion what is otherwise done before a command runs.
func (a *app) prepareCompletion(c *cobra.Command) {
	a.line.out = io.Discard
	a.actsOnLatest = true

	// To complete, cobra parses the flags twice.
	a.disks.Paths = slices.Compact(slices.Sorted(slices.Values(a.disks.Paths)))
	a.disks.Pools = slices.Compact(slices.Sorted(slices.Values(a.disks.Pools)))

	_ = c.Root().PersistentPreRunE(c, nil) // a bad variable leaves less to offer
}

// askQuickly runs work against the cluster, or against an embedded run's state if there is one. A failure leaves nothing to offer.
func (a *app) askQuickly(ctx context.Context, work func(context.Context, *session) error) {
	if !a.remote() {
		located := &session{}
		if a.disks.Table == "-" || a.locate(located) != nil || !embedded.HasState(located.state) {
			return
		}
	}

	ctx, cancel := context.WithTimeout(ctx, completionTime)
	defer cancel()
	_ = a.with(ctx, toRead, nil, func(s *session) error { return work(ctx, s) })
}

// diskNames returns the disks that the flags name, or else those that the cluster or the latest run knows.
func (a *app) diskNames(c *cobra.Command) (names []string) {
	a.prepareCompletion(c)

	if a.disks.Given() && a.disks.Table != "-" {
		disks, _ := a.disks.Disks(nil, "") // a bad table offers nothing
		for _, disk := range disks {
			names = append(names, disk.Name)
		}
		return names
	}

	a.askQuickly(c.Context(), func(ctx context.Context, s *session) error {
		disks, err := s.knownDisks(ctx)
		for _, disk := range disks {
			names = append(names, disk.Name)
		}
		return err
	})
	return names
}

// knownDisks reads an embedded state directly, since ListDisks would wait for an agent that is not running.
func (s *session) knownDisks(ctx context.Context) ([]*droverv1.Disk, error) {
	if s.hosting() {
		return s.engine.Node.Disks(), nil
	}

	response, err := s.ListDisks(ctx, &droverv1.ListDisksRequest{})
	return response.GetDisks(), err
}

// completeDisks offers the disks that the command does not name yet. A disk may also be given by its path.
func (a *app) completeDisks(c *cobra.Command, args []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	if strings.Contains(typed, "/") {
		return nil, cobra.ShellCompDirectiveFilterDirs
	}
	return offer("", a.diskNames(c), args), cobra.ShellCompDirectiveNoFileComp
}

// completeDiskList completes the last name in a list such as "d1,d2".
func (a *app) completeDiskList(c *cobra.Command, _ []string, typed string) ([]cobra.Completion, cobra.ShellCompDirective) {
	listed := typed[:strings.LastIndex(typed, ",")+1]
	return offer(listed, a.diskNames(c), strings.Split(listed, ",")), cobra.ShellCompDirectiveNoFileComp
}

// offer leaves out the names that are taken, and any that could steer the terminal.
func offer(prefix string, names, taken []string) (offered []cobra.Completion) {
	for _, name := range names {
		if !slices.Contains(taken, name) && show.Text(name) == name {
			offered = append(offered, prefix+name)
		}
	}
	return offered
}

// completeIDs offers the migrations, the newest first, each with its state and goal.
func (a *app) completeIDs(c *cobra.Command, args []string, _ string) (ids []cobra.Completion, _ cobra.ShellCompDirective) {
	if len(args) > 0 {
		return nil, cobra.ShellCompDirectiveNoFileComp
	}

	a.prepareCompletion(c)
	a.askQuickly(c.Context(), func(ctx context.Context, s *session) error {
		status, err := s.Status(ctx, &droverv1.StatusRequest{})
		for _, m := range slices.Backward(status.GetMigrations()) {
			description := fmt.Sprintf("%s: %s", show.State(m), show.Text(m.Summary))
			ids = append(ids, cobra.CompletionWithDesc(strconv.FormatUint(m.Id, 10), description))
		}
		return err
	})
	return ids, cobra.ShellCompDirectiveNoFileComp | cobra.ShellCompDirectiveKeepOrder
}
