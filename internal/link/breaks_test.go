package link_test

import (
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"testing"

	"connectrpc.com/connect"

	"github.com/drover/drover/api"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
)

type connKey struct{}

// failing is how a server ends a call, given the TCP connection that it came over.
type failing func(http.ResponseWriter, *net.TCPConn) error

func reset(_ http.ResponseWriter, conn *net.TCPConn) error {
	return errors.Join(conn.SetLinger(0), conn.Close())
}

func hangUp(_ http.ResponseWriter, conn *net.TCPConn) error { return conn.Close() }

// midAnswer fails after the first bytes of a message that claims 100.
func midAnswer(fail failing) failing {
	return func(w http.ResponseWriter, conn *net.TCPConn) error {
		_, err := w.Write([]byte{0, 0, 0, 0, 100, 1})
		return errors.Join(err, http.NewResponseController(w).Flush(), fail(w, conn))
	}
}

// serveFailing returns the address of a server that reads each request, and then fails.
func serveFailing(t *testing.T, credential *pki.Credential, fail failing) string {
	t.Helper()
	server := &http.Server{
		TLSConfig: credential.ServerConfig(),
		ConnContext: func(ctx context.Context, conn net.Conn) context.Context {
			return context.WithValue(ctx, connKey{}, conn.(*tls.Conn).NetConn())
		},
		Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			w.Header().Set("Content-Type", r.Header.Get("Content-Type"))
			_, err := io.ReadAll(r.Body)
			if err = errors.Join(err, fail(w, r.Context().Value(connKey{}).(*net.TCPConn))); err != nil {
				t.Error(err)
			}
		}),
	}

	listener := must(net.Listen("tcp", "127.0.0.1:0"))
	go func() { _ = server.ServeTLS(listener, "", "") }()
	t.Cleanup(func() { _ = server.Close() })
	return listener.Addr().String()
}

func failingAgent(t *testing.T, fail failing) link.Agent {
	t.Helper()
	dir := t.TempDir()
	address := serveFailing(t, issue(t, dir, pki.Agent, "a"), fail)

	agents := link.NewAgents(issue(t, dir, pki.Server, "s"))
	t.Cleanup(agents.Close)
	return agents.Agent(link.Endpoint{Address: address, Credential: "a"})
}

func wantBreak(t *testing.T, call string, err error) {
	t.Helper()
	if connect.CodeOf(err) != connect.CodeUnavailable || !link.IsBreak(err) {
		t.Errorf("%s: got %v, want a break that is coded unavailable", call, err)
	}
}

// With any other code, the leader would give a migration up, and not wait for the agent.
func TestAnAgentWhoseConnectionFailsIsUnavailable(t *testing.T) {
	for name, fail := range map[string]failing{
		"reset":               reset,
		"hang up":             hangUp,
		"reset in mid-answer": midAnswer(reset),
		"answer cut short":    midAnswer(hangUp),
	} {
		t.Run(name, func(t *testing.T) {
			_, err := failingAgent(t, fail).Ping(t.Context(), &linkv1.PingRequest{})
			wantBreak(t, "ping", err)

			err = failingAgent(t, fail).Scan(t.Context(), &linkv1.ScanRequest{}, func(*linkv1.ScanResponse) error { return nil })
			wantBreak(t, "scan", err)
		})
	}
}

func TestAClusterWhoseAnswerBreaksOffIsUnavailable(t *testing.T) {
	dir := t.TempDir()
	address := serveFailing(t, issue(t, dir, pki.Server, "s"), midAnswer(hangUp))
	issue(t, dir, pki.Operator, "operator")

	client := must(api.NewClient(api.Config{Servers: []string{address}, Certs: dir}))
	defer client.Close()

	_, err := client.Status(t.Context(), &droverv1.StatusRequest{})
	wantBreak(t, "status", err)
}

func TestARefusalIsNoBreak(t *testing.T) {
	agent := failingAgent(t, func(w http.ResponseWriter, _ *net.TCPConn) error {
		w.WriteHeader(http.StatusServiceUnavailable)
		return nil
	})

	_, err := agent.Ping(t.Context(), &linkv1.PingRequest{})
	if connect.CodeOf(err) != connect.CodeUnavailable || link.IsBreak(err) {
		t.Errorf("got %v, want unavailable and no break", err)
	}
}

// Such an agent is there, and waiting for it would never end.
func TestACallThatAnAgentAbortsIsItsOwnFault(t *testing.T) {
	abort := func(http.ResponseWriter, *net.TCPConn) error { panic(http.ErrAbortHandler) }

	for _, fail := range []failing{abort, midAnswer(abort)} {
		err := failingAgent(t, fail).Scan(t.Context(), &linkv1.ScanRequest{}, func(*linkv1.ScanResponse) error { return nil })
		if connect.CodeOf(err) != connect.CodeInternal || link.IsBreak(err) {
			t.Errorf("got %v, want an internal error and no break", err)
		}
	}
}

func TestACallThatIsGivenUpIsNoBreak(t *testing.T) {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		if err := http.NewResponseController(w).Flush(); err != nil {
			t.Error(err)
		}
		<-t.Context().Done()
	}))
	t.Cleanup(server.Close)

	ctx, cancel := context.WithCancel(t.Context())
	defer cancel()
	response, err := link.MarkBreaks(server.Client()).Do(must(http.NewRequestWithContext(ctx, http.MethodGet, server.URL, nil)))
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = response.Body.Close() }()

	cancel()
	_, err = io.ReadAll(response.Body)
	if !errors.Is(err, context.Canceled) || link.IsBreak(err) {
		t.Errorf("got %v, want a cancellation and no break", err)
	}
}
