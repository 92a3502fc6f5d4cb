package timetable

import (
	"testing"
	"time"
)

func TestAt(t *testing.T) {
	const week = "08:00,off 18:00,10MB/s 23:00,unlimited Sat-08:00,1MB/s sunday-08:00,unlimited"
	for _, c := range []struct {
		table, now string
		limit      int64
		until      string
	}{
		{week, "2026-03-25T06:59:59Z", Unlimited, "2026-03-25T07:00:00Z"},
		{week, "2026-03-25T07:00:00Z", Off, "2026-03-25T17:00:00Z"},
		{week, "2026-03-25T20:00:00Z", 10_000_000, "2026-03-25T22:00:00Z"},
		{week, "2026-03-28T12:00:00Z", 1_000_000, "2026-03-28T17:00:00Z"},
		// Summer time begins in this night.
		{week, "2026-03-28T23:00:00Z", Unlimited, "2026-03-29T16:00:00Z"},
		{"Mon-09:00,off Fri-17:00,unlimited", "2026-03-26T12:00:00Z", Off, "2026-03-27T16:00:00Z"},
		{"12:00,1MB/s", "2026-03-26T03:00:00Z", 1_000_000, "0001-01-01T00:00:00Z"},
		{"", "2026-03-26T03:00:00Z", Unlimited, "0001-01-01T00:00:00Z"},
	} {
		table, err := Parse(c.table, "Europe/Berlin")
		now, _ := time.Parse(time.RFC3339, c.now)
		if limit, until := table.At(now); err != nil || limit != c.limit || until.UTC().Format(time.RFC3339) != c.until {
			t.Errorf("%q at %s: %d until %v, %v", c.table, c.now, limit, until.UTC(), err)
		}
	}
}

func TestBadTables(t *testing.T) {
	for _, text := range []string{"08:00", "25:00,off", "Day-08:00,1MB/s", "08:00,fast", "08:00,0", "08:00,off", "08:00,off 08:00,1MB/s"} {
		if _, err := Parse(text, ""); err == nil {
			t.Errorf("%q was accepted", text)
		}
	}
}

// FuzzParse requires that a table which is off comes on again.
func FuzzParse(f *testing.F) {
	f.Add("08:00,off Sat-18:00,1.5MiB/s", int64(1_800_000_000))
	f.Fuzz(func(t *testing.T, text string, seconds int64) {
		now := time.Unix(seconds&(1<<32-1), 0)
		if table, err := Parse(text, ""); err == nil {
			if limit, until := table.At(now); limit == Off && !until.After(now) {
				t.Errorf("%q is off for ever", text)
			}
		}
	})
}
