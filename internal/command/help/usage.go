// Package help arranges what the commands say of themselves. --help, the man pages and
// docs/commands.md all draw on it, and so cannot disagree.
package help

import (
	"fmt"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// WriteUsage writes the part of a command's help that follows its description.
func WriteUsage(c *cobra.Command) error {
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
		text += list(c, group.Title, inGroup(group.ID))
	}
	text += list(c, "Commands:", inGroup(""))
	text += list(c, fmt.Sprintf("Topics, for `%s help TOPIC`:", c.CommandPath()), (*cobra.Command).IsAdditionalHelpTopicCommand)

	for _, group := range GroupFlags(AllFlags(c)) {
		text += fmt.Sprintf("\n%s:\n%s", group.Title, align(group.Flags))
	}
	if c.HasAvailableSubCommands() {
		text += fmt.Sprintf("\nFor more about a command: %s COMMAND --help\n", c.CommandPath())
	}

	_, err := fmt.Fprint(c.OutOrStderr(), text)
	return err
}

func inGroup(id string) func(*cobra.Command) bool {
	return func(c *cobra.Command) bool { return c.GroupID == id && c.IsAvailableCommand() }
}

// list returns "" if no subcommand is wanted.
func list(c *cobra.Command, title string, wanted func(*cobra.Command) bool) string {
	lines := ""
	for _, sub := range c.Commands() {
		if wanted(sub) {
			lines += fmt.Sprintf("  %-*s %s\n", sub.NamePadding(), sub.Name(), sub.Short)
		}
	}

	if lines == "" {
		return ""
	}
	return "\n" + title + "\n" + lines
}

func align(flags []*pflag.Flag) string {
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	set.SortFlags = false
	for _, f := range flags {
		set.AddFlag(f)
	}
	return set.FlagUsages()
}
