package fleet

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

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// MaxSlots bounds a disk's slots.
const MaxSlots = 1 << 20

const (
	maxDisks = 100_000
	maxLabel = 255
	maxPath  = 4096
	// registerPage bounds the records in one log entry.
	registerPage = 50
)

// heartbeat is the work on one agent's report.
type heartbeat struct {
	fleet   *Fleet
	request *linkv1.HeartbeatRequest
	from    link.Endpoint

	// accepted are the disks that are online, and fresh the records that have to be stored for them.
	accepted []*linkv1.DiskReport
	fresh    []*statev1.Disk
	refused  map[string]string
}

// Heartbeat takes an agent's report, and returns the reason for each disk that it refuses.
func (f *Fleet) Heartbeat(caller link.Caller, request *linkv1.HeartbeatRequest) (refused map[string]string, err error) {
	h := &heartbeat{fleet: f, request: request, from: endpointOf(caller, request.Address), refused: map[string]string{}}
	f.config.Records.ViewDisks(func(records map[string]*statev1.Disk) {
		owners := sync.OnceValue(func() map[string]string { return namesByID(records) })
		for _, report := range request.Disks {
			h.judge(report, records, owners)
		}
	})

	for page := range slices.Chunk(h.fresh, registerPage) {
		if err := f.config.Records.Register(page); err != nil {
			return nil, err
		}
	}

	trouble := f.noteAgent(h.from, request)
	for _, report := range h.accepted {
		if trouble != "" {
			h.markOffline(report, trouble)
			continue
		}
		h.markOnline(report)
	}
	return h.refused, nil
}

// endpointOf completes the address of an agent that listens on all of its host's.
func endpointOf(caller link.Caller, address string) link.Endpoint {
	host, port, err := net.SplitHostPort(address)
	if err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		address = net.JoinHostPort(caller.Host, port)
	}
	return link.Endpoint{Address: address, Credential: caller.Name}
}

func namesByID(records map[string]*statev1.Disk) map[string]string {
	names := map[string]string{}
	for name, record := range records {
		names[record.MarkerID()] = name
	}
	return names
}

func (h *heartbeat) judge(report *linkv1.DiskReport, records map[string]*statev1.Disk, owners func() map[string]string) {
	known := records[report.Name]

	// This says nothing about the disk that has the name, so it leaves its state alone.
	if err := h.checkStanding(report, known, len(records)+len(h.fresh)); err != nil {
		h.refused[report.Name] = err.Error()
		return
	}

	if err := checkIdentity(report, known, owners); err != nil {
		h.refused[report.Name] = err.Error()
	}
	trouble := cmp.Or(report.Trouble, h.refused[report.Name])
	if trouble != "" || !report.Claimed {
		if known != nil || h.fleet.config.Embedded {
			h.markOffline(report, trouble)
		}
		return
	}

	h.accepted = append(h.accepted, report)
	record := h.recordOf(report, known)
	if !proto.Equal(record, known) {
		h.fresh = append(h.fresh, proto.CloneOf(record))
	}
}

func (h *heartbeat) recordOf(report *linkv1.DiskReport, known *statev1.Disk) *statev1.Disk {
	record := &statev1.Disk{
		Name:       report.Name,
		Id:         cmp.Or(known.GetId(), report.Id, report.Fingerprint),
		Credential: h.from.Credential,
		Path:       report.Path,
		Host:       report.Host,
		Rack:       report.Rack,
		Slots:      report.Slots,
		Bandwidth:  report.Bandwidth,
		Capacity:   report.Capacity,
		Rotates:    report.Rotates,
	}
	if report.Id != record.Id {
		record.Marker = report.Id
	}
	if proto.Size(report.Rules) > 0 {
		record.Rules = report.Rules
	}

	if known != nil {
		record.SetSlots = known.SetSlots
		record.SetBandwidth = known.SetBandwidth
		record.SetCordoned = known.SetCordoned
	}
	if known != nil && known.Host == record.Host {
		record.SetHostBandwidth = known.SetHostBandwidth
	}
	return record
}

// checkStanding fails unless this agent may speak for a disk of this name.
func (h *heartbeat) checkStanding(report *linkv1.DiskReport, known *statev1.Disk, disks int) error {
	if err := checkRanges(report); err != nil {
		return err
	}
	if known == nil && disks >= maxDisks {
		return fmt.Errorf("a cluster has at most %d disks", maxDisks)
	}
	if known != nil && known.Credential != h.from.Credential {
		return fmt.Errorf("a disk of this name belongs to the credential %q", known.Credential)
	}

	s := h.fleet.state(report.Name)
	isAnother := s.contact != nil && s.contact.session != h.request.Session && s.contact.endpoint != h.from
	if isAnother && time.Since(s.seen) < 3*link.HeartbeatInterval {
		return fmt.Errorf("the agent at %s is reporting a disk of this name", s.contact.endpoint.Address)
	}
	return nil
}

func checkRanges(report *linkv1.DiskReport) error {
	for _, label := range []string{report.Name, report.Id, report.Fingerprint, report.Host, report.Rack} {
		if len(label) > maxLabel || strings.ContainsFunc(label, unicode.IsControl) {
			return fmt.Errorf("a disk's name, host and rack have at most %d bytes and no control characters", maxLabel)
		}
	}

	nameless := report.Name == "" || (report.Claimed && report.Id == "" && report.Fingerprint == "")
	tooLong := max(len(report.Path), len(report.Rules.GetPool())) > maxPath
	if nameless || tooLong || report.Slots > MaxSlots || min(report.Bandwidth, report.Capacity, report.Rules.GetReserve(), report.Rules.GetHostBandwidth()) < 0 {
		return errors.New("its name, path, slots, bandwidth or capacity is out of range")
	}
	return nil
}

// checkIdentity fails unless what the agent found is the disk that the name stands for.
func checkIdentity(report *linkv1.DiskReport, known *statev1.Disk, owners func() map[string]string) error {
	remedy := fmt.Sprintf("if it is meant to be a new disk, run `droverctl disks forget %s`", report.Name)

	// A disk that was registered without a marker is known by its fingerprint, until it has one.
	unmarked := known != nil && known.Marker == "" && known.Id == report.Fingerprint

	switch {
	case report.Trouble != "", unmarked && owners()[report.Id] == "":
		return nil
	case known != nil && report.Id == "":
		return fmt.Errorf("%q has no marker, so the disk is probably not mounted; %s", report.Path, remedy)
	case known != nil && report.Id == known.MarkerID() && report.Hollow:
		return fmt.Errorf("%q holds only a copy of the disk's marker, so the disk is probably not mounted; %s", report.Path, remedy)
	case report.Id == known.MarkerID():
		return nil
	case owners()[report.Id] != "":
		return fmt.Errorf("%q is the disk known as %s: two disks are swapped, or one is listed twice", report.Path, owners()[report.Id])
	case known != nil:
		return fmt.Errorf("%q is another disk than the one registered under this name; %s", report.Path, remedy)
	}
	return nil
}

func (h *heartbeat) markOffline(report *linkv1.DiskReport, trouble string) {
	f := h.fleet
	f.mu.Lock()
	defer f.mu.Unlock()

	s := f.takeReport(report)
	s.registering = trouble == ""
	s.trouble = cmp.Or(trouble, "it is being registered")
	f.setContact(s, nil)
}

func (h *heartbeat) markOnline(report *linkv1.DiskReport) {
	f := h.fleet
	f.mu.Lock()
	defer f.mu.Unlock()

	s := f.takeReport(report)
	s.registering = false
	s.trouble = ""
	if s.contact != nil && s.contact.session == h.request.Session && s.contact.endpoint == h.from {
		return
	}

	ctx, end := context.WithCancel(f.ctx)
	f.setContact(s, &contact{
		endpoint: h.from,
		agent:    f.config.Dial(h.from),
		session:  h.request.Session,
		key:      h.request.Key,
		protocol: h.request.Protocol,
		ctx:      ctx,
		end:      end,
	})
}

// takeReport returns the state of the report's disk. The caller holds the lock.
func (f *Fleet) takeReport(report *linkv1.DiskReport) *diskState {
	s := f.disks[report.Name]
	if s == nil {
		s = &diskState{since: f.began}
		f.disks[report.Name] = s
		f.changes.Signal()
	}

	s.report = report
	s.seen = time.Now()
	return s
}
