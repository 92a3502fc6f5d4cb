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

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/page"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/announce"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Page serves the status page. A follower shows what it fetches from the leader.
func (n *Node) Page() http.Handler {
	return page.Handler(func(ctx context.Context) *page.Status {
		status, err := n.pageStatus(ctx)
		if err != nil {
			status = &page.Status{Trouble: link.Message(err)}
		}

		if !n.consensus.Alone() {
			status.Server = n.config.ID
			status.Leader, _ = n.consensus.Leader()
		}
		return status
	}, n.storedProblems)
}

// storedProblems reads this node's own copy of the state, which spares the leader a follower's searches.
func (n *Node) storedProblems(migration uint64) (problems []*droverv1.Problem) {
	n.machine.View(func(s *statev1.State) { problems = slices.Clone(machine.Find(s, migration).GetProblems()) })
	return problems
}

func (n *Node) pageStatus(ctx context.Context) (*page.Status, error) {
	if l := n.leader.Load(); l != nil {
		return l.pageStatus(), nil
	}
	return n.fetchStatus(ctx)
}

// serveStatus answers a follower's page.
func (n *Node) serveStatus(w http.ResponseWriter, r *http.Request) {
	l := n.leader.Load()
	if l == nil {
		link.Refuse(w, r, connect.CodeUnavailable, "this server does not lead")
		return
	}
	_ = json.NewEncoder(w).Encode(l.pageStatus()) // the follower has gone
}

func (n *Node) fetchStatus(ctx context.Context) (*page.Status, error) {
	const mostBytes = 256 << 20

	id, address := n.consensus.Leader()
	if address == "" || id == n.config.ID || n.toPeers == nil {
		return nil, n.whyNoLeader()
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, "https://"+address+link.PageRoute, nil)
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

func (l *leader) pageStatus() *page.Status {
	ids, drawn := l.pageMigrations()
	status := &page.Status{Unlisted: max(len(ids)-page.MaxMigrations, 0)}
	for _, id := range ids[:len(ids)-status.Unlisted] {
		status.AddMigration(redact(l.describe(id, page.MaxProblems)))
	}

	var fills map[string]page.Fill
	if p := l.pictureOf(drawn); p != nil {
		live := l.driver.Activity(drawn.id).Forecast != nil
		status.Schedule = p.drawing.Schedule(drawn.id, drawn.bottleneck, live)
		fills = p.drawing.Fills()
	}

	records := l.fleet.Records()
	for i, disk := range l.describeDisks(records...) {
		l.addDisk(status, disk, records[i].Capacity > 0, fills, drawn.ended)
	}
	return status
}

// redact takes out what only a caller with a credential may see.
func redact(m *droverv1.Migration) *droverv1.Migration {
	for i, w := range m.Waiting {
		m.Waiting[i] = &droverv1.Wait{Item: w.Item, Reason: announce.Redact(w.Reason)}
	}
	return m
}

// addDisk shows a disk with its fill now, and with its target while the migration has not ended.
func (l *leader) addDisk(status *page.Status, disk *droverv1.Disk, capped bool, fills map[string]page.Fill, ended time.Time) {
	fill, planned := fills[disk.Name]
	scanned := l.fleet.Scanned(disk.Name)

	var used, target *int64
	switch {
	case capped && planned && (ended.IsZero() || scanned.Before(ended)):
		// Only a scan measures a disk with a cap, so between scans the moves have to tell.
		used = &fill.Used
	case disk.Online && (!capped || !scanned.IsZero()):
		used = &disk.Used
	}
	if planned && ended.IsZero() {
		target = &fill.Target
	}
	status.AddDisk(disk, used, target)
}
