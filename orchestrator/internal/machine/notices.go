package machine

import "github.com/drover/drover/orchestrator/internal/statev1"

// OwedNotice returns the oldest migration whose end has not been told yet, or nil.
func OwedNotice(state *statev1.State) *statev1.Migration {
	return first(state, func(m *statev1.Migration) bool { return m.EndNoticeDue })
}

func (m *Machine) noticed(id uint64, kind statev1.Noticed_Kind) error {
	migration := Find(m.state, id)
	if migration == nil {
		return ErrVoid
	}

	if kind == statev1.Noticed_KIND_END {
		migration.EndNoticeDue = false
	} else {
		migration.StallNoticed = kind == statev1.Noticed_KIND_STALL
	}
	return nil
}
