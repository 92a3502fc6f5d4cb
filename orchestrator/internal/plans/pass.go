package plans

import (
	"slices"
	"time"

	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Pass is the committed progress of a migration's last pass.
type Pass struct {
	Migration uint64
	// Drains is set if the goal empties disks.
	Drains bool
	// Number counts from 1. It is 0 before the first plan.
	Number int
	// Active is set while the plan is to be carried out.
	Active bool
	// GaveWayAfter is the last pass after which another migration went first, or 0.
	GaveWayAfter int
	// Announced is set once the placements in the pass's notes have been announced.
	Announced bool
	// Repeats counts the passes that were made because work had failed or was left.
	Repeats int
	// Moves is the number of moves in the plan.
	Moves int32
	// Term is the one that the plan was committed in, or 0 if the disks may be ahead of the record.
	Term uint64
	// Began is when the migration was submitted, or else when the scan of its preview began.
	Began time.Time

	// Settled holds the moves that have ended, and Failed those that ended short of their target.
	Settled, Failed statev1.Bits
	Dossiers        map[uint32]*statev1.Dossier
	// Setbacks are those of all passes.
	Setbacks []*statev1.Setback
}

// HasClosed reports whether the migration sends a disk nothing more.
func (p *Pass) HasClosed(disk string) bool {
	return slices.ContainsFunc(p.Setbacks, func(s *statev1.Setback) bool { return s.Disk == disk && s.Closed })
}

// GaveWay reports whether another migration has had a turn since this pass, so that its plan says nothing of the disks now.
func (p *Pass) GaveWay() bool { return p.Number > 0 && p.GaveWayAfter == p.Number }

// Arrived reports whether a move has reached its target.
func (p *Pass) Arrived(move int32) bool { return p.Settled.Has(move) && !p.Failed.Has(move) }

// History reads what has been committed for one migration.
type History interface {
	// LastPass returns a copy that the caller may keep.
	LastPass() Pass
	// Plan and Notes take a pass's number.
	Plan(pass int) (*Plan, error)
	Notes(pass int) (*statev1.Notes, error)
	// Listed returns the items that are problems already.
	Listed() map[string]bool
	// Ledger returns the unfinished moves of this migration and all before it.
	Ledger() (*ledger.Ledger, error)
}
