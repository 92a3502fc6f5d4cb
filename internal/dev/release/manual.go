package main

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
)

// manual has a page for each command, such as droverctl-directory-sync(1).
func (r *release) manual(root *cobra.Command) tree {
	pages := tree{}
	for queue := []*cobra.Command{root}; len(queue) > 0; queue = append(queue[1:], subcommands(queue[0])...) {
		pages["share/man/man1/"+pageName(queue[0])+".1.gz"] = file{data: gzipped([]byte(r.page(queue[0])))}
	}
	return pages
}

func subcommands(c *cobra.Command) []*cobra.Command {
	return slices.DeleteFunc(slices.Clone(c.Commands()), func(sub *cobra.Command) bool { return !sub.IsAvailableCommand() })
}

func pageName(c *cobra.Command) string { return strings.ReplaceAll(c.CommandPath(), " ", "-") }

// roff makes text stand for itself, even where a line starts like a request.
func roff(text string) string {
	return `\&` + strings.NewReplacer(`\`, `\e`, "-", `\-`, "'", `\(aq`, "`", `\(ga`, `"`, `\(dq`, "\n", "\n\\&").Replace(text)
}

func (r *release) page(c *cobra.Command) string {
	lines := []string{fmt.Sprintf(`.TH %s 1 %s Drover "Drover Manual"`, strings.ToUpper(pageName(c)), r.date.Format("2006-01-02")), ".nh", ".ad l"}
	section := func(title string, body ...string) {
		if len(body) > 0 {
			lines = append(append(lines, ".SH "+title), body...)
		}
	}
	section("NAME", pageName(c)+` \- `+roff(c.Short))
	section("SYNOPSIS", roff(c.UseLine()))
	var paragraphs []string
	for text := range strings.SplitSeq(cmp.Or(c.Long, c.Short+"."), "\n\n") {
		paragraphs = append(paragraphs, ".PP", roff(text))
	}
	section("DESCRIPTION", paragraphs[1:]...)
	var commands []string
	for _, sub := range subcommands(c) {
		commands = append(commands, ".TP", ".BR "+roff(pageName(sub))+" (1)", roff(sub.Short))
	}
	section("COMMANDS", commands...)
	section("OPTIONS", options(c.NonInheritedFlags())...)
	section("COMMON OPTIONS", options(c.InheritedFlags())...)
	if c.Example != "" {
		section("EXAMPLES", ".nf", roff(c.Example), ".fi")
	}
	if c.HasParent() {
		section("SEE ALSO", ".BR "+roff(pageName(c.Parent()))+" (1)")
	}
	return strings.Join(lines, "\n") + "\n"
}

func options(flags *pflag.FlagSet) (lines []string) {
	flags.VisitAll(func(f *pflag.Flag) {
		if f.Hidden {
			return
		}
		name := "--" + f.Name
		if f.Shorthand != "" {
			name = "-" + f.Shorthand + ", " + name
		}
		value, usage := pflag.UnquoteUsage(f)
		if !slices.Contains([]string{"", "0", "0s", "false", "[]"}, f.DefValue) {
			usage += " (default " + f.DefValue + ")"
		}
		lines = append(lines, ".TP", `\fB`+roff(name)+`\fR \fI`+roff(value)+`\fR`, roff(usage))
	})
	return lines
}
