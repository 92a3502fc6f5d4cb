package orchestrator

import (
	"context"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator/internal/journal"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/statev1"
)

// confirmTime is how long a revocation waits for every process to enforce it.
const confirmTime = 3 * time.Second

func (c control) Revoke(ctx context.Context, request *droverv1.RevokeRequest) (*droverv1.RevokeResponse, error) {
	return leading(ctx, c, request, (*leader).revoke)
}

func (l *leader) revoke(ctx context.Context, request *droverv1.RevokeRequest) (*droverv1.RevokeResponse, error) {
	now := time.Now().Unix()
	if !pki.ValidName(request.Name) {
		return nil, problem.Invalid("%q cannot be the name of a credential", request.Name)
	}
	if request.Now > now+int64(time.Hour.Seconds()) {
		return nil, problem.Invalid("the request's time is more than an hour ahead of the leader's")
	}
	if err := l.checkRevocable(ctx, request.Name); err != nil {
		return nil, err
	}

	_, err := l.commit(&statev1.Command{
		Event: journal.Event(link.CallerOf(ctx).Name, "revoked the credential "+request.Name),
		Kind:  &statev1.Command_Revoke{Revoke: &linkv1.Revocation{Name: request.Name, IssuedUntil: max(now, request.Now)}},
	})
	if err != nil {
		return nil, err
	}

	deadline := time.Now().Add(confirmTime)
	for {
		pending := l.unconfirmed(ctx, request.Name)
		if len(pending) == 0 || time.Now().After(deadline) {
			return &droverv1.RevokeResponse{Pending: pending}, nil
		}
		if err := link.Sleep(ctx, 100*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

// checkRevocable refuses what would lock out the caller or the cluster, and what an older process would ignore.
func (l *leader) checkRevocable(ctx context.Context, name string) error {
	if name == link.CallerOf(ctx).Name {
		return problem.Impossible("this request is made with the credential %q; issue another operator's, and revoke with that", name)
	}

	for _, server := range l.node.probeAll(ctx) {
		if server.probe.GetCredential() == name {
			return problem.Impossible("server %s runs with the credential %q; restart it with another, or remove it first", server.ID, name)
		}
	}

	if err := l.fleet.Settle(ctx); err != nil {
		return err
	}
	for _, agent := range l.fleet.Agents() {
		if agent.Outdated && agent.Credential != name {
			return problem.Impossible("an older Drover would ignore this; upgrade the agent at %s", agent.Address)
		}
	}
	return l.requireUpgrade(ctx)
}

// unconfirmed names the processes that are not known to enforce every revocation.
func (l *leader) unconfirmed(ctx context.Context, revoked string) (pending []string) {
	count := len(l.node.consensus.Identity().Revocations)

	for _, server := range l.node.probeAll(ctx) {
		if int(server.probe.GetRevocations()) < count {
			pending = append(pending, "server "+server.ID)
		}
	}
	for _, agent := range l.fleet.Agents() {
		if agent.Revocations < count && agent.Credential != revoked {
			pending = append(pending, "the agent at "+agent.Address)
		}
	}
	return pending
}
