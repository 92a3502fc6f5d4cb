package execute

import (
	"slices"
	"time"

	"github.com/drover/drover/internal/plan/queue"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/planner"
)

// NewObserver returns the observer of a run.
type NewObserver func(pass plans.Pass, disks []planner.Disk, plan *planner.Plan) Observer

// NewRun takes up the last pass where its committed progress ends. If the caller has its plan at hand, that is not decoded again.
func (e *Executor) NewRun(plan *plans.Plan, newObserver NewObserver) (*Run, error) {
	pass := e.History.LastPass()
	notes, err := e.History.Notes(pass.Number)
	if err != nil {
		return nil, err
	}
	if plan == nil {
		plan, err = e.History.Plan(pass.Number)
		if err != nil {
			return nil, err
		}
	}

	disks := e.limitsOf(plan)
	deleter, err := e.newDeleter(pass, plan, disks)
	if err != nil {
		return nil, err
	}

	r := &Run{
		executor:   e,
		pass:       pass,
		plan:       plan,
		disks:      disks,
		queue:      queue.New(disks, plan.Plan, e.Settings.StrictRounds),
		observer:   newObserver(pass, disks, plan.Plan),
		ancestries: notes.Ancestries,
		relayed:    foldersByName(notes.RelayedFolders),
		moves:      make([]*moveState, len(plan.Moves)),
		blocked:    map[int]int{},
		dependents: map[copyKey][]int{},
		retrying:   map[int]*transferTries{},
		deleter:    deleter,
		deletions:  newDeletionQueue(),
		online:     slices.Repeat([]bool{true}, len(disks)),
		firstNeed:  make([]int, len(disks)),
		began:      time.Now(),
		events:     make(chan func(), 64),
		meter:      newMeter(disks, plan.Plan, e.Settings),
	}
	r.orderReads()
	r.countLeaving()
	r.resumeMoves()
	r.resumeTransfers()
	return r, nil
}

// limitsOf returns the plan's disks with the slots and bandwidth that they have now.
func (e *Executor) limitsOf(plan *plans.Plan) (disks []planner.Disk) {
	for i, name := range plan.DiskNames {
		record := e.Disks.Record(name)
		disk := planner.Disk{
			Name:          name,
			Host:          record.GetHost(),
			HostBandwidth: e.Links[record.GetHost()],
			Slots:         int(record.SlotsInForce()),
			Bandwidth:     record.BandwidthInForce(e.Settings.Limit),
			Rotates:       record.GetRotates(),
		}

		if i < len(plan.BlockSizes) && i < len(plan.Savings) {
			disk.BlockSize = plan.BlockSizes[i]
			disk.Savings = plan.Savings[i]
		}
		disks = append(disks, disk)
	}
	return disks
}

func (r *Run) resumeMoves() {
	for i := range int32(len(r.plan.Moves)) {
		move := &r.plan.Moves[i]
		if !r.pass.Settled.Has(i) {
			r.left++
			continue
		}

		r.settle(move, r.pass.Arrived(i))
		if r.pass.Arrived(i) {
			for _, disk := range r.deletions.factsOf(move.Route).surplus {
				r.queue.Give(disk, move.Frees(r.disks, disk))
			}
		}
	}

	for _, dossier := range r.pass.Dossiers {
		for _, e := range dossier.Evidence {
			r.learn(e)
		}
	}
}

func (r *Run) resumeTransfers() {
	for t := range r.plan.Transfers {
		transfer := &r.plan.Transfers[t]
		pieces := r.outstanding(transfer)
		if len(pieces) == 0 {
			r.observer.End(transfer)
			r.queue.Done(t, 0)
			continue
		}

		r.meter.add(transfer, pieces)
		for _, piece := range pieces {
			r.holdUntilParked(t, copyKey{piece.Move, transfer.From})
		}
	}
}

// holdUntilParked keeps a transfer waiting if the copy that it sends has yet to be made.
func (r *Run) holdUntilParked(t int, source copyKey) {
	isHolder := slices.Contains(r.plan.Moves[source.move].Route.Holders, source.disk)
	if isHolder || r.copyOf(source.move, source.disk).ended() {
		return
	}

	r.dependents[source] = append(r.dependents[source], t)
	r.blocked[t]++
	r.queue.Hold(t)
}
