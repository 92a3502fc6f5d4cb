package table

import (
	"bufio"
	"bytes"
	"errors"
	"io"
)

// encoding/csv will not do here: it rewrites line ends inside names, does not
// say which values had quotes, and reads a line of any length.

var (
	errOpenQuote  = errors.New("a quote opened here is never closed")
	errAfterQuote = errors.New(`text follows a closing quote; put the whole value in quotes and write each " in it as ""`)
)

// lineScanner yields lines with their ends, which may be LF, CRLF or CR.
type lineScanner struct {
	*bufio.Scanner
	line  int
	limit int64
}

func newLineScanner(in io.Reader, limit int64) *lineScanner {
	s := &lineScanner{Scanner: bufio.NewScanner(in), limit: limit}
	s.Buffer(make([]byte, min(64<<10, limit)), int(limit))
	s.Split(func(data []byte, atEOF bool) (int, []byte, error) {
		end := 0
		for end < len(data) && data[end] != '\n' && data[end] != '\r' {
			end++
		}
		switch {
		case end+1 < len(data) && data[end] == '\r' && data[end+1] == '\n':
			end += 2
		case end+1 < len(data) || end < len(data) && data[end] == '\n':
			end++
		case atEOF && len(data) > 0 && s.Err() == nil:
			// A line cut short by a failed read must not pass for a whole one.
			end = len(data)
		default:
			return 0, nil, nil
		}
		return end, data[:end], nil
	})
	return s
}

// next returns io.EOF after the last line.
func (s *lineScanner) next() ([]byte, error) {
	s.line++
	switch {
	case s.Scan():
		return s.Bytes(), nil
	case errors.Is(s.Err(), bufio.ErrTooLong):
		return nil, tooLarge("the line", s.limit)
	case s.Err() != nil:
		return nil, s.Err()
	}
	return nil, io.EOF
}

// splitter cuts records into cells, which last until the next record.
type splitter struct {
	separator byte
	cells     []cell
	buffer    []byte
}

// split parses the record that starts on line, calling more while a quote is open.
func (s *splitter) split(line []byte, limit int64, more func() ([]byte, error)) ([]cell, error) {
	s.cells, s.buffer = s.cells[:0], s.buffer[:0]
	for {
		start := len(s.buffer)
		inside, quoted := bytes.CutPrefix(bytes.TrimLeft(line, " "), []byte{'"'})
		end := 0
		if quoted {
			var err error
			if line, err = s.unquote(inside, limit, more); err != nil {
				return nil, err
			}
			if line = bytes.TrimLeft(line, " \r\n"); len(line) > 0 && line[0] != s.separator {
				return nil, errAfterQuote
			}
		} else {
			if end = bytes.IndexByte(line, s.separator); end < 0 {
				line = bytes.TrimRight(line, "\r\n")
				end = len(line)
			}
			s.buffer = append(s.buffer, line[:end]...)
		}
		s.cells = append(s.cells, cell{text: s.buffer[start:], bare: !quoted})
		if end == len(line) {
			return s.cells, nil
		}
		line = line[end+1:]
	}
}

// unquote copies a value up to its closing quote and returns the rest of that line.
func (s *splitter) unquote(line []byte, limit int64, more func() ([]byte, error)) ([]byte, error) {
	for {
		text, rest, closed := bytes.Cut(line, []byte{'"'})
		s.buffer = append(s.buffer, text...)
		switch {
		case int64(len(s.buffer)) > limit:
			return nil, tooLarge("the row, which may lack a closing quote,", limit)
		case !closed:
			var err error
			if line, err = more(); errors.Is(err, io.EOF) {
				return nil, errOpenQuote
			} else if err != nil {
				return nil, err
			}
		case len(rest) > 0 && rest[0] == '"':
			s.buffer, line = append(s.buffer, '"'), rest[1:]
		default:
			return rest, nil
		}
	}
}
