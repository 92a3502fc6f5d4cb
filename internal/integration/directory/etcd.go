// Package directory keeps what others need to know of Drover in etcd: where
// its processes are, and where each item lives. Under the prefix:
//
//	servers/ID      {"address":"one:7400"}, under a lease
//	agents/ADDRESS  {"address":"shelf:7401","disks":["d1"]}, under a lease
//	items/ITEM      {"disks":["d3"]}
//	fence           rewritten by each new writer of items
package directory

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"sync"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/status"

	"github.com/drover/drover/internal/link"
)

// callTime bounds each request. The client has no limit of its own.
const callTime = 5 * time.Second

// Etcd is a connection that is made when it is first needed.
type Etcd struct {
	config clientv3.Config
	prefix string

	mu     sync.Mutex
	client *clientv3.Client
	// withdraw ends the present registration under each key.
	withdraw map[string]func()

	ctx     context.Context
	stop    context.CancelFunc
	running sync.WaitGroup
}

func newEtcd(addresses []string, prefix string, secure *tls.Config, user, password string) *Etcd {
	e := &Etcd{prefix: prefix, withdraw: map[string]func(){}}
	e.ctx, e.stop = context.WithCancel(context.Background())
	// Left alone, gRPC waits up to two minutes to try again after a long outage.
	reconnect := backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, Jitter: 0.2, MaxDelay: 2 * time.Second}
	e.config = clientv3.Config{
		Endpoints: addresses, TLS: secure, Username: user, Password: password, Logger: zap.NewNop(),
		DialTimeout: callTime, DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: callTime, MaxUnaryRetries: 4,
		DialOptions: []grpc.DialOption{
			grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: callTime}),
			grpc.WithChainUnaryInterceptor(failFast, stopStaleLogin),
		},
	}
	return e
}

// failFast makes a call with no connection say why at once, where it would wait and then only say that time is up.
func failFast(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	return invoke(ctx, method, request, reply, conn, append(options, grpc.WaitForReady(false))...)
}

// connect can fail because a client with a password logs in as it is made.
func (e *Etcd) connect() (client *clientv3.Client, err error) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.client == nil {
		if err = e.ctx.Err(); err == nil {
			e.client, err = clientv3.New(e.config)
		}
	}
	return e.client, err
}

var errStaleLogin = errors.New("its login has expired")

// stopStaleLogin keeps the client from renewing its login for ever. It shows its
// expired token as it does so, and etcd 3.4 refuses that each time.
func stopStaleLogin(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
	err := invoke(ctx, method, request, reply, conn, options...)
	if method == "/etcdserverpb.Auth/Authenticate" && errors.Is(rpctypes.Error(err), rpctypes.ErrInvalidAuthToken) {
		return errStaleLogin
	}
	return err
}

// logOut drops a client, so that the next call logs in afresh.
func (e *Etcd) logOut(client *clientv3.Client) {
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.client != client {
		return
	}

	e.client = nil
	go func() {
		_ = link.Sleep(e.ctx, callTime) // for the calls that are under way
		_ = client.Close()              // nothing is left unsent
	}()
}

// loginExpired reports whether etcd refused a request for its token, and so did nothing.
func loginExpired(err error) bool {
	return errors.Is(err, errStaleLogin) || errors.Is(err, rpctypes.ErrInvalidAuthToken) || errors.Is(err, rpctypes.ErrAuthOldRevision)
}

// attempt makes a request with the present login.
func attempt[T any](ctx context.Context, e *Etcd, request func(context.Context, *clientv3.Client) (T, error)) (response T, err error) {
	client, err := e.connect()
	if err != nil {
		return response, err
	}

	ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(ctx), callTime)
	defer cancel()

	// Requests go to the members in turn. One that is cut off from the rest refuses, having done nothing.
	for range 4 * len(e.config.Endpoints) {
		response, err = request(ctx, client)
		if !errors.Is(err, rpctypes.ErrNoLeader) {
			break
		}
	}

	if loginExpired(err) {
		e.logOut(client)
	}
	return response, err
}

// call makes one request, and words its failure for an operator.
func call[T any](ctx context.Context, e *Etcd, request func(context.Context, *clientv3.Client) (T, error)) (T, error) {
	response, err := attempt(ctx, e, request)
	if loginExpired(err) {
		response, err = attempt(ctx, e, request)
	}

	switch known, isStatus := status.FromError(err); {
	case err == nil || ctx.Err() != nil:
	case errors.Is(err, rpctypes.ErrNoSpace):
		err = fmt.Errorf("it is over its quota; compact it, defragment it and disarm its alarm: %w", err)
	case errors.Is(err, context.DeadlineExceeded):
		err = fmt.Errorf("no answer within %v", callTime)
	case isStatus:
		err = errors.New(known.Message())
	}
	return response, err
}

func (e *Etcd) get(ctx context.Context, key string, options ...clientv3.OpOption) (*clientv3.GetResponse, error) {
	return call(ctx, e, func(ctx context.Context, client *clientv3.Client) (*clientv3.GetResponse, error) {
		return client.Get(ctx, key, options...)
	})
}

// Close withdraws the registrations and disconnects. It does nothing on nil.
func (e *Etcd) Close() {
	if e == nil {
		return
	}
	e.stop()
	e.running.Wait()
	e.mu.Lock()
	defer e.mu.Unlock()
	if e.client != nil {
		_ = e.client.Close() // nothing is left unsent
	}
}
