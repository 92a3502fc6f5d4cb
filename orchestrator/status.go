package orchestrator

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/plan/timetable"
	"github.com/drover/drover/orchestrator/internal/drive"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

const (
	maxStatusWait = 30 * time.Second
	maxWaits      = 50
)

func (c control) Status(ctx context.Context, request *droverv1.StatusRequest) (*droverv1.StatusResponse, error) {
	return leading(ctx, c, request, (*leader).status)
}

func (l *leader) status(ctx context.Context, request *droverv1.StatusRequest) (*droverv1.StatusResponse, error) {
	if request.Id != 0 && request.WaitMillis > 0 {
		l.awaitEnd(ctx, request.Id, min(time.Duration(request.WaitMillis)*time.Millisecond, maxStatusWait))
	}

	var ids []uint64
	l.machine.View(func(s *statev1.State) {
		for _, m := range s.Migrations {
			if request.Id == 0 || m.Id == request.Id {
				ids = append(ids, m.Id)
			}
		}
	})
	if request.Id != 0 && len(ids) == 0 {
		return nil, problem.NotFound("there is no migration %d", request.Id)
	}

	response := &droverv1.StatusResponse{}
	for _, id := range ids {
		response.Migrations = append(response.Migrations, l.describe(id, int(request.MaxProblems)))
	}
	return response, ctx.Err()
}

func (l *leader) awaitEnd(ctx context.Context, id uint64, longest time.Duration) {
	ctx, cancel := context.WithTimeout(ctx, longest)
	defer cancel()

	// Running out of time is an answer too.
	_ = l.machine.Until(ctx, func(s *statev1.State) bool {
		m := machine.Find(s, id)
		return m == nil || !machine.Unfinished(m)
	})
}

// stateNames are the states of a migration, as the API names them.
var stateNames = []string{"planning", "running", "paused", "done", "incomplete", "cancelled"}

func stateName(m *statev1.Migration) string {
	switch machine.StateOf(m) {
	case machine.Done:
		return "done"
	case machine.Incomplete:
		return "incomplete"
	case machine.Cancelled:
		return "cancelled"
	case machine.Paused:
		return "paused"
	}

	if m.Active {
		return "running"
	}
	return "planning"
}

// describe returns a migration as the API shows it.
func (l *leader) describe(id uint64, maxProblems int) *droverv1.Migration {
	d := &droverv1.Migration{Id: id}
	var head uint64
	var reason string
	l.machine.View(func(s *statev1.State) {
		m := machine.Find(s, id)
		if m == nil {
			return
		}

		d = describeStored(m, maxProblems)
		if machine.Unfinished(m) {
			head = machine.Head(s).Id
			reason = whyQueued(s, m)
		}
	})

	switch head {
	case 0:
	case id:
		addActivity(d, l.driver.Activity(id), l.machine.Draining())
		if d.Gentle && d.State != "paused" {
			d.Yielding = l.fleet.Yielding()
		}
	default:
		d.QueuedBehind = head
		d.Waiting = []*droverv1.Wait{{Reason: reason}}
	}
	return d
}

// whyQueued says what a migration waits behind, and how to get it past that.
func whyQueued(s *statev1.State, m *statev1.Migration) string {
	head := machine.Head(s)
	reason := fmt.Sprintf("it is queued behind migration %d (%s)", head.Id, head.Summary)

	limit, _ := timetable.Of(head.Options).At(time.Now())
	switch {
	case machine.StateOf(head) == machine.Cancelling:
		return reason + ", which is being cancelled"
	case machine.MustGiveWay(s) && machine.Queue(s)[1] == m.Id:
		return reason + ", which is giving way to it"
	case stateName(head) == "paused":
		reason += ", which is paused"
	case limit == timetable.Off:
		reason += ", which waits for its hours"
	}
	return fmt.Sprintf("%s; run its command again with --urgent to go first, or run `droverctl cancel %d`", reason, head.Id)
}

// describeStored shares events and problems with the machine, which never changes them in place.
func describeStored(m *statev1.Migration, maxProblems int) *droverv1.Migration {
	return &droverv1.Migration{
		Id:           m.Id,
		State:        stateName(m),
		Summary:      m.Summary,
		Urgent:       m.Urgency > 0,
		Gentle:       m.Options.GetGentle(),
		Undoes:       m.Undoes,
		Rounds:       m.Rounds,
		LowerBound:   m.LowerBound,
		Bottleneck:   m.Bottleneck,
		ItemsMoved:   m.ItemsMoved,
		ItemsTotal:   m.ItemsTotal,
		BytesMoved:   m.BytesPlaced + m.BytesStaged,
		BytesTotal:   m.BytesTotal,
		ProblemCount: m.ProblemCount,
		SkippedCount: m.SkippedCount,
		Problems:     slices.Clone(m.Problems[:min(maxProblems, len(m.Problems))]),
		Events:       slices.Clone(m.Events),
		Warnings:     warningsOf(m),
	}
}

func warningsOf(m *statev1.Migration) []string {
	warnings := slices.Clone(m.Warnings)
	for _, setback := range m.Setbacks {
		what := "filled up, so the rest was planned again"
		if setback.Closed {
			what = "failed, and was sent nothing more"
		}
		warnings = append(warnings, fmt.Sprintf("disk %s %s: %s", setback.Disk, what, setback.Reason))
	}
	return warnings
}

func addActivity(d *droverv1.Migration, activity drive.Activity, draining map[string]bool) {
	d.Phase = activity.Phase
	if forecast := activity.Forecast; forecast != nil {
		d.Round = uint32(forecast.Round)
		d.BytesPerSecond = forecast.BytesPerSecond
		d.SecondsLeft = forecast.SecondsLeft
		d.Busiest = forecast.Busiest
		d.Emptying = slices.DeleteFunc(slices.Clone(forecast.Emptying), func(e *droverv1.Emptying) bool { return !draining[e.Disk] })
	}

	said := map[string]bool{}
	for _, w := range activity.Waits {
		if !said[w.Reason] && len(d.Waiting) < maxWaits {
			said[w.Reason] = true
			d.Waiting = append(d.Waiting, w)
		}
	}
}
