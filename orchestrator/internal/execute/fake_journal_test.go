package execute

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// fakeJournal is what has been committed, and who listens.
type fakeJournal struct {
	pass   plans.Pass
	notes  *statev1.Notes
	stored *statev1.Ledger
	stock  *statev1.Stock
	// listed has the reason of each item that is a problem.
	listed  map[string]string
	differs map[string]bool
	// aliases has pairs of disks, such as "ab".
	aliases []string

	noListeners bool
}

func newFakeJournal() fakeJournal {
	return fakeJournal{
		pass:    plans.Pass{Migration: 2, Number: 1, Term: term, Began: time.Now(), Dossiers: map[uint32]*statev1.Dossier{}},
		notes:   &statev1.Notes{},
		stored:  &statev1.Ledger{},
		listed:  map[string]string{},
		differs: map[string]bool{},
	}
}

func (j *fakeJournal) dossier(move uint32) *statev1.Dossier {
	if j.pass.Dossiers[move] == nil {
		j.pass.Dossiers[move] = &statev1.Dossier{}
	}
	return j.pass.Dossiers[move]
}

func (j *fakeJournal) addEvidence(e *statev1.Evidence) {
	dossier := j.dossier(e.Move)
	dossier.Evidence = append(dossier.Evidence, e)
	if e.Kind == statev1.Evidence_KIND_REMOVED {
		dossier.Deleting = nil
	}
}

// addProblems keeps an item's first reason.
func (j *fakeJournal) addProblems(problems []*droverv1.Problem) {
	for _, p := range problems {
		if j.listed[string(p.Item)] == "" {
			j.listed[string(p.Item)] = p.Reason
		}
	}
}

// carry enters "f" in the ledger as a move that an earlier pass of this migration left unfinished.
func (j *fakeJournal) carry(copies ...*ledger.Copy) *ledger.Move {
	move := &ledger.Move{Names: [][]byte{[]byte(itemName)}, Migration: j.pass.Migration, Wanted: 1, Copies: copies}
	j.stored.Moves = append(j.stored.Moves, move)
	return move
}

// source describes a disk's file, as it is now, as one that was read and is to go.
func (w *world) source(disk string) *ledger.Copy {
	return &ledger.Copy{Disk: disk, Leaving: true, Proof: w.file(disk).proof(true)}
}

// made describes a disk's file, as it is now, as one that Drover wrote.
func (w *world) made(from, disk string) *ledger.Copy {
	return &ledger.Copy{Disk: disk, From: from, Proof: w.file(disk).proof(true)}
}

func (w *world) stepOf(p *statev1.Progress) string {
	switch {
	case len(p.Evidence) > 0:
		kind := strings.TrimPrefix(p.Evidence[0].Kind.String(), "KIND_")
		return fmt.Sprintf("commit %s %s", strings.ToLower(kind), w.plan.DiskNames[p.Evidence[0].Disk])
	case len(p.Aliased) > 0:
		return "commit aliased"
	case len(p.Done)+len(p.Failed) > 0:
		return "commit outcome"
	case len(p.Differing) > 0:
		return "commit differing"
	}
	return "authorise " + strings.Join(w.plan.Names(p.DeletingFrom), "")
}

func (w *world) CommitProgress(p *statev1.Progress) error {
	w.mu.Lock()
	defer w.mu.Unlock()

	if int(p.Pass) != w.pass.Number {
		return fmt.Errorf("progress on pass %d is void", p.Pass)
	}
	if err := w.take(w.stepOf(p)); err != nil {
		return err
	}

	w.applyToMoves(p)
	w.addProblems(p.Problems)
	for _, pair := range p.Aliased {
		w.aliases = append(w.aliases, pair.One+pair.Other)
	}
	for _, name := range p.Differing {
		w.differs[string(name)] = true
	}
	for _, name := range p.Equal {
		delete(w.differs, string(name))
	}
	return nil
}

func (w *world) applyToMoves(p *statev1.Progress) {
	for _, e := range p.Evidence {
		w.addEvidence(e)
	}
	for _, move := range p.Deleting {
		w.dossier(move).Deleting = p.DeletingFrom
	}

	for _, move := range slices.Concat(p.Done, p.Failed) {
		if w.pass.Settled.Has(int32(move)) {
			w.t.Errorf("move %d ended twice", move)
		}
		w.pass.Settled.Add(int32(move))
	}
	for _, move := range p.Done {
		delete(w.pass.Dossiers, move)
	}
	for _, move := range p.Failed {
		w.pass.Failed.Add(int32(move))
	}
}

func (w *world) CommitProblems(_ int, problems []*droverv1.Problem) error {
	w.mu.Lock()
	defer w.mu.Unlock()

	if len(problems) == 0 {
		return nil
	}
	if err := w.take("list"); err != nil {
		return err
	}

	w.addProblems(problems)
	return nil
}

func (w *world) CommitRemarks(_ int, remarks []*droverv1.Problem) error {
	w.mu.Lock()
	defer w.mu.Unlock()

	for _, remark := range remarks {
		w.listed[string(remark.Item)] += "; " + remark.Reason
	}
	return w.take("remark")
}

func (w *world) CommitStock(stock *statev1.Stock, unfinished *ledger.Ledger) error {
	w.mu.Lock()
	defer w.mu.Unlock()

	w.stock = stock
	w.stored = proto.CloneOf(&statev1.Ledger{Moves: unfinished.Moves})
	return w.take("commit stock")
}

func (w *world) Aliased(a, b string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return slices.Contains(w.aliases, a+b) || slices.Contains(w.aliases, b+a)
}

func (w *world) Differs(item string) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	return w.differs[item]
}

func (w *world) LastPass() plans.Pass {
	pass := w.pass
	pass.Settled = slices.Clone(pass.Settled)
	pass.Failed = slices.Clone(pass.Failed)

	pass.Dossiers = map[uint32]*statev1.Dossier{}
	for move, dossier := range w.pass.Dossiers {
		pass.Dossiers[move] = proto.CloneOf(dossier)
	}
	return pass
}

func (w *world) Plan(int) (*plans.Plan, error)     { return w.plan, nil }
func (w *world) Notes(int) (*statev1.Notes, error) { return w.notes, nil }
func (w *world) Ledger() (*ledger.Ledger, error)   { return ledger.New(proto.CloneOf(w.stored)), nil }

func (w *world) Listed() map[string]bool {
	listed := map[string]bool{}
	for item := range w.listed {
		listed[item] = true
	}
	return listed
}

func (w *world) HasListeners() bool { return !w.noListeners }

// Announce takes a step for each placement, such as "announce f on b, not a".
func (w *world) Announce(_ context.Context, placements []plans.Placement) error {
	w.mu.Lock()
	defer w.mu.Unlock()

	for _, p := range placements {
		step := fmt.Sprintf("announce %s on %s", p.Item, strings.Join(p.Disks, ""))
		if len(p.Removed) > 0 {
			step += ", not " + strings.Join(p.Removed, "")
		}
		if err := w.take(step); err != nil {
			return err
		}
	}
	return nil
}
