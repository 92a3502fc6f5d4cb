package drive

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/goal"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/orchestrator/internal/announce"
	"github.com/drover/drover/orchestrator/internal/draft"
	"github.com/drover/drover/orchestrator/internal/execute"
	"github.com/drover/drover/orchestrator/internal/fleet"
	"github.com/drover/drover/orchestrator/internal/journal"
	"github.com/drover/drover/orchestrator/internal/machine"
	"github.com/drover/drover/orchestrator/internal/plans"
	"github.com/drover/drover/orchestrator/internal/scan"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/planner"
)

const term = 7

// rig is a leader whose log is applied at once, without raft. The disks a and b each hold a replica of "f".
type rig struct {
	t      *testing.T
	config Config
	agent  *agent
}

// withRig runs a test on a fake clock, which begins at midnight.
func withRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, agent: &agent{holders: []int32{0, 1}}}
		state := machine.New()
		commits := &journal.Journal{Term: term, Log: directLog{state}, Machine: state, Count: func(*statev1.Progress) {}}
		disks := fleet.New(t.Context(), fleet.Config{Term: term, Records: commits, Dial: func(link.Endpoint) link.Agent { return r.agent }})
		logger := slog.New(slog.DiscardHandler)

		r.config = Config{
			Machine:      state,
			Journal:      commits,
			Fleet:        disks,
			Drafter:      draft.Drafter{Scanner: scanner{r.agent}, Agents: disks},
			Announcer:    announce.New(nil, logger),
			Log:          logger,
			Mode:         func() (Mode, <-chan struct{}) { return Moving, nil },
			CheckServers: func(context.Context) error { return nil },
			NewObserver:  func(plans.Pass, []planner.Disk, *planner.Plan) execute.Observer { return noObserver{} },
			CountRetry:   func() {},
			TimeTransfer: func(time.Duration) {},
		}
		r.startAgent("first run", link.Protocol)
		test(r)
	})
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) startAgent(session string, protocol uint32) {
	disks := []*linkv1.DiskReport{{Name: "a", Id: "A", Claimed: true}, {Name: "b", Id: "B", Claimed: true}}
	_, err := r.config.Fleet.Heartbeat(link.Caller{}, &linkv1.HeartbeatRequest{Session: session, Protocol: protocol, Disks: disks})
	r.must(err)
}

// submit asks for "f" to be on b alone.
func (r *rig) submit(options *droverv1.Options) {
	rows := goal.TargetOf([]goal.Placed{{Item: "f", Disk: "b"}})
	message := &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: rows}}
	asked, err := goal.New(message)
	r.must(err)

	migration := &statev1.Migration{Options: options}
	r.must(r.config.Journal.UploadGoal(migration, message, asked))
	_, err = r.config.Journal.Commit(&statev1.Command{Event: journal.Event("", "submitted"), Kind: &statev1.Command_Submit{Submit: migration}})
	r.must(err)
}

func (r *rig) steer(action droverv1.SteerRequest_Action) {
	_, err := r.config.Journal.Commit(&statev1.Command{Kind: &statev1.Command_Steer{Steer: action}})
	r.must(err)
}

// driveFor runs a driver for a span of the fake clock, and then checks the migration's state.
func (r *rig) driveFor(span time.Duration, want machine.State) {
	r.t.Helper()
	ctx, cancel := context.WithTimeout(r.t.Context(), span)
	defer cancel()

	New(r.config).Run(ctx)

	r.config.Machine.View(func(s *statev1.State) {
		if got := machine.StateOf(s.Migrations[0]); got != want {
			r.t.Errorf("the state is %d, want %d; calls: %q; problems: %v", got, want, r.agent.calls, s.Migrations[0].Problems)
		}
	})
}

// wantCalls checks which of the calls named in kinds were made, and in what order.
func (r *rig) wantCalls(kinds []string, want ...string) {
	r.t.Helper()

	got := slices.DeleteFunc(slices.Clone(r.agent.calls), func(call string) bool { return !slices.Contains(kinds, call) })
	if !slices.Equal(got, want) {
		r.t.Errorf("the calls are %q, want %q", got, want)
	}
}

type directLog struct{ state *machine.Machine }

func (l directLog) Append(entry []byte) (machine.Result, error) { return l.state.Apply(term, entry) }

type noObserver struct{}

func (noObserver) Run(*planner.Transfer, int32) {}
func (noObserver) End(*planner.Transfer)        {}
func (noObserver) Settle(*planner.Move, bool)   {}

type scanner struct{ agent *agent }

func (s scanner) Scan(context.Context, scan.Scope) (*scan.Result, error) {
	s.agent.note("scan")

	result := &scan.Result{
		Disks:   []planner.Disk{{Name: "a", Slots: 1}, {Name: "b", Slots: 1}},
		Numbers: map[string]int32{"a": 0, "b": 1},
		Usage:   make([]scan.Usage, 2),
		Folders: make([]map[string]*linkv1.Folder, 2),
		Pinned:  make([]map[string]*linkv1.Pinned, 2),
	}
	for _, disk := range s.agent.holders {
		result.Copies = append(result.Copies, planner.Copy{Item: "f", Disk: disk, Size: 1, Space: 1, Links: 1})
	}
	return result, nil
}

// agent serves both disks, and writes down what it is asked.
type agent struct {
	link.Agent
	holders []int32
	// refusal is its answer to a fence.
	refusal error

	mu          sync.Mutex
	calls       []string
	preparation *linkv1.PrepareRequest
}

func (a *agent) note(call string) {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.calls = append(a.calls, call)
}

func (a *agent) Prepare(_ context.Context, request *linkv1.PrepareRequest) (*linkv1.Empty, error) {
	a.note("fence")

	a.mu.Lock()
	defer a.mu.Unlock()
	a.preparation = request
	return &linkv1.Empty{}, a.refusal
}

func (a *agent) Preflight(context.Context, *linkv1.PreflightRequest) (*linkv1.PreflightResponse, error) {
	return &linkv1.PreflightResponse{}, nil
}

func (a *agent) Prove(_ context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	proof := &linkv1.Proof{Version: make([]byte, 32), Size: 1}
	if request.Hash {
		a.note("read")
		proof.Digest = []byte("digest")
	}
	return &linkv1.ClaimsResponse{Proofs: []*linkv1.Proof{proof}, Conditions: []*linkv1.Condition{{Settled: true}}}, nil
}

func (a *agent) Confirm(context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return &linkv1.ClaimsResponse{}, nil
}

func (a *agent) Delete(context.Context, *linkv1.DeleteRequest) (*linkv1.ClaimsResponse, error) {
	a.note("delete")
	a.holders = []int32{1}
	return &linkv1.ClaimsResponse{}, nil
}

func (a *agent) Tidy(context.Context, *linkv1.TidyRequest) (*linkv1.TidyResponse, error) {
	return &linkv1.TidyResponse{}, nil
}
