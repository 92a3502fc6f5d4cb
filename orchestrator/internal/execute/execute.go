// Package execute carries out one plan: transfers, deletes and folders.
//
// It reaches the rest of Drover only through the interfaces in this file, so its tests need no raft.
//
//   - run.go dispatches a plan, and states.go has the states that each move passes through.
//   - transfer.go makes the copies.
//   - deletion.go is the delete protocol, from top to bottom, and compare.go its rules for equal copies.
//   - stock.go finds what a pass has left half done, and tidy.go deals with directories.
package execute

import (
	"context"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/ledger"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

// Agents gives orders under one fence. Each call is one attempt at a job, and ends the job's attempts before it.
type Agents interface {
	NewJob() uint64
	Revoke(ctx context.Context, disk string, job uint64) error

	Transfer(ctx context.Context, from, to string, job uint64, grant *linkv1.Grant, request *linkv1.TransferRequest) ([]*linkv1.Arrival, error)
	Examine(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)
	Prove(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)
	Confirm(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)
	// Delete has the witness look at the survivors before anything is unlinked. If sent is set after an error, some copies may be gone.
	Delete(ctx context.Context, disk, witness string, job uint64, surplus, survivors []*linkv1.Claim) (faults map[uint32]*linkv1.Fault, sent bool, err error)
	SetAside(ctx context.Context, disk string, job uint64, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)
	Tidy(ctx context.Context, disk string, job uint64, request *linkv1.TidyRequest) (*linkv1.TidyResponse, error)
}

// Disks says which disks are there.
type Disks interface {
	// Record is nil for a disk that has been forgotten.
	Record(disk string) *statev1.Disk
	Online(disk string) bool
	// Since is when a disk last went online or offline, and Changed is closed when any next does.
	Since(disk string) time.Time
	Changed() <-chan struct{}
	DescribeOffline(disk string) string
}

// Journal commits what becomes of a migration's moves.
type Journal interface {
	CommitProgress(progress *statev1.Progress) error
	CommitProblems(pass int, problems []*droverv1.Problem) error
	CommitRemarks(pass int, remarks []*droverv1.Problem) error
	CommitStock(stock *statev1.Stock, unfinished *ledger.Ledger) error

	// Aliased reports whether two disks were caught showing the same files.
	Aliased(a, b string) bool
	// Differs reports whether an item's copies were last found to differ.
	Differs(item string) bool
}

// Announcer tells applications where items are.
type Announcer interface {
	HasListeners() bool
	Announce(ctx context.Context, placements []plans.Placement) error
}

// Settings are the operator's, and the leader's term.
type Settings struct {
	Term                        uint64
	TrustReplicas, StrictRounds bool
	// Limit caps every disk's bandwidth, unless it is 0.
	Limit int64
	// Grace is how long a run waits for an offline disk, and Patience how long an order is tried.
	Grace, Patience time.Duration
	// DeleteGrace lies between an announcement and its delete.
	DeleteGrace time.Duration
}

// Executor works on one migration under one fence.
type Executor struct {
	Agents    Agents
	Disks     Disks
	History   plans.History
	Journal   Journal
	Announcer Announcer
	Retrier   wait.Retrier
	Settings  Settings
	// Links holds the bandwidth of each host that has a limit.
	Links map[string]int64
	// SetbackFor is asked when a destination is full or damaged. Unless it or its answer is nil, the run ends.
	SetbackFor func(disk string, fault *linkv1.Fault) *statev1.Setback
	// TimeTransfer is told how long each attempt at a transfer took.
	TimeTransfer func(time.Duration)
}
