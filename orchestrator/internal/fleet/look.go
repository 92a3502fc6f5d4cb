package fleet

import (
	"context"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/problem"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// These calls change nothing, and so need no fence.

// Scan has a disk's agent list it, and calls each with every page.
func (f *Fleet) Scan(ctx context.Context, request *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error {
	to := f.state(request.Disk).contact
	if to == nil {
		return problem.Aborted("%s", f.DescribeOffline(request.Disk))
	}

	ctx, cancel := wait.Either(ctx, to.ctx)
	defer cancel()
	if err := to.agent.Scan(ctx, request, each); err != nil {
		return problem.Aborted("scan disk %s: %s", request.Disk, link.Message(err))
	}
	return nil
}

// Preflight asks a disk's agent what would stop some moves.
func (f *Fleet) Preflight(ctx context.Context, request *linkv1.PreflightRequest) (*linkv1.PreflightResponse, error) {
	to := f.state(request.Disk).contact
	if to == nil {
		return nil, problem.Aborted("%s", f.DescribeOffline(request.Disk))
	}

	ctx, cancel := wait.Either(ctx, to.ctx)
	defer cancel()
	response, err := to.agent.Preflight(ctx, request)
	if err != nil {
		return nil, problem.Aborted("look at disk %s: %s", request.Disk, link.Message(err))
	}
	return response, nil
}
