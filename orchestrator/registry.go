package orchestrator

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/hashicorp/raft"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// contact is one unbroken spell of a disk being online through one run of its agent.
type contact struct {
	endpoint link.Endpoint
	agent    link.Agent
	session  string
	key      []byte
	protocol uint32
	// ctx ends with the spell, and so frees whoever waits on a frozen agent.
	ctx context.Context
	end context.CancelFunc
}

// diskStatus is what the leader knows of a disk beyond its record.
type diskStatus struct {
	// contact is nil while the disk is offline, which it has been since the given time.
	contact  *contact
	since    time.Time
	trouble  string
	reported bool
	report   *linkv1.DiskReport
	seen     time.Time
	// used is what the items of a capped disk took when it was last scanned.
	used    int64
	scanned time.Time
}

// registry tracks which disks are online. It is not replicated: agents tell each new leader.
type registry struct {
	began   time.Time
	changes broadcast

	mu    sync.Mutex
	disks map[string]*diskStatus
}

func newRegistry() *registry {
	return &registry{began: time.Now(), disks: map[string]*diskStatus{}}
}

func (r *registry) status(disk string) diskStatus {
	r.mu.Lock()
	defer r.mu.Unlock()
	if s := r.disks[disk]; s != nil {
		return *s
	}
	return diskStatus{since: r.began, trouble: "its agent has not reported"}
}

// update records a report. The disk is online if through is not nil.
func (r *registry) update(report *linkv1.DiskReport, trouble string, through func(old *contact) *contact) {
	r.mu.Lock()
	defer r.mu.Unlock()
	s := r.disks[report.Name]
	if s == nil {
		s = &diskStatus{since: r.began, reported: true}
		r.disks[report.Name] = s
		r.changes.signal()
	}
	s.report, s.seen, s.trouble = report, time.Now(), trouble
	var now *contact
	if through != nil {
		now = through(s.contact)
	}
	r.replace(s, now)
}

func (r *registry) replace(s *diskStatus, now *contact) {
	if s.contact == now {
		return
	} else if s.contact != nil {
		s.contact.end()
	}
	s.contact, s.since = now, time.Now()
	r.changes.signal()
}

func (r *registry) measured(disk string, used int64) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.disks[disk].used, r.disks[disk].scanned = used, time.Now()
}

func (r *registry) expire() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range r.disks {
		if s.contact != nil && time.Since(s.seen) > link.OfflineAfter {
			s.trouble = fmt.Sprintf("its agent at %s has stopped reporting", s.contact.endpoint.Address)
			r.replace(s, nil)
		}
	}
}

// settleTime is how long a new leader waits for agents before it takes their disks for offline.
const settleTime = 3 * time.Second

// settle waits until a new leader knows which disks are online.
func (l *leader) settle(ctx context.Context) error {
	late := time.After(time.Until(l.registry.began.Add(settleTime)))
	for {
		changed, all := l.registry.changes.next(), true
		for _, disk := range l.disks() {
			s := l.registry.status(disk.Name)
			all = all && (s.contact != nil || (s.reported && s.trouble != registering))
		}
		if all {
			return nil
		}
		select {
		case <-changed:
		case <-late:
			return nil
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

// describeOffline says what a migration waits for.
func (l *leader) describeOffline(name string) string {
	disk := l.disk(name)
	if disk == nil {
		return fmt.Sprintf("disk %s is not registered", name)
	} else if disk.Host != "" {
		name += " on host " + disk.Host
	}
	return fmt.Sprintf("disk %s is offline: %s", name, cmp.Or(l.registry.status(disk.Name).trouble, "it is coming back"))
}

const (
	registering = "it is being registered"
	maxDisks    = 100_000
	maxLabel    = 255
	maxSlots    = 1 << 20
)

func (c control) Heartbeat(ctx context.Context, request *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	l := c.node.leader.Load()
	if l == nil {
		return nil, errNoLeader
	}
	response := &linkv1.HeartbeatResponse{Term: l.term, Refused: map[string]string{}}
	if request.Term > l.term {
		// Had the agent's term been this cluster's, no quorum would follow us now.
		if err := l.node.await(func() raft.Future { return l.node.raft.Barrier(0) }); err != nil || l.node.raft.CurrentTerm() != l.term {
			return nil, errNoLeader
		}
		response.NewCluster = true
	}
	caller := link.CallerOf(ctx)
	from := link.Endpoint{Address: request.Address, Credential: caller.Name}
	if host, port, err := net.SplitHostPort(from.Address); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		from.Address = net.JoinHostPort(caller.Host, port)
	}
	accepted, fresh := l.judge(request, from, response.Refused)
	for batch := range slices.Chunk(fresh, 50) {
		if _, err := l.commit(&statev1.Command{Kind: &statev1.Command_Register{Register: &statev1.Register{Disks: batch}}}); err != nil {
			return nil, err
		}
	}
	for _, report := range accepted {
		l.registry.update(report, "", func(old *contact) *contact {
			if old != nil && old.session == request.Session && old.endpoint == from {
				return old
			}
			fresh := &contact{endpoint: from, agent: l.node.config.Agent(from), session: request.Session, key: request.Key, protocol: request.Protocol}
			fresh.ctx, fresh.end = context.WithCancel(l.ctx)
			return fresh
		})
	}
	return response, nil
}

// judge returns the reports of the disks that are online, and the records that have to be stored for them.
func (l *leader) judge(request *linkv1.HeartbeatRequest, from link.Endpoint, refused map[string]string) (accepted []*linkv1.DiskReport, fresh []*statev1.Disk) {
	l.machine.View(func(state *statev1.State) {
		var owners map[string]string
		ownerOf := func(id string) string {
			if owners == nil {
				owners = map[string]string{}
				for name, disk := range state.Disks {
					owners[disk.Id] = name
				}
			}
			return owners[id]
		}
		for _, report := range request.Disks {
			known := state.Disks[report.Name]
			// These say nothing about the disk that has the name, so they leave its status alone.
			if err := l.checkStanding(report, known, request.Session, from, len(state.Disks)+len(fresh)); err != nil {
				refused[report.Name] = err.Error()
				continue
			}
			if err := checkIdentity(report, known, ownerOf); err != nil {
				refused[report.Name] = err.Error()
			}
			if trouble := cmp.Or(report.Trouble, refused[report.Name]); trouble != "" || !report.Claimed {
				if known != nil || l.node.embedded {
					l.registry.update(report, cmp.Or(trouble, registering), nil)
				}
				continue
			}
			record := &statev1.Disk{
				Name: report.Name, Id: report.Id, Credential: from.Credential, Path: report.Path, Host: report.Host, Rack: report.Rack,
				Slots: report.Slots, Bandwidth: report.Bandwidth, Capacity: report.Capacity,
			}
			if known != nil {
				record.SetSlots, record.SetBandwidth = known.SetSlots, known.SetBandwidth
			}
			if accepted = append(accepted, report); !proto.Equal(record, known) {
				fresh = append(fresh, proto.CloneOf(record))
			}
		}
	})
	return accepted, fresh
}

// checkStanding fails unless this agent may speak for a disk of this name.
func (l *leader) checkStanding(report *linkv1.DiskReport, known *statev1.Disk, session string, from link.Endpoint, disks int) error {
	for _, label := range []string{report.Name, report.Id, report.Host, report.Rack} {
		if len(label) > maxLabel || strings.ContainsFunc(label, unicode.IsControl) {
			return fmt.Errorf("a disk's name, host and rack have at most %d bytes and no control characters", maxLabel)
		}
	}
	status := l.registry.status(report.Name)
	switch {
	case report.Name == "", len(report.Path) > 4096, report.Slots > maxSlots, report.Bandwidth < 0, report.Capacity < 0, report.Claimed && report.Id == "":
		return errors.New("its name, path, slots, bandwidth or capacity is out of range")
	case known == nil && disks >= maxDisks:
		return fmt.Errorf("a cluster has at most %d disks", maxDisks)
	case known != nil && known.Credential != from.Credential:
		return fmt.Errorf("a disk of this name belongs to the credential %q", known.Credential)
	case status.contact != nil && status.contact.session != session && status.contact.endpoint != from && time.Since(status.seen) < 3*link.HeartbeatInterval:
		return fmt.Errorf("the agent at %s is reporting a disk of this name", status.contact.endpoint.Address)
	}
	return nil
}

// checkIdentity fails unless what the agent found is the disk that the name stands for.
func checkIdentity(report *linkv1.DiskReport, known *statev1.Disk, ownerOf func(id string) string) error {
	remedy := fmt.Sprintf("if it is meant to be a new disk, run `droverctl disks forget %s`", report.Name)
	switch {
	case report.Trouble != "":
	case known != nil && report.Id == "":
		return fmt.Errorf("%q has no marker, so the disk is probably not mounted; %s", report.Path, remedy)
	case known != nil && report.Id == known.Id && report.Hollow:
		return fmt.Errorf("%q holds only a copy of the disk's marker, so the disk is probably not mounted; %s", report.Path, remedy)
	case report.Id == known.GetId():
	case ownerOf(report.Id) != "":
		return fmt.Errorf("%q is the disk known as %s: two disks are swapped, or one is listed twice", report.Path, ownerOf(report.Id))
	case known != nil:
		return fmt.Errorf("%q is another disk than the one registered under this name; %s", report.Path, remedy)
	}
	return nil
}
