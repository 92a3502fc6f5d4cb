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
	{"Speed", strings.Fields("timetable time-zone whole-items strict-rounds")},
	{"Checks", strings.Fields("verify trust-replicas waive")},
	{"Telling people and programs", strings.Fields("notify notify-arg notify-timeout monitor hook hook-arg hook-timeout delete-grace")},
	{"A cluster", strings.Fields("server certs credential")},
	{"etcd", strings.Fields("etcd etcd-prefix etcd-ca etcd-cert etcd-key etcd-user etcd-password")},
}

// FlagGroup is those of a command's flags that serve one purpose.
type FlagGroup struct {
	Title string
	Flags *pflag.FlagSet
}

// GroupFlags returns a command's flags by purpose, as its help and its manual list them.
func GroupFlags(c *cobra.Command) (groups []FlagGroup) {
	for i, group := range flagGroups {
		if listed := group.of(c, i == 0); listed.HasAvailableFlags() {
			groups = append(groups, FlagGroup{Title: group.title, Flags: listed})
		}
	}
	return groups
}

// writeUsage is the part of every command's help that follows its description.
func writeUsage(c *cobra.Command) error {
	text := "Usage:\n"
	if c.Runnable() {
		text += fmt.Sprintf("  %s\n", c.UseLine())
	}
	if c.HasAvailableSubCommands() {
		text += fmt.Sprintf("  %s COMMAND\n", c.CommandPath())
	}
	if c.HasExample() {
		text += fmt.Sprintf("\nExamples:\n%s\n", c.Example)
	}

	for _, group := range c.Groups() {
		text += listCommands(c, group.ID, group.Title)
	}
	text += listCommands(c, "", "Commands:")

	for _, group := range GroupFlags(c) {
		text += fmt.Sprintf("\n%s:\n%s", group.Title, group.Flags.FlagUsages())
	}
	if c.HasAvailableSubCommands() {
		text += fmt.Sprintf("\nFor more about a command: %s COMMAND --help\n", c.CommandPath())
	}

	_, err := fmt.Fprint(c.OutOrStderr(), text)
	return err
}

// listCommands returns "" for a group that has none.
func listCommands(c *cobra.Command, groupID, title string) string {
	lines := ""
	for _, sub := range c.Commands() {
		if sub.GroupID == groupID && sub.IsAvailableCommand() {
			lines += fmt.Sprintf("  %-*s %s\n", sub.NamePadding(), sub.Name(), sub.Short)
		}
	}

	if lines == "" {
		return ""
	}
	return "\n" + title + "\n" + lines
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
