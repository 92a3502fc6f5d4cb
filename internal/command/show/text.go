// Package show writes plans, migrations and disks for people and as JSON.
// Names and reasons stay text: nothing in them can steer a terminal.
package show

import (
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode/utf8"

	"github.com/dustin/go-humanize"
)

// Name quotes a name unless it would read the same without.
func Name(name string) string {
	if name != "" && Text(name) == name && strings.TrimSpace(name) == name && name[0] != '"' {
		return name
	}
	return strconv.Quote(name)
}

// Text escapes all that is not printable.
func Text(text string) string {
	var out strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if part := text[:size]; strconv.IsPrint(r) && (r != utf8.RuneError || size > 1) {
			out.WriteString(part)
		} else {
			quoted := strconv.Quote(part)
			out.WriteString(quoted[1 : len(quoted)-1])
		}
		text = text[size:]
	}
	return out.String()
}

// Lines is [Text] for a message of ours that may have several lines. Each after the first is indented.
func Lines(text string) string {
	lines := strings.Split(text, "\n")
	for i, line := range lines {
		lines[i] = Text(line)
	}
	return strings.Join(lines, "\n  ")
}

// Bytes writes a size in powers of 1000, as bandwidths and disks are sold.
func Bytes(n int64) string { return humanize.Bytes(uint64(max(n, 0))) }

// Count writes a number and its noun.
func Count(n int64, noun string) string {
	if n == 1 {
		return "1 " + noun
	} else if stem, ok := strings.CutSuffix(noun, "y"); ok {
		noun = stem + "ie"
	}
	return humanize.Comma(n) + " " + noun + "s"
}

// Duration writes seconds in the two largest units.
func Duration(seconds float64) string {
	const day = 24 * time.Hour
	d := time.Duration(math.Ceil(min(seconds, 1e9))) * time.Second
	switch {
	case d < time.Minute:
		return fmt.Sprintf("%ds", d/time.Second)
	case d < time.Hour:
		return fmt.Sprintf("%dm%02ds", d/time.Minute, d%time.Minute/time.Second)
	case d < day:
		return fmt.Sprintf("%dh%02dm", d/time.Hour, d%time.Hour/time.Minute)
	}
	return fmt.Sprintf("%dd%02dh", d/day, d%day/time.Hour)
}

// Names lists a few names and counts the rest.
func Names(names []string) string {
	const most = 6
	var shown []string
	for _, name := range names[:min(len(names), most)] {
		shown = append(shown, Name(name))
	}
	if len(names) > most {
		return fmt.Sprintf("%s and %d more", strings.Join(shown, ", "), len(names)-most)
	}
	return strings.Join(shown, ", ")
}

// Printer writes lines, and keeps the first error for the end.
type Printer struct {
	W   io.Writer
	Err error
}

// Linef writes one line.
func (p *Printer) Linef(format string, args ...any) {
	if p.Err == nil {
		_, p.Err = fmt.Fprintf(p.W, format+"\n", args...)
	}
}

// Table writes rows in aligned columns.
func (p *Printer) Table(rows [][]string) {
	var aligned strings.Builder
	columns := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range rows {
		_, _ = io.WriteString(columns, strings.Join(row, "\t")+"\n") // a builder cannot fail
	}
	_ = columns.Flush()
	for line := range strings.Lines(aligned.String()) {
		p.Linef("%s", strings.TrimRight(line, " \n"))
	}
}

func fill(used, capacity int64) string {
	if capacity == 0 {
		return Bytes(used)
	}
	return fmt.Sprintf("%.1f%%", 100*float64(used)/float64(capacity))
}

func rate(bandwidth int64) string {
	if bandwidth == 0 {
		return "-"
	}
	return Bytes(bandwidth) + "/s"
}
