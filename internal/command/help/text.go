package help

import (
	"cmp"
	"strings"

	"github.com/spf13/cobra"
)

// Paragraph is a part of a command's description.
type Paragraph struct {
	Text string
	// Aligned is set for an indented table, whose lines and spaces must be kept.
	Aligned bool
}

// Paragraphs splits a command's description at its blank lines.
func Paragraphs(c *cobra.Command) (paragraphs []Paragraph) {
	for text := range strings.SplitSeq(cmp.Or(c.Long, c.Short+"."), "\n\n") {
		paragraphs = append(paragraphs, Paragraph{Text: text, Aligned: strings.HasPrefix(text, "  ")})
	}
	return paragraphs
}

// Pages returns a command and, each before its own, the commands and help topics beneath it.
func Pages(c *cobra.Command) []*cobra.Command {
	pages := []*cobra.Command{c}
	for _, sub := range c.Commands() {
		if sub.IsAvailableCommand() || sub.IsAdditionalHelpTopicCommand() {
			pages = append(pages, Pages(sub)...)
		}
	}
	return pages
}
