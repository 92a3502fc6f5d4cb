package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"sync"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
)

const (
	// heartbeatTime is short, so that a frozen server is soon given up for another.
	heartbeatTime = time.Second
	// refreshInterval is how often an idle disk is checked.
	refreshInterval = time.Second
)

// Register reports the disks until all are online, or returns why some cannot
// be. If the leader refuses one, none that lacks a marker gets one.
func (a *Agent) Register(ctx context.Context) error {
	for round := 0; ; round++ {
		refused, err := a.heartbeat(ctx)
		if err != nil {
			return err
		}

		var troubles []error
		for _, disk := range a.config.Disks {
			report := a.workers[disk.Name].report()
			reason := cmp.Or(report.Trouble, refused[disk.Name])
			if reason != "" {
				troubles = append(troubles, fmt.Errorf("disk %q: %s", disk.Name, reason))
			}
		}
		if len(troubles) > 0 || round > 0 {
			return errors.Join(troubles...)
		}

		var claims sync.WaitGroup
		for _, w := range a.workers {
			claims.Go(func() {
				w.recordVerdict("")
				w.refresh()
			})
		}
		claims.Wait()
	}
}

// Start keeps the disks checked and reported until Close.
func (a *Agent) Start() {
	// One goroutine each, so that a hung disk does not silence the others.
	for _, w := range a.workers {
		a.running.Go(func() { a.keepChecking(w) })
	}
	a.running.Go(a.keepReporting)
}

func (a *Agent) keepChecking(w *worker) {
	for {
		select {
		case <-a.ctx.Done():
			return
		case <-w.wake:
		case <-time.After(refreshInterval):
		}

		before := w.report()
		w.check()
		now := w.report()
		if now.Claimed != before.Claimed || now.Trouble != before.Trouble {
			a.config.Log.Info("disk changed", "disk", w.Name, "online", now.Claimed, "trouble", now.Trouble)
			signal(a.changed)
		}
	}
}

func (a *Agent) keepReporting() {
	var lastErr error
	for {
		refused, err := a.heartbeat(a.ctx)
		if (err == nil) != (lastErr == nil) && a.ctx.Err() == nil {
			a.config.Log.Info("contact with the leader changed", "reachable", err == nil, "error", err)
		}
		lastErr = err

		wait := link.HeartbeatInterval
		if err == nil {
			a.recordVerdicts(refused)
		} else {
			wait /= 5
		}

		select {
		case <-a.ctx.Done():
			return
		case <-a.changed:
		case <-time.After(wait):
		}
	}
}

func (a *Agent) recordVerdicts(refused map[string]string) {
	for name, w := range a.listed() {
		news := w.recordVerdict(refused[name])
		if news && refused[name] != "" {
			a.config.Log.Warn("the leader refuses a disk", "disk", name, "reason", refused[name])
		}
	}
}

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// heartbeat sends one report, and returns the leader's refusals.
func (a *Agent) heartbeat(ctx context.Context) (map[string]string, error) {
	request := &linkv1.HeartbeatRequest{Session: a.session, Key: a.key, Address: a.config.Address, Term: a.term.Load(), Protocol: link.Protocol}
	for _, w := range a.listed() {
		request.Disks = append(request.Disks, w.reportToLeader())
	}

	ctx, cancel := context.WithTimeout(ctx, heartbeatTime)
	defer cancel()
	response, err := a.config.Leader.Heartbeat(ctx, request)
	if err != nil {
		return nil, err
	}

	a.follow(response.Membership.GetIncarnation().GetNumber(), response.Term)
	if response.NewCluster {
		a.lowerTerm(request.Term, response.Term)
	}
	highest := a.raiseTerm(response.Term)
	if response.Term != highest {
		return nil, errors.New("the server that answered no longer leads")
	}

	a.heard.Store(time.Now().UnixNano())
	return response.Refused, nil
}

// lowerTerm joins a new cluster, unless an order has raised the term since it was reported.
func (a *Agent) lowerTerm(reported, term uint64) {
	lowered := a.term.CompareAndSwap(reported, term)
	if !lowered {
		return
	}

	a.dropFences(term)
}

// follow changes to another incarnation of the cluster, whose terms and fences say nothing about those before.
func (a *Agent) follow(incarnation, term uint64) {
	if a.incarnation.Load() == incarnation {
		return
	}

	// No order is taken meanwhile, so none of either incarnation comes between the steps.
	a.incarnation.Store(math.MaxUint64)
	a.term.Store(term)
	a.dropFences(0)
	a.incarnation.Store(incarnation)
}

func (a *Agent) dropFences(above uint64) {
	a.mu.RLock()
	defer a.mu.RUnlock()

	for _, w := range a.workers {
		w.dropFence(above)
	}
}
