package fleet

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/sync/errgroup"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// Terms are what every agent under a fence has to keep to.
type Terms struct {
	// Limit caps each disk's bandwidth, unless it is 0.
	Limit       int64
	Waive       uint32
	VerifyMedia bool
	// KeepFree is a share of each filesystem.
	KeepFree   float64
	Subvolumes bool
	Gentle     bool
}

// Fence gives orders under one epoch of the term.
//
// Orders can arrive late. An agent accepts a higher fence only once its older
// orders have ended, and refuses any that come later. So no order is given to
// a disk before its agent has accepted the fence.
type Fence struct {
	fleet *Fleet
	terms Terms
	jobs  atomic.Uint64
	// links holds each host's bandwidth. A change to one brings a new plan, and so a new fence.
	links map[string]int64

	mu    sync.Mutex
	epoch uint64
	// accepted holds the contact through which each disk took this epoch.
	accepted map[string]*contact
}

// NewFence returns a fence that is higher than all before it.
func (f *Fleet) NewFence(terms Terms) *Fence {
	fence := &Fence{fleet: f, terms: terms, links: f.HostBandwidths()}
	fence.Raise()
	return fence
}

// Raise moves to a new epoch, so that [Fence.PutAll] ends all that has been ordered. No order may be on its way.
func (f *Fence) Raise() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.epoch = f.fleet.epochs.Add(1)
	f.accepted = map[string]*contact{}
}

// NewJob returns a job number. A new attempt at a job ends the one before. The numbers below 1<<63 are the caller's own.
func (f *Fence) NewJob() uint64 { return f.jobs.Add(1) | 1<<63 }

// PutAll returns once no disk that is online is doing the work of an earlier fence or leader.
func (f *Fence) PutAll(ctx context.Context, retrier wait.Retrier, patience time.Duration) error {
	if err := f.fleet.Settle(ctx); err != nil {
		return err
	}

	var group errgroup.Group
	group.SetLimit(FanOut)
	for _, record := range f.fleet.Records() {
		putIfOnline := func(*wait.Tries) error {
			if !f.fleet.Online(record.Name) {
				return nil
			}
			_, err := f.put(ctx, record.Name)
			return err
		}
		group.Go(func() error { return retrier.Retry(ctx, patience, putIfOnline) })
	}
	return group.Wait()
}

// put has a disk's agent accept the fence, unless it has already.
func (f *Fence) put(ctx context.Context, disk string) (*contact, error) {
	to := f.fleet.state(disk).contact
	if to == nil {
		return nil, problem.Unavailable(errors.New(f.fleet.DescribeOffline(disk)))
	}

	f.mu.Lock()
	accepted := f.accepted[disk] == to
	f.mu.Unlock()
	if accepted {
		return to, nil
	}

	ctx, cancel := wait.Either(ctx, to.ctx)
	defer cancel()
	if _, err := to.agent.Prepare(ctx, f.preparation(disk, to)); err != nil {
		return nil, atDisk(disk, err)
	}

	f.mu.Lock()
	f.accepted[disk] = to
	f.mu.Unlock()
	return to, nil
}

func (f *Fence) preparation(disk string, to *contact) *linkv1.PrepareRequest {
	record := f.fleet.Record(disk)
	return &linkv1.PrepareRequest{
		Order:         f.orderFor(disk, to),
		Slots:         record.SlotsInForce(),
		OperatorSlots: record != nil && record.SetSlots != nil,
		Bandwidth:     record.BandwidthInForce(f.terms.Limit),
		Waive:         f.terms.Waive,
		VerifyMedia:   f.terms.VerifyMedia,
		Protocol:      link.Protocol,
		KeepFree:      f.terms.KeepFree,
		Subvolumes:    f.terms.Subvolumes,
		Gentle:        f.terms.Gentle,
		HostBandwidth: f.hostBandwidth(record),
	}
}

// hostBandwidth falls back on the table of a disk whose host was not known when the fence was made.
func (f *Fence) hostBandwidth(record *statev1.Disk) int64 {
	if rate, known := f.links[record.GetHost()]; known {
		return rate
	}
	return record.GetRules().GetHostBandwidth()
}

func (f *Fence) orderFor(disk string, to *contact) *linkv1.Order {
	return &linkv1.Order{Disk: disk, Session: to.session, Term: f.fleet.config.Term, Epoch: f.epoch, Incarnation: f.fleet.config.Incarnation}
}

// address returns the contact of a disk that is under the fence, and a new attempt's order for it.
func (f *Fence) address(ctx context.Context, disk string, job uint64) (*contact, *linkv1.Order, error) {
	to, err := f.put(ctx, disk)
	if err != nil {
		return nil, nil, err
	}
	if err := to.checkProtocol(); err != nil {
		return nil, nil, err
	}

	order := f.orderFor(disk, to)
	order.Job = job
	order.Attempt = f.fleet.attempts.Add(1)
	return to, order, nil
}

// atDisk names the disk in an agent's error, and keeps the error's code.
func atDisk(disk string, err error) error {
	if err == nil {
		return nil
	}
	return connect.NewError(connect.CodeOf(err), fmt.Errorf("disk %s: %s", disk, link.Message(err)))
}
