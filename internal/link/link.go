// Package link connects Drover's processes: who may call which route, and the
// interfaces through which servers and agents know each other. An embedded
// run passes the implementations themselves where a cluster passes clients.
package link

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"io"
	"strings"
	"time"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
)

const (
	// HeartbeatInterval is how often an agent reports.
	HeartbeatInterval = 500 * time.Millisecond
	// OfflineAfter is the silence after which an agent's disks count as offline.
	OfflineAfter = 5 * time.Second

	// Protocol is the version of the contract between servers and agents. Raise it
	// with each step or option that an older process would ignore.
	Protocol = 2
)

// Orders is the part of [Agent] that takes one request and gives one answer.
type Orders interface {
	linkv1.SafetyServiceHandler
	Prepare(context.Context, *linkv1.PrepareRequest) (*linkv1.Empty, error)
	Revoke(context.Context, *linkv1.Order) (*linkv1.Empty, error)
	Transfer(context.Context, *linkv1.TransferRequest) (*linkv1.TransferResponse, error)
	Prove(context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)
	Confirm(context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)
	Remove(context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)
	SetAside(context.Context, *linkv1.ClaimsRequest) (*linkv1.ClaimsResponse, error)
	Tidy(context.Context, *linkv1.TidyRequest) (*linkv1.TidyResponse, error)
}

// Agent is an agent as the leader sees it. An error with the code Internal is
// the disk's own failure; any other means that the order may not have arrived.
type Agent interface {
	Orders
	Scan(ctx context.Context, request *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error
}

// PeerHandler is the sending end of transfers, and the surviving end of deletes.
type PeerHandler interface {
	linkv1.WitnessServiceHandler
	linkv1.PeerServiceHandler
	// Read writes the frames of a data stream.
	Read(ctx context.Context, request *linkv1.ReadRequest, stream io.Writer) error
}

// Peer is a sending agent as the receiving one sees it.
type Peer interface {
	linkv1.PeerServiceClient
	linkv1.WitnessServiceClient
	Open(ctx context.Context, request *linkv1.ReadRequest) (io.ReadCloser, error)
}

// Endpoint is where an agent listens, and the credential that it must show.
type Endpoint struct {
	Address, Credential string
}

// Caller is who made a request.
type Caller struct {
	pki.Identity
	// Host is the address that the request came from, without a port.
	Host string
}

type callerKey struct{}

// WithCaller returns a context for a request from caller.
func WithCaller(ctx context.Context, caller Caller) context.Context {
	return context.WithValue(ctx, callerKey{}, caller)
}

// CallerOf returns the zero Caller if the context has none.
func CallerOf(ctx context.Context) Caller {
	caller, _ := ctx.Value(callerKey{}).(Caller)
	return caller
}

// Sign returns the MAC of an encoded grant.
func Sign(key, grant []byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(grant)
	return mac.Sum(nil)
}

// Sleep waits for d, or returns the context's error.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return ctx.Err()
	}
}

// Text makes a message fit for a protobuf string, which must be UTF-8.
func Text(message string) string { return strings.ToValidUTF8(message, "\uFFFD") }
