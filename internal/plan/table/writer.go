package table

import (
	"bufio"
	"encoding/base64"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"
)

// NeedsBase64 reports whether a table might not give a name back unchanged: it
// is not UTF-8, has a control character, or starts or ends with a space.
func NeedsBase64(name string) bool {
	return !utf8.ValidString(name) || name != trim(name) || strings.ContainsFunc(name, unicode.IsControl)
}

// LayoutWriter writes a layout table that Layout reads back exactly.
type LayoutWriter struct {
	out       *bufio.Writer
	withSize  bool
	withTimes bool
	row       []byte
}

// NewLayoutWriter starts a table, with or without a size column.
func NewLayoutWriter(w io.Writer, withSize bool) *LayoutWriter {
	header := "item,disk,item_base64\n"
	if withSize {
		header = "item,disk,size,item_base64\n"
	}
	return &LayoutWriter{out: withHeader(w, header), withSize: withSize}
}

// NewTimedLayoutWriter starts a table for [TimedLayout]. Each row must have Times.
func NewTimedLayoutWriter(w io.Writer) *LayoutWriter {
	return &LayoutWriter{out: withHeader(w, "item,disk,size,mtime,atime,ctime,item_base64\n"), withSize: true, withTimes: true}
}

func withHeader(w io.Writer, header string) *bufio.Writer {
	out := bufio.NewWriterSize(w, 64<<10)
	_, _ = out.WriteString(header) // buffered; Flush reports failure
	return out
}

// Write adds a row. It refuses names that Layout would refuse or change.
func (w *LayoutWriter) Write(p Placement) error {
	if clean, err := CleanItem(p.Item); err != nil {
		return err
	} else if clean != p.Item {
		return fmt.Errorf("item %s is not a clean path", quote(p.Item))
	}
	if err := CheckName("disk", p.Disk); err != nil {
		return err
	}
	shown, encode := p.Item, NeedsBase64(p.Item)
	if encode {
		shown = strings.Map(func(c rune) rune {
			if unicode.IsControl(c) {
				return utf8.RuneError
			}
			return c
		}, p.Item)
	}

	row := append(appendValue(w.row[:0], GuardItem(shown)), ',')
	row = append(appendValue(row, GuardText(p.Disk)), ',')
	if w.withSize {
		if p.Size >= 0 {
			row = strconv.AppendInt(row, p.Size, 10)
		}
		row = append(row, ',')
	}
	if w.withTimes {
		row = fmt.Appendf(row, "%s,%s,%s,", FormatTime(p.Times.Mtime), FormatTime(p.Times.Atime), FormatTime(p.Times.Ctime))
	}
	if encode {
		row = base64.StdEncoding.AppendEncode(row, []byte(p.Item))
	}
	if w.row = append(row, '\n'); int64(len(w.row)) >= standardLimits.row {
		return tooLarge("the row of item "+quote(p.Item), standardLimits.row)
	}
	_, err := w.out.Write(w.row)
	return err
}

// Flush writes out what is buffered. Call it after the last row.
func (w *LayoutWriter) Flush() error { return w.out.Flush() }
