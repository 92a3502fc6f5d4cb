package orchestrator

import (
	"slices"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

// draftLife is how long a previewed plan may stand in for the first pass.
const draftLife = time.Minute

// planPass scans, plans and commits the next pass. It returns no plan if it had to end the migration instead.
func (s *stint) planPass() (*loadedPlan, error) {
	var blobs []string
	var goalBlob string
	s.migration(func(m *statev1.Migration) { blobs, goalBlob = planBlobs(m), m.GoalBlob })
	var d *draft
	if sub := s.submitted.Swap(nil); sub != nil && sub.goalBlob == goalBlob && sub.id == s.id && len(sub.outdated) == 0 && s.revision == 0 && time.Since(sub.made) < draftLife {
		d = sub.draft
	} else {
		var err error
		if d, err = s.draftPass(blobs); err != nil && s.ctx.Err() == nil && connect.CodeOf(err) != connect.CodeUnavailable {
			problem := problemOf("", "it could not be planned: "+link.Message(err))
			if err := s.list(len(blobs), []*droverv1.Problem{problem}); err != nil {
				return nil, err
			}
			if err := s.listUnfinished(s.node.config.Grace); err != nil {
				return nil, err
			}
			return nil, s.finish(false)
		} else if err != nil {
			return nil, err
		}
	}
	if err := s.announce(s.ctx, d.found); err != nil {
		return nil, err
	} else if err := s.list(len(blobs), d.problems); err != nil {
		return nil, err
	}
	summary := preview.Describe(d.disks, d.plan.Plan, false)
	planned := &statev1.Planned{
		Moves: uint32(len(d.plan.Moves)), Rounds: summary.Rounds, LowerBound: summary.LowerBound, Bottleneck: summary.Bottleneck,
		Items: summary.Items, Bytes: summary.Bytes, ItemsFound: d.itemsFound, Revision: s.revision,
		Term: s.term, Scanned: link.TimeOf(d.scanned), FoundLinks: d.foundLinks,
	}
	var group errgroup.Group
	group.Go(func() (err error) { planned.PlanBlob, err = s.upload(encodePlan(d.plan)); return err })
	group.Go(func() (err error) { planned.NotesBlob, err = s.upload(d.notes); return err })
	if err := group.Wait(); err != nil {
		return nil, err
	}
	s.node.config.Log.Info("planned", "migration", s.id, "pass", len(blobs)+1, "items", planned.Items, "bytes", planned.Bytes, "rounds", planned.Rounds)
	return d.plan, s.report(&statev1.Command{Kind: &statev1.Command_Planned{Planned: planned}})
}

// draftPass plans against the disks as they are once all earlier work on them has ended.
func (s *stint) draftPass(blobs []string) (d *draft, err error) {
	err = s.insist(s.ctx, s.node.config.Patience, func(bool) error {
		for {
			d, err = s.draftOnce(blobs)
			if err != nil || len(d.outdated) == 0 {
				return err
			}

			// An older agent's scan does not say what would stop a delete, so it is made again.
			for _, disk := range d.outdated {
				if err := s.awaitUpgrade(func() error { return s.registry.status(disk).contact.checkProtocol() }); err != nil {
					return err
				}
			}
		}
	})
	return d, err
}

func (s *stint) draftOnce(blobs []string) (*draft, error) {
	if err := s.fenceAll(); err != nil {
		return nil, err
	}

	stock, err := s.takeStock(s.node.config.Grace)
	if err != nil {
		return nil, err
	}
	if err := stock.setAsideStale(); err != nil {
		return nil, err
	}
	if err := stock.commit(); err != nil {
		return nil, err
	}
	if err := s.tidy(len(blobs), betweenPasses, s.node.config.Grace); err != nil {
		return nil, err
	}

	request, err := s.request()
	if err != nil {
		return nil, err
	}
	var why occasion
	if len(blobs) > 0 {
		why.earlier, err = s.earlierPasses(blobs)
		if err != nil {
			return nil, err
		}
	}
	return s.draft(s.ctx, request, why)
}

// earlierPasses is what a later pass has to know of those before.
type earlierPasses struct {
	id    uint64
	blobs []string
	last  *loadedPlan
	// unsettled holds the last plan's moves that did not end, by each of their names.
	unsettled map[string]*planner.Move
	// deferred holds the disks that each item was waiting for, and unseen the disks that were never scanned.
	deferred map[string][]string
	unseen   map[string]bool
}

func (s *stint) earlierPasses(blobs []string) (*earlierPasses, error) {
	e := &earlierPasses{id: s.id, blobs: blobs, unsettled: map[string]*planner.Move{}, deferred: map[string][]string{}, unseen: map[string]bool{}}
	notes, err := s.notes()
	if err != nil {
		return nil, err
	} else if e.last, err = s.loadPlan(blobs[len(blobs)-1]); err != nil {
		return nil, err
	}
	var settled statev1.Bits
	s.migration(func(m *statev1.Migration) { settled = slices.Clone(m.Settled) })
	for i := range e.last.Moves {
		for _, name := range e.last.Moves[i].Names {
			if !settled.Has(int32(i)) {
				e.unsettled[name] = &e.last.Moves[i]
			}
		}
	}
	for _, d := range notes[len(notes)-1].Deferred {
		if len(d.Item) == 0 {
			e.unseen[d.Disk] = true
		} else {
			e.deferred[string(d.Item)] = append(e.deferred[string(d.Item)], d.Disk)
		}
	}
	return e, nil
}

// awaits reports whether an item still had work to be done on it.
func (e *earlierPasses) awaits(item string) bool {
	return e.unsettled[item] != nil || e.deferred[item] != nil
}

// likelyHolder picks the offline disk on which an item that was not found probably is.
func (e *earlierPasses) likelyHolder(item string, offline []string) string {
	var known []string
	if e != nil && e.unsettled[item] != nil {
		route := e.unsettled[item].Route
		known = e.last.names(slices.Concat(route.Holders, route.Target, preview.Surplus(route)))
	} else if e != nil {
		known = e.deferred[item]
	}
	for _, disk := range known {
		if slices.Contains(offline, disk) {
			return disk
		}
	}
	return offline[0]
}

// carryOver accounts for what the pass before left unfinished and this one does not take up.
func (d *drafting) carryOver() {
	e := d.earlier
	offline := func(disk string) bool { return d.survey.disks[d.survey.diskIndex(disk)].Unavailable }
	taken := map[string]bool{}
	for _, waiting := range d.notes.Deferred {
		taken[string(waiting.Item)] = true
	}
	// A surplus copy on a disk that is offline now is out of the scan's sight, but not gone.
	for item, disks := range e.deferred {
		if i := slices.IndexFunc(disks, offline); i >= 0 && !taken[item] && !d.request.listed[item] {
			d.postpone(item, disks[i])
		}
	}
	for item, move := range e.unsettled {
		surplus := e.last.names(preview.Surplus(move.Route))
		if i := slices.IndexFunc(surplus, offline); i >= 0 && !taken[item] {
			d.postpone(item, surplus[i])
			taken[item] = true
		}
	}
	for _, problem := range d.problems {
		taken[string(problem.Item)] = true
	}
	for i := range d.plan.Moves {
		for _, name := range d.plan.Moves[i].Names {
			delete(e.unsettled, name)
		}
	}
	for item, move := range e.unsettled {
		if !taken[item] && !d.request.listed[item] && move.Kind != planner.Directory {
			d.found = append(d.found, e.last.placement(e.id, item, move.Route, move.Route.Target))
		}
	}
	d.itemsFound = int64(len(d.found))
}

// placement describes an item of a route as being on the given disks.
func (p *loadedPlan) placement(migration uint64, item string, route *planner.Route, on []int32) Placement {
	placement := Placement{Migration: migration, Item: item, Disks: p.names(on)}
	for _, disk := range on {
		if !slices.Contains(route.Holders, disk) {
			placement.Added = append(placement.Added, p.disks[disk])
		}
	}
	for _, disk := range route.Holders {
		if !slices.Contains(on, disk) {
			placement.Removed = append(placement.Removed, p.disks[disk])
		}
	}
	return placement
}
