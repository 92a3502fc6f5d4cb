package machine

import (
	"slices"
	"strings"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func (m *Machine) planned(head *statev1.Migration, plan *statev1.Planned) error {
	if head.Active || head.Revision != plan.Revision || m.blobs[plan.PlanBlob] == nil || m.blobs[plan.NotesBlob] == nil {
		return ErrVoid
	}
	// A last pass that only deletes leaves the schedule's figures standing.
	if len(head.Plans) == 0 || plan.Rounds > 0 {
		head.Rounds, head.LowerBound, head.Bottleneck = plan.Rounds, plan.LowerBound, plan.Bottleneck
	}
	head.Plans, head.Active, head.Dossiers = append(head.Plans, plan), true, nil
	head.Settled, head.Failed = NewBits(int(plan.Moves)), NewBits(int(plan.Moves))
	head.ItemsMoved += plan.ItemsFound
	head.ItemsTotal, head.BytesTotal, head.BytesStaged = head.ItemsMoved+plan.Items, head.BytesPlaced+plan.Bytes, 0
	return nil
}

func (m *Machine) progress(head *statev1.Migration, p *statev1.Progress) error {
	if int(p.Pass) != len(head.Plans) {
		return ErrVoid
	}
	open := func(move uint32) bool {
		return len(head.Plans) > 0 && move < head.Plans[len(head.Plans)-1].Moves && !Bits(head.Settled).Has(int32(move))
	}
	dossier := func(move uint32) *statev1.Dossier {
		if head.Dossiers == nil {
			head.Dossiers = map[uint32]*statev1.Dossier{}
		}
		if head.Dossiers[move] == nil {
			head.Dossiers[move] = &statev1.Dossier{}
		}
		return head.Dossiers[move]
	}
	for _, e := range p.Evidence {
		if open(e.Move) {
			addEvidence(head, dossier(e.Move), e)
		}
	}
	for _, move := range p.Deleting {
		if open(move) {
			dossier(move).Deleting = p.DeletingFrom
		}
	}
	for i, move := range slices.Concat(p.Done, p.Failed) {
		if !open(move) {
			continue
		} else if d := head.Dossiers[move]; d != nil {
			unstage(head, d, func(*statev1.Evidence) bool { return true })
			// A move that failed may have left copies behind, which the next stock has to know of.
			if i < len(p.Done) || m.state.Format < 2 {
				delete(head.Dossiers, move)
			}
		}
		if Bits(head.Settled).Add(int32(move)); i >= len(p.Done) {
			Bits(head.Failed).Add(int32(move))
		}
	}
	head.ItemsMoved += p.Items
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
	return nil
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
	if stock.Pass > 0 {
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

// problemKey is the item, or the reason where a problem is about a whole disk or job.
func problemKey(p *droverv1.Problem) string {
	if len(p.Item) == 0 {
		return "/" + p.Reason
	}
	return string(p.Item)
}

func (m *Machine) listedIn(head *statev1.Migration) map[string]int {
	if m.listed[head.Id] == nil {
		listed := map[string]int{}
		for i, p := range head.Problems {
			listed[problemKey(p)] = i
		}
		m.listed[head.Id] = listed
	}
	return m.listed[head.Id]
}

// addProblem keeps the first reason for each item.
func (m *Machine) addProblem(head *statev1.Migration, problem *droverv1.Problem) {
	listed := m.listedIn(head)
	if _, known := listed[problemKey(problem)]; known {
		return
	}

	head.ProblemCount++
	if len(head.Problems) < maxProblems {
		listed[problemKey(problem)] = len(head.Problems)
		head.Problems = append(head.Problems, problem)
	}
}

// addRemark adds to an item's reason, once, or lists the item if it has none.
func (m *Machine) addRemark(head *statev1.Migration, remark *droverv1.Problem) {
	i, known := m.listedIn(head)[problemKey(remark)]
	if !known {
		m.addProblem(head, remark)
		return
	}

	// Readers share the problems, so this replaces one and changes none.
	old := head.Problems[i]
	if !strings.Contains(old.Reason, remark.Reason) {
		head.Problems[i] = &droverv1.Problem{Item: old.Item, Reason: old.Reason + "; " + remark.Reason}
	}
}

func (m *Machine) noteComparisons(p *statev1.Progress) {
	s := m.state
	for _, name := range p.Differing {
		if !m.differing[string(name)] {
			m.differing[string(name)], s.Differing = true, append(s.Differing, name)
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
