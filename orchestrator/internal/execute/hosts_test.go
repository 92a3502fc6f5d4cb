package execute

import (
	"context"
	"testing"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// twoHosts has disk c on a host of its own, and checks what each grant says of that.
type twoHosts struct{ *world }

func (h twoHosts) Record(disk string) *statev1.Disk {
	record := h.world.Record(disk)
	if disk == "c" {
		record.Host = "far"
	}
	return record
}

func (h twoHosts) Transfer(ctx context.Context, from, to string, job uint64, grant *linkv1.Grant, request *linkv1.TransferRequest) ([]*linkv1.Arrival, error) {
	if grant.CrossesHosts != (to == "c") {
		h.t.Errorf("the transfer from %s to %s is said to cross hosts: %t", from, to, grant.CrossesHosts)
	}
	return h.world.Transfer(ctx, from, to, job, grant, request)
}

func TestGrantsSayWhichTransfersCrossHosts(t *testing.T) {
	inWorld(t, moveToBAndC, func(w *world) {
		e := w.executor()
		e.Agents = twoHosts{w}
		e.Disks = twoHosts{w}

		ctx, run := w.newRun(e)
		_, err := run.Dispatch(ctx)
		w.must(err)
		w.wantOn(itemName, "bc")
	})
}
