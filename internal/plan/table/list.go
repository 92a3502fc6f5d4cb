package table

import (
	"errors"
	"fmt"
	"strings"
)

// List reads a file with one entry to a line, in any encoding that a table may have. It skips blank
// lines and those that start with "# ". Spaces around an entry are dropped, unless quotes enclose them.
func List(src Source) ([]string, error) {
	r := newReader(src, schema{}, nil)
	entries, err := r.list()
	if err != nil {
		return nil, &Error{r.Name(), r.line, withoutPath(err)}
	}
	return entries, nil
}

var lineEnds = strings.NewReplacer("\r\n", "\n", "\r", "\n")

func (r *reader) list() (entries []string, err error) {
	in, release, err := r.open(r.limits.file)
	defer release()
	if err != nil {
		return nil, err
	}
	in, err = narrowed(in)
	if err != nil {
		return nil, err
	}
	text, err := r.document(in, "a list")
	if err != nil {
		return nil, err
	}

	for line := range strings.Lines(lineEnds.Replace(string(text))) {
		r.line++
		entry := trim(strings.TrimPrefix(line, byteOrderMark))
		if entry == "" || entry == "#" || strings.HasPrefix(entry, "# ") {
			continue
		}
		if strings.ContainsRune(entry, 0) {
			return nil, errors.New("it has a NUL byte; put each entry on a line of its own")
		}

		entry = unquoted(entry)
		if entry != "" {
			entries = append(entries, entry)
		}
	}
	return entries, nil
}

// unquoted takes off the quotes that a shell, a spreadsheet or "copy as path" puts around an entry.
func unquoted(entry string) string {
	for _, mark := range []string{`"`, `'`} {
		inner, opens := strings.CutPrefix(entry, mark)
		inner, closes := strings.CutSuffix(inner, mark)
		if opens && closes && !strings.Contains(strings.ReplaceAll(inner, mark+mark, ""), mark) {
			return strings.ReplaceAll(inner, mark+mark, mark)
		}
	}
	return entry
}

// flag reads a yes or a no. An empty cell is a no.
func (r *reader) flag(column int) (bool, error) {
	text, err := r.text(column)
	if err != nil {
		return false, err
	}

	switch strings.ToLower(trim(string(text))) {
	case "yes", "y", "true", "1", "1.0", "x", "on":
		return true, nil
	case "no", "n", "false", "0", "0.0", "", "off":
		return false, nil
	}
	return false, fmt.Errorf("%s is %s; write yes or no", r.columns[column], quote(text))
}

// optionalFlag is nil for an empty cell.
func (r *reader) optionalFlag(column int) (*bool, error) {
	text, err := r.text(column)
	if err != nil || trim(string(text)) == "" {
		return nil, err
	}

	flag, err := r.flag(column)
	return &flag, err
}
