package orchestrator

import (
	"context"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

var steered = map[droverv1.SteerRequest_Action]string{
	droverv1.SteerRequest_ACTION_PAUSE:  "paused",
	droverv1.SteerRequest_ACTION_RESUME: "resumed",
	droverv1.SteerRequest_ACTION_CANCEL: "cancelled",

	droverv1.SteerRequest_ACTION_GENTLE_ON:  "switched gentle on",
	droverv1.SteerRequest_ACTION_GENTLE_OFF: "switched gentle off",
}

// Steer returns once a pause or cancellation has taken effect.
func (c control) Steer(ctx context.Context, request *droverv1.SteerRequest) (*droverv1.Migration, error) {
	return leading(ctx, c, request, (*leader).steer)
}

func (l *leader) steer(ctx context.Context, request *droverv1.SteerRequest) (*droverv1.Migration, error) {
	action, known := steered[request.Action]
	if !known {
		return nil, problem.Invalid("the request has no action")
	}
	command, err := newCommand(ctx, request, action)
	if err != nil {
		return nil, err
	}

	// An older server would take either for a pause.
	if request.Action == droverv1.SteerRequest_ACTION_GENTLE_ON || request.Action == droverv1.SteerRequest_ACTION_GENTLE_OFF {
		if err := l.requireUpgrade(ctx); err != nil {
			return nil, err
		}
	}

	command.Migration = request.Id
	command.Kind = &statev1.Command_Steer{Steer: request.Action}
	id, err := l.commit(command)
	if err != nil {
		return nil, err
	}

	err = l.machine.Until(ctx, func(s *statev1.State) bool {
		m := machine.Find(s, id)
		return m == nil || (machine.StateOf(m) != machine.Pausing && machine.StateOf(m) != machine.Cancelling)
	})
	return l.describe(id, 0), err
}
