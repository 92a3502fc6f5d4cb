package main

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/spf13/pflag"

	"github.com/drover/drover/internal/command/help"
)

// document is Markdown that grows by blocks.
type document struct{ strings.Builder }

func (d *document) blockf(format string, args ...any) {
	if d.Len() > 0 {
		d.WriteString("\n")
	}
	d.WriteString(fmt.Sprintf(format, args...) + "\n")
}

// code takes text as help has it, indented by two spaces.
func (d *document) code(language, text string) {
	text = strings.ReplaceAll(strings.TrimPrefix(text, "  "), "\n  ", "\n")
	d.blockf("```%s\n%s\n```", language, text)
}

func (d *document) table(left, right string, rows []string) {
	if len(rows) > 0 {
		d.blockf("| %s | %s |\n|---|---|\n%s", left, right, strings.Join(rows, "\n"))
	}
}

func flagRow(f *pflag.Flag) string {
	name, value, meaning := help.Describe(f)
	usage := strings.TrimSpace(name + " " + strings.ToUpper(value))
	return fmt.Sprintf("| `%s` | %s |", usage, prose(meaning))
}

// notPlain matches code, quoted commands, flags, variables, and the signs that Markdown would take for its own.
var notPlain = regexp.MustCompile("`[^`]*`" + `|"drover(ctl|d) [^"]*"|--[a-z][a-z-]*|\$?[A-Z]+_[A-Z_]+(/\w+)?|[\\*<\[|]`)

// prose makes help text read in Markdown as it does in a terminal.
func prose(text string) string {
	return notPlain.ReplaceAllStringFunc(text, func(match string) string {
		switch {
		case len(match) == 1:
			return `\` + match
		case match[0] == '`':
			return match
		}
		return "`" + strings.Trim(match, `"`) + "`"
	})
}

// link leads to a heading of this document.
func link(text, heading string) string {
	return fmt.Sprintf("[%s](#%s)", text, strings.ToLower(strings.ReplaceAll(heading, " ", "-")))
}
