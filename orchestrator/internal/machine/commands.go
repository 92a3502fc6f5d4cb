package machine

import (
	"slices"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func (m *Machine) apply(c *statev1.Command) (migration uint64, err error) {
	switch kind := c.Kind.(type) {
	case *statev1.Command_Chunk:
		if int(kind.Chunk.Index) != len(m.blobs[kind.Chunk.Blob]) {
			return 0, ErrVoid
		}
		m.blobs[kind.Chunk.Blob] = append(m.blobs[kind.Chunk.Blob], kind.Chunk.Data)
		return 0, nil
	case *statev1.Command_Upgrade:
		m.state.Format = max(m.state.Format, kind.Upgrade)
		return 0, nil
	case *statev1.Command_Register:
		return 0, m.register(kind.Register.Disks)
	case *statev1.Command_SetDisk:
		return 0, m.setDisk(kind.SetDisk, c.Event)
	case *statev1.Command_ForgetDisk:
		if m.state.Disks[kind.ForgetDisk] == nil {
			return 0, refuse(ErrNotFound, "no disk is named %q", kind.ForgetDisk)
		}
		delete(m.state.Disks, kind.ForgetDisk)
		m.replanHead(c.Event)
		return 0, nil
	case *statev1.Command_Submit:
		return m.submit(kind.Submit, c.Event)
	case *statev1.Command_Steer:
		return m.steer(c.Migration, kind.Steer, c.Event)
	}
	// The rest are the leader's reports on the migration that it is driving.
	head := Head(m.state)
	if head == nil || head.Id != c.Migration {
		return 0, ErrVoid
	}
	return head.Id, m.report(head, c)
}

func (m *Machine) report(head *statev1.Migration, c *statev1.Command) error {
	switch kind := c.Kind.(type) {
	case *statev1.Command_Halted:
		if !head.Paused || head.Revision != kind.Halted {
			return ErrVoid
		}
		head.Halted = true
	case *statev1.Command_Planned:
		return m.planned(head, kind.Planned)
	case *statev1.Command_Progress:
		return m.progress(head, kind.Progress)
	case *statev1.Command_Stock:
		return m.stock(head, kind.Stock)
	case *statev1.Command_Replan:
		if int(kind.Replan.Pass) != len(head.Plans) {
			return ErrVoid
		} else if kind.Replan.Repeat {
			head.Repeats++
		}
		replan(head)
	case *statev1.Command_Finish:
		if !kind.Finish.Cancelled && (head.Paused || head.Cancelling) {
			return ErrVoid
		}
		m.finish(head, kind.Finish.Cancelled, c.Event)
	default:
		return ErrVoid
	}
	return nil
}

func (m *Machine) register(disks []*statev1.Disk) error {
	owners := make(map[string]string, len(m.state.Disks))
	for name, disk := range m.state.Disks {
		owners[disk.Id] = name
	}
	for _, disk := range disks {
		old := m.state.Disks[disk.Name]
		if name, taken := owners[disk.Id]; (taken && name != disk.Name) || (old != nil && (old.Id != disk.Id || old.Credential != disk.Credential)) {
			return refuse(ErrState, "disk %q is registered already, in another way", disk.Name)
		}
		owners[disk.Id] = disk.Name
	}
	for _, disk := range disks {
		if old := m.state.Disks[disk.Name]; old != nil {
			disk.SetSlots, disk.SetBandwidth = old.SetSlots, old.SetBandwidth
			if Slots(old) != Slots(disk) || Bandwidth(old) != Bandwidth(disk) || old.Capacity != disk.Capacity {
				m.replanHead(nil)
			}
		}
		m.state.Disks[disk.Name] = disk
	}
	return nil
}

// Slots is the number in force: the operator's, or else the table's.
func Slots(d *statev1.Disk) uint32 {
	if d != nil && d.SetSlots != nil {
		return *d.SetSlots
	}
	return max(d.GetSlots(), 1)
}

// Bandwidth is the rate in force, as for [Slots].
func Bandwidth(d *statev1.Disk) int64 {
	if d != nil && d.SetBandwidth != nil {
		return *d.SetBandwidth
	}
	return d.GetBandwidth()
}

func (m *Machine) setDisk(request *droverv1.SetDiskRequest, event *droverv1.Event) error {
	disk := m.state.Disks[request.Name]
	if disk == nil {
		return refuse(ErrNotFound, "no disk is named %q", request.Name)
	}
	slots, bandwidth := Slots(disk), Bandwidth(disk)
	if request.UseTable {
		disk.SetSlots, disk.SetBandwidth = nil, nil
	}
	if request.Slots != nil {
		disk.SetSlots = request.Slots
	}
	if request.Bandwidth != nil {
		disk.SetBandwidth = request.Bandwidth
	}
	if slots != Slots(disk) || bandwidth != Bandwidth(disk) {
		m.replanHead(event)
	}
	return nil
}

func (m *Machine) replanHead(event *droverv1.Event) {
	if head := Head(m.state); head != nil && !head.Cancelling {
		record(head, event)
		replan(head)
	}
}

func replan(m *statev1.Migration) {
	m.Active = false
	m.Revision++
}

// record keeps the submission and the latest events.
func record(m *statev1.Migration, event *droverv1.Event) {
	if event == nil {
		return
	} else if m.Events = append(m.Events, event); len(m.Events) > maxEvents {
		m.Events = slices.Delete(m.Events, 1, 2)
	}
}

func (m *Machine) submit(asked *statev1.Migration, event *droverv1.Event) (uint64, error) {
	if twin := Twin(m.state, asked.Fingerprint); twin != nil {
		m.dropBlobs(asked.GoalBlob)
		if !proto.Equal(twin.Options, asked.Options) {
			twin.Options = asked.Options
			replan(twin)
		}
		record(twin, event)
		resume(twin)
		return twin.Id, nil
	}
	waiting := 0
	for _, other := range m.state.Migrations {
		if Unfinished(other) {
			waiting++
		}
	}
	if waiting >= maxQueue {
		return 0, refuse(ErrState, "%d migrations are queued already", maxQueue)
	} else if m.blobs[asked.GoalBlob] == nil {
		return 0, ErrVoid
	}
	m.state.LastId++
	asked.Id = m.state.LastId
	record(asked, event)
	m.state.Migrations = append(m.state.Migrations, asked)
	return asked.Id, nil
}

func resume(m *statev1.Migration) {
	if m.Paused {
		m.Paused, m.Halted = false, false
		m.Revision++
	}
}

func (m *Machine) steer(id uint64, action droverv1.SteerRequest_Action, event *droverv1.Event) (uint64, error) {
	head := Head(m.state)
	target := head
	if id != 0 {
		target = Find(m.state, id)
	}
	cancel := action == droverv1.SteerRequest_ACTION_CANCEL
	switch {
	case target == nil && id == 0:
		return 0, refuse(ErrState, "no migration is unfinished")
	case target == nil:
		return 0, refuse(ErrNotFound, "there is no migration %d", id)
	case cancel && (target.Cancelling || target.Outcome == statev1.Migration_OUTCOME_CANCELLED):
		return target.Id, nil
	case !Unfinished(target) || target.Cancelling:
		return 0, refuse(ErrState, "migration %d has ended", target.Id)
	}
	record(target, event)
	switch {
	case cancel && target != head:
		m.finish(target, true, nil)
	case cancel:
		target.Cancelling, target.Paused, target.Halted = true, false, false
		target.Revision++
	case action == droverv1.SteerRequest_ACTION_RESUME:
		resume(target)
	case !target.Paused:
		// No agent works on a queued migration, so none has to confirm.
		target.Paused, target.Halted = true, target != head
		target.Revision++
	}
	return target.Id, nil
}

func (m *Machine) finish(ended *statev1.Migration, cancelled bool, event *droverv1.Event) {
	switch {
	case cancelled:
		ended.Outcome = statev1.Migration_OUTCOME_CANCELLED
	case ended.ProblemCount > 0:
		ended.Outcome = statev1.Migration_OUTCOME_INCOMPLETE
	default:
		ended.Outcome = statev1.Migration_OUTCOME_DONE
	}
	record(ended, event)
	ended.Active, ended.Paused, ended.Halted, ended.Cancelling = false, false, false, false
	ended.Dossiers, ended.Settled, ended.Failed, ended.BytesStaged = nil, nil, nil, 0
	ended.Aliased = nil
	delete(m.listed, ended.Id)
	m.dropBlobs(ended.GoalBlob)
	for _, plan := range ended.Plans {
		m.dropBlobs(plan.NotesBlob)
	}
	m.trimHistory()
}

// trimHistory bounds what finished migrations keep. The newest that moved anything can always be undone.
func (m *Machine) trimHistory() {
	finished, undoable, size := 0, 0, 0
	for i := len(m.state.Migrations) - 1; i >= 0; i-- {
		old := m.state.Migrations[i]
		if Unfinished(old) {
			continue
		}
		for _, plan := range old.Plans {
			for _, chunk := range m.blobs[plan.PlanBlob] {
				size += len(chunk)
			}
		}
		if old.ItemsTotal > 0 {
			undoable++
		}
		finished++
		if undoable > maxUndoable || (undoable > 1 && size > maxUndoableSize) || finished > maxHistory {
			for _, plan := range old.Plans {
				m.dropBlobs(plan.PlanBlob)
			}
		}
		if finished > maxUndoable && len(old.Problems) > maxOldProblems {
			old.Problems = slices.Clone(old.Problems[:maxOldProblems])
		}
		if finished > maxHistory {
			m.state.Migrations = slices.Delete(m.state.Migrations, i, i+1)
		}
	}
}
