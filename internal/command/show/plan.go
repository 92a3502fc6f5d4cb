package show

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"

	"github.com/drover/drover/api/droverv1"
)

const (
	maxDiskRows = 12
	// MaxProblems is how many reasons for problems are printed for people.
	MaxProblems = 50
)

// Idle reports whether a plan changes nothing.
func Idle(plan *droverv1.PlanResponse) bool {
	return plan.TransferCount == 0 && plan.Items == 0 && plan.Deletes == 0
}

// Plan describes a plan to a person.
func (p *Printer) Plan(plan *droverv1.PlanResponse) {
	for _, m := range plan.Ahead {
		p.Linef("Migration %d (%s, %s) comes first; this is planned again when its turn comes.", m.Id, Text(m.Summary), State(m))
	}
	if len(plan.Ahead) > 0 {
		p.Linef("To go first, add --urgent. To end that migration where it is, run `droverctl cancel %d`.", plan.Ahead[0].Id)
	}
	for _, finding := range plan.Findings {
		p.Linef("%s", Text(finding))
	}

	switch {
	case Idle(plan):
		p.Linef("Nothing to move.")
	case plan.TransferCount == 0:
		p.Linef("Nothing to copy. Delete %s.", Count(plan.Deletes, "surplus copy"))
		if plan.Seconds > 0 {
			p.time(plan.Seconds)
		}
	default:
		p.Linef("Move %s, %s, in %s.", Count(plan.Items, "item"), Bytes(plan.Bytes), Count(plan.TransferCount, "transfer"))
		p.Rounds(plan.Rounds, plan.LowerBound)
		p.Bottleneck(plan)
		p.time(plan.Seconds)
		if plan.Parked > 0 {
			p.Linef("Parked on the way, as full disks block each other: %s.", Count(plan.Parked, "item"))
		}
		if plan.Deletes > 0 {
			p.Linef("Delete %s, each once another is safe.", Count(plan.Deletes, "old copy"))
		}
	}
	if !Idle(plan) {
		p.loads(plan)
	}
	if len(plan.Problems) > 0 {
		p.Linef("")
		p.Problems(plan.Problems, int64(len(plan.Problems)))
	}
	p.Warnings(plan.Warnings)
}

func (p *Printer) time(seconds float64) {
	if seconds > 0 {
		p.Linef("Time: about %s at the stated bandwidths.", Duration(seconds))
	} else {
		p.Linef("Time: no estimate, as some transfers have no stated bandwidth.")
	}
}

// Warnings says what a person should know, though it is no failure.
func (p *Printer) Warnings(warnings []string) {
	for _, warning := range warnings {
		p.Linef("warning: %s", Text(warning))
	}
}

// Rounds sets a schedule's length against its bound.
func (p *Printer) Rounds(rounds, bound uint32) {
	if rounds <= bound {
		p.Linef("Rounds: %d, which is optimal: no order of these transfers has fewer.", rounds)
	} else {
		p.Linef("Rounds: %d; no schedule can have fewer than %d.", rounds, bound)
	}
}

func roundsOf(d *droverv1.DiskLoad, slots int64) int64 { return (d.Transfers + slots - 1) / slots }

// limit names what sets a plan's time.
func (p *Printer) limit(limit *droverv1.Limit) {
	name := Name(limit.Name)
	load := Bytes(limit.Bytes) + " at " + rate(limit.Bandwidth)

	switch limit.Kind {
	case droverv1.Limit_KIND_SLOTS:
		p.Linef("Bottleneck: %s, whose slots each transfer holds for as long as its slower end needs. More slots there would relieve it.", name)
	case droverv1.Limit_KIND_HOST_OUT:
		p.Linef("Bottleneck: the link out of host %s, with %s. A faster link, or moves within the host, would relieve it.", name, load)
	case droverv1.Limit_KIND_HOST_IN:
		p.Linef("Bottleneck: the link into host %s, with %s. A faster link, or other destinations, would relieve it.", name, load)
	default:
		p.Linef("Bottleneck: %s, with %s. More bandwidth there, or less to move, would relieve it.", name, load)
	}
}

// Bottleneck names what sets the time, or else those that prove the bound, and says what would relieve them.
func (p *Printer) Bottleneck(plan *droverv1.PlanResponse) {
	if plan.Limit != nil {
		p.limit(plan.Limit)
		return
	}

	var worst *droverv1.DiskLoad
	var others int64 = 1
	for _, d := range plan.Disks {
		if slices.Contains(plan.Bottleneck, d.Name) {
			worst = d
		} else {
			others = max(others, roundsOf(d, int64(d.Slots)))
		}
	}
	if len(plan.Bottleneck) > 1 {
		p.Linef("Bottleneck: %s trade among themselves, and their odd number of slots leaves one idle. One more slot on any of them would relieve it.", Names(plan.Bottleneck))
		return
	} else if worst == nil || plan.LowerBound <= 1 {
		return
	}
	relief := "Other disks are as busy, so more slots on it alone would not help."
	if next := max(others, roundsOf(worst, int64(worst.Slots)+1)); next < int64(plan.LowerBound) {
		relief = fmt.Sprintf("One more slot there would lower the bound to %d.", next)
	}
	p.Linef("Bottleneck: %s, with %s on %s. %s", Name(worst.Name), Count(worst.Transfers, "transfer"), Count(int64(worst.Slots), "slot"), relief)
}

// loads prints the disks that matter: the bottleneck, the fullest and the busiest.
func (p *Printer) loads(plan *droverv1.PlanResponse) {
	disks := plan.Disks
	if len(disks) > maxDiskRows {
		disks = slices.DeleteFunc(slices.Clone(disks), func(d *droverv1.DiskLoad) bool { return d.Transfers == 0 && d.Now == d.End })
	}
	if len(disks) > maxDiskRows {
		shown := map[*droverv1.DiskLoad]bool{}
		take := func(upTo int, weight func(*droverv1.DiskLoad) float64) {
			heaviestFirst := func(a, b *droverv1.DiskLoad) int { return cmp.Compare(weight(b), weight(a)) }
			for _, d := range slices.SortedStableFunc(slices.Values(disks), heaviestFirst) {
				if len(shown) < upTo && weight(d) > 0 {
					shown[d] = true
				}
			}
		}
		take(3, func(d *droverv1.DiskLoad) float64 { return float64(slices.Index(plan.Bottleneck, d.Name) + 1) })
		take(maxDiskRows/2, func(d *droverv1.DiskLoad) float64 {
			return float64(min(d.Capacity, 1)*d.Peak) / float64(max(d.Capacity, 1))
		})
		take(maxDiskRows, func(d *droverv1.DiskLoad) float64 { return float64(d.Transfers+1) / float64(d.Slots) })
		disks = slices.DeleteFunc(disks, func(d *droverv1.DiskLoad) bool { return !shown[d] })
	}
	rows := [][]string{{"DISK", "SLOTS", "TRANSFERS", "IN", "OUT", "NOW", "PEAK", "END"}}
	for _, d := range disks {
		rows = append(rows, []string{
			Name(d.Name), strconv.Itoa(int(d.Slots)), strconv.FormatInt(d.Transfers, 10), Bytes(d.BytesIn), Bytes(d.BytesOut),
			fill(d.Now, d.Capacity), fill(d.Peak, d.Capacity), fill(d.End, d.Capacity),
		})
	}
	p.Linef("")
	p.Table(rows)
	if hidden := len(plan.Disks) - len(disks); hidden > 0 {
		p.Linef("... and %s, less busy and less full; --json lists all.", Count(int64(hidden), "more disk"))
	}
}
