package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// flagGroup is the flags that serve one purpose, in the order in which help lists them.
type flagGroup struct {
	title string
	names []string
}

// flagGroups has the everyday ones first. The first group also takes a command's own flags, which no group names.
var flagGroups = []flagGroup{
	{"Flags", strings.Fields("dry-run yes detach urgent unless-running save json help")},
	{"The disks", strings.Fields("disk pool disks state current subvolumes")},
	{"What moves, and where to", strings.Fields("to include exclude include-from exclude-from keep-together keep-folders keep-free disk-files")},
	{"Speed", strings.Fields("gentle timetable time-zone whole-items strict-rounds")},
	{"Checks", strings.Fields("verify trust-replicas waive")},
	{"Telling people and programs", strings.Fields("notify notify-arg notify-timeout monitor hook hook-arg hook-timeout delete-grace")},
	{"A cluster", strings.Fields("server certs credential")},
	{"etcd", strings.Fields("etcd etcd-prefix etcd-ca etcd-cert etcd-key etcd-user etcd-password")},
}

// groupFlags has a command's help list its flags by purpose.
func groupFlags(c *cobra.Command) {
	c.SetUsageFunc(func(c *cobra.Command) error {
		text := fmt.Sprintf("Usage:\n  %s\n\nExamples:\n%s\n", c.UseLine(), c.Example)
		for i, group := range flagGroups {
			listed := group.of(c, i == 0)
			if listed.HasAvailableFlags() {
				text += fmt.Sprintf("\n%s:\n%s", group.title, listed.FlagUsages())
			}
		}

		_, err := fmt.Fprint(c.OutOrStderr(), text)
		return err
	})
}

// of returns the command's flags that are in the group.
func (g flagGroup) of(c *cobra.Command, withOwn bool) *pflag.FlagSet {
	listed := pflag.NewFlagSet(g.title, pflag.ContinueOnError)
	listed.SortFlags = false

	c.LocalFlags().VisitAll(func(f *pflag.Flag) {
		isGrouped := slices.ContainsFunc(flagGroups, func(other flagGroup) bool { return slices.Contains(other.names, f.Name) })
		if withOwn && !isGrouped {
			listed.AddFlag(f)
		}
	})

	for _, name := range g.names {
		if f := c.Flag(name); f != nil {
			listed.AddFlag(f)
		}
	}
	return listed
}
