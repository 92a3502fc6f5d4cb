package orchestrator

import (
	"context"

	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/journal"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// control implements the routes that the leader answers. Each group of them has a file.
type control struct{ node *Node }

// leading answers a request as the leader. If the term ends first, the caller is told to try again.
func leading[Request, Response any](ctx context.Context, c control, request Request, answer func(*leader, context.Context, Request) (*Response, error)) (*Response, error) {
	l := c.node.leader.Load()
	if l == nil {
		return nil, c.node.whyNoLeader()
	}

	ctx, cancel := wait.Either(ctx, l.ctx)
	defer cancel()
	response, err := answer(l, ctx, request)
	if err != nil && l.ctx.Err() != nil {
		return nil, c.node.whyNoLeader()
	}
	return response, err
}

const maxRequestID = 128

// change is a request that can be repeated safely if it has an ID.
type change interface {
	proto.Message
	GetRequestId() string
}

// newCommand begins a change that the request's caller asks for.
func newCommand(ctx context.Context, request change, action string) (*statev1.Command, error) {
	id := request.GetRequestId()
	if len(id) > maxRequestID {
		return nil, problem.Invalid("a request ID has at most %d bytes", maxRequestID)
	}

	command := &statev1.Command{RequestId: id, Event: journal.Event(link.CallerOf(ctx).Name, action)}
	if id != "" {
		// Requests of two kinds can have the same bytes.
		command.RequestHash = append(hashOf(request), proto.MessageName(request).Name()...)
	}
	return command, nil
}

// commit commits an operator's command, and logs it.
func (l *leader) commit(command *statev1.Command) (migration uint64, err error) {
	migration, err = l.journal.Commit(command)
	if err != nil {
		return 0, err
	}

	l.node.config.Log.Info(command.Event.Action, "by", command.Event.Who, "migration", migration)
	return migration, nil
}
