package table

import (
	"bytes"
	"fmt"
	"math"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// text returns a cell of the current row as UTF-8, untrimmed.
func (r *reader) text(column int) ([]byte, error) {
	c := r.cells[column]
	if c.fault != "" {
		return nil, fmt.Errorf("%s %s", r.columns[column], c.fault)
	}
	if r.undecoded {
		return r.toUTF8(c.text)
	}
	return c.text, nil
}

// name returns the name of a disk, node, host or rack. Rows share one copy of each.
func (r *reader) name(column int) (string, error) {
	const mostInterned = 1 << 16
	text, err := r.text(column)
	if err != nil {
		return "", err
	}
	if name, ok := r.interned[string(text)]; ok {
		return name, nil
	}
	spelling := string(text)
	name := norm.NFC.String(trim(spelling)) // some systems save an accent as a character of its own
	if r.undecoded {
		name = unguarded(name) // only CSV is written with guards
	}
	if name == "" && column >= r.required {
		return "", nil
	}
	if err := CheckName(r.columns[column], name); err != nil {
		return "", err
	}
	if len(r.interned) < mostInterned {
		r.interned[spelling] = name
	}
	return name, nil
}

// CheckName refuses what cannot name a disk or node. Column is the word for it in the message.
func CheckName(column, name string) error {
	switch {
	case name == "":
		return fmt.Errorf("%s is empty", column)
	case name != trim(name) || !utf8.ValidString(name) || strings.ContainsFunc(name, unicode.IsControl):
		return fmt.Errorf("%s %s has characters that a name cannot have", column, quote(name))
	}
	return nil
}

// path keeps the outer spaces of a value in quotes.
func (r *reader) path(column int) (string, error) {
	text, err := r.text(column)
	if bytes.IndexByte(text, 0) >= 0 {
		return "", fmt.Errorf("%s %s has a NUL byte", r.columns[column], quote(text))
	}
	if trimmed := trim(string(text)); r.cells[column].bare || trimmed == "" {
		return trimmed, err
	}
	return string(text), err
}

// quantity returns a number in the given kind of unit, or absent for an empty cell.
func (r *reader) quantity(column int, kind unitKind, absent int64) (int64, error) {
	text, err := r.text(column)
	if err != nil {
		return 0, err
	}
	if n, ok := plainDigits(text); ok {
		return n, nil
	}
	value := trim(string(text))
	if value == "" {
		return absent, nil
	}
	n, err := parseQuantity(value, kind, r.commaLocale)
	if err != nil {
		return 0, fmt.Errorf("%s %w", r.columns[column], err)
	}
	if strings.Contains(value, "E+") {
		r.warnOnce("exponent", fmt.Sprintf("%s %s may have been rounded by a spreadsheet", r.columns[column], quote(value)))
	}
	return n, nil
}

// positive returns a quantity of at least 1, or 0 for an empty optional cell.
func (r *reader) positive(column int, kind unitKind) (int64, error) {
	n, err := r.quantity(column, kind, -1)
	switch name := r.columns[column]; {
	case err != nil:
		return 0, err
	case n < 0 && column < r.required:
		return 0, fmt.Errorf("%s is empty", name)
	case n == 0 && kind == noUnit:
		return 0, fmt.Errorf("%s is 0; it must be at least 1", name)
	case n == 0:
		return 0, fmt.Errorf("%s is 0; leave it empty for no limit", name)
	case n > math.MaxInt32 && kind == noUnit:
		return 0, fmt.Errorf("%s is %d; the limit is %d", name, n, math.MaxInt32)
	}
	return max(n, 0), nil
}
