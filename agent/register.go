package agent

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
)

const (
	// heartbeatTime is short, so that a frozen server is soon given up for another.
	heartbeatTime = time.Second
	// lookInterval is how often an idle disk is checked.
	lookInterval = time.Second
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
			if reason := cmp.Or(report.Trouble, refused[disk.Name]); reason != "" {
				troubles = append(troubles, fmt.Errorf("disk %q: %s", disk.Name, reason))
			}
		}
		if len(troubles) > 0 || round > 0 {
			return errors.Join(troubles...)
		}
		var claims sync.WaitGroup
		for _, w := range a.workers {
			claims.Go(func() { w.judge(""); w.look() })
		}
		claims.Wait()
	}
}

// Start keeps the disks checked and reported until Close.
func (a *Agent) Start() {
	changed := make(chan struct{}, 1)
	for _, w := range a.workers {
		// One goroutine each, so that a hung disk does not silence the others.
		a.running.Go(func() {
			for {
				select {
				case <-a.ctx.Done():
					return
				case <-w.wake:
				case <-time.After(lookInterval):
				}
				before := w.report()
				w.look()
				if now := w.report(); now.Claimed != before.Claimed || now.Trouble != before.Trouble {
					a.config.Log.Info("disk changed", "disk", w.Name, "online", now.Claimed, "trouble", now.Trouble)
					signal(changed)
				}
			}
		})
	}
	a.running.Go(func() {
		var lastErr error
		for {
			wait := link.HeartbeatInterval
			refused, err := a.heartbeat(a.ctx)
			if err != nil {
				wait /= 5
			}
			if (err == nil) != (lastErr == nil) && a.ctx.Err() == nil {
				a.config.Log.Info("contact with the leader changed", "reachable", err == nil, "error", err)
			}
			lastErr = err
			for name, w := range a.workers {
				if err == nil && w.judge(refused[name]) && refused[name] != "" {
					a.config.Log.Warn("the leader refuses a disk", "disk", name, "reason", refused[name])
				}
			}
			select {
			case <-a.ctx.Done():
				return
			case <-changed:
			case <-time.After(wait):
			}
		}
	})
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
	for _, disk := range a.config.Disks {
		request.Disks = append(request.Disks, a.workers[disk.Name].reportToLeader())
	}
	ctx, cancel := context.WithTimeout(ctx, heartbeatTime)
	defer cancel()
	response, err := a.config.Leader.Heartbeat(ctx, request)
	if err != nil {
		return nil, err
	}
	if response.NewCluster && a.term.CompareAndSwap(request.Term, response.Term) {
		for _, w := range a.workers {
			w.dropFence(response.Term)
		}
	}
	if a.raiseTerm(response.Term) != response.Term {
		return nil, errors.New("the server that answered no longer leads")
	}
	a.heard.Store(time.Now().UnixNano())
	return response.Refused, nil
}
