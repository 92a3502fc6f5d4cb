package orchestrator

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/internal/command/page"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// picture is the status page's view of one pass. It outlives the run, to show a pause or the end.
type picture struct {
	*page.Picture
	id   uint64
	pass int
}

// newPicture counts the moves that have ended. The meter reports the transfers.
func (r *run) newPicture(failed statev1.Bits) *picture {
	p := &picture{page.NewPicture(r.disks, r.plan.Plan), r.id, r.pass}
	for i := range r.plan.Moves {
		if r.settled.Has(int32(i)) {
			p.Settle(&r.plan.Moves[i], !failed.Has(int32(i)))
		}
	}
	return p
}

// Page serves the status page. A follower shows what it fetches from the leader.
func (n *Node) Page() http.Handler {
	return page.Handler(func(ctx context.Context) *page.Status {
		var status *page.Status
		var err error
		if l := n.leader.Load(); l != nil {
			status = l.pageStatus()
		} else if status, err = n.fetchStatus(ctx); err != nil {
			status = &page.Status{Trouble: link.Message(err)}
		}
		if _, leader := n.raft.LeaderWithID(); !n.embedded {
			status.Server, status.Leader = n.config.ID, string(leader)
		}
		return status
	})
}

// serveStatus answers a follower's page.
func (n *Node) serveStatus(w http.ResponseWriter, r *http.Request) {
	if l := n.leader.Load(); l == nil {
		link.Refuse(w, r, connect.CodeUnavailable, "this server does not lead")
	} else {
		_ = json.NewEncoder(w).Encode(l.pageStatus()) // the follower has gone
	}
}

func (n *Node) fetchStatus(ctx context.Context) (*page.Status, error) {
	const mostBytes = 256 << 20
	address, id := n.raft.LeaderWithID()
	if address == "" || string(id) == n.config.ID || n.toPeers == nil {
		return nil, errNoLeader
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+string(address)+link.PageRoute, nil)
	if err != nil {
		return nil, err
	}
	response, err := n.toPeers.RoundTrip(request)
	if err != nil {
		return nil, fmt.Errorf("the leader %s does not answer: %w", id, err)
	}
	status := &page.Status{}
	if response.StatusCode != http.StatusOK {
		err = fmt.Errorf("the leader %s answered %s", id, response.Status)
	} else {
		err = json.NewDecoder(io.LimitReader(response.Body, mostBytes)).Decode(status)
	}
	return status, errors.Join(err, response.Body.Close())
}

// pictured is what the page needs to know of the migration that it draws.
type pictured struct {
	id         uint64
	pass       int
	bottleneck []string
	active     bool
	// ended is zero while it is unfinished.
	ended time.Time
}

// pageMigrations returns the queue and then the newest of the history, and the one to draw: the first.
func (l *leader) pageMigrations() (ids []uint64, first pictured) {
	l.machine.View(func(s *statev1.State) {
		var history []uint64
		for _, m := range s.Migrations {
			if machine.Unfinished(m) {
				ids = append(ids, m.Id)
			} else {
				history = append(history, m.Id)
			}
		}
		slices.Reverse(history)
		if ids = append(ids, history...); len(ids) == 0 {
			return
		}
		m := machine.Find(s, ids[0])
		first = pictured{id: m.Id, pass: len(m.Plans), bottleneck: m.Bottleneck, active: m.Active && machine.Unfinished(m)}
		if !machine.Unfinished(m) && len(m.Events) > 0 {
			first.ended = m.Events[len(m.Events)-1].Time.AsTime()
		}
	})
	return ids, first
}

// pictureOf returns nil if this leader cannot draw the migration. Live is set while it is being dispatched.
func (l *leader) pictureOf(m pictured) (_ *picture, live bool) {
	p, s := l.picture.Load(), l.stint.Load()
	current := s != nil && s.id == m.id
	if p != nil && p.id == m.id && p.pass == m.pass {
		return p, current && s.run.Load() != nil
	} else if !current || !m.active {
		return nil, false
	}
	// It was paused, or its timetable was off, when this leader took over.
	r, err := s.newRun(nil)
	if err != nil {
		return nil, false
	}
	l.picture.CompareAndSwap(p, r.meter.picture)
	return r.meter.picture, false
}

func (l *leader) pageStatus() *page.Status {
	ids, first := l.pageMigrations()
	status := &page.Status{Unlisted: max(len(ids)-page.MaxMigrations, 0)}
	for _, id := range ids[:len(ids)-status.Unlisted] {
		status.AddMigration(l.describe(id, page.MaxProblems))
	}
	var fills map[string]page.Fill
	if p, live := l.pictureOf(first); p != nil {
		status.Schedule, fills = p.Schedule(first.id, first.bottleneck, live), p.Fills()
	}
	draining := l.draining()
	for _, record := range l.disks() {
		d, scanned := l.describeDisk(record, draining[record.Name]), l.registry.status(record.Name).scanned
		fill, planned := fills[record.Name]
		var used, target *int64
		// Only a scan measures a disk with a cap, so between scans the moves have to tell.
		if capped := record.Capacity > 0; capped && planned && (first.ended.IsZero() || scanned.Before(first.ended)) {
			used = &fill.Used
		} else if d.Online && (!capped || !scanned.IsZero()) {
			used = &d.Used
		}
		if planned && first.ended.IsZero() {
			target = &fill.Target
		}
		status.AddDisk(d, used, target)
	}
	return status
}
