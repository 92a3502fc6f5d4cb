package table

import (
	"fmt"
	"slices"
	"strings"
	"unicode"
)

const ignored = -1

// schema lists a table's columns, the required ones first.
type schema struct {
	columns  []string
	required int
}

func trim(s string) string {
	return strings.TrimFunc(s, func(c rune) bool { return unicode.IsSpace(c) || c == '\uFEFF' || c == '\u200B' })
}

var wordBreaks = strings.NewReplacer(" ", "_", "-", "_")

func canonical(heading string) string {
	return wordBreaks.Replace(strings.ToLower(trim(strings.TrimPrefix(trim(heading), "#"))))
}

// match returns the column under each heading, or ignored.
func (s schema) match(headings []string) []int {
	columns := make([]int, len(headings))
	for i, heading := range headings {
		columns[i] = slices.Index(s.columns, canonical(heading))
	}
	return columns
}

// lacks returns a required column that is not among the given ones, or "".
func (s schema) lacks(columns []int) string {
	for i, name := range s.columns[:s.required] {
		encoded := slices.Index(s.columns, name+"_base64")
		if !slices.Contains(columns, i) && (encoded < 0 || !slices.Contains(columns, encoded)) {
			return name
		}
	}
	return ""
}

// bind matches headings to columns, and refuses or warns of what is amiss.
func (r *reader) bind(headings []string) ([]int, error) {
	columns := r.match(headings)
	if name := r.lacks(columns); name != "" {
		hint := ""
		if i := slices.IndexFunc(headings, func(h string) bool { return resembles(canonical(h), name) }); i >= 0 {
			hint = fmt.Sprintf(" (is %s misspelt?)", quote(headings[i]))
		}
		return nil, fmt.Errorf("no column %q%s; the table needs a header with: %s", name, hint, strings.Join(r.columns[:r.required], ", "))
	}
	for i, column := range columns {
		if column != ignored {
			if slices.Index(columns, column) < i {
				return nil, fmt.Errorf("column %q appears twice", r.columns[column])
			}
			continue
		}
		for known, name := range r.columns {
			if !slices.Contains(columns, known) && resembles(canonical(headings[i]), name) {
				r.warnOnce("column "+name, fmt.Sprintf("ignoring column %s; did you mean %q?", quote(headings[i]), name))
			}
		}
	}
	return columns, nil
}

// resembles reports whether a heading is name with a slip of the keys, or with
// something added such as a unit.
func resembles(heading, name string) bool {
	if rest, ok := strings.CutPrefix(heading, name); ok && rest != "" && !unicode.IsLetter(rune(rest[0])) {
		return true
	}
	slips := 1
	if len(name) > 5 {
		slips = 2
	}
	return withinSlips(heading, name, slips)
}

// withinSlips reports whether so many letters added, dropped, changed or
// swapped turn a into b.
func withinSlips(a, b string, slips int) bool {
	for a != "" && b != "" && a[0] == b[0] {
		a, b = a[1:], b[1:]
	}
	if a == "" || b == "" || slips == 0 {
		return len(a)+len(b) <= slips
	}
	swapped := len(a) > 1 && len(b) > 1 && a[0] == b[1] && a[1] == b[0]
	return withinSlips(a[1:], b, slips-1) || withinSlips(a, b[1:], slips-1) ||
		withinSlips(a[1:], b[1:], slips-1) || swapped && withinSlips(a[2:], b[2:], slips-1)
}
