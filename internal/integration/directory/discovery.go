package directory

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"slices"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/drover/drover/internal/link"
)

const (
	leaseSeconds = 10
	retryTime    = 500 * time.Millisecond
	// listLife is how long a list of servers is used before it is read again.
	listLife = 2 * time.Second
	// farewellTime is how long stopping waits to withdraw a registration, which else expires.
	farewellTime = time.Second
)

// RegisterServer lists a server until Close.
func (e *Etcd) RegisterServer(id, address string, log *slog.Logger) {
	e.register("servers/"+id, record{Address: address}, log)
}

// RegisterAgent lists an agent until Close, under this host's name if address has none.
func (e *Etcd) RegisterAgent(address string, disks []string, log *slog.Logger) {
	if host, port, err := net.SplitHostPort(address); err == nil && (host == "" || net.ParseIP(host).IsUnspecified()) {
		if host, err = os.Hostname(); err == nil {
			address = net.JoinHostPort(host, port)
		}
	}
	e.register("agents/"+address, record{Address: address, Disks: disks}, log)
}

// register replaces an earlier registration under the same name.
func (e *Etcd) register(name string, value record, log *slog.Logger) {
	key := e.prefix + name
	ctx, cancel := context.WithCancel(e.ctx)
	ended := make(chan struct{})

	e.mu.Lock()
	withdrawEarlier := e.withdraw[key]
	e.withdraw[key] = func() {
		cancel()
		<-ended
	}
	e.mu.Unlock()

	e.running.Go(func() {
		defer close(ended)
		if withdrawEarlier != nil {
			withdrawEarlier()
		}
		e.keepRegistered(ctx, key, value, log)
	})
}

func (e *Etcd) keepRegistered(ctx context.Context, key string, value record, log *slog.Logger) {
	warned := false
	for {
		err := e.hold(ctx, key, value.String(), func() {
			warned = false
			log.Info("registered in etcd", "key", key)
		})
		if ctx.Err() != nil {
			return
		}

		if !warned {
			warned = true
			log.Warn("not registered in etcd; trying again", "key", key, "error", err)
		}
		_ = link.Sleep(ctx, retryTime) // the next try sees the context
	}
}

// hold puts a key under a new lease, and returns when that is lost or ctx ends.
func (e *Etcd) hold(ctx context.Context, key, value string, held func()) error {
	lease, err := call(ctx, e, func(ctx context.Context, client *clientv3.Client) (*clientv3.LeaseGrantResponse, error) {
		return client.Grant(ctx, leaseSeconds)
	})
	if err != nil {
		return err
	}
	defer func() {
		// A lease that only seems lost is left to expire, so that the key has no gap.
		if e.ctx.Err() != nil {
			e.revoke(lease.ID)
		}
	}()
	renewals, err := call(ctx, e, func(limited context.Context, client *clientv3.Client) (<-chan *clientv3.LeaseKeepAliveResponse, error) {
		if _, err := client.Put(limited, key, value, clientv3.WithLease(lease.ID)); err != nil {
			return nil, err
		}
		return client.KeepAlive(ctx, lease.ID)
	})
	if err != nil {
		return err
	}
	held()
	for open := true; open; {
		_, open = <-renewals
	}
	return errors.New("its lease has run out")
}

func (e *Etcd) revoke(lease clientv3.LeaseID) {
	ctx, cancel := context.WithTimeout(context.Background(), farewellTime)
	defer cancel()

	// It expires in any case.
	_, _ = call(ctx, e, func(ctx context.Context, client *clientv3.Client) (*clientv3.LeaseRevokeResponse, error) {
		return client.Revoke(ctx, lease)
	})
}

// finder remembers every server that it has seen. A key also vanishes when
// only etcd is in trouble, and a server that is gone costs one failed attempt.
type finder struct {
	etcd *Etcd

	mu    sync.Mutex
	known map[string]string
}

// Servers returns a source of addresses for a [link.Cluster]: the seeds, and
// the servers that etcd has listed. It waits for etcd only while it knows none.
func (e *Etcd) Servers(seeds []string) func(context.Context) ([]string, error) {
	f := &finder{etcd: e, known: map[string]string{}}
	e.running.Go(func() {
		for more := true; more; more = link.Sleep(e.ctx, listLife) == nil {
			_ = f.read(e.ctx) // what is known stays
		}
	})
	return func(ctx context.Context) ([]string, error) {
		if addresses := f.addresses(seeds); len(addresses) > 0 {
			return addresses, nil
		} else if err := f.read(ctx); err != nil {
			return nil, fmt.Errorf("ask etcd for the servers: %w", err)
		} else if addresses = f.addresses(seeds); len(addresses) > 0 {
			return addresses, nil
		}
		return nil, fmt.Errorf("etcd lists no server under %sservers/", e.prefix)
	}
}

func (f *finder) read(ctx context.Context) error {
	// Not a serializable read, which etcd's gRPC proxy would answer from its cache for ever.
	listed, err := f.etcd.get(ctx, f.etcd.prefix+"servers/", clientv3.WithPrefix())
	if err != nil {
		return err
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, kv := range listed.Kvs {
		var server record
		if json.Unmarshal(kv.Value, &server) == nil && server.Address != "" {
			f.known[string(kv.Key)] = server.Address
		}
	}
	return nil
}

// addresses keeps one order, as a cluster client stays with the position that worked.
func (f *finder) addresses(seeds []string) []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	all := slices.AppendSeq(slices.Clone(seeds), maps.Values(f.known))
	slices.Sort(all)
	return slices.Compact(all)
}
