package machine

import (
	"slices"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

func (m *Machine) planned(head *statev1.Migration, plan *statev1.Planned) error {
	if head.Active || head.Revision != plan.Revision || m.blobs[plan.PlanBlob] == nil || m.blobs[plan.NotesBlob] == nil {
		return ErrVoid
	}

	// A last pass that only deletes leaves the schedule's figures standing.
	if len(head.Plans) == 0 || plan.Rounds > 0 {
		head.Rounds = plan.Rounds
		head.LowerBound = plan.LowerBound
		head.Bottleneck = plan.Bottleneck
	}

	head.Warnings = append(head.Warnings, plan.Warnings...)
	plan.Warnings = nil

	m.keepOutcomes(head)
	head.Plans = append(head.Plans, plan)
	head.Active = true
	head.Dossiers = nil
	head.Settled = statev1.NewBits(int(plan.Moves))
	head.Failed = statev1.NewBits(int(plan.Moves))

	head.ItemsMoved += plan.ItemsFound
	head.ItemsTotal = head.ItemsMoved + plan.Items
	head.BytesTotal = head.BytesPlaced + plan.Bytes
	head.BytesStaged = 0
	return nil
}

// keepOutcomes stores how the last pass's moves ended, for the report.
func (m *Machine) keepOutcomes(migration *statev1.Migration) {
	if len(migration.Plans) == 0 || m.state.Format < 2 {
		return
	}

	last := migration.Plans[len(migration.Plans)-1]
	last.Settled = migration.Settled
	last.Failed = migration.Failed
}

func (m *Machine) progress(head *statev1.Migration, p *statev1.Progress) error {
	if int(p.Pass) != len(head.Plans) {
		return ErrVoid
	}

	for _, e := range p.Evidence {
		if isOpen(head, e.Move) {
			addEvidence(head, dossierOf(head, e.Move), e)
		}
	}
	for _, move := range p.Deleting {
		if isOpen(head, move) {
			dossierOf(head, move).Deleting = p.DeletingFrom
		}
	}

	for _, move := range p.Done {
		m.settle(head, move, true)
	}
	for _, move := range p.Failed {
		m.settle(head, move, false)
	}
	head.ItemsMoved += p.Items
	if p.Announced {
		head.AnnouncedPass = p.Pass
	}

	for _, problem := range p.Problems {
		m.addProblem(head, problem)
	}
	for _, remark := range p.Remarks {
		m.addRemark(head, remark)
	}

	for _, pair := range p.Aliased {
		if !Aliased(head, pair.One, pair.Other) {
			head.Aliased = append(head.Aliased, pair)
		}
	}
	m.noteComparisons(p)
	m.noteWithheld(p.Withheld)
	return nil
}

// isOpen reports whether the last plan has this move, and it has not ended.
func isOpen(head *statev1.Migration, move uint32) bool {
	if len(head.Plans) == 0 || move >= head.Plans[len(head.Plans)-1].Moves {
		return false
	}
	return !statev1.Bits(head.Settled).Has(int32(move))
}

func dossierOf(head *statev1.Migration, move uint32) *statev1.Dossier {
	if head.Dossiers == nil {
		head.Dossiers = map[uint32]*statev1.Dossier{}
	}

	dossier := head.Dossiers[move]
	if dossier == nil {
		dossier = &statev1.Dossier{}
		head.Dossiers[move] = dossier
	}
	return dossier
}

// settle ends a move, at its target or short of it.
func (m *Machine) settle(head *statev1.Migration, move uint32, arrived bool) {
	if !isOpen(head, move) {
		return
	}

	statev1.Bits(head.Settled).Add(int32(move))
	if !arrived {
		statev1.Bits(head.Failed).Add(int32(move))
	}

	dossier := head.Dossiers[move]
	if dossier == nil {
		return
	}
	unstage(head, dossier, func(*statev1.Evidence) bool { return true })

	// A move that failed may have left copies behind, which the next stock has to know of.
	if arrived || m.state.Format < 2 {
		delete(head.Dossiers, move)
	}
}

// Aliased reports whether a migration has caught two disks showing the same files.
func Aliased(m *statev1.Migration, a, b string) bool {
	return slices.ContainsFunc(m.Aliased, func(pair *statev1.DiskPair) bool {
		return (pair.One == a && pair.Other == b) || (pair.One == b && pair.Other == a)
	})
}

func (m *Machine) stock(head *statev1.Migration, stock *statev1.Stock) error {
	if int(stock.Pass) != len(head.Plans) || (stock.LedgerBlob != "" && m.blobs[stock.LedgerBlob] == nil) {
		return ErrVoid
	}

	m.dropBlobs(m.state.LedgerBlob)
	m.state.LedgerBlob = stock.LedgerBlob

	// What a pass left was recorded when it gave way. The disks have changed since.
	if stock.Pass > head.GaveWayAfter {
		head.Plans[stock.Pass-1].Begun = stock.Begun
		head.Plans[stock.Pass-1].Absent = stock.Absent
		head.Plans[stock.Pass-1].Unseen = stock.Unseen
	}
	return nil
}

// addEvidence counts each byte once: a copy's ranges give way to its outcome.
func addEvidence(head *statev1.Migration, d *statev1.Dossier, e *statev1.Evidence) {
	switch e.Kind {
	case statev1.Evidence_KIND_RANGE:
		head.BytesStaged += e.Bytes
	case statev1.Evidence_KIND_REMOVED:
		d.Deleting = nil
	case statev1.Evidence_KIND_UNANSWERED:
	default:
		unstage(head, d, func(r *statev1.Evidence) bool { return r.Disk == e.Disk })
		head.BytesPlaced += e.Bytes
	}
	d.Evidence = append(d.Evidence, e)
}

func unstage(head *statev1.Migration, d *statev1.Dossier, chosen func(*statev1.Evidence) bool) {
	d.Evidence = slices.DeleteFunc(d.Evidence, func(e *statev1.Evidence) bool {
		if e.Kind != statev1.Evidence_KIND_RANGE || !chosen(e) {
			return false
		}
		head.BytesStaged -= e.Bytes
		return true
	})
}

func (m *Machine) noteComparisons(p *statev1.Progress) {
	s := m.state
	for _, name := range p.Differing {
		if !m.differing[string(name)] {
			m.differing[string(name)] = true
			s.Differing = append(s.Differing, name)
		}
		if len(s.Differing) > maxDiffering {
			delete(m.differing, string(s.Differing[0]))
			s.Differing = s.Differing[1:]
		}
	}

	for _, name := range p.Equal {
		delete(m.differing, string(name))
	}
	if len(p.Equal) > 0 {
		s.Differing = slices.DeleteFunc(s.Differing, func(name []byte) bool { return !m.differing[string(name)] })
	}
}
