package orchestrator

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// conclude ends the migration, unless a fresh scan or a disk that comes back calls for another pass.
func (s *stint) conclude(pass, repeats int) error {
	notes, err := s.notes()
	if err != nil {
		return err
	}
	deferred := notes[len(notes)-1].Deferred
	if len(deferred) > 0 {
		if back, err := s.awaitAny(deferred); err != nil {
			return err
		} else if back {
			return s.replan(pass, false)
		}
	}
	var problems []*droverv1.Problem
	for _, d := range deferred {
		reason := s.describeOffline(d.Disk)
		if len(d.Item) == 0 {
			reason = "whatever the goal covers on this disk has not moved: " + reason
		}
		problems = append(problems, problemOf(string(d.Item), reason))
	}
	if err := s.listWaiting(pass, problems); err != nil {
		return err
	}

	stock, err := s.takeStock(s.node.config.Grace)
	if err != nil {
		return err
	}
	if err := stock.commit(); err != nil {
		return err
	}
	if stock.finishable() && repeats < maxRepeats {
		return s.replan(pass, true)
	}

	if err := s.tidy(pass, finalTidy, s.node.config.Patience); err != nil {
		return err
	}
	left, err := s.leftOnDrained(deferred)
	switch {
	case s.ctx.Err() != nil:
		return s.ctx.Err()
	case err != nil && repeats >= maxRepeats:
		left = []*droverv1.Problem{problemOf("", "the drained disks could not be scanned at the end: "+link.Message(err))}
	case (err != nil || len(left) > 0) && repeats < maxRepeats:
		return s.replan(pass, true)
	}
	if err := s.list(pass, left); err != nil {
		return err
	}
	if err := stock.listUnfinished(); err != nil {
		return err
	}
	return s.finish(false)
}

// awaitAny reports whether a disk that the deferred work needs came back while patience lasted.
func (s *stint) awaitAny(deferred []*statev1.Deferred) (bool, error) {
	jobs, items := map[string]uint64{}, map[string]string{}
	for _, d := range deferred {
		if _, ok := jobs[d.Disk]; !ok {
			jobs[d.Disk], items[d.Disk] = s.newJob(), string(d.Item)
			defer s.setWait(jobs[d.Disk], "", "")
		}
	}
	for {
		changed, hope := s.registry.changes.next(), false
		for disk, job := range jobs {
			status := s.registry.status(disk)
			if status.contact != nil {
				return true, nil
			} else if s.disk(disk) != nil && time.Since(status.since) < s.node.config.Patience {
				hope = true
				s.setWait(job, items[disk], s.describeOffline(disk))
			}
		}
		if !hope {
			return false, nil
		}
		select {
		case <-changed:
		case <-time.After(time.Second):
		case <-s.ctx.Done():
			return false, s.ctx.Err()
		}
	}
}

// notes returns the notes of each pass so far.
func (s *stint) notes() ([]*statev1.Notes, error) {
	var blobs []string
	s.migration(func(m *statev1.Migration) {
		for _, plan := range m.Plans {
			blobs = append(blobs, plan.NotesBlob)
		}
	})
	notes := make([]*statev1.Notes, len(blobs))
	for i, blob := range blobs {
		notes[i] = &statev1.Notes{}
		if err := s.machine.Blob(blob, notes[i]); err != nil {
			return nil, err
		}
	}
	return notes, nil
}

type tidying bool

const (
	// betweenPasses removes the emptied directories, which the next scan would take for items.
	betweenPasses tidying = false
	// finalTidy also finishes the created directories and clears staging.
	finalTidy tidying = true
)

// tidyPage bounds the directories in one order.
const tidyPage = 10_000

// tidy does what every pass so far has left for the disks, and lists what cannot be done.
func (s *stint) tidy(pass int, final tidying, patience time.Duration) error {
	notes, err := s.notes()
	if err != nil {
		return err
	}
	work := map[string]*statev1.Folders{}
	// Newest first, so that the oldest values are set last.
	for _, n := range slices.Backward(notes) {
		for disk, folders := range n.Folders {
			if work[disk] == nil {
				work[disk] = &statev1.Folders{}
			}
			if work[disk].Emptied = append(work[disk].Emptied, folders.Emptied...); final {
				work[disk].Created = append(work[disk].Created, folders.Created...)
			}
		}
	}
	var mu sync.Mutex
	var problems []*droverv1.Problem
	var group errgroup.Group
	group.SetLimit(fanOut)
	for disk, folders := range work {
		// A disk that the last pass did without is not waited for now.
		if s.registry.status(disk).contact == nil && (!bool(final) || notes[len(notes)-1].Folders[disk] == nil) {
			continue
		}
		group.Go(func() error {
			failed, err := s.tidyDisk(disk, folders, final, patience)
			if err != nil {
				failed = append(failed, problemOf("", "directories and staging were not tidied: "+link.Message(err)))
			}
			mu.Lock()
			defer mu.Unlock()
			problems = append(problems, failed...)
			return s.ctx.Err()
		})
	}
	if err := group.Wait(); err != nil || !final {
		return err
	}

	// An item may be listed already, and must still say where its copy was set aside.
	return s.remark(pass, problems)
}

func (s *stint) tidyDisk(disk string, folders *statev1.Folders, final tidying, patience time.Duration) (problems []*droverv1.Problem, err error) {
	// Deepest first across pages too, and every removal before any time is set.
	slices.SortStableFunc(folders.Emptied, func(a, b []byte) int { return len(b) - len(a) })
	slices.SortStableFunc(folders.Created, func(a, b *linkv1.Folder) int { return len(b.Name) - len(a.Name) })
	emptied, created := folders.Emptied, folders.Created
	for last := false; !last; {
		request := &linkv1.TidyRequest{}
		n := min(len(emptied), tidyPage)
		request.Emptied, emptied = emptied[:n], emptied[n:]
		n = min(len(created), tidyPage-n)
		request.Created, created = created[:n], created[n:]
		last = len(emptied)+len(created) == 0
		err := s.order(s.ctx, disk, patience, func(ctx context.Context, agent link.Agent, order *linkv1.Order) error {
			response, err := agent.Tidy(ctx, &linkv1.TidyRequest{Order: order, Emptied: request.Emptied, Created: request.Created, ClearStaging: last && bool(final)})
			for _, failed := range response.GetFailed() {
				problems = append(problems, problemOf(string(failed.Name), fmt.Sprintf("disk %s: %s", disk, failed.Reason)))
			}
			return err
		})
		if err != nil {
			return problems, err
		}
	}
	return problems, nil
}

// leftOnDrained scans the disks of a drain afresh, and returns what is on them and not accounted for.
func (s *stint) leftOnDrained(deferred []*statev1.Deferred) (left []*droverv1.Problem, err error) {
	var draining []string
	s.migration(func(m *statev1.Migration) { draining = slices.Clone(m.Draining) })
	draining = slices.DeleteFunc(draining, func(disk string) bool {
		return slices.ContainsFunc(deferred, func(d *statev1.Deferred) bool { return d.Disk == disk && len(d.Item) == 0 })
	})
	if len(draining) == 0 {
		return nil, nil
	}
	request, err := s.request()
	if err != nil {
		return nil, err
	}
	found, err := s.survey(s.ctx, scope{only: draining})
	if err != nil {
		return nil, err
	}
	for _, disk := range draining {
		if i, ok := found.index[disk]; !ok || found.disks[i].Unavailable {
			return nil, impossiblef("%s", s.describeOffline(disk))
		}
	}
	selects, err := preview.Selection(request.goal.GetDrain().GetSelection()).Matcher()
	if err != nil {
		return nil, err
	}
	for _, c := range found.copies {
		if selects(c.Item) && !request.listed[c.Item] {
			left = append(left, problemOf(c.Item, fmt.Sprintf("it is still on disk %s: files keep appearing there", found.disks[c.Disk].Name)))
		}
	}

	// Only a scan that saw everything can find a disk empty.
	for _, u := range found.unscanned {
		name := string(u.problem.Item)
		if mayHoldSelected(request.goal.GetDrain(), name) && !request.listed[name] {
			left = append(left, u.problem)
		}
	}
	return left, nil
}
