package table

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"unicode/utf8"
)

// field is one key of a JSON or YAML row.
type field struct {
	key, value string
	// fault, if set, says why the value cannot be used.
	fault string
}

// fieldRows turns such rows into cells.
type fieldRows struct {
	*reader
	keys    []string // of the last row
	columns []int
}

func (f *fieldRows) add(fields []field) (err error) {
	if len(fields) > mostColumns {
		return fmt.Errorf("more than the limit of %d columns", mostColumns)
	}
	if f.columns == nil || !slices.EqualFunc(fields, f.keys, func(a field, key string) bool { return a.key == key }) {
		f.keys = f.keys[:0]
		for _, a := range fields {
			f.keys = append(f.keys, a.key)
		}
		if f.columns, err = f.bind(f.keys); err != nil {
			return err
		}
	}
	clear(f.cells)
	for i, a := range fields {
		if f.columns[i] == ignored {
			continue
		}
		f.cells[f.columns[i]] = cell{text: []byte(a.value), fault: a.fault}
	}
	return f.emit()
}

const notPlain = "must be one plain value; write a row for each"

var errNotARow = errors.New("expected a list of rows, each with its columns as keys")

// lineCounter remembers what a decoder has read ahead, to turn offsets into lines.
type lineCounter struct {
	ahead  bytes.Buffer
	offset int64
	line   int
}

func (c *lineCounter) lineAt(offset int64) int {
	passed := c.ahead.Next(int(max(0, offset-c.offset)))
	c.offset += int64(len(passed))
	c.line += bytes.Count(passed, []byte{'\n'})
	return c.line + 1
}

// parseJSON streams a list of objects, or objects one after another.
func (r *reader) parseJSON(in *bufio.Reader, list bool) error {
	if !list && r.object != nil {
		text, err := r.document(in, "the JSON object")
		if err != nil {
			return err
		}
		return r.object(text)
	}
	var lines lineCounter
	window := &limitedReader{in, r.limits.row, tooLarge("the row", r.limits.row)}
	decoder := json.NewDecoder(io.TeeReader(window, &lines.ahead))
	invalid := func(err error) error {
		// The decoder stops before the value at fault; point past the gap to it.
		gap := lines.ahead.Bytes()[decoder.InputOffset()-lines.offset:]
		r.line = lines.lineAt(decoder.InputOffset() + int64(len(gap)-len(bytes.TrimLeft(gap, ", \t\r\n"))))
		if _, syntax := errors.AsType[*json.SyntaxError](err); syntax {
			return fmt.Errorf("bad JSON: %w", err)
		} else if err == io.EOF || err == io.ErrUnexpectedEOF { //nolint:errorlint // a wrapped one is damaged gzip data
			return errors.New("bad JSON: the file ends too soon")
		}
		return err
	}
	if list {
		if _, err := decoder.Token(); err != nil {
			return invalid(err)
		}
	}
	for rows := (fieldRows{reader: r}); decoder.More(); window.left = r.limits.row {
		var raw json.RawMessage
		if err := decoder.Decode(&raw); err != nil {
			return invalid(err)
		}
		r.line = lines.lineAt(decoder.InputOffset() - int64(len(raw)))
		fields, err := r.jsonFields(raw)
		if err != nil {
			return err
		}
		if err := rows.add(fields); err != nil {
			return err
		}
	}
	if list {
		if _, err := decoder.Token(); err != nil {
			return invalid(err)
		}
	}
	if _, err := decoder.Token(); err == nil {
		return invalid(errors.New("bad JSON: more follows the end of the list"))
	} else if err != io.EOF {
		return invalid(err)
	}
	return nil
}

// jsonFields takes an object apart. Numbers keep their spelling, so that an item
// called 1.10 does not become 1.1.
func (r *reader) jsonFields(object []byte) (fields []field, err error) {
	if object[0] != '{' {
		return nil, errNotARow
	}
	if object, err = r.toUTF8(object); err != nil {
		return nil, err
	}
	decoder := json.NewDecoder(bytes.NewReader(object))
	if _, err := decoder.Token(); err != nil {
		return nil, err
	}
	for decoder.More() {
		key, err := decoder.Token()
		if err != nil {
			return nil, err
		}
		var raw json.RawMessage
		if err := decoder.Decode(&raw); err != nil {
			return nil, err
		}
		f := field{key: fmt.Sprint(key)}
		if raw[0] == '[' || raw[0] == '{' {
			f.fault = notPlain
		} else if raw[0] != '"' && raw[0] != 'n' {
			f.value = string(raw)
		} else if err := json.Unmarshal(raw, &f.value); err != nil {
			return nil, err
		}
		// Half a surrogate pair would quietly become another name.
		if n := countReplacements([]byte(f.value)); n > 0 && n > countReplacements(raw)+len(escapedReplacement.FindAll(raw, -1)) {
			f.fault = "is not valid Unicode; write such an item in item_base64"
		}
		fields = append(fields, f)
	}
	return fields, nil
}

var escapedReplacement = regexp.MustCompile(`(?i)\\ufffd`)

func countReplacements(text []byte) int { return bytes.Count(text, []byte(string(utf8.RuneError))) }
