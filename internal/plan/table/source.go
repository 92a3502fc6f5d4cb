// Package table reads Drover's input tables as people save them: CSV with any
// common separator, or a JSON or YAML list, in any common encoding, gzipped or
// not. docs/files.md describes the formats.
package table

import (
	"bufio"
	"bytes"
	"compress/gzip"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"

	"github.com/dustin/go-humanize"
)

// limits bounds the work that one file can cause.
type limits struct {
	file, document, row int64 // in bytes, after gunzip; a document is parsed whole
	rows, blankRun      int
}

// A spreadsheet may export its million empty rows, so blankRun is above that.
var standardLimits = limits{file: 4 << 30, document: 32 << 20, row: 1 << 20, rows: 50_000_000, blankRun: 2_000_000}

// Error is a fault in an input file.
type Error struct {
	File string
	Line int // from 1; 0 if the fault is not on one line
	Err  error
}

// Error reads "file:line: cause".
func (e *Error) Error() string {
	if e.Line == 0 {
		return fmt.Sprintf("%s: %v", e.File, e.Err)
	}
	return fmt.Sprintf("%s:%d: %v", e.File, e.Line, e.Err)
}

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// Source says where a table comes from.
type Source struct {
	// Path names the file, or is "-" for Stdin.
	Path string
	// Stdin is os.Stdin if nil.
	Stdin io.Reader
	// Warn, if not nil, is told of what was read but may be a mistake.
	Warn func(string)
}

// Name returns what messages call the source.
func (s Source) Name() string {
	if s.Path == "-" {
		return "standard input"
	}
	return s.Path
}

// open returns the source's bytes, gunzipped if need be.
func (s Source) open(limit int64) (in *bufio.Reader, release func(), err error) {
	raw, release := s.Stdin, func() {}
	if s.Path != "-" {
		file, err := os.Open(s.Path)
		if err != nil {
			return nil, release, err
		}
		raw, release = file, func() { _ = file.Close() } // only read
		if info, err := file.Stat(); err == nil && info.Size() > limit {
			return nil, release, tooLarge("the file", limit)
		}
	} else if raw == nil {
		raw = os.Stdin
	}
	in = buffered(raw)
	if start, _ := in.Peek(2); bytes.Equal(start, []byte{0x1f, 0x8b}) {
		unzipped, err := gzip.NewReader(in)
		if err != nil {
			return nil, release, fmt.Errorf("damaged gzip data: %w", err)
		}
		return buffered(&limitedReader{gzipReader{unzipped}, limit, tooLarge("the unzipped file", limit)}), release, nil
	}
	return buffered(&limitedReader{in, limit, tooLarge("the file", limit)}), release, nil
}

func tooLarge(what string, limit int64) error {
	return fmt.Errorf("%s is larger than the limit of %s", what, humanize.IBytes(uint64(limit)))
}

// buffered makes read errors stick, so that peeking loses none.
func buffered(r io.Reader) *bufio.Reader { return bufio.NewReaderSize(&stickyReader{r: r}, 64<<10) }

type stickyReader struct {
	r   io.Reader
	err error
}

func (s *stickyReader) Read(p []byte) (n int, err error) {
	if s.err == nil {
		n, s.err = s.r.Read(p)
	}
	return n, s.err
}

// limitedReader fails with excess after left bytes, where io.LimitedReader
// would pretend that the input had ended.
type limitedReader struct {
	r      io.Reader
	left   int64
	excess error
}

func (l *limitedReader) Read(p []byte) (int, error) {
	if l.left < 0 {
		return 0, l.excess
	}
	n, err := l.r.Read(p[:min(int64(len(p)), l.left+1)])
	if l.left -= int64(n); l.left < 0 {
		return n - 1, l.excess
	}
	return n, err
}

type gzipReader struct{ r io.Reader }

func (g gzipReader) Read(p []byte) (int, error) {
	n, err := g.r.Read(p)
	if err != nil && !errors.Is(err, io.EOF) {
		err = fmt.Errorf("damaged or incomplete gzip data: %w", err)
	}
	return n, err
}

// withoutPath strips the file name that an Error repeats.
func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok && err == error(e) { //nolint:errorlint // a wrapped one has more to say
		return e.Err
	}
	return err
}
