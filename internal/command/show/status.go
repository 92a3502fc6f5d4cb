package show

import (
	"cmp"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/dustin/go-humanize"

	"github.com/drover/drover/api/droverv1"
)

// Ended reports whether a migration will change no more.
func Ended(m *droverv1.Migration) bool {
	return m.State == "done" || m.State == "incomplete" || m.State == "cancelled"
}

// State is a migration's state as people see it. The API calls one that is queued "planning".
func State(m *droverv1.Migration) string {
	if m.QueuedBehind != 0 && m.State == "planning" {
		return "queued"
	}
	return m.State
}

// Fraction is how much of a migration is done, from 0 to 1. A file counts for some work beside its bytes.
func Fraction(m *droverv1.Migration) float64 {
	const perItem = 4096
	if m.State == "done" {
		return 1
	}
	return min(float64(m.BytesMoved+perItem*m.ItemsMoved)/float64(max(m.BytesTotal+perItem*m.ItemsTotal, 1)), 1)
}

// Bar draws how much of a migration is done, in width characters between brackets.
func Bar(m *droverv1.Migration, width int) string {
	filled := int(float64(width) * Fraction(m))
	return "[" + strings.Repeat("=", filled) + strings.Repeat("-", width-filled) + "]"
}

// Progress is one line on how far a migration is.
func Progress(m *droverv1.Migration) string {
	if m.Phase != nil && m.ItemsTotal == 0 {
		return Phase(m.Phase)
	}
	if m.State == "planning" && m.ItemsTotal == 0 {
		return State(m)
	}
	parts := []string{fmt.Sprintf("%d%%", int(100*Fraction(m))), amountMoved(m)}
	// Comparing goes on beside the transfers. The other phases have none, and so no rate or round.
	if m.Phase != nil {
		parts = append(parts, Phase(m.Phase))
	}
	if m.Phase != nil && m.BytesPerSecond == 0 {
		return strings.Join(parts, ", ")
	}
	if m.State != "running" {
		return strings.Join(append(parts, State(m)), ", ")
	}
	if m.BytesPerSecond > 0 {
		parts = append(parts, Bytes(int64(m.BytesPerSecond))+"/s")
	}
	if m.Rounds > 0 {
		parts = append(parts, fmt.Sprintf("round %d of %d", m.Round+1, m.Rounds))
	}
	if m.SecondsLeft != nil {
		parts = append(parts, Duration(*m.SecondsLeft)+" left")
	}
	if len(m.Yielding) > 0 {
		return strings.Join(append(parts, "yielding to other programs"), ", ")
	}
	if m.Busiest != "" {
		parts = append(parts, "bottleneck "+Name(m.Busiest))
	}
	return strings.Join(parts, ", ")
}

// amountMoved counts items where nothing has to be copied, as when surplus copies are deleted.
func amountMoved(m *droverv1.Migration) string {
	if m.BytesTotal == 0 {
		return humanize.Comma(m.ItemsMoved) + " of " + Count(m.ItemsTotal, "item")
	}
	return Bytes(m.BytesMoved) + " of " + Bytes(m.BytesTotal)
}

// Waiting is one line on what holds work up.
func Waiting(w *droverv1.Wait) string { return "Waiting: " + about(w.Item, w.Reason) }

func emptying(e *droverv1.Emptying) string {
	switch {
	case e.ItemsLeft == 0:
		return fmt.Sprintf("Disk %s: every planned item has left it.", Name(e.Disk))
	case e.SecondsLeft == nil:
		return fmt.Sprintf("Disk %s: %s left.", Name(e.Disk), Count(e.ItemsLeft, "item"))
	}
	return fmt.Sprintf("Disk %s: %s left, empty in about %s.", Name(e.Disk), Count(e.ItemsLeft, "item"), Duration(*e.SecondsLeft))
}

func gentleness(m *droverv1.Migration) string {
	if len(m.Yielding) == 0 {
		return "Gentle: it gives way when other programs use its disks."
	}
	return fmt.Sprintf("Gentle: it is yielding to other programs on %s.", Names(m.Yielding))
}

// Migration describes one migration in full.
func (p *Printer) Migration(m *droverv1.Migration) {
	const width = 30
	p.Linef("Migration %d (%s): %s", m.Id, Text(m.Summary), State(m))
	if !Ended(m) {
		p.Linef("%s %s", Bar(m, width), Progress(m))
	}
	if p.Linef("Moved %d of %s, %s.", m.ItemsMoved, Count(m.ItemsTotal, "item"), Bytes(m.BytesMoved)); m.Rounds > 0 {
		p.Rounds(m.Rounds, m.LowerBound)
	}
	for _, e := range m.Events {
		if at := e.Time.AsTime().Local().Format(time.DateTime); e.Who != "" {
			p.Linef("%s  %s by %s", at, Text(e.Action), Name(e.Who))
		} else {
			p.Linef("%s  %s", at, Text(e.Action))
		}
	}
	if m.Gentle && !Ended(m) {
		p.Linef("%s", gentleness(m))
	}
	for _, e := range m.Emptying {
		p.Linef("%s", emptying(e))
	}
	for _, w := range m.Waiting {
		p.Linef("%s", Waiting(w))
	}
	p.leftBehind(m)
	p.Warnings(m.Warnings)
}

// Outcome says how a migration ended.
func (p *Printer) Outcome(m *droverv1.Migration) {
	took := ""
	if n := len(m.Events); n > 1 && Ended(m) {
		took = " in " + Duration(m.Events[n-1].Time.AsTime().Sub(m.Events[0].Time.AsTime()).Seconds())
	}
	p.Linef("Migration %d is %s: moved %s, %s%s.", m.Id, State(m), Count(m.ItemsMoved, "item"), Bytes(m.BytesMoved), took)
	p.leftBehind(m)
	p.Warnings(m.Warnings)
}

// leftBehind lists the failures apart from the files that were only skipped.
func (p *Printer) leftBehind(m *droverv1.Migration) {
	var failed, skipped []*droverv1.Problem
	for _, problem := range m.Problems {
		if problem.Skipped {
			skipped = append(skipped, problem)
		} else {
			failed = append(failed, problem)
		}
	}

	whereAll := fmt.Sprintf("`droverctl report %d` and `droverctl status %d --json` list the rest", m.Id, m.Id)
	if failures := m.ProblemCount - m.SkippedCount; failures > 0 {
		p.Linef("%s:", Count(failures, "problem"))
		p.listProblems(failed, failures, whereAll)
	}
	if m.SkippedCount > 0 {
		p.Linef("Skipped %s in use:", Count(m.SkippedCount, "file"))
		p.listProblems(skipped, m.SkippedCount, whereAll)
	}
}

// History lists migrations, one to a line.
func (p *Printer) History(migrations []*droverv1.Migration) {
	rows := [][]string{{"ID", "STATE", "GOAL", "ITEMS", "MOVED", "PROBLEMS", "SUBMITTED", "BY"}}
	for _, m := range migrations {
		first := &droverv1.Event{}
		if len(m.Events) > 0 {
			first = m.Events[0]
		}
		rows = append(rows, []string{
			strconv.FormatUint(m.Id, 10), State(m), Text(m.Summary), fmt.Sprintf("%d/%d", m.ItemsMoved, m.ItemsTotal), Bytes(m.BytesMoved),
			strconv.FormatInt(m.ProblemCount, 10), first.Time.AsTime().Local().Format(time.DateTime), Name(first.Who),
		})
	}
	p.Table(rows)
}

// Health is a disk's state in one word.
func Health(d *droverv1.Disk) string {
	switch {
	case !d.Online:
		return "offline"
	case d.Draining:
		return "draining"
	}
	return "online"
}

// closedAs says why a disk receives nothing, if it does not.
func closedAs(d *droverv1.Disk) string {
	switch {
	case d.ReadOnly:
		return ", read-only"
	case d.Cordoned:
		return ", cordoned"
	}
	return ""
}

// Disks lists health, fill and activity.
func (p *Printer) Disks(disks []*droverv1.Disk) {
	rows := [][]string{{"DISK", "STATE", "FILL", "SIZE", "BUSY", "BANDWIDTH", "HOST", "PATH"}}
	for _, d := range disks {
		used, size := "-", "-"
		if d.Online {
			used, size = fill(d.Used, d.Capacity), Bytes(d.Capacity)
		}
		rows = append(rows, []string{
			Name(d.Name), Health(d) + closedAs(d), used, size, fmt.Sprintf("%d/%d", d.ActiveTransfers, d.Slots), rate(d.Bandwidth), Text(cmp.Or(d.Host, "-")), Name(string(d.Path)),
		})
	}
	p.Table(rows)

	told := map[string]bool{}
	for _, d := range disks {
		if d.HostBandwidth > 0 && !told[d.Host] {
			told[d.Host] = true
			p.Linef("Host %s has a link of %s.", Name(d.Host), rate(d.HostBandwidth))
		}
	}
	for _, d := range disks {
		if d.Trouble != "" {
			p.Linef("%s: %s", Name(d.Name), Text(d.Trouble))
		}
	}
}

// Members lists the servers.
func (p *Printer) Members(members []*droverv1.Member) {
	rows := [][]string{{"ID", "ADDRESS", "ROLE", "STATE", "LAG"}}
	for _, m := range members {
		role, state := "non-voter", "unreachable"
		if m.Leader {
			role = "leader"
		} else if m.Voter {
			role = "voter"
		}

		lag := "-"
		if m.Reachable {
			state = "up"
			lag = strconv.FormatUint(m.Lag, 10)
		}
		rows = append(rows, []string{Name(m.Id), Name(m.Address), role, state, lag})
	}
	p.Table(rows)
}
