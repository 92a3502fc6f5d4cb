package orchestrator

import (
	"context"
	"errors"
	"time"

	"connectrpc.com/connect"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/plan/preview"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// control implements the routes that the leader answers.
type control struct{ node *Node }

// leading answers a request as the leader. If the term ends first, the caller is told to try again.
func leading[T any](ctx context.Context, c control, answer func(context.Context, *leader) (T, error)) (T, error) {
	var none T
	l := c.node.leader.Load()
	if l == nil {
		return none, errNoLeader
	}
	ctx, cancel := l.bound(ctx)
	defer cancel()
	result, err := answer(ctx, l)
	if err != nil && l.ctx.Err() != nil {
		return none, errNoLeader
	}
	return result, err
}

const maxRequestID = 128

// command is a change that the request's caller asks for.
func command(ctx context.Context, requestID, action string, args ...any) (*statev1.Command, error) {
	if len(requestID) > maxRequestID {
		return nil, invalidf("a request ID has at most %d bytes", maxRequestID)
	}
	return &statev1.Command{RequestId: requestID, Event: eventOf(link.CallerOf(ctx).Name, action, args...)}, nil
}

// ask commits an operator's command, and logs it.
func (l *leader) ask(c *statev1.Command) (uint64, error) {
	id, err := l.commit(c)
	if err == nil {
		l.node.config.Log.Info(c.Event.Action, "by", c.Event.Who, "migration", id)
	}
	return id, err
}

// queueState returns the unfinished migrations, the one among them with this goal, and the newest ID.
func (l *leader) queueState(fingerprint []byte) (unfinished []uint64, twin, lastID uint64) {
	l.machine.View(func(s *statev1.State) {
		for _, m := range s.Migrations {
			if machine.Unfinished(m) {
				unfinished = append(unfinished, m.Id)
			}
		}
		twin, lastID = machine.Twin(s, fingerprint).GetId(), s.LastId
	})
	return unfinished, twin, lastID
}

// draftAsked plans a goal for someone who waits for the answer.
func (l *leader) draftAsked(ctx context.Context, r *request, queued, keepRows bool) (*draft, error) {
	why := occasion{asked: true, queued: queued, keepRows: keepRows}
	d, err := l.draft(ctx, r, why)
	if queued && connect.CodeOf(err) == connect.CodeInvalidArgument {
		// A scan can miss an item that a running migration moves between two of its disks.
		return l.draft(ctx, r, why)
	}
	return d, err
}

func (c control) Plan(ctx context.Context, request *droverv1.PlanRequest) (*droverv1.PlanResponse, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.PlanResponse, error) {
		if err := errors.Join(checkOptions(request.Options), l.settle(ctx)); err != nil {
			return nil, err
		}
		fingerprint := l.pin(request.Goal)
		ahead, twin, lastID := l.queueState(fingerprint)
		if twin != 0 && request.FindUnfinished {
			return &droverv1.PlanResponse{Unfinished: l.describe(twin, 0)}, nil
		}
		r, err := l.check(request.Goal, request.Options)
		if err != nil {
			return nil, err
		}
		d, err := l.draftAsked(ctx, r, len(ahead) > 0, request.ListTarget)
		if err != nil {
			return nil, err
		}
		response := preview.Describe(d.disks, d.plan.Plan, request.ListTransfers)
		response.Problems = append(response.Problems, d.problems...)
		for _, waiting := range d.notes.Deferred {
			response.Problems = append(response.Problems, problemOf(string(waiting.Item), "it has to wait: "+l.describeOffline(waiting.Disk)))
		}
		for _, id := range ahead {
			response.Ahead = append(response.Ahead, l.describe(id, 0))
		}
		response.Target, d.target = d.target, nil
		if request.FindUnfinished && len(ahead) == 0 {
			d.key, d.lastID = string(fingerprint)+string(hashOf(request.Options)), lastID
			l.keepPreview(d)
		}
		return response, nil
	})
}

// keepPreview spares the Submit that follows a second scan, and frees the plan if none does.
func (l *leader) keepPreview(d *draft) {
	l.preview.Store(d)
	made := d.made
	time.AfterFunc(draftLife, func() {
		if kept := l.preview.Load(); kept != nil && kept.made.Equal(made) {
			l.preview.CompareAndSwap(kept, nil)
		}
	})
}

func (c control) Submit(ctx context.Context, request *droverv1.SubmitRequest) (*droverv1.Migration, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.Migration, error) {
		if id, seen := l.machine.Seen(request.RequestId); seen {
			return l.describe(id, 0), nil
		}
		cmd, err := command(ctx, request.RequestId, "submitted")
		if err = errors.Join(err, checkOptions(request.Options), l.settle(ctx)); err != nil {
			return nil, err
		}
		asked := &statev1.Migration{Fingerprint: l.pin(request.Goal), Options: request.Options}
		if ahead, twin, lastID := l.queueState(asked.Fingerprint); twin == 0 {
			if err := l.admit(ctx, request, asked, len(ahead) > 0, lastID); err != nil {
				return nil, err
			}
		}
		cmd.Kind = &statev1.Command_Submit{Submit: asked}
		id, err := l.ask(cmd)
		if err != nil {
			return nil, err
		}
		return l.describe(id, 0), nil
	})
}

// admit refuses a goal that cannot be planned, and stores one that can.
func (l *leader) admit(ctx context.Context, request *droverv1.SubmitRequest, asked *statev1.Migration, queued bool, lastID uint64) error {
	r, err := l.check(request.Goal, request.Options)
	if err != nil {
		return err
	}
	d := l.preview.Swap(nil)
	if d == nil || d.key != string(asked.Fingerprint)+string(hashOf(request.Options)) || d.lastID != lastID || time.Since(d.made) > draftLife {
		if d, err = l.draftAsked(ctx, r, queued, false); err != nil {
			return err
		}
	}
	asked.Summary, asked.Undoes, asked.Draining = r.summary(), r.undoes, r.goal.GetDrain().GetDisks()
	// After any other end, a stalled agent may still be at work, and only a scan behind a new fence will do.
	if asked.GoalBlob, err = l.upload(&statev1.Goal{Goal: r.goal, Made: r.made, Kept: r.kept}); err == nil && !queued && (lastID == 0 || l.describe(lastID, 0).State == "done") {
		l.submitted.Store(&submission{draft: d, goalBlob: asked.GoalBlob, id: lastID + 1})
	}
	return err
}

var steered = map[droverv1.SteerRequest_Action]string{
	droverv1.SteerRequest_ACTION_PAUSE:  "paused",
	droverv1.SteerRequest_ACTION_RESUME: "resumed",
	droverv1.SteerRequest_ACTION_CANCEL: "cancelled",
}

func (c control) Steer(ctx context.Context, request *droverv1.SteerRequest) (*droverv1.Migration, error) {
	return leading(ctx, c, func(ctx context.Context, l *leader) (*droverv1.Migration, error) {
		cmd, err := command(ctx, request.RequestId, "%s", steered[request.Action])
		if err != nil {
			return nil, err
		} else if cmd.Event.Action == "" {
			return nil, invalidf("the request has no action")
		}
		cmd.Migration, cmd.Kind = request.Id, &statev1.Command_Steer{Steer: request.Action}
		id, err := l.ask(cmd)
		if err != nil {
			return nil, err
		}
		err = l.until(ctx, func(s *statev1.State) bool {
			m := machine.Find(s, id)
			return m == nil || (!m.Cancelling && m.Paused == m.Halted)
		})
		return l.describe(id, 0), err
	})
}
