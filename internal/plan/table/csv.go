package table

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
)

const (
	separators = ",\t;|"
	// mostTitles is how many lines with text may come before the header.
	mostTitles = 20
	// mostColumns is what the widest spreadsheet has.
	mostColumns = 1 << 14
)

// header is a line read as the headings of a table.
type header struct {
	line      int
	separator byte
	headings  []string
	known     int
}

// readHeader splits a line at whichever separator reveals the most known columns.
func (r *reader) readHeader(line []byte) header {
	best := header{line: r.line}
	for _, separator := range []byte(separators) {
		s := splitter{separator: separator}
		cells, err := s.split(line, r.limits.row, func() ([]byte, error) { return nil, io.EOF })
		if err != nil || len(cells) > mostColumns {
			continue
		}
		h := header{line: r.line, separator: separator}
		for _, c := range cells {
			h.headings = append(h.headings, string(c.text))
			if slices.Contains(r.columns, canonical(string(c.text))) {
				h.known++
			}
		}
		if h.known > best.known || h.known == best.known && len(h.headings) > len(best.headings) {
			best = h
		}
	}
	return best
}

// findHeader skips titles. Without a header it returns the line most like one.
func (r *reader) findHeader(lines *lineScanner) (header, error) {
	var titles []header
	for len(titles) <= mostTitles && lines.line < r.limits.blankRun {
		line, err := lines.next()
		if r.line = lines.line; errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return header{}, err
		}
		if len(bytes.Trim(line, separators+" \r\n")) == 0 {
			continue
		}
		h := r.readHeader(line)
		if r.lacks(r.match(h.headings)) != "" {
			titles = append(titles, h)
			continue
		}
		for _, title := range titles {
			if title.separator == h.separator && len(title.headings) == len(h.headings) && len(h.headings) > 1 && trim(title.headings[1]) != "" {
				r.line = title.line
				r.warnOnce("title", fmt.Sprintf("ignoring what looks like a row above the header on line %d", h.line))
			}
		}
		return h, nil
	}
	if len(titles) == 0 {
		r.line = 0
		return header{}, fmt.Errorf("the file is empty; it needs a header with: %s", strings.Join(r.columns[:r.required], ", "))
	}
	return slices.MaxFunc(titles, func(a, b header) int { return a.known - b.known }), nil
}

func (r *reader) parseCSV(in io.Reader) error {
	lines := newLineScanner(in, r.limits.row)
	h, err := r.findHeader(lines)
	if err != nil {
		return err
	}
	r.line, r.undecoded, r.commaLocale = h.line, true, h.separator == ';'
	columns, err := r.bind(h.headings)
	if err != nil {
		return err
	}
	// Cells past the last heading are a sign of a value split in two.
	for trim(h.headings[len(h.headings)-1]) == "" {
		h.headings = h.headings[:len(h.headings)-1]
	}
	s := splitter{separator: h.separator}
	for skipped := 0; skipped <= r.limits.blankRun; skipped++ {
		line, err := lines.next()
		if r.line = lines.line; errors.Is(err, io.EOF) {
			return nil
		} else if err != nil {
			return err
		}
		if r.isComment(line, h, columns[0]) {
			continue
		}
		cells, err := s.split(line, r.limits.row, lines.next)
		if err != nil {
			return err
		}
		for len(cells) > 0 && isBlank(cells[len(cells)-1]) && (len(cells) > len(h.headings) || !slices.ContainsFunc(cells, hasText)) {
			cells = cells[:len(cells)-1]
		}
		switch {
		case len(cells) == 0:
			continue
		case len(cells) > len(h.headings):
			return fmt.Errorf("%d values under %d headings; put a value that contains %q in double quotes", len(cells), len(h.headings), h.separator)
		case h.isRepeatedBy(cells):
			r.warnOnce("header", "ignoring a repeat of the header")
			continue
		}
		clear(r.cells)
		for i, c := range cells {
			if columns[i] != ignored {
				r.cells[columns[i]] = c
			}
		}
		if err := r.emit(); err != nil {
			return err
		}
		skipped = -1
	}
	return fmt.Errorf("more than the limit of %d blank lines in a row", r.limits.blankRun)
}

// isBlank counts the end-of-file mark of DOS as a space.
func isBlank(c cell) bool { return len(bytes.Trim(c.text, " \t\x1a")) == 0 }

func hasText(c cell) bool { return !isBlank(c) }

// isComment accepts a line that starts with # only if it cannot be a row: file
// names may start with anything, and a disk may be called "#1".
func (r *reader) isComment(line []byte, h header, firstColumn int) bool {
	if string(bytes.TrimSpace(line)) == "```" { // the end of a table pasted from Markdown
		return true
	}
	if line[0] != '#' {
		return false
	}
	if r.required > 1 && bytes.IndexByte(line, h.separator) < 0 {
		return true
	}
	return firstColumn != ignored && r.columns[firstColumn] != "item" && bytes.HasPrefix(line, []byte("# "))
}

// isRepeatedBy spots where two files were joined.
func (h header) isRepeatedBy(cells []cell) bool {
	return len(cells) > 1 && slices.EqualFunc(cells, h.headings, func(c cell, heading string) bool {
		return string(bytes.TrimPrefix(c.text, []byte(byteOrderMark))) == heading
	})
}
