package fleet

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// Record returns a copy of a disk's record, or nil.
func (f *Fleet) Record(name string) (record *statev1.Disk) {
	f.config.Records.ViewDisks(func(disks map[string]*statev1.Disk) {
		if disks[name] != nil {
			record = proto.CloneOf(disks[name])
		}
	})
	return record
}

// Records returns copies of the records of the disks that count, in order of name.
func (f *Fleet) Records() (records []*statev1.Disk) {
	f.config.Records.ViewDisks(func(disks map[string]*statev1.Disk) {
		for _, name := range slices.Sorted(maps.Keys(disks)) {
			records = append(records, proto.CloneOf(disks[name]))
		}
	})

	if !f.config.Embedded {
		return records
	}
	return slices.DeleteFunc(records, func(record *statev1.Disk) bool { return f.state(record.Name).report == nil })
}

// HostBandwidths returns the link of each host that has a limit.
func (f *Fleet) HostBandwidths() (rates map[string]int64) {
	f.config.Records.ViewDisks(func(disks map[string]*statev1.Disk) { rates = statev1.HostBandwidths(disks) })
	return rates
}

// Changed is closed when a disk next goes online or offline, or is first heard of.
func (f *Fleet) Changed() <-chan struct{} { return f.changes.Next() }

// Online reports whether a disk can take orders.
func (f *Fleet) Online(disk string) bool { return f.state(disk).contact != nil }

// Since is when a disk last went online or offline.
func (f *Fleet) Since(disk string) time.Time { return f.state(disk).since }

// Scanned is when this leader last scanned a disk, or zero.
func (f *Fleet) Scanned(disk string) time.Time { return f.state(disk).scanned }

// NoteScan records the space that a scan found a disk's items to take.
func (f *Fleet) NoteScan(disk string, used int64) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.disks[disk].used = used
	f.disks[disk].scanned = time.Now()
}

// Yielding names the disks on which gentle work is giving way to other programs.
func (f *Fleet) Yielding() (disks []string) {
	f.mu.Lock()
	defer f.mu.Unlock()

	for name, s := range f.disks {
		if s.contact != nil && s.report.GetYielding() {
			disks = append(disks, name)
		}
	}
	slices.Sort(disks)
	return disks
}

// DescribeOffline says what a migration waits for.
func (f *Fleet) DescribeOffline(name string) string {
	record := f.Record(name)
	if record == nil {
		return fmt.Sprintf("disk %s is not registered", name)
	}

	trouble := cmp.Or(f.state(name).trouble, "it is coming back")
	if record.Host == "" {
		return fmt.Sprintf("disk %s is offline: %s", name, trouble)
	}
	return fmt.Sprintf("disk %s on host %s is offline: %s", name, record.Host, trouble)
}

// Describe returns a disk as the API shows it, but for whether it is draining.
func (f *Fleet) Describe(record *statev1.Disk) *droverv1.Disk {
	s := f.state(record.Name)
	d := &droverv1.Disk{
		Name:      record.Name,
		Id:        record.MarkerID(),
		Path:      record.Path,
		Host:      record.Host,
		Rack:      record.Rack,
		Slots:     record.SlotsInForce(),
		Bandwidth: record.BandwidthInForce(0),
		Trouble:   s.trouble,
		Cordoned:  record.CordonedInForce(),
		ReadOnly:  record.Rules.GetReadOnly() || s.report.GetReadOnly(),
		Rotates:   record.Rotates,
	}

	if s.contact != nil {
		d.Online = true
		d.Agent = s.contact.endpoint.Address
		d.ActiveTransfers = s.report.Active
		d.Capacity = s.report.Total
		d.Used = s.report.Total - s.report.Free
	}

	// Under a cap, only a scan can say how much of it is used.
	if record.Capacity > 0 {
		d.Capacity = record.Capacity
		d.Used = s.used
	}
	return d
}

// CheckProtocol fails if a disk's agent is online, and so old that it would ignore a safety step.
func (f *Fleet) CheckProtocol(disk string) error { return f.state(disk).contact.checkProtocol() }

func (c *contact) checkProtocol() error {
	if c == nil || c.protocol >= link.Protocol {
		return nil
	}
	return problem.Unavailable(fmt.Errorf("an older Drover cannot move files safely; upgrade the agent at %s", c.endpoint.Address))
}
