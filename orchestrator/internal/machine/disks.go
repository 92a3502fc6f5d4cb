package machine

import (
	"maps"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func (m *Machine) register(disks []*statev1.Disk) error {
	owners := make(map[string]string, len(m.state.Disks))
	for name, disk := range m.state.Disks {
		owners[disk.Id] = name
	}

	for _, disk := range disks {
		owner, owned := owners[disk.Id]
		old := m.state.Disks[disk.Name]

		hasOtherName := owned && owner != disk.Name
		nameIsTaken := old != nil && (old.Id != disk.Id || old.Credential != disk.Credential)
		if hasOtherName || nameIsTaken {
			return refuse(ErrState, "disk %q is registered already, in another way", disk.Name)
		}
		owners[disk.Id] = disk.Name
	}

	for _, disk := range disks {
		m.putDisk(disk)
	}
	return nil
}

// putDisk stores a record, and keeps the operator's settings.
func (m *Machine) putDisk(disk *statev1.Disk) {
	old := m.state.Disks[disk.Name]
	m.state.Disks[disk.Name] = disk
	if old == nil {
		return
	}

	disk.SetSlots = old.SetSlots
	disk.SetBandwidth = old.SetBandwidth
	disk.SetCordoned = old.SetCordoned
	if disk.Host == old.Host {
		disk.SetHostBandwidth = old.SetHostBandwidth
	}
	if limitsOf(old) != limitsOf(disk) {
		m.replanHead(nil)
	}
}

func (m *Machine) setDisk(request *droverv1.SetDiskRequest, event *droverv1.Event) error {
	disk := m.state.Disks[request.Name]
	if disk == nil {
		return refuse(ErrNotFound, "no disk is named %q", request.Name)
	}
	before := limitsOf(disk)
	linkChanged := m.setHostBandwidth(disk.Host, request)

	if request.UseTable {
		disk.SetSlots = nil
		disk.SetBandwidth = nil
		disk.SetCordoned = nil
		delete(m.state.Withheld, request.Name)
	}
	if request.Cordoned != nil {
		disk.SetCordoned = request.Cordoned
	}
	if request.Slots != nil {
		disk.SetSlots = request.Slots
	}
	if request.Bandwidth != nil {
		disk.SetBandwidth = request.Bandwidth
	}

	if linkChanged || limitsOf(disk) != before {
		m.replanHead(event)
	}
	return nil
}

// setHostBandwidth carries out the part of a request that concerns all disks of a host, and reports whether that changed their link.
func (m *Machine) setHostBandwidth(host string, request *droverv1.SetDiskRequest) bool {
	if request.HostBandwidth == nil && !request.UseTable {
		return false
	}

	before := statev1.HostBandwidths(m.state.Disks)[host]
	for _, disk := range m.state.Disks {
		if disk.Host == host {
			disk.SetHostBandwidth = request.HostBandwidth
		}
	}
	return statev1.HostBandwidths(m.state.Disks)[host] != before
}

func (m *Machine) forgetDisk(name string, event *droverv1.Event) error {
	if m.state.Disks[name] == nil {
		return refuse(ErrNotFound, "no disk is named %q", name)
	}

	delete(m.state.Disks, name)
	delete(m.state.Withheld, name)
	m.replanHead(event)
	return nil
}

// limits are what a plan depends on.
type limits struct {
	slots               uint32
	bandwidth, capacity int64
	link                int64
	closed              bool
}

func limitsOf(disk *statev1.Disk) limits {
	return limits{
		slots:     disk.SlotsInForce(),
		bandwidth: disk.BandwidthInForce(0),
		capacity:  disk.Capacity,
		link:      disk.Rules.GetHostBandwidth(),
		closed:    disk.CordonedInForce() || disk.Rules.GetReadOnly(),
	}
}

// Withheld returns, by disk, the space that deletes have not given back. The machine never changes the values in place.
func (m *Machine) Withheld() (withheld map[string]*statev1.Withheld) {
	m.View(func(s *statev1.State) { withheld = maps.Clone(s.Withheld) })
	return withheld
}

func (m *Machine) noteWithheld(withheld map[string]*statev1.Withheld) {
	if len(withheld) > 0 && m.state.Withheld == nil {
		m.state.Withheld = map[string]*statev1.Withheld{}
	}
	maps.Copy(m.state.Withheld, withheld)
}
