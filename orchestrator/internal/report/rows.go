package report

import (
	"slices"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/machine"
)

// The outcomes.
const (
	moved   = "moved"
	copied  = "copied"
	deleted = "deleted"
	stayed  = "stayed"
	pending = "pending"
	unknown = "unknown"
)

// rowsOf sets where the first pass found an item against where the last that succeeded left it.
func (r *Report) rowsOf(item string, steps []step) (rows []*droverv1.ReportRow) {
	first := steps[0]
	for _, one := range slices.Backward(steps) {
		if r.arrived(item, one) {
			rows = changes(first, one)
			break
		}
	}

	if len(rows) == 0 {
		rows = append(rows, r.notArrived(item, steps[len(steps)-1]))
	}

	for _, row := range rows {
		row.Item = []byte(item)
		row.Size = new(first.pass.plan.Moves[first.move].Size)
		if problem := r.problems[item]; problem != nil {
			row.Reason = problem.Reason
		}
	}
	return rows
}

func (r *Report) arrived(item string, s step) bool {
	if s.pass.isRecorded() {
		return s.pass.found.Has(s.move) || (s.pass.settled.Has(s.move) && !s.pass.failed.Has(s.move))
	}

	// Format 1 has no outcomes, but a migration that ran to its end has listed every item that stayed.
	m := r.Migration
	ranToItsEnd := machine.StateOf(m) == machine.Done || machine.StateOf(m) == machine.Incomplete
	return ranToItsEnd && m.ProblemCount == int64(len(m.Problems)) && r.problems[item] == nil
}

func (p *pass) isRecorded() bool { return len(p.settled) > 0 }

// notArrived says where an item is that has not reached its target.
func (r *Report) notArrived(item string, last step) *droverv1.ReportRow {
	hop, isHalfWay := last.pass.halfWay[last.move]
	if isHalfWay && r.problems[item] != nil {
		names := last.pass.plan.DiskNames
		return &droverv1.ReportRow{From: names[hop.From], To: names[hop.To], Outcome: moved}
	}

	row := r.unchanged(item, last)
	row.From = sourceOf(last)
	return row
}

// unchanged explains an item that is where it was.
func (r *Report) unchanged(item string, last step) *droverv1.ReportRow {
	switch {
	case r.problems[item] != nil:
		return &droverv1.ReportRow{Outcome: stayed}
	case last.pass.failed.Has(last.move):
		return &droverv1.ReportRow{Outcome: stayed, Reason: "its reason is no longer kept"}
	case machine.Unfinished(r.Migration):
		return &droverv1.ReportRow{Outcome: pending, Reason: "the migration has not ended"}
	case !last.pass.isRecorded():
		return &droverv1.ReportRow{Outcome: unknown, Reason: "an older Drover ran this, and kept no outcome"}
	case last.pass.overtaken:
		return &droverv1.ReportRow{Outcome: unknown, Reason: "this migration did not move it, but one that went first may have"}
	case machine.StateOf(r.Migration) == machine.Cancelled:
		return &droverv1.ReportRow{Outcome: stayed, Reason: "the migration was cancelled"}
	}
	return &droverv1.ReportRow{Outcome: stayed, Reason: "a later plan left it where it was"}
}

// sourceOf names the disk that an item was to leave, or else to be copied from.
func sourceOf(s step) string {
	route := s.route()
	leaving := slices.DeleteFunc(preview.Surplus(route), func(disk int32) bool { return !slices.Contains(route.Holders, disk) })

	switch {
	case len(leaving) > 0:
		return s.pass.plan.DiskNames[leaving[0]]
	case len(route.Hops) > 0:
		return s.pass.plan.DiskNames[route.Hops[0].From]
	}
	return ""
}

// changes pairs each copy that went with one that came. What is left over was copied or deleted.
func changes(first, last step) (rows []*droverv1.ReportRow) {
	before := first.pass.plan.Names(first.route().Holders)
	after := last.pass.plan.Names(last.route().Target)
	went := without(before, after)
	came := without(after, before)

	for i, to := range came {
		if i < len(went) {
			rows = append(rows, &droverv1.ReportRow{From: went[i], To: to, Outcome: moved})
		} else {
			rows = append(rows, &droverv1.ReportRow{From: sourceOf(first), To: to, Outcome: copied})
		}
	}

	for _, from := range went[min(len(came), len(went)):] {
		rows = append(rows, &droverv1.ReportRow{From: from, To: after[0], Outcome: deleted, Reason: "an equal copy is on " + after[0]})
	}
	return rows
}

func without(disks, others []string) []string {
	return slices.DeleteFunc(slices.Clone(disks), func(disk string) bool { return slices.Contains(others, disk) })
}
