package fleet

import (
	"context"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator/internal/statev1"
	"github.com/drover/drover/orchestrator/internal/wait"
)

const term = 7

// rig is a fleet with the disks a and b, each behind an agent of its own.
type rig struct {
	t       *testing.T
	ctx     context.Context
	fleet   *Fleet
	records records
	a, b    *agent
}

// withRig runs a test on a fake clock.
func withRig(t *testing.T, test func(*rig)) {
	synctest.Test(t, func(t *testing.T) {
		r := &rig{t: t, ctx: t.Context(), records: records{}, a: newAgent("a"), b: newAgent("b")}
		agents := map[string]*agent{r.a.address(): r.a, r.b.address(): r.b}
		dial := func(endpoint link.Endpoint) link.Agent { return agents[endpoint.Address] }
		r.fleet = New(r.ctx, Config{Term: term, Records: r.records, Dial: dial})

		r.report(r.a, "")
		r.report(r.b, "")
		test(r)
	})
}

// report sends an agent's heartbeat. Any trouble takes its disk offline.
func (r *rig) report(a *agent, trouble string) {
	r.t.Helper()

	caller := link.Caller{Identity: pki.Identity{Name: a.credential()}}
	refused, err := r.fleet.Heartbeat(caller, &linkv1.HeartbeatRequest{
		Session:  a.session,
		Key:      a.key(),
		Address:  a.address(),
		Protocol: a.protocol,
		Disks:    []*linkv1.DiskReport{{Name: a.disk, Id: "id of " + a.disk, Slots: 2, Claimed: true, Trouble: trouble}},
	})
	if err != nil || len(refused) > 0 {
		r.t.Fatal(refused, err)
	}
}

func (r *rig) restart(a *agent) {
	a.session += " again"
	r.report(a, "")
}

func (r *rig) putAll(fence *Fence) error {
	return fence.PutAll(r.ctx, wait.Retrier{Board: &wait.Board{}, Count: func() {}}, time.Second)
}

func (r *rig) must(err error) {
	r.t.Helper()
	if err != nil {
		r.t.Fatal(err)
	}
}

func (r *rig) wantCalls(a *agent, want ...string) {
	r.t.Helper()
	if !slices.Equal(a.calls, want) {
		r.t.Errorf("the agent of %s got %q, want %q", a.disk, a.calls, want)
	}
}

type records map[string]*statev1.Disk

func (r records) ViewDisks(read func(map[string]*statev1.Disk)) { read(r) }

func (r records) Register(disks []*statev1.Disk) error {
	for _, disk := range disks {
		r[disk.Name] = disk
	}
	return nil
}

// agent writes down what it is asked.
type agent struct {
	link.Agent
	disk, session string
	protocol      uint32

	// hooks run within the call that they are named after, and decide its error.
	hooks    map[string]func(context.Context) error
	arrivals []*linkv1.Arrival
	faults   map[uint32]*linkv1.Fault

	mu          sync.Mutex
	calls       []string
	orders      []*linkv1.Order
	preparation *linkv1.PrepareRequest
	transfer    *linkv1.TransferRequest
	deletion    *linkv1.DeleteRequest
}

func newAgent(disk string) *agent {
	return &agent{
		disk:     disk,
		session:  "session of " + disk,
		protocol: link.Protocol,
		hooks:    map[string]func(context.Context) error{},
		arrivals: []*linkv1.Arrival{{Source: &linkv1.Proof{Digest: []byte("digest")}}},
	}
}

func (a *agent) address() string    { return a.disk + ".invalid:1" }
func (a *agent) credential() string { return "credential of " + a.disk }
func (a *agent) key() []byte        { return []byte("key of " + a.session) }

func (a *agent) lastOrder() *linkv1.Order { return a.orders[len(a.orders)-1] }

func (a *agent) fail(call string, err error) {
	a.hooks[call] = func(context.Context) error { return err }
}

// freeze has a call last until its caller hangs up.
func (a *agent) freeze(call string) {
	a.hooks[call] = func(ctx context.Context) error {
		<-ctx.Done()
		return ctx.Err()
	}
}

func (a *agent) take(ctx context.Context, call string, order *linkv1.Order) error {
	a.mu.Lock()
	a.calls = append(a.calls, call)
	a.orders = append(a.orders, order)
	a.mu.Unlock()

	if hook := a.hooks[call]; hook != nil {
		return hook(ctx)
	}
	return nil
}

func (a *agent) Prepare(ctx context.Context, request *linkv1.PrepareRequest) (*linkv1.Empty, error) {
	a.preparation = request
	return &linkv1.Empty{}, a.take(ctx, "prepare", request.Order)
}

func (a *agent) Revoke(ctx context.Context, order *linkv1.Order) (*linkv1.Empty, error) {
	return &linkv1.Empty{}, a.take(ctx, "revoke", order)
}

func (a *agent) Examine(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return &linkv1.ClaimsResponse{}, a.take(ctx, "examine", request.Order)
}

func (a *agent) Prove(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return &linkv1.ClaimsResponse{}, a.take(ctx, "prove", request.Order)
}

func (a *agent) Confirm(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return &linkv1.ClaimsResponse{}, a.take(ctx, "confirm", request.Order)
}

func (a *agent) SetAside(ctx context.Context, request *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error) {
	return &linkv1.ClaimsResponse{}, a.take(ctx, "set aside", request.Order)
}

func (a *agent) Tidy(ctx context.Context, request *linkv1.TidyRequest) (*linkv1.TidyResponse, error) {
	return &linkv1.TidyResponse{}, a.take(ctx, "tidy", request.Order)
}

func (a *agent) Transfer(ctx context.Context, request *linkv1.TransferRequest) (*linkv1.TransferResponse, error) {
	a.transfer = request
	if err := a.take(ctx, "transfer", request.Order); err != nil {
		return nil, err
	}
	return &linkv1.TransferResponse{Arrivals: a.arrivals}, nil
}

func (a *agent) Delete(ctx context.Context, request *linkv1.DeleteRequest) (*linkv1.ClaimsResponse, error) {
	a.deletion = request
	if err := a.take(ctx, "delete", request.Order); err != nil {
		return nil, err
	}
	return &linkv1.ClaimsResponse{Faults: a.faults}, nil
}
