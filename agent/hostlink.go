package agent

import (
	"cmp"
	"context"
	"sync"

	"golang.org/x/time/rate"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/storage"
)

// hostLink is the link that the agent's disks on one host share.
type hostLink struct {
	mu        sync.Mutex
	bandwidth int64
	lanes     lanes
}

// hostLinks holds a link for each host that the agent's disks name.
type hostLinks struct {
	mu     sync.Mutex
	byHost map[string]*hostLink
}

func (h *hostLinks) of(host string) *hostLink {
	h.mu.Lock()
	defer h.mu.Unlock()

	if h.byHost == nil {
		h.byHost = map[string]*hostLink{}
	}
	if h.byHost[host] == nil {
		h.byHost[host] = &hostLink{}
	}
	return h.byHost[host]
}

// lanes limit the two directions of a link. They are nil if it is unlimited.
type lanes struct{ in, out *rate.Limiter }

// lanesAt returns the same lanes to every disk that asks for the same bandwidth.
func (l *hostLink) lanesAt(bandwidth int64) lanes {
	l.mu.Lock()
	defer l.mu.Unlock()

	if bandwidth != l.bandwidth {
		l.bandwidth = bandwidth
		l.lanes = lanes{in: newLimiter(bandwidth), out: newLimiter(bandwidth)}
	}
	return l.lanes
}

// optionsFor has a transfer that crosses hosts keep to a lane, as well as to its disk's bandwidth.
func (j job) optionsFor(grant *linkv1.Grant, lane *rate.Limiter) storage.Options {
	options := j.options
	if lane == nil || !grant.CrossesHosts || grant.Seal {
		return options
	}

	options.Step = min(cmp.Or(options.Step, stepOf(lane)), stepOf(lane))
	options.Pace = func(ctx context.Context, n int) error {
		if err := j.options.Pace(ctx, n); err != nil {
			return err
		}
		return j.guest.rest(ctx, func() error { return throttle(ctx, lane, n) })
	}
	return options
}
