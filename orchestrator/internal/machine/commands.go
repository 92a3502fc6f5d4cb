package machine

import (
	"cmp"

	"github.com/drover/drover/orchestrator/internal/statev1"
)

// apply carries out a command, and returns the migration that it concerned.
func (m *Machine) apply(c *statev1.Command) (migration uint64, err error) {
	switch kind := c.Kind.(type) {
	case *statev1.Command_Chunk:
		return 0, m.addChunk(kind.Chunk)
	case *statev1.Command_Upgrade:
		m.state.Format = max(m.state.Format, kind.Upgrade)
		return 0, nil
	case *statev1.Command_NameCluster:
		m.state.Cluster = cmp.Or(m.state.Cluster, kind.NameCluster)
		return 0, nil
	case *statev1.Command_Revoke:
		return 0, m.revoke(c)
	case *statev1.Command_Register:
		return 0, m.register(kind.Register.Disks)
	case *statev1.Command_SetDisk:
		return 0, m.setDisk(kind.SetDisk, c.Event)
	case *statev1.Command_ForgetDisk:
		return 0, m.forgetDisk(kind.ForgetDisk, c.Event)
	case *statev1.Command_Submit:
		return m.submit(kind.Submit, c.Event)
	case *statev1.Command_Steer:
		return m.steer(c.Migration, kind.Steer, c.Event)
	case *statev1.Command_Noticed:
		return c.Migration, m.noticed(c.Migration, kind.Noticed.Kind)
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
		return confirmPause(head, kind.Halted)
	case *statev1.Command_Planned:
		return m.planned(head, kind.Planned)
	case *statev1.Command_Progress:
		return m.progress(head, kind.Progress)
	case *statev1.Command_Stock:
		return m.stock(head, kind.Stock)
	case *statev1.Command_Replan:
		return endPass(head, kind.Replan)
	case *statev1.Command_GiveWay:
		return m.giveWay(head, kind.GiveWay, c.Event)
	case *statev1.Command_Finish:
		return m.finish(head, kind.Finish.Cancelled, c.Event)
	}
	return ErrVoid
}

func (m *Machine) addChunk(chunk *statev1.Chunk) error {
	if int(chunk.Index) != len(m.blobs[chunk.Blob]) {
		return ErrVoid
	}

	m.blobs[chunk.Blob] = append(m.blobs[chunk.Blob], chunk.Data)
	return nil
}
