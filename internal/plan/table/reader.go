package table

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"path/filepath"
	"regexp"
	"strings"
)

// cell is one value of the current row.
type cell struct {
	text []byte
	// bare marks a CSV value without quotes, whose outer spaces may be padding.
	bare bool
	// fault, if set, says why the value cannot be used.
	fault string
}

// reader goes through one table, calling visit with cells set for each row.
type reader struct {
	Source
	schema
	limits limits
	visit  func(*reader) error
	// object, if not nil, takes a file that is one JSON object.
	object func([]byte) error

	// start is the beginning of the file.
	start []byte

	line, rows int
	cells      []cell // by the schema's columns
	// undecoded is set if cells are still in the file's charset.
	undecoded bool
	// commaLocale is set if the separator hints that commas mark decimals.
	commaLocale bool
	charset     charset
	warned      map[string]bool
	interned    map[string]string
}

func newReader(src Source, s schema, visit func(*reader) error) *reader {
	return &reader{
		Source: src, schema: s, limits: standardLimits, visit: visit,
		cells: make([]cell, len(s.columns)), warned: map[string]bool{}, interned: map[string]string{},
	}
}

// read returns nil or an *Error.
func (r *reader) read() error {
	err := r.parse()
	if err != nil && r.rows == 0 {
		if foreign := r.recognise(); foreign != nil {
			return &Error{File: r.Name(), Err: foreign}
		}
	}

	if _, placed := errors.AsType[*Error](err); err == nil || placed {
		return err
	}
	return &Error{r.Name(), r.line, withoutPath(err)}
}

var (
	jsonStart = regexp.MustCompile(`^\s*(\[\s*([\[\]{"]|$)|\{\s*["}])`)
	yamlStart = regexp.MustCompile(`^(\s*(#.*)?\n)*(%YAML|---\s*\n| *-\s+(\{ *)?["']?\w+["']?:\s)`)
)

func (r *reader) parse() error {
	in, release, err := r.open(r.limits.file)
	defer release()
	if err != nil {
		return err
	}
	if in, err = narrowed(in); err != nil {
		return err
	}
	start, err := in.Peek(sniffBytes)
	if len(start) == 0 && !errors.Is(err, io.EOF) {
		return err
	}
	r.start = bytes.Clone(start)

	switch extension := filepath.Ext(strings.TrimSuffix(strings.ToLower(r.Path), ".gz")); {
	case extension == ".yaml" || extension == ".yml":
		return r.parseYAML(in)
	case jsonStart.Match(start) || extension == ".json" && len(bytes.TrimSpace(start)) > 0:
		return r.parseJSON(in, bytes.TrimSpace(start)[0] == '[')
	case yamlStart.Match(start):
		return r.parseYAML(in)
	}
	return r.parseCSV(in)
}

// document reads the rest of a file that has to be parsed whole, as UTF-8.
func (r *reader) document(in *bufio.Reader, what string) ([]byte, error) {
	data, err := io.ReadAll(&limitedReader{in, r.limits.document, tooLarge(what, r.limits.document)})
	if err != nil {
		return nil, err
	}
	text := make([]byte, 0, len(data))
	for line := range strings.Lines(string(data)) {
		r.line++
		decoded, err := r.toUTF8([]byte(line))
		if err != nil {
			return nil, err
		}
		text = append(text, decoded...)
	}
	r.line = 0
	return text, nil
}

// emit hands on the row in cells.
func (r *reader) emit() error {
	if r.rows++; r.rows > r.limits.rows {
		return fmt.Errorf("more than the limit of %d rows", r.limits.rows)
	}
	return r.visit(r)
}

// warnOnce reports the first line with each kind of oddity.
func (r *reader) warnOnce(kind, message string) {
	const mostWarnings = 20
	if r.Warn != nil && !r.warned[kind] && len(r.warned) < mostWarnings {
		r.warned[kind] = true
		r.Warn(fmt.Sprintf("%s:%d: %s", r.Name(), r.line, message))
	}
}
