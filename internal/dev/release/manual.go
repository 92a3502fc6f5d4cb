package main

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/drover/drover/internal/command/help"
)

// manual has a page for each command and help topic, such as droverctl-directory-sync(1).
func (r *release) manual(root *cobra.Command) tree {
	pages := tree{}
	for _, c := range help.Pages(root) {
		pages["share/man/man1/"+pageName(c)+".1.gz"] = file{data: gzipped([]byte(r.page(c)))}
	}
	return pages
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
			lines = append(lines, ".SH "+title)
			lines = append(lines, body...)
		}
	}

	isTopic := c.IsAdditionalHelpTopicCommand()
	section("NAME", pageName(c)+` \- `+roff(c.Short))
	if !isTopic {
		section("SYNOPSIS", roff(c.UseLine()))
	}
	section("DESCRIPTION", description(c)...)
	section("COMMANDS", subcommands(c)...)
	if !isTopic {
		section("OPTIONS", options(c)...)
	}

	if c.HasExample() {
		section("EXAMPLES", ".nf", roff(c.Example), ".fi")
	}
	if c.HasParent() {
		section("SEE ALSO", ".BR "+roff(pageName(c.Parent()))+" (1)")
	}
	return strings.Join(lines, "\n") + "\n"
}

func description(c *cobra.Command) (lines []string) {
	for i, paragraph := range help.Paragraphs(c) {
		if i > 0 {
			lines = append(lines, ".PP")
		}

		if paragraph.Aligned {
			lines = append(lines, ".nf", roff(paragraph.Text), ".fi")
		} else {
			lines = append(lines, roff(paragraph.Text))
		}
	}
	return lines
}

func subcommands(c *cobra.Command) (lines []string) {
	for _, sub := range help.Pages(c) {
		if sub.Parent() == c {
			lines = append(lines, ".TP", ".BR "+roff(pageName(sub))+" (1)", roff(sub.Short))
		}
	}
	return lines
}

func options(c *cobra.Command) (lines []string) {
	for i, group := range help.GroupFlags(help.AllFlags(c)) {
		if i > 0 {
			lines = append(lines, ".SS "+roff(group.Title))
		}

		for _, f := range group.Flags {
			name, value, meaning := help.Describe(f)
			lines = append(lines, ".TP", `\fB`+roff(name)+`\fR \fI`+roff(value)+`\fR`, roff(meaning))
		}
	}
	return lines
}
