package link

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/http"
	"slices"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"
	"golang.org/x/time/rate"

	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
)

// Routes that carry a byte stream instead of messages.
const (
	RaftRoute = "/raft"
	ReadRoute = "/" + linkv1.PeerServiceName + "/Read"
)

// PageRoute is where a follower fetches the status page's data from the leader.
const PageRoute = "/page"

// ProgressHeader carries the ID by which a caller can ask the ProgressService about its call.
const ProgressHeader = "Drover-Progress"

// Rule says who may call a route, and how much.
type Rule struct {
	Roles    []pki.Role
	MaxBytes int64
	// Timeout is zero where the work is as long as the data is large.
	Timeout time.Duration
	// Heavy requests scan disks or hold much memory; only a few run at once for each role.
	Heavy bool
	// Leader routes are handed on by the other servers.
	Leader bool
}

const (
	small = 64 << 10
	large = 256 << 20
	// bodyTime is how long a request's body may take to arrive.
	bodyTime = 2 * time.Minute
	// Requests a second for each credential. Many agents may share one.
	personRate, machineRate = 200, 50_000
)

var (
	readers   = []pki.Role{pki.Operator, pki.Viewer}
	operators = []pki.Role{pki.Operator}
	servers   = []pki.Role{pki.Server}
	agents    = []pki.Role{pki.Agent}

	read   = Rule{Roles: readers, MaxBytes: small, Timeout: time.Minute, Leader: true}
	change = Rule{Roles: operators, MaxBytes: small, Timeout: 5 * time.Minute, Leader: true}
	solve  = Rule{Roles: readers, MaxBytes: 32 << 20, Timeout: time.Minute}
	order  = Rule{Roles: servers, MaxBytes: large}
	peer   = Rule{Roles: agents, MaxBytes: large}
)

// Rules lists every route. Any other is refused.
var Rules = map[string]Rule{
	droverv1.ControlServicePlanProcedure:            {Roles: readers, MaxBytes: large, Heavy: true, Leader: true},
	droverv1.ControlServiceLayoutProcedure:          {Roles: readers, MaxBytes: small, Heavy: true, Leader: true},
	droverv1.ControlServiceSubmitProcedure:          {Roles: operators, MaxBytes: large, Heavy: true, Leader: true},
	droverv1.ControlServiceSaveSnapshotProcedure:    {Roles: operators, MaxBytes: small, Heavy: true, Leader: true},
	droverv1.ControlServiceRestoreSnapshotProcedure: {Roles: operators, MaxBytes: 4 * large, Heavy: true, Leader: true},
	droverv1.ControlServiceSyncDirectoryProcedure:   {Roles: operators, MaxBytes: small, Heavy: true, Leader: true},
	droverv1.ControlServiceStatusProcedure:          read,
	droverv1.ControlServiceListDisksProcedure:       read,
	droverv1.ControlServiceListMembersProcedure:     read,
	droverv1.ControlServiceSteerProcedure:           change,
	droverv1.ControlServiceSetDiskProcedure:         change,
	droverv1.ControlServiceForgetDiskProcedure:      change,
	droverv1.ControlServiceAddMemberProcedure:       change,
	droverv1.ControlServiceRemoveMemberProcedure:    change,

	droverv1.CredentialServiceRevokeProcedure: change,
	droverv1.ProgressServiceProgressProcedure: read,
	droverv1.ReportServiceReportProcedure:     {Roles: readers, MaxBytes: small, Heavy: true, Leader: true},

	droverv1.PlanningServiceScheduleProcedure:       solve,
	droverv1.PlanningServiceAssignChannelsProcedure: solve,
	droverv1.PlanningServicePlanOfflineProcedure:    solve,

	linkv1.RegistryServiceHeartbeatProcedure: {Roles: agents, MaxBytes: 8 << 20, Timeout: time.Minute, Leader: true},
	linkv1.MemberServiceProbeProcedure:       {Roles: servers, MaxBytes: small},
	PageRoute:                                {Roles: servers, MaxBytes: small, Timeout: time.Minute},
	RaftRoute:                                {Roles: servers},

	linkv1.AgentServicePrepareProcedure:  order,
	linkv1.AgentServiceRevokeProcedure:   order,
	linkv1.AgentServiceScanProcedure:     order,
	linkv1.AgentServiceTransferProcedure: order,
	linkv1.AgentServiceProveProcedure:    order,
	linkv1.AgentServiceConfirmProcedure:  order,
	linkv1.AgentServiceRemoveProcedure:   order,
	linkv1.AgentServiceSetAsideProcedure: order,
	linkv1.AgentServiceTidyProcedure:     order,

	linkv1.SafetyServiceDeleteProcedure:    order,
	linkv1.SafetyServicePingProcedure:      order,
	linkv1.SafetyServiceExamineProcedure:   order,
	linkv1.SafetyServicePreflightProcedure: order,

	linkv1.WitnessServiceWitnessProcedure: peer,
	linkv1.PeerServiceRecheckProcedure:    peer,
	linkv1.PeerServiceFoldersProcedure:    peer,
	ReadRoute:                             peer,
}

// Uncompressed keeps handlers from inflating a request past its route's limit.
var Uncompressed = connect.WithCompression("gzip", nil, nil)

// onBehalfHeader carries the first caller when one server hands a request to another.
const onBehalfHeader = "Drover-On-Behalf"

// HandOn marks a request as made for its context's caller.
func HandOn(r *http.Request) {
	caller := CallerOf(r.Context())
	r.Header.Set(onBehalfHeader, string(caller.Role)+" "+caller.Host+" "+caller.Name)
}

// HandedOn reports whether another server has handed the request on already.
func HandedOn(r *http.Request) bool { return r.Header.Get(onBehalfHeader) != "" }

var errorWriter = connect.NewErrorWriter()

// Refuse answers with an error that both Go clients and curl can read.
func Refuse(w http.ResponseWriter, r *http.Request, code connect.Code, format string, args ...any) {
	// As plain JSON, a stream's refusal too has a status that clients can retry on.
	plain := &http.Request{Method: http.MethodPost, Header: http.Header{"Content-Type": {"application/json"}}}
	if code != connect.CodeUnavailable && strings.HasPrefix(r.Header.Get("Content-Type"), "application/connect+") {
		plain = r
	}
	_ = errorWriter.Write(w, plain, connect.NewError(code, fmt.Errorf(format, args...)))
}

// Discard reads a body for a few seconds before a refusal. Some clients, curl
// among them, drop an answer that comes while they are still sending.
func Discard(w http.ResponseWriter, body io.Reader) {
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(5 * time.Second)) // not every connection has deadlines
	_, _ = io.Copy(io.Discard, body)
}

type guard struct {
	next  http.Handler
	heavy map[pki.Role]*share

	mu       sync.Mutex
	limiters map[pki.Identity]*rate.Limiter
}

// Guard lets through what [Rules] allows. The caller is taken from the TLS
// connection or, on a local one, from the request's context.
func Guard(next http.Handler) http.Handler {
	return &guard{next: next, heavy: newShares(), limiters: map[pki.Identity]*rate.Limiter{}}
}

func callerOf(r *http.Request, rule *Rule) Caller {
	caller := CallerOf(r.Context())
	if r.TLS != nil && len(r.TLS.VerifiedChains) > 0 {
		caller.Identity = pki.IdentityOf(r.TLS.VerifiedChains[0][0])
		caller.Host, _, _ = net.SplitHostPort(r.RemoteAddr)
	}
	if words := strings.SplitN(r.Header.Get(onBehalfHeader), " ", 3); len(words) == 3 && caller.Role == pki.Server && rule.Leader {
		return Caller{Identity: pki.Identity{Role: pki.Role(words[0]), Name: words[2]}, Host: words[1]}
	}
	r.Header.Del(onBehalfHeader)
	return caller
}

func (g *guard) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	rule, known := Rules[r.URL.Path]
	caller := callerOf(r, &rule)
	switch {
	case !known:
		http.NotFound(w, r)
		return
	case !slices.Contains(rule.Roles, caller.Role):
		Refuse(w, r, connect.CodePermissionDenied, "this needs the role %s, and credential %q has the role %q", rule.Roles[len(rule.Roles)-1], caller.Name, caller.Role)
		return
	case r.ContentLength > rule.MaxBytes:
		Refuse(w, r, connect.CodeResourceExhausted, "the request has %d bytes, and the limit is %d", r.ContentLength, rule.MaxBytes)
		return
	case !g.limiter(caller.Identity).Allow():
		Refuse(w, r, connect.CodeResourceExhausted, "credential %q is making too many requests a second", caller.Name)
		return
	}
	ctx := WithCaller(r.Context(), caller)
	if rule.Timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, rule.Timeout)
		defer cancel()
	}
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(bodyTime)) // not every connection has deadlines
	}
	r = r.WithContext(ctx)
	r.Body = http.MaxBytesReader(w, r.Body, rule.MaxBytes)
	if rule.Heavy {
		g.heavy[caller.Role].serve(w, r, g.next)
		return
	}
	g.next.ServeHTTP(w, r)
}

// limiter keeps one entry for each credential that the CA has issued.
func (g *guard) limiter(id pki.Identity) *rate.Limiter {
	g.mu.Lock()
	defer g.mu.Unlock()
	if g.limiters[id] == nil {
		perSecond := machineRate
		if slices.Contains(readers, id.Role) {
			perSecond = personRate
		}
		g.limiters[id] = rate.NewLimiter(rate.Limit(perSecond), 2*perSecond)
	}
	return g.limiters[id]
}
