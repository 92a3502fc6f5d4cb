package table

import (
	"bufio"
	"io"
	"strings"
)

// Writer writes CSV rows. Pass each cell that holds a user's text through [GuardItem] or [GuardText] first.
type Writer struct {
	out *bufio.Writer
	row []byte
}

// NewWriter returns a writer that buffers until [Writer.Flush].
func NewWriter(w io.Writer) *Writer { return &Writer{out: bufio.NewWriter(w)} }

// Write adds a row.
func (w *Writer) Write(cells ...string) error {
	w.row = w.row[:0]
	for i, cell := range cells {
		if i > 0 {
			w.row = append(w.row, ',')
		}
		w.row = appendValue(w.row, cell)
	}
	w.row = append(w.row, '\n')

	_, err := w.out.Write(w.row)
	return err
}

// Flush writes out what is buffered. Call it after the last row.
func (w *Writer) Flush() error { return w.out.Flush() }

// appendValue quotes more than CSV asks for. A spreadsheet may also split at a
// semicolon or a tab, and so find a formula in "a;=1", and "# " would start a comment.
func appendValue(row []byte, value string) []byte {
	if !strings.ContainsAny(value, "\",;\t\r\n") && !strings.HasPrefix(value, "# ") {
		return append(row, value...)
	}

	row = append(row, '"')
	row = append(row, strings.ReplaceAll(value, `"`, `""`)...)
	return append(row, '"')
}
