package link

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"time"

	"github.com/drover/drover/internal/pki"
)

// ClusterURL is the base URL for clients of a [Cluster], which picks the real host.
const ClusterURL = "https://drover"

// Cluster is an HTTP client that sends each request to whichever server takes it.
type Cluster struct {
	// Servers returns the addresses to try.
	Servers func(context.Context) ([]string, error)
	// Patience is how long an unreachable or leaderless cluster is tried again.
	Patience time.Duration

	transport *http.Transport
	next      atomic.Uint32
}

// NewCluster returns a client for servers at fixed addresses.
func NewCluster(credential *pki.Credential, servers []string, patience time.Duration) *Cluster {
	return &Cluster{
		Servers:   func(context.Context) ([]string, error) { return servers, nil },
		Patience:  patience,
		transport: NewTransport(credential, pki.Identity{Role: pki.Server}),
	}
}

// Skip makes the next request start with another server than the one that answered last.
func (c *Cluster) Skip() { c.next.Add(1) }

// Close drops the idle connections.
func (c *Cluster) Close() { c.transport.CloseIdleConnections() }

// Do implements connect.HTTPClient. Requests can be sent twice: those that change something carry an ID.
// It marks breaks, as [MarkBreaks] does.
func (c *Cluster) Do(request *http.Request) (*http.Response, error) {
	return breakMarker{send: c.tryPatiently}.Do(request)
}

func (c *Cluster) tryPatiently(request *http.Request) (*http.Response, error) {
	ctx := request.Context()
	var deadline time.Time
	for {
		began := time.Now()
		response, err := c.tryAll(request)
		if err == nil {
			return response, nil
		} else if ctx.Err() != nil || rejected(err) || c.Patience == 0 {
			return nil, err
		}
		// A long call that was cut off leaves the full patience for its successor.
		if deadline.IsZero() && time.Since(began) > c.Patience {
			deadline = time.Now().Add(c.Patience)
		} else if deadline.IsZero() {
			deadline = began.Add(c.Patience)
		}
		if time.Now().After(deadline) {
			return nil, fmt.Errorf("no server took the request within %v: %w", c.Patience, err)
		} else if err := Sleep(ctx, 100*time.Millisecond); err != nil {
			return nil, err
		}
	}
}

// rejected reports a certificate that one side will not accept however often it is shown.
func rejected(err error) bool {
	_, unverified := errors.AsType[*tls.CertificateVerificationError](err)
	return unverified || strings.Contains(err.Error(), "remote error: tls:")
}

func (c *Cluster) tryAll(request *http.Request) (*http.Response, error) {
	servers, err := c.Servers(request.Context())
	if err == nil && len(servers) == 0 {
		err = errors.New("no server is known")
	}
	for range servers {
		turn := c.next.Load()
		response, failure := c.try(request, servers[int(turn)%len(servers)])
		if failure == nil {
			return response, nil
		}
		c.next.CompareAndSwap(turn, turn+1)
		if err == nil || rejected(err) {
			err = failure
		}
		if request.Context().Err() != nil {
			break
		}
	}
	return nil, err
}

func (c *Cluster) try(original *http.Request, server string) (response *http.Response, err error) {
	request := original.Clone(original.Context())
	request.URL.Host, request.Host = server, server
	if original.GetBody != nil {
		if request.Body, err = original.GetBody(); err != nil {
			return nil, err
		}
	}
	if response, err = c.transport.RoundTrip(request); err != nil {
		return nil, fmt.Errorf("%s: %w", server, err)
	} else if response.StatusCode != http.StatusServiceUnavailable {
		return response, nil
	}
	refusal := struct{ Message string }{Message: response.Status}
	_ = json.NewDecoder(io.LimitReader(response.Body, 4096)).Decode(&refusal) // the status will do
	return nil, errors.Join(fmt.Errorf("%s: %s", server, refusal.Message), response.Body.Close())
}
