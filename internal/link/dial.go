package link

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http"
	"strings"
	"sync"
	"time"

	"connectrpc.com/connect"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/link/linkv1"
	"github.com/drover/drover/internal/pki"
)

// dialTime bounds connecting and the handshake, which a frozen peer never answers.
const dialTime = 3 * time.Second

// Plain is the client option that asks for answers without compression.
var Plain = connect.WithAcceptCompression("gzip", nil, nil)

// Dial opens a mutual TLS connection to a peer that speaks one of protocols.
func Dial(ctx context.Context, credential *pki.Credential, peer pki.Identity, address string, protocols ...string) (net.Conn, error) {
	host, _, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}

	ctx, cancel := context.WithTimeout(ctx, dialTime)
	defer cancel()
	plain, err := new(net.Dialer).DialContext(ctx, "tcp", address)
	if err != nil {
		return nil, err
	}
	tracked := credential.Track(plain)

	config := credential.ClientConfig(peer, host)
	config.NextProtos = protocols
	conn := tls.Client(tracked, config)

	err = conn.HandshakeContext(ctx)
	if err == nil {
		err = credential.Admit(tracked, conn.ConnectionState().PeerCertificates[0])
	}
	if err != nil {
		_ = tracked.Close() // the handshake may have done so
		return nil, err
	}
	return conn, nil
}

// NewTransport carries calls over HTTP/2 to peers with one identity.
func NewTransport(credential *pki.Credential, peer pki.Identity) *http.Transport {
	t := newTransport(credential, peer, "h2")
	t.ForceAttemptHTTP2, t.HTTP2 = true, &pings
	return t
}

func newTransport(credential *pki.Credential, peer pki.Identity, protocol string) *http.Transport {
	return &http.Transport{
		DialTLSContext: func(ctx context.Context, _, address string) (net.Conn, error) {
			return Dial(ctx, credential, peer, address, protocol)
		},
		DisableCompression: true, MaxIdleConnsPerHost: 256, IdleConnTimeout: time.Minute,
	}
}

// Agents makes clients for agents, sharing connections between them.
type Agents struct {
	credential *pki.Credential

	mu      sync.Mutex
	clients map[Endpoint]*agentClient
}

// NewAgents calls agents with the given credential.
func NewAgents(credential *pki.Credential) *Agents {
	return &Agents{credential: credential, clients: map[Endpoint]*agentClient{}}
}

type agentClient struct {
	linkv1.AgentServiceClient
	linkv1.SafetyServiceClient
	linkv1.PeerServiceClient
	linkv1.WitnessServiceClient
	url string
	// Data goes over HTTP/1.1: a connection each, with no flow-control window to wait for.
	calls, data *http.Client
}

// Agent returns a client that gives orders.
func (a *Agents) Agent(to Endpoint) Agent { return a.client(to) }

// Peer returns a client that reads granted data.
func (a *Agents) Peer(to Endpoint) Peer { return a.client(to) }

func (a *Agents) client(to Endpoint) *agentClient {
	a.mu.Lock()
	defer a.mu.Unlock()
	c := a.clients[to]
	if c == nil {
		peer := pki.Identity{Role: pki.Agent, Name: to.Credential}
		c = &agentClient{
			url:   "https://" + to.Address,
			calls: &http.Client{Transport: NewTransport(a.credential, peer), CheckRedirect: NoRedirect},
			data:  &http.Client{Transport: newTransport(a.credential, peer, "http/1.1"), CheckRedirect: NoRedirect},
		}
		limit := connect.WithReadMaxBytes(large)
		calls := MarkBreaks(c.calls)
		c.AgentServiceClient = linkv1.NewAgentServiceClient(calls, c.url, Plain, limit)
		c.PeerServiceClient = linkv1.NewPeerServiceClient(calls, c.url, Plain, limit)
		c.SafetyServiceClient = linkv1.NewSafetyServiceClient(calls, c.url, Plain, limit)
		c.WitnessServiceClient = linkv1.NewWitnessServiceClient(calls, c.url, Plain, limit)
		a.clients[to] = c
	}
	return c
}

// NoRedirect keeps a client from being sent elsewhere by its peer.
func NoRedirect(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }

// Close drops the idle connections.
func (a *Agents) Close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	for _, c := range a.clients {
		c.calls.CloseIdleConnections()
		c.data.CloseIdleConnections()
	}
}

func (c *agentClient) Scan(ctx context.Context, request *linkv1.ScanRequest, each func(*linkv1.ScanResponse) error) error {
	stream, err := c.AgentServiceClient.Scan(ctx, request)
	if err != nil {
		return err
	}
	return Each(stream, each)
}

// Each passes on the messages of a stream, and closes it.
func Each[T any](stream *connect.ServerStreamForClient[T], each func(*T) error) error {
	defer func() { _ = stream.Close() }() // Err has the outcome
	for stream.Receive() {
		if err := each(stream.Msg()); err != nil {
			return err
		}
	}
	return stream.Err()
}

func (c *agentClient) Open(ctx context.Context, request *linkv1.ReadRequest) (io.ReadCloser, error) {
	body, err := proto.Marshal(request)
	if err != nil {
		return nil, err
	}
	post, err := http.NewRequestWithContext(ctx, http.MethodPost, c.url+ReadRoute, bytes.NewReader(body))
	if err != nil {
		return nil, err
	}
	response, err := c.data.Do(post)
	if err != nil {
		return nil, connect.NewError(connect.CodeUnavailable, err)
	} else if response.StatusCode == http.StatusOK {
		return response.Body, nil
	}
	text, err := io.ReadAll(io.LimitReader(response.Body, 4096))
	var code connect.Code
	if errors.Join(err, response.Body.Close(), code.UnmarshalText([]byte(response.Header.Get(codeHeader)))) != nil {
		code = connect.CodeUnavailable
	}
	return nil, connect.NewError(code, errors.New(strings.TrimSpace(string(text))))
}
