package orchestrator

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

const (
	// maxTries bounds the attempts at work that fails on a disk that is online.
	maxTries = 4
	// fanOut bounds the disks that are called at once for a scan, fence or tidy.
	fanOut = 64
)

// stint is the work on one migration under one fence. A pause, a new plan or
// new limits end it, and the next stint's fence ends what it left running.
type stint struct {
	*leader
	ctx      context.Context
	epoch    uint64
	id       uint64
	revision uint64
	options  *droverv1.Options
	// limit caps every disk's bandwidth, unless it is 0.
	limit    int64
	jobs     atomic.Uint64
	run      atomic.Pointer[run]
	gatherer gatherer

	mu       sync.Mutex
	prepared map[string]*contact
	waits    map[uint64]*droverv1.Wait
}

// newJob returns a job number that no transfer of a plan has.
func (s *stint) newJob() uint64 { return s.jobs.Add(1) | 1<<63 }

// setWait shows in status why a job is held up, until it is called with no reason.
func (s *stint) setWait(job uint64, item, reason string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if reason == "" {
		delete(s.waits, job)
	} else {
		s.waits[job] = &droverv1.Wait{Item: []byte(item), Reason: link.Text(reason)}
	}
}

func (s *stint) currentWaits() (waits []*droverv1.Wait) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, job := range slices.Sorted(maps.Keys(s.waits)) {
		waits = append(waits, s.waits[job])
	}
	return waits
}

// bandwidth is a disk's limit in this stint; 0 is none.
func (s *stint) bandwidth(disk *statev1.Disk) int64 { return disk.BandwidthInForce(s.limit) }

func capped(bandwidth, limit int64) int64 {
	if limit > 0 && (bandwidth == 0 || limit < bandwidth) {
		return limit
	}
	return bandwidth
}

// address returns the contact of a disk that is under this stint's fence, and a new attempt's order for it.
func (s *stint) address(ctx context.Context, disk string, job uint64) (*contact, *linkv1.Order, error) {
	to, err := s.fence(ctx, disk)
	if err != nil {
		return nil, nil, err
	}
	if err := to.checkProtocol(); err != nil {
		return nil, nil, err
	}
	return to, &linkv1.Order{Disk: disk, Session: to.session, Term: s.term, Epoch: s.epoch, Job: job, Attempt: s.attempts.Add(1)}, nil
}

// fence puts a disk under this stint's fence, unless it is there already.
func (s *stint) fence(ctx context.Context, disk string) (*contact, error) {
	to := s.registry.status(disk).contact
	if to == nil {
		return nil, unavailable(errors.New(s.describeOffline(disk)))
	}

	s.mu.Lock()
	prepared := s.prepared[disk] == to
	s.mu.Unlock()
	if prepared {
		return to, nil
	}

	ctx, cancel := joined(ctx, to.ctx)
	defer cancel()
	record := s.disk(disk)
	waive, _ := waiverOf(s.options.GetWaive()) // checked at submission
	_, err := to.agent.Prepare(ctx, &linkv1.PrepareRequest{
		Order:         &linkv1.Order{Disk: disk, Session: to.session, Term: s.term, Epoch: s.epoch},
		Slots:         record.SlotsInForce(),
		OperatorSlots: record != nil && record.SetSlots != nil,
		Bandwidth:     s.bandwidth(record),
		Waive:         waive,
		VerifyMedia:   s.options.GetVerifyMedia(),
		Protocol:      link.Protocol,
	})
	if err != nil {
		return nil, atDisk(disk, err)
	}

	s.mu.Lock()
	s.prepared[disk] = to
	s.mu.Unlock()
	return to, nil
}

// errand is one call to an agent.
type errand func(ctx context.Context, agent link.Agent, order *linkv1.Order) error

// send makes one attempt at an errand.
func (s *stint) send(ctx context.Context, disk string, job uint64, do errand) error {
	to, order, err := s.address(ctx, disk, job)
	if err != nil {
		return err
	}
	ctx, cancel := joined(ctx, to.ctx)
	defer cancel()
	return atDisk(disk, do(ctx, to.agent, order))
}

// atDisk names the disk in an agent's error, and keeps the error's code.
func atDisk(disk string, err error) error {
	if err != nil {
		return connect.NewError(connect.CodeOf(err), fmt.Errorf("disk %s: %s", disk, link.Message(err)))
	}
	return nil
}

func revoke(ctx context.Context, agent link.Agent, order *linkv1.Order) error {
	_, err := agent.Revoke(ctx, order)
	return err
}

// retries decides when work that failed as a whole is tried again.
type retries struct {
	failures, faults int
	first            time.Time
}

// after returns the pause before the next attempt. A disk's own failures are
// counted; an agent that cannot be reached is tried for as long as patience lasts.
func (r *retries) after(err error, patience time.Duration) (pause time.Duration, again bool) {
	if r.failures++; r.first.IsZero() {
		r.first = time.Now()
	}
	if code := connect.CodeOf(err); code == connect.CodeInternal || code == connect.CodeInvalidArgument {
		r.faults++
		return backoff(r.faults - 1), r.faults < maxTries
	}
	return backoff(r.failures - 1), time.Since(r.first) < patience
}

// insist repeats work until it succeeds, runs out of tries or patience, or ctx ends.
func (s *stint) insist(ctx context.Context, patience time.Duration, work func(again bool) error) error {
	var tries retries
	wait := s.newJob()
	defer s.setWait(wait, "", "")
	for {
		err := work(tries.failures > 0)
		if err == nil || ctx.Err() != nil {
			return errors.Join(err, ctx.Err())
		}
		pause, again := tries.after(err, patience)
		if !again {
			return err
		}
		s.node.metrics.retries.Inc()
		s.setWait(wait, "", link.Message(err))
		if err := link.Sleep(ctx, pause); err != nil {
			return err
		}
	}
}

// order insists on one errand.
func (s *stint) order(ctx context.Context, disk string, patience time.Duration, do errand) error {
	job := s.newJob()
	return s.insist(ctx, patience, func(bool) error { return s.send(ctx, disk, job, do) })
}

// fenceAll returns once no disk that is online is doing the work of an earlier stint or leader.
func (s *stint) fenceAll() error {
	if err := s.settle(s.ctx); err != nil {
		return err
	}
	var group errgroup.Group
	group.SetLimit(fanOut)
	for _, disk := range s.disks() {
		group.Go(func() error {
			return s.insist(s.ctx, s.node.config.Patience, func(bool) error {
				if s.registry.status(disk.Name).contact == nil {
					return nil
				}
				_, err := s.fence(s.ctx, disk.Name)
				return err
			})
		})
	}
	return group.Wait()
}

// migration calls read with this stint's migration, unless that is gone.
func (s *stint) migration(read func(*statev1.Migration)) {
	s.machine.View(func(state *statev1.State) {
		if m := machine.Find(state, s.id); m != nil {
			read(m)
		}
	})
}

// report commits a command about this stint's migration.
func (s *stint) report(command *statev1.Command) error {
	command.Migration = s.id
	_, err := s.commit(command)
	return err
}

// list commits problems.
func (s *stint) list(pass int, problems []*droverv1.Problem) error {
	for _, page := range pagesOf(problems) {
		if err := s.progress(&statev1.Progress{Pass: uint32(pass), Problems: page}); err != nil {
			return err
		}
	}
	return nil
}

// remark commits problems that add to the reasons of items that are listed already.
func (s *stint) remark(pass int, remarks []*droverv1.Problem) error {
	for _, page := range pagesOf(remarks) {
		if err := s.progress(&statev1.Progress{Pass: uint32(pass), Remarks: page}); err != nil {
			return err
		}
	}
	return nil
}

// pagesOf cuts problems into log entries of bounded size.
func pagesOf(problems []*droverv1.Problem) (pages [][]*droverv1.Problem) {
	for len(problems) > 0 {
		n := 0
		for size := 0; n < len(problems) && size < machine.ChunkSize; n++ {
			size += len(problems[n].Item) + len(problems[n].Reason)
		}

		pages = append(pages, problems[:n])
		problems = problems[n:]
	}
	return pages
}

func problemOf(item, reason string) *droverv1.Problem {
	const maxReason = 1000
	return &droverv1.Problem{Item: []byte(item), Reason: link.Text(reason[:min(len(reason), maxReason)])}
}
