package orchestrator

import (
	"context"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
)

func (c control) Heartbeat(ctx context.Context, request *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	return leading(ctx, c, request, (*leader).heartbeat)
}

func (l *leader) heartbeat(ctx context.Context, request *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	if err := l.checkIncarnation(request.Incarnation); err != nil {
		return nil, err
	}
	term := l.journal.Term

	// Had the agent's higher term been this cluster's, no quorum would follow us now.
	newCluster := request.Term > term
	if newCluster && l.node.consensus.Confirm(term) != nil {
		return nil, l.node.whyNoLeader()
	}

	refused, err := l.fleet.Heartbeat(link.CallerOf(ctx), request)
	if err != nil {
		return nil, err
	}
	return &linkv1.HeartbeatResponse{Term: term, Refused: refused, NewCluster: newCluster, Membership: l.node.membership()}, nil
}
