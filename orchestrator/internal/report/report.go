// Package report works out what has become of each item, from a migration's stored plans and outcomes. It does no I/O.
package report

import (
	"fmt"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// Report is that of one migration.
type Report struct {
	Migration *statev1.Migration
	// passes is empty if plansGone is set.
	passes    []pass
	plansGone bool
	problems  map[string]*droverv1.Problem
}

type pass struct {
	plan *plans.Plan
	// settled and failed are as in [plans.Pass], and found holds the moves that the next pass found done.
	settled, failed, found statev1.Bits
	// overtaken is set if another migration has had a turn since.
	overtaken bool
	// halfWay holds the moves that did not end, and yet have left their source.
	halfWay map[int32]planner.Hop
}

// step is one pass's move of an item.
type step struct {
	pass *pass
	move int32
}

func (s step) route() *planner.Route { return s.pass.plan.Moves[s.move].Route }

// Read takes a migration that the caller no longer changes.
func Read(migration *statev1.Migration, readPlan func(blob string) (*plans.Plan, error)) *Report {
	r := &Report{Migration: migration, problems: map[string]*droverv1.Problem{}}
	for _, p := range migration.Problems {
		r.problems[string(p.Item)] = p
	}

	for i, record := range migration.Plans {
		plan, err := readPlan(record.PlanBlob)
		if err != nil {
			r.passes = nil
			r.plansGone = true
			return r
		}

		p := pass{plan: plan, settled: record.Settled, failed: record.Failed}
		p.overtaken = i < int(migration.GaveWayAfter)
		if i+1 < len(migration.Plans) {
			p.found = migration.Plans[i+1].Found
		} else if machine.Unfinished(migration) {
			p.settled = migration.Settled
			p.failed = migration.Failed
		}
		p.findHalfWay(record)
		r.passes = append(r.passes, p)
	}
	return r
}

// findHalfWay finds the items whose source has gone, and that are parked or have only some of their new copies.
func (p *pass) findHalfWay(record *statev1.Planned) {
	p.halfWay = map[int32]planner.Hop{}
	left := map[int32]int32{}

	// A move's holders come before its new copies.
	for bit, c := range p.plan.Copies() {
		if p.settled.Has(c.Move) && !p.failed.Has(c.Move) {
			continue
		}

		absent := statev1.Bits(record.Absent).Has(bit)
		if absent && !c.New {
			left[c.Move] = c.Disk
		}

		from, hasLeft := left[c.Move]
		if hasLeft && c.New && !absent && !statev1.Bits(record.Unseen).Has(bit) {
			p.halfWay[c.Move] = planner.Hop{From: from, To: c.Disk}
		}
	}
}

// Missing says why the rows are not all that there were, or is "".
func (r *Report) Missing() string {
	m := r.Migration
	if r.plansGone && m.ItemsTotal > 0 {
		return fmt.Sprintf("the detail of migration %d is no longer kept, but for items that stayed; it moved %d items", m.Id, m.ItemsMoved)
	}
	if lost := m.ProblemCount - int64(len(m.Problems)); lost > 0 {
		return fmt.Sprintf("the reasons for %d items that stayed are no longer kept, and some of those have no row", lost)
	}
	return ""
}

// Notes returns the problems that concern a whole disk or job.
func (r *Report) Notes() (notes []string) {
	for _, p := range r.Migration.Problems {
		if len(p.Item) == 0 {
			notes = append(notes, p.Reason)
		}
	}
	return notes
}

// Rows yields the items in the order in which they were planned, and then those that no plan had.
func (r *Report) Rows(yield func(*droverv1.ReportRow) bool) {
	planned := map[string]bool{}
	for item, steps := range r.stepsByItem {
		if r.problems[item] != nil {
			planned[item] = true
		}

		for _, row := range r.rowsOf(item, steps) {
			if !yield(row) {
				return
			}
		}
	}

	for _, p := range r.Migration.Problems {
		if len(p.Item) == 0 || planned[string(p.Item)] {
			continue
		}
		if !yield(&droverv1.ReportRow{Item: p.Item, From: p.Disk, Size: p.Size, Outcome: stayed, Reason: p.Reason}) {
			return
		}
	}
}

// stepsByItem yields each item once. Only the later passes are indexed, as most migrations have one.
func (r *Report) stepsByItem(yield func(string, []step) bool) {
	later := map[string][]step{}
	for i := 1; i < len(r.passes); i++ {
		for item, one := range r.passes[i].steps {
			later[item] = append(later[item], one)
		}
	}

	for i := range r.passes {
		for item, one := range r.passes[i].steps {
			steps := later[item]
			delete(later, item)
			if i == 0 {
				steps = append([]step{one}, steps...)
			}

			if len(steps) > 0 && !yield(item, steps) {
				return
			}
		}
	}
}

func (p *pass) steps(yield func(string, step) bool) {
	for i := range p.plan.Moves {
		for _, item := range p.plan.Moves[i].Names {
			if !yield(item, step{pass: p, move: int32(i)}) {
				return
			}
		}
	}
}
