package orchestrator

import (
	"context"
	"fmt"
	"slices"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

const (
	maxStatusWait = 30 * time.Second
	maxWaits      = 50
)

func (c control) Status(ctx context.Context, request *droverv1.StatusRequest) (*droverv1.StatusResponse, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.StatusResponse, error) {
		var ids []uint64
		if request.Id != 0 && request.WaitMillis > 0 {
			waiting, cancel := context.WithTimeout(ctx, min(time.Duration(request.WaitMillis)*time.Millisecond, maxStatusWait))
			defer cancel()
			_ = l.until(waiting, func(s *statev1.State) bool { // running out of time is an answer too
				m := machine.Find(s, request.Id)
				return m == nil || !machine.Unfinished(m)
			})
		}
		l.machine.View(func(s *statev1.State) {
			for _, m := range s.Migrations {
				if request.Id == 0 || m.Id == request.Id {
					ids = append(ids, m.Id)
				}
			}
		})
		if request.Id != 0 && len(ids) == 0 {
			return nil, connect.NewError(connect.CodeNotFound, fmt.Errorf("there is no migration %d", request.Id))
		}
		response := &droverv1.StatusResponse{}
		for _, id := range ids {
			response.Migrations = append(response.Migrations, l.describe(id, int(request.MaxProblems)))
		}
		return response, ctx.Err()
	})
}

// The states of a migration, as the API names them.
var states = []string{"planning", "running", "paused", "done", "incomplete", "cancelled"}

func stateOf(m *statev1.Migration) string {
	switch {
	case m.Outcome == statev1.Migration_OUTCOME_DONE:
		return "done"
	case m.Outcome == statev1.Migration_OUTCOME_INCOMPLETE:
		return "incomplete"
	case m.Outcome == statev1.Migration_OUTCOME_CANCELLED:
		return "cancelled"
	case m.Halted:
		return "paused"
	case m.Active:
		return "running"
	}
	return "planning"
}

// describe shares events and problems with the machine, which never changes them in place.
func (l *leader) describe(id uint64, maxProblems int) *droverv1.Migration {
	d := &droverv1.Migration{Id: id}
	var head uint64
	l.machine.View(func(s *statev1.State) {
		m := machine.Find(s, id)
		if m == nil {
			return
		}
		d = &droverv1.Migration{
			Id: id, State: stateOf(m), Summary: m.Summary, Undoes: m.Undoes, Rounds: m.Rounds, LowerBound: m.LowerBound, Bottleneck: m.Bottleneck,
			ItemsMoved: m.ItemsMoved, ItemsTotal: m.ItemsTotal, BytesMoved: m.BytesPlaced + m.BytesStaged, BytesTotal: m.BytesTotal,
			ProblemCount: m.ProblemCount, Problems: slices.Clone(m.Problems[:min(maxProblems, len(m.Problems))]), Events: slices.Clone(m.Events),
		}
		if machine.Unfinished(m) {
			head = machine.Head(s).Id
		}
	})
	if head != 0 && head != id {
		d.Waiting = []*droverv1.Wait{{Reason: fmt.Sprintf("it is queued behind migration %d", head)}}
	} else if s := l.stint.Load(); head == id && s != nil && s.id == id {
		s.addOutlook(d)
	}
	return d
}

func (s *stint) addOutlook(d *droverv1.Migration) {
	if r := s.run.Load(); r != nil {
		if o := r.outlook.Load(); o != nil {
			d.Round, d.BytesPerSecond, d.SecondsLeft, d.Busiest = uint32(o.round), o.rate, o.left, o.bottleneck
			d.Waiting = append(d.Waiting, o.waits...)
		}
	}
	for _, a := range s.announcers {
		if trouble := a.currentTrouble(); trouble != "" {
			d.Waiting = append(d.Waiting, &droverv1.Wait{Reason: trouble})
		}
	}
	said := map[string]bool{}
	d.Waiting = slices.DeleteFunc(append(d.Waiting, s.currentWaits()...), func(w *droverv1.Wait) bool {
		repeated := said[w.Reason] || len(said) >= maxWaits
		said[w.Reason] = true
		return repeated
	})
}
