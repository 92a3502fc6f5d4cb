package table

import (
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"

	"github.com/drover/drover/planner"
)

var (
	ageForm = regexp.MustCompile(`^(\d{1,12}(?:\.\d+)?) ?([a-z]+) ?`)

	// A month has no one length, and "m" is a minute.
	ageUnits = map[string]float64{
		"s": 1, "sec": 1, "second": 1,
		"m": 60, "min": 60, "minute": 60,
		"h": 3600, "hour": 3600,
		"d": 86400, "day": 86400,
		"w": 7 * 86400, "week": 7 * 86400,
		"y": 365 * 86400, "year": 365 * 86400,
	}
)

// ParseAge reads a duration such as 10d or 1h30m, and returns its seconds.
func ParseAge(text string) (int64, error) {
	const longest = 1000 * 365 * 86400

	var seconds float64
	for rest := trim(text); ; {
		parts := ageForm.FindStringSubmatch(rest)
		if parts == nil || secondsOf(parts[2]) == 0 {
			return 0, errors.New("want a number with a unit (s, m for minutes, h, d, w or y), as in 10d")
		}

		number, _ := strconv.ParseFloat(parts[1], 64) // the form is a number's
		seconds += number * secondsOf(parts[2])
		if seconds > longest {
			return 0, errors.New("want at most 1000y")
		}

		rest = rest[len(parts[0]):]
		if rest == "" {
			return int64(seconds), nil
		}
	}
}

// secondsOf is 0 for a word that is no unit.
func secondsOf(unit string) float64 {
	if len(unit) > 3 {
		unit = strings.TrimSuffix(unit, "s")
	}
	return ageUnits[unit]
}

// unixForm has at least nine digits, so that 20260131 or a spreadsheet's 46053 is not taken for a day in 1970.
var unixForm = regexp.MustCompile(`^(\d{9,11}|0)(?:[.,]\d*)?$`)

// timeForms all put the year first, as other orders are ambiguous. Seconds may have a fraction in each.
var timeForms = []string{
	time.RFC3339, "2006-01-02T15:04:05Z0700", "2006-01-02T15:04:05", "2006-01-02T15:04", "2006-01-02",
	"2006-01-02T15:04:05 Z0700", "2006-01-02T15:04:05 Z07:00", "2006-01-02T15:04:05 UTC", "2006-01-02T15:04:05Z07",
}

// time returns Unix seconds, or [planner.NoTime] for an empty cell. A time without a zone is local.
func (r *reader) time(column int) (int64, error) {
	cell, err := r.text(column)
	if err != nil {
		return 0, err
	}

	text := trim(string(cell))
	if text == "" {
		return planner.NoTime, nil
	}
	if parts := unixForm.FindStringSubmatch(text); parts != nil {
		return strconv.ParseInt(parts[1], 10, 64)
	}

	zone := time.Local
	if strings.HasSuffix(text, " UTC") {
		zone = time.UTC
	}
	regular := strings.ReplaceAll(strings.Replace(text, " ", "T", 1), "/", "-")
	for _, form := range timeForms {
		if at, err := time.ParseInLocation(form, regular, zone); err == nil {
			return at.Unix(), nil
		}
	}
	return 0, fmt.Errorf("%s %s is not a time such as 2026-01-31T08:00:00Z, 2026-01-31 or Unix seconds", r.columns[column], quote(text))
}

// FormatTime writes a time as a layout table has it. It is "" for one that is unknown, or that no table can hold.
func FormatTime(seconds int64) string {
	at := time.Unix(seconds, 0).UTC()
	if seconds == planner.NoTime || at.Year() < 0 || at.Year() > 9999 {
		return ""
	}
	return at.Format(time.RFC3339)
}
