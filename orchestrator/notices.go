package orchestrator

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// A notice is sent first and recorded after, so a leader that falls between the two has it sent again.

const (
	// noticeProblems bounds the problems in a notice.
	noticeProblems = 1000
	stallPoll      = 250 * time.Millisecond
)

// AwaitNotices returns once the end of each migration has been told, or ctx has ended.
func (n *Node) AwaitNotices(ctx context.Context) {
	if n.config.Notify == nil {
		return
	}

	// A notice that cannot be recorded as sent would be waited for for ever.
	ctx, cancel := wait.Either(ctx, n.consensus.Writable())
	defer cancel()
	_ = n.machine.Until(ctx, func(s *statev1.State) bool { return machine.OwedNotice(s) == nil }) // what is left stays due
}

// sendNotices runs beside the driver, which never waits for it.
func (l *leader) sendNotices() {
	var watch stallWatch
	for {
		changed, _ := l.machine.Changed()
		l.noticeEnd()
		l.noticeStall(&watch)

		select {
		case <-changed:
		case <-time.After(stallPoll):
		case <-l.ctx.Done():
			return
		}
	}
}

func (l *leader) noticeEnd() {
	var id uint64
	l.machine.View(func(s *statev1.State) { id = machine.OwedNotice(s).GetId() })
	if id != 0 {
		l.notify(l.describe(id, noticeProblems), statev1.Noticed_KIND_END)
	}
}

func (l *leader) notify(m *droverv1.Migration, kind statev1.Noticed_Kind) {
	err := l.node.config.Notify(l.ctx, m)
	if l.ctx.Err() != nil {
		return
	}
	if err != nil {
		l.node.config.Log.Error("the notice was not delivered", "migration", m.Id, "error", err)
	}

	// A commit fails only with the term, whose end is near then.
	if l.journal.Migration(m.Id).CommitNoticed(kind) != nil {
		_ = link.Sleep(l.ctx, time.Second) // the loop checks the context
	}
}

// stallWatch follows the migration whose turn it is.
type stallWatch struct {
	migration uint64
	// waitingSince is zero while nothing holds it up, and moved is its progress when last something did.
	waitingSince time.Time
	moved        int64
}

// noticeStall tells once of a wait that lasts. Another notice can follow only after work has gone on.
func (l *leader) noticeStall(watch *stallWatch) {
	var id uint64
	var noticed bool
	l.machine.View(func(s *statev1.State) {
		id = machine.Head(s).GetId()
		noticed = machine.Head(s).GetStallNoticed()
	})
	if id == 0 {
		return
	}

	m := l.describe(id, 0)
	moved := m.BytesMoved + m.ItemsMoved
	if watch.migration != id {
		*watch = stallWatch{migration: id, moved: moved}
	}

	if !slices.ContainsFunc(m.Waiting, func(w *droverv1.Wait) bool { return !w.Passing }) {
		watch.waitingSince = time.Time{}
		if noticed && moved > watch.moved {
			_ = l.journal.Migration(id).CommitNoticed(statev1.Noticed_KIND_STALL_OVER) // the next look tries again
		}
		return
	}

	watch.moved = moved
	if watch.waitingSince.IsZero() {
		watch.waitingSince = time.Now()
	}
	if !noticed && time.Since(watch.waitingSince) >= cmp.Or(l.node.config.NotifyAfter, l.node.config.Grace) {
		l.notify(l.describe(id, noticeProblems), statev1.Noticed_KIND_STALL)
	}
}
