package drive

import (
	"context"
	"time"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// turn is all that decides what the leader should be doing. When it changes, the stint ends.
type turn struct {
	// migration is 0 while the queue is empty.
	migration, revision, restores uint64
	// state is Open, Pausing or Cancelling. A confirmed pause is the same turn.
	state machine.State
	mode  Mode
	// givesWay is set if another migration is to go first.
	givesWay bool
	gentle   bool
	// limit is what the timetable says until the given Unix time.
	limit, until int64
}

func (d *Driver) currentTurn() (t turn, options *droverv1.Options, changed <-chan struct{}) {
	changed, t.restores = d.config.Machine.Changed()

	d.config.Machine.View(func(s *statev1.State) {
		head := machine.Head(s)
		if head == nil {
			return
		}

		t.migration = head.Id
		t.revision = head.Revision
		t.state = machine.StateOf(head)
		t.givesWay = machine.MustGiveWay(s)
		t.gentle = head.Options.GetGentle()
		options = proto.CloneOf(head.Options)
	})

	// The mode may depend on the state, so it must not be the older of the two.
	t.mode, _ = d.config.Mode()

	if t.state == machine.Paused {
		t.state = machine.Pausing
	}

	if t.state != machine.Cancelling {
		limit, until := timetable.Of(options).At(time.Now())
		t.limit = limit
		t.until = until.Unix()
	}
	return t, options, changed
}

func (d *Driver) awaitNewTurn(ctx context.Context, old turn) {
	for {
		_, modeChanged := d.config.Mode()
		now, _, stateChanged := d.currentTurn()
		if now != old {
			return
		}

		// The wall clock can jump, so a timetable is looked at every minute at least.
		var due <-chan time.Time
		if now.until > 0 {
			due = time.After(min(time.Until(time.Unix(now.until, 0)), time.Minute))
		}

		select {
		case <-stateChanged:
		case <-modeChanged:
		case <-due:
		case <-ctx.Done():
			return
		}
	}
}
