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

func (e *Etcd) register(name string, value record, log *slog.Logger) {
	key := e.prefix + name
	e.running.Go(func() {
		for warned := false; ; {
			err := e.hold(key, value.String(), func() {
				warned = false
				log.Info("registered in etcd", "key", key)
			})
			if e.ctx.Err() == nil && !warned {
				warned = true
				log.Warn("not registered in etcd; trying again", "key", key, "error", err)
			}
			if link.Sleep(e.ctx, retryTime) != nil {
				return
			}
		}
	})
}

// hold puts a key under a new lease, and returns when that is lost or e is closed.
func (e *Etcd) hold(key, value string, held func()) error {
	lease, err := call(e.ctx, e, func(ctx context.Context, client *clientv3.Client) (*clientv3.LeaseGrantResponse, error) {
		return client.Grant(ctx, leaseSeconds)
	})
	if err != nil {
		return err
	}
	defer func() {
		// A lease that only seems lost is left to expire, so that the key has no gap.
		if e.ctx.Err() != nil {
			ctx, cancel := context.WithTimeout(context.Background(), farewellTime)
			defer cancel()
			_, _ = e.client.Revoke(ctx, lease.ID) // it expires in any case
		}
	}()
	renewals, err := call(e.ctx, e, func(ctx context.Context, client *clientv3.Client) (<-chan *clientv3.LeaseKeepAliveResponse, error) {
		if _, err := client.Put(ctx, key, value, clientv3.WithLease(lease.ID)); err != nil {
			return nil, err
		}
		return client.KeepAlive(e.ctx, lease.ID)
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
	// Every agent asks again and again, and a slightly stale answer will do.
	listed, err := f.etcd.get(ctx, f.etcd.prefix+"servers/", clientv3.WithPrefix(), clientv3.WithSerializable())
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
