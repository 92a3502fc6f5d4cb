package page

import (
	"fmt"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/show"
)

// MaxMigrations and MaxProblems bound what a status lists: migrations, and the problems of each.
const MaxMigrations, MaxProblems = 20, 50

// Status is all that the page shows. Names are escaped as for a terminal, so that
// nothing in them is invisible or reorders the text around it. As the port is open to
// anyone who can reach it, there are no paths, addresses or people in it but those in reasons.
type Status struct {
	// Server answered, and Leader is where the rest comes from. Both are empty in an embedded run.
	Server string `json:"server"`
	Leader string `json:"leader"`
	// Trouble says why there is nothing else.
	Trouble    string      `json:"trouble,omitempty"`
	Migrations []migration `json:"migrations"`
	// Unlisted counts the migrations that are left out.
	Unlisted int       `json:"unlisted"`
	Disks    []disk    `json:"disks"`
	Schedule *Schedule `json:"schedule"`
}

type migration struct {
	ID           uint64   `json:"id"`
	State        string   `json:"state"`
	Queued       bool     `json:"queued"`
	Ended        bool     `json:"ended"`
	Summary      string   `json:"summary"`
	Fraction     float64  `json:"fraction"`
	ItemsMoved   int64    `json:"items_moved"`
	ItemsTotal   int64    `json:"items_total"`
	BytesMoved   int64    `json:"bytes_moved"`
	BytesTotal   int64    `json:"bytes_total"`
	Rate         float64  `json:"bytes_per_second"`
	Left         string   `json:"left"`
	Rounds       uint32   `json:"rounds"`
	LowerBound   uint32   `json:"lower_bound"`
	Bottleneck   string   `json:"bottleneck"`
	Waiting      []remark `json:"waiting"`
	Problems     []remark `json:"problems"`
	ProblemCount int64    `json:"problem_count"`

	Urgent  bool      `json:"urgent"`
	EndedAt time.Time `json:"ended_at,omitzero"`
	Notes   []string  `json:"notes"`
}

type remark struct {
	Item   string `json:"item"`
	Reason string `json:"reason"`
}

func remarkOn(item []byte, reason string) remark {
	if len(item) == 0 {
		return remark{Reason: show.Text(reason)}
	}
	return remark{show.Name(string(item)), show.Text(reason)}
}

// AddMigration lists a migration.
func (s *Status) AddMigration(m *droverv1.Migration) {
	shown := migration{
		ID: m.Id, State: m.State, Queued: show.State(m) == "queued", Ended: show.Ended(m), Summary: show.Text(m.Summary), Fraction: show.Fraction(m),
		ItemsMoved: m.ItemsMoved, ItemsTotal: m.ItemsTotal, BytesMoved: m.BytesMoved, BytesTotal: m.BytesTotal, Rate: m.BytesPerSecond,
		Rounds: m.Rounds, LowerBound: m.LowerBound, Bottleneck: show.Names(m.Bottleneck), ProblemCount: m.ProblemCount,
		Urgent: m.Urgent, Notes: notesOn(m),
	}
	if shown.Ended && len(m.Events) > 0 {
		shown.EndedAt = m.Events[len(m.Events)-1].Time.AsTime()
	}
	if m.SecondsLeft != nil {
		shown.Left = show.Duration(*m.SecondsLeft)
	}
	for _, w := range m.Waiting {
		shown.Waiting = append(shown.Waiting, remarkOn(w.Item, w.Reason))
	}
	for _, p := range m.Problems {
		shown.Problems = append(shown.Problems, remarkOn(p.Item, p.Reason))
	}
	s.Migrations = append(s.Migrations, shown)
}

// notesOn says why a migration moves little or nothing just now, besides what it waits for. The page shows each note as a line.
func notesOn(m *droverv1.Migration) (notes []string) {
	if m.State == "paused" {
		notes = append(notes, fmt.Sprintf("Paused, until someone runs `droverctl resume %d`", m.Id))
	}
	if len(m.Yielding) > 0 {
		notes = append(notes, "Yielding to other programs on "+show.Names(m.Yielding))
	}
	if m.Phase != nil {
		notes = append(notes, "Now "+show.Phase(m.Phase))
	}
	return notes
}

type disk struct {
	Disk     string `json:"disk"`
	Host     string `json:"host"`
	State    string `json:"state"`
	Trouble  string `json:"trouble,omitempty"`
	Slots    uint32 `json:"slots"`
	Active   uint32 `json:"active"`
	Capacity int64  `json:"capacity"`
	Used     *int64 `json:"used"`
	Target   *int64 `json:"target"`
}

// AddDisk lists a disk. Its bytes in use, now and at the target, are nil where they are not known.
func (s *Status) AddDisk(d *droverv1.Disk, used, target *int64) {
	s.Disks = append(s.Disks, disk{show.Name(d.Name), show.Text(d.Host), show.Health(d), show.Text(d.Trouble), d.Slots, d.ActiveTransfers, d.Capacity, used, target})
}
