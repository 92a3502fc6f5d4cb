// Package timetable says how fast a migration may run at each time of the week.
package timetable

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"
	_ "time/tzdata"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/table"
)

// Limits on each disk's bandwidth, besides a number of bytes a second.
const (
	Unlimited int64 = 0
	Off       int64 = -1
)

const everyDay time.Weekday = -1

const maxEntries = 200

type entry struct {
	day          time.Weekday
	hour, minute int
	limit        int64
}

// Timetable is a list of moments at which the limit changes. The zero value is always unlimited.
type Timetable struct {
	entries []entry
	zone    *time.Location
}

// Parse reads entries such as "08:00,10MB/s 19:00,unlimited Sat-08:00,off", in the named zone or UTC.
func Parse(text, zone string) (t Timetable, err error) {
	if t.zone, err = time.LoadLocation(zone); err != nil || zone == "Local" {
		return t, fmt.Errorf("unknown time zone %q: use a name such as Europe/Berlin", zone)
	}
	seen, moves := map[entry]bool{}, false
	for word := range strings.FieldsSeq(text) {
		e, err := parseEntry(word)
		when := entry{day: e.day, hour: e.hour, minute: e.minute}
		if err == nil && seen[when] {
			err = fmt.Errorf("this time is listed twice")
		} else if len(seen) >= maxEntries {
			err = fmt.Errorf("a timetable has at most %d entries", maxEntries)
		}
		if err != nil {
			return t, fmt.Errorf("timetable entry %q: %w", word, err)
		}
		seen[when], moves, t.entries = true, moves || e.limit != Off, append(t.entries, e)
	}
	if len(t.entries) > 0 && !moves {
		return t, fmt.Errorf("the timetable is always off, so nothing would ever move")
	}
	return t, nil
}

func parseEntry(word string) (entry, error) {
	e := entry{day: everyDay}
	when, value, ok := strings.Cut(word, ",")
	if day, clock, hasDay := strings.Cut(when, "-"); hasDay {
		for d := time.Sunday; d <= time.Saturday; d++ {
			if strings.EqualFold(day, d.String()) || strings.EqualFold(day, d.String()[:3]) {
				e.day, when = d, clock
			}
		}
	}
	at, err := time.Parse("15:04", when)
	if !ok || err != nil {
		return e, fmt.Errorf("want [DAY-]HH:MM,RATE, where RATE may be off or unlimited")
	}
	switch e.hour, e.minute = at.Hour(), at.Minute(); strings.ToLower(value) {
	case "off":
		e.limit = Off
	case "unlimited":
	default:
		if e.limit, err = table.ParseRate(value); err == nil && e.limit <= 0 {
			err = fmt.Errorf("say off or unlimited, not 0")
		}
	}
	return e, err
}

// At returns the limit in force, and when it next changes: the zero time if never.
// Where an entry for a day and one for every day coincide, the day's wins.
func (t Timetable) At(now time.Time) (limit int64, until time.Time) {
	if len(t.entries) == 0 {
		return Unlimited, until
	}
	now = now.In(t.zone)
	limits := map[int64]int64{}
	for offset := -8; offset <= 8; offset++ {
		noon := time.Date(now.Year(), now.Month(), now.Day()+offset, 12, 0, 0, 0, t.zone)
		for _, day := range []time.Weekday{everyDay, noon.Weekday()} {
			for _, e := range t.entries {
				if e.day == day {
					limits[time.Date(noon.Year(), noon.Month(), noon.Day(), e.hour, e.minute, 0, 0, t.zone).Unix()] = e.limit
				}
			}
		}
	}
	for _, at := range slices.Sorted(maps.Keys(limits)) {
		if at <= now.Unix() {
			limit = limits[at]
		} else if limits[at] != limit {
			return limit, time.Unix(at, 0).In(t.zone)
		}
	}
	return limit, until
}

// Of returns the timetable in a migration's options, which were checked when it was submitted.
func Of(options *droverv1.Options) Timetable {
	t, _ := Parse(options.GetTimetable(), options.GetTimeZone())
	return t
}
