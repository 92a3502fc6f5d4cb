package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/command/cli"
	"github.com/drover/drover/internal/command/daemon"
	"github.com/drover/drover/internal/command/help"
)

const (
	sharedHeading = "Flags that several commands take"
	// A flag that this many commands have is explained once, under sharedHeading.
	sharedFrom = 3
)

// writer writes the reference.
type writer struct {
	document
	// uses counts the commands that have a flag, by its row. A flag that is worded differently is another flag.
	uses map[string]int
}

func reference() string {
	ctl := cli.Command()
	w := &writer{uses: map[string]int{}}
	for _, c := range help.Pages(ctl) {
		c.LocalFlags().VisitAll(func(f *pflag.Flag) { w.uses[flagRow(f)]++ })
	}

	w.blockf("# Commands")
	w.blockf("<!-- Generated from the commands' help. Change that, and run `make docs`. -->")
	w.blockf("This page has the same text as `--help` and the man pages. It covers %s, its %s and %s, and %s.",
		link("droverctl", "droverctl"), link("JSON", "json"), link("patterns", "patterns"), link("droverd", "droverd"))

	w.program(ctl)
	for _, group := range ctl.Groups() {
		w.blockf("## %s", strings.TrimSuffix(group.Title, ":"))
		w.commands(ctl, group.ID)
	}
	w.blockf("## Other commands")
	w.commands(ctl, "")
	w.sharedFlags(ctl)
	w.topics(ctl)

	// The daemon has few commands, so each lists all its flags.
	clear(w.uses)
	w.program(daemon.Command())
	w.commands(daemon.Command(), "")
	return w.String()
}

func (w *writer) program(root *cobra.Command) {
	w.blockf("## %s", root.Name())
	w.description(root)
	w.code("sh", root.Example)

	var rows []string
	for _, c := range root.Commands() {
		if c.IsAvailableCommand() {
			rows = append(rows, fmt.Sprintf("| %s | %s |", link("`"+c.Name()+"`", c.CommandPath()), prose(c.Short)))
		}
	}
	w.table("Command", "Does", rows)

	w.blockf("Every command of `%s` takes these flags:", root.Name())
	w.flagTables(root.PersistentFlags())
}

func (w *writer) commands(root *cobra.Command, groupID string) {
	for _, top := range root.Commands() {
		if top.GroupID != groupID || !top.IsAvailableCommand() {
			continue
		}
		for _, c := range help.Pages(top) {
			w.command(c)
		}
	}
}

func (w *writer) command(c *cobra.Command) {
	w.blockf("### %s", c.CommandPath())
	usage := strings.TrimSuffix(c.UseLine(), " [flags]")
	if usage == c.CommandPath() {
		w.blockf("%s.", prose(c.Short))
	} else {
		w.blockf("`%s`: %s.", usage, prose(c.Short))
	}
	if c.Long != "" {
		w.description(c)
	}
	if c.HasExample() {
		w.code("sh", c.Example)
	}

	var rows, shared []string
	for _, group := range help.GroupFlags(c.LocalFlags()) {
		for _, f := range group.Flags {
			if w.isShared(f) {
				shared = append(shared, "`--"+f.Name+"`")
			} else {
				rows = append(rows, flagRow(f))
			}
		}
	}
	w.table("Flag", "Meaning", rows)
	if len(shared) > 0 {
		w.blockf("It takes these %s: %s.", link("shared flags", sharedHeading), strings.Join(shared, ", "))
	}
}

func (w *writer) description(c *cobra.Command) {
	for _, paragraph := range help.Paragraphs(c) {
		if paragraph.Aligned {
			w.code("text", paragraph.Text)
		} else {
			w.blockf("%s", prose(paragraph.Text))
		}
	}
}

func (w *writer) isShared(f *pflag.Flag) bool { return w.uses[flagRow(f)] >= sharedFrom }

func (w *writer) sharedFlags(root *cobra.Command) {
	shared := pflag.NewFlagSet("", pflag.ContinueOnError)
	for _, c := range help.Pages(root) {
		c.LocalFlags().VisitAll(func(f *pflag.Flag) {
			if w.isShared(f) && shared.Lookup(f.Name) == nil {
				shared.AddFlag(f)
			}
		})
	}

	w.blockf("## %s", sharedHeading)
	w.flagTables(shared)
}

func (w *writer) flagTables(flags *pflag.FlagSet) {
	for _, group := range help.GroupFlags(flags) {
		var rows []string
		for _, f := range group.Flags {
			rows = append(rows, flagRow(f))
		}
		w.table(group.Title, "Meaning", rows)
	}
}

func (w *writer) topics(root *cobra.Command) {
	w.blockf("## Help topics")
	for _, c := range root.Commands() {
		if c.IsAdditionalHelpTopicCommand() {
			w.blockf("### %s", c.Name())
			w.blockf("`%s help %s`: %s.", root.Name(), c.Name(), prose(c.Short))
			w.description(c)
		}
	}
}
