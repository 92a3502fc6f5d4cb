package machine

import (
	"maps"
	"testing"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

func TestHostBandwidthIsSetForAWholeHost(t *testing.T) {
	register := func(name, host string, rate int64) *statev1.Command {
		disk := &statev1.Disk{Name: name, Id: name, Host: host, Rules: &linkv1.DiskRules{HostBandwidth: rate}}
		return &statev1.Command{Kind: &statev1.Command_Register{Register: &statev1.Register{Disks: []*statev1.Disk{disk}}}}
	}
	set := func(request *droverv1.SetDiskRequest) *statev1.Command {
		return &statev1.Command{Kind: &statev1.Command_SetDisk{SetDisk: request}}
	}

	m := New()
	apply(t, m, migration(1)[1:3]...)
	apply(t, m, register("a", "one", 90), register("b", "one", 0), register("c", "two", 70))

	for i, step := range []struct {
		command *statev1.Command
		one     int64
		replans bool
	}{
		{set(&droverv1.SetDiskRequest{Name: "b", HostBandwidth: new(int64(20))}), 20, true},
		{register("b", "one", 0), 20, false},
		{&statev1.Command{Kind: &statev1.Command_ForgetDisk{ForgetDisk: "b"}}, 20, true},
		{register("d", "one", 0), 20, false},
		{set(&droverv1.SetDiskRequest{Name: "d", HostBandwidth: new(int64(0))}), 0, true},
		{set(&droverv1.SetDiskRequest{Name: "d", UseTable: true}), 90, true},
		{register("a", "one", 80), 80, true},
	} {
		before := Head(m.state).Revision
		apply(t, m, step.command)

		got := statev1.HostBandwidths(m.state.Disks)
		if replans := Head(m.state).Revision != before; replans != step.replans || !maps.Equal(got, map[string]int64{"one": step.one, "two": 70}) {
			t.Errorf("step %d: the links are %v, and the migration replans: %v", i, got, replans)
		}
	}
}
