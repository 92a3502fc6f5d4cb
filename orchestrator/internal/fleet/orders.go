package fleet

import (
	"context"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// Each of these makes one attempt at an order to one disk.

// Revoke ends the job's earlier attempts.
func (f *Fence) Revoke(ctx context.Context, disk string, job uint64) error {
	return f.send(ctx, disk, job, func(ctx context.Context, agent link.Agent, order *linkv1.Order) error {
		_, err := agent.Revoke(ctx, order)
		return err
	})
}

// Examine asks which version of each item the disk holds.
func (f *Fence) Examine(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return f.sendClaims(ctx, disk, job, request, link.Agent.Examine)
}

// Prove asks for a description of each copy, and for its digest if the request says so.
func (f *Fence) Prove(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return f.sendClaims(ctx, disk, job, request, link.Agent.Prove)
}

// Confirm asks whether each copy is durable and as its proof says.
func (f *Fence) Confirm(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return f.sendClaims(ctx, disk, job, request, link.Agent.Confirm)
}

// SetAside has each copy taken out of sight, but kept.
func (f *Fence) SetAside(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return f.sendClaims(ctx, disk, job, request, link.Agent.SetAside)
}

// Tidy has directories removed or finished, and staged data cleared.
func (f *Fence) Tidy(ctx context.Context, disk string, job uint64, request *linkv1.TidyRequest) (response *linkv1.TidyResponse, err error) {
	err = f.send(ctx, disk, job, func(ctx context.Context, agent link.Agent, order *linkv1.Order) (err error) {
		request.Order = order
		response, err = agent.Tidy(ctx, request)
		return err
	})
	return response, err
}

type claimsCall func(link.Agent, context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)

func (f *Fence) sendClaims(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest, call claimsCall) (response *linkv1.ClaimsResponse, err error) {
	err = f.send(ctx, disk, job, func(ctx context.Context, agent link.Agent, order *linkv1.Order) (err error) {
		request.Order = order
		response, err = call(agent, ctx, request)
		return err
	})
	return response, err
}

func (f *Fence) send(ctx context.Context, disk string, job uint64, call func(context.Context, link.Agent, *linkv1.Order) error) error {
	to, order, err := f.address(ctx, disk, job)
	if err != nil {
		return err
	}

	ctx, cancel := wait.Either(ctx, to.ctx)
	defer cancel()
	return atDisk(disk, call(ctx, to.agent, order))
}
