package link_test

import (
	"bufio"
	"bytes"
	"context"
	"crypto/tls"
	"fmt"
	"io"
	"log/slog"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/reflect/protoregistry"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/daemon"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator"
	"github.com/drover/drover/storage"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

var quiet = slog.New(slog.DiscardHandler)

func issue(t *testing.T, dir string, role pki.Role, name string) *pki.Credential {
	must(pki.EnsureAuthority(dir))
	if err := pki.Issue(dir, pki.Request{Identity: pki.Identity{Role: role, Name: name}, Hosts: []string{"127.0.0.1"}, Life: time.Hour}); err != nil {
		t.Fatal(err)
	}
	return must(pki.Load(dir, name))
}

func port(credential *pki.Credential) daemon.Port {
	return daemon.Port{Listener: must(net.Listen("tcp", "127.0.0.1:0")), Credential: credential, Log: quiet}
}

// post returns the status of a request, or 0 if there was no answer.
func post(ctx context.Context, from *pki.Credential, to pki.Role, address, route string, body io.Reader, header ...string) int {
	transport := link.NewTransport(from, pki.Identity{Role: to})
	defer transport.CloseIdleConnections()
	request := must(http.NewRequestWithContext(ctx, http.MethodPost, "https://"+address+route, body))
	request.Header.Set("Content-Type", "application/json")
	for pair := range slices.Chunk(header, 2) {
		request.Header.Set(pair[0], pair[1])
	}
	response, err := transport.RoundTrip(request)
	if err != nil || response.Body.Close() != nil {
		return 0
	}
	return response.StatusCode
}

// allowed is the role table, written out apart from the one that is enforced.
func allowed(route string) []pki.Role {
	service, method, _ := strings.Cut(strings.TrimPrefix(route, "/"), "/")
	switch service {
	case "drover.v1.ControlService":
		if slices.Contains([]string{"Plan", "Status", "Layout", "ListDisks", "ListMembers"}, method) {
			return []pki.Role{pki.Operator, pki.Viewer}
		}
		return []pki.Role{pki.Operator}
	case "drover.v1.ReportService", "drover.v1.ProgressService":
		return []pki.Role{pki.Operator, pki.Viewer}
	case "drover.v1.CredentialService":
		return []pki.Role{pki.Operator}
	case "drover.v1.PlanningService":
		return []pki.Role{pki.Operator, pki.Viewer}
	case "drover.link.v1.RegistryService", "drover.link.v1.PeerService", "drover.link.v1.WitnessService":
		return []pki.Role{pki.Agent}
	}
	return []pki.Role{pki.Server}
}

func allRoutes() []string {
	routes := []string{link.RaftRoute, link.ReadRoute, link.PageRoute}
	protoregistry.GlobalFiles.RangeFiles(func(file protoreflect.FileDescriptor) bool {
		for i := range file.Services().Len() {
			service := file.Services().Get(i)
			for j := range service.Methods().Len() {
				if strings.HasPrefix(string(file.Package()), "drover.") {
					routes = append(routes, "/"+string(service.FullName())+"/"+string(service.Methods().Get(j).Name()))
				}
			}
		}
		return true
	})
	return routes
}

func TestEveryRoleOnEveryRoute(t *testing.T) {
	dir, credentials := t.TempDir(), map[pki.Role]*pki.Credential{}
	for _, role := range pki.Roles {
		credentials[role] = issue(t, dir, role, string(role))
	}
	serverPort, agentPort := port(credentials[pki.Server]), port(credentials[pki.Agent])
	addresses := map[pki.Role]string{pki.Server: serverPort.Listener.Addr().String(), pki.Agent: agentPort.Listener.Addr().String()}
	server := must(daemon.StartServer(serverPort, orchestrator.Config{ID: "s", Address: addresses[pki.Server], Peers: map[string]string{"s": addresses[pki.Server]}, DataDir: t.TempDir()}))
	defer func() { must(0, server.Close()) }()
	disks := []agent.Disk{{Name: "d", Storage: storage.Config{Path: t.TempDir()}}}
	worker := must(daemon.StartAgent(agentPort, link.NewCluster(agentPort.Credential, []string{addresses[pki.Server]}, 0), addresses[pki.Agent], disks))
	defer func() { must(0, worker.Close()) }()
	must(0, server.Node.WaitLeading(t.Context()))

	stranger, routes := issue(t, t.TempDir(), pki.Operator, "operator"), allRoutes()
	if len(routes) != len(link.Rules) {
		t.Errorf("there are %d routes and %d rules", len(routes), len(link.Rules))
	}
	for _, route := range routes {
		host := pki.Server
		if regexp.MustCompile(`(Agent|Safety|Peer|Witness)Service`).MatchString(route) {
			host = pki.Agent
		}
		for role, credential := range credentials {
			// The body is refused once it is past the guard, so nothing is changed.
			status := post(t.Context(), credential, host, addresses[host], route, strings.NewReader("["))
			if status == 0 || status == http.StatusNotFound || (status != http.StatusForbidden) != slices.Contains(allowed(route), role) {
				t.Errorf("%s on %s: status %d", role, route, status)
			}
		}
	}

	submit := droverv1.ControlServiceSubmitProcedure
	if status := post(t.Context(), credentials[pki.Viewer], pki.Server, addresses[pki.Server], submit, strings.NewReader("{}"), "Drover-On-Behalf", "operator  boss"); status != http.StatusForbidden {
		t.Errorf("a viewer that claims to speak for an operator: status %d", status)
	}
	if status := post(t.Context(), credentials[pki.Operator], pki.Server, addresses[pki.Agent], submit, nil); status != 0 {
		t.Errorf("an agent passed for a server: status %d", status)
	}
	for name, config := range map[string]*tls.Config{
		"no certificate": {InsecureSkipVerify: true},
		"another CA":     {InsecureSkipVerify: true, GetClientCertificate: stranger.ClientConfig(pki.Identity{}, "").GetClientCertificate},
	} {
		for _, address := range addresses {
			if response, err := (&http.Client{Transport: &http.Transport{TLSClientConfig: config}}).Get("https://" + address + submit); err == nil {
				t.Errorf("%s: status %d, %v", name, response.StatusCode, response.Body.Close())
			}
		}
	}
}

// guarded serves a handler that reads each request, and then waits for release if it has a body.
func guarded(t *testing.T, dir string, entered func(), release <-chan struct{}) string {
	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	t.Cleanup(link.Serve(listener, issue(t, dir, pki.Server, "server"), link.Guard(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if n, err := io.Copy(io.Discard, r.Body); err != nil {
			link.Refuse(w, r, connect.CodeResourceExhausted, "%v", err)
		} else if n > 0 {
			entered()
			<-release
		}
	})), quiet))
	return listener.Addr().String()
}

func TestLimits(t *testing.T) {
	dir, release := t.TempDir(), make(chan struct{})
	var entered, calls sync.WaitGroup
	address, viewer := guarded(t, dir, entered.Done, release), issue(t, dir, pki.Viewer, "viewer")
	call := func(route string, body io.Reader) int {
		return post(t.Context(), viewer, pki.Server, address, route, body)
	}
	status, plan := droverv1.ControlServiceStatusProcedure, droverv1.ControlServicePlanProcedure

	large := make([]byte, link.Rules[status].MaxBytes+1)
	for name, body := range map[string]io.Reader{"declared": bytes.NewReader(large), "undeclared": io.MultiReader(bytes.NewReader(large))} {
		if got := call(status, body); got != http.StatusTooManyRequests {
			t.Errorf("a large body of %s length: status %d", name, got)
		}
	}

	for range 2 {
		entered.Add(1)
		calls.Go(func() { call(plan, strings.NewReader("x")) })
	}
	entered.Wait()
	if heavy, light := call(plan, nil), call(status, nil); heavy != http.StatusServiceUnavailable || light != http.StatusOK {
		t.Errorf("beside two plans: status %d for a third, and %d for a light call", heavy, light)
	}
	if got := post(t.Context(), issue(t, dir, pki.Operator, "operator"), pki.Server, address, plan, nil); got != http.StatusOK {
		t.Errorf("an operator's plan beside the viewer's: status %d", got)
	}
	close(release)
	calls.Wait()
}

func TestSlowUploadsHoldNoPlaceAndRunOutOfTime(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		guard := link.Guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
		operator := link.Caller{Identity: pki.Identity{Role: pki.Operator, Name: "operator"}}
		listener := link.NewListener("server")
		defer link.Serve(listener, nil, http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			guard.ServeHTTP(w, r.WithContext(link.WithCaller(r.Context(), operator)))
		}), quiet)()

		// send promises a body of some length, sends none of it, and returns the first line of the answer.
		send := func(length int) string {
			conn := must(listener.Dial(t.Context(), "", ""))
			defer func() { must(0, conn.Close()) }()
			must(fmt.Fprintf(conn, "POST %s HTTP/1.1\r\nHost: drover\r\nContent-Length: %d\r\n\r\n", droverv1.ControlServicePlanProcedure, length))
			return must(bufio.NewReader(conn).ReadString('\n'))
		}

		var slow sync.WaitGroup
		for range 8 {
			slow.Go(func() {
				if answer := send(1000); !strings.Contains(answer, "504") {
					t.Errorf("a stalled upload: %s", answer)
				}
			})
		}
		synctest.Wait()
		if answer := send(0); !strings.Contains(answer, "200") {
			t.Errorf("a plan beside stalled uploads: %s", answer)
		}
		slow.Wait()
		time.Sleep(time.Minute) // on the fake clock, for the connections to close
	})
}

func TestRateLimitIsPerCredential(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		guard := link.Guard(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
		passed := func(name string) (n int) {
			ctx := link.WithCaller(t.Context(), link.Caller{Identity: pki.Identity{Role: pki.Viewer, Name: name}})
			for range 1000 {
				response := httptest.NewRecorder()
				if guard.ServeHTTP(response, httptest.NewRequestWithContext(ctx, http.MethodPost, droverv1.ControlServiceStatusProcedure, nil)); response.Code == http.StatusOK {
					n++
				}
			}
			return n
		}
		one, other := passed("one"), passed("other")
		time.Sleep(time.Second) // on the fake clock
		if later := passed("one"); one != 400 || other != 400 || later != 200 {
			t.Errorf("%d and %d calls passed at once, and %d a second later", one, other, later)
		}
	})
}

func TestRenewedCertificatesLoadWithoutARestart(t *testing.T) {
	dir := t.TempDir()
	address, viewer := guarded(t, dir, nil, nil), issue(t, dir, pki.Viewer, "viewer")
	served := func() string {
		conn := must(link.Dial(t.Context(), viewer, pki.Identity{Role: pki.Server}, address))
		defer func() { must(0, conn.Close()) }()
		return conn.(*tls.Conn).ConnectionState().PeerCertificates[0].SerialNumber.String()
	}
	before := served()
	issue(t, dir, pki.Server, "server")
	if served() == before {
		t.Error("the old certificate is still served")
	}
	for _, key := range must(filepath.Glob(filepath.Join(dir, "*.key"))) {
		if mode := must(os.Stat(key)).Mode(); mode != 0o600 {
			t.Errorf("%s has mode %v", key, mode)
		}
	}
}
