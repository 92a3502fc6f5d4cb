package main

import (
	"context"
	"encoding/json"
	"errors"
	"io/fs"
	"log"
	"os"
	"strings"
	"sync"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
)

// reader keeps a copy of the directory, so that reads go on while etcd is down.
// Nothing is deleted then, so the copy stays true.
type reader struct {
	etcd   *clientv3.Client
	prefix string
	// paths has each disk's mount point.
	paths map[string]string

	mu     sync.RWMutex
	places map[string][]string
}

func newReader(endpoints []string, prefix string, paths map[string]string) (*reader, error) {
	// After an outage, be back well within Drover's --delete-grace.
	reconnect := backoff.Config{BaseDelay: 100 * time.Millisecond, Multiplier: 1.6, MaxDelay: 500 * time.Millisecond}
	etcd, err := clientv3.New(clientv3.Config{
		Endpoints: endpoints, Logger: zap.NewNop(), DialKeepAliveTime: 10 * time.Second, DialKeepAliveTimeout: 3 * time.Second,
		DialOptions: []grpc.DialOption{grpc.WithConnectParams(grpc.ConnectParams{Backoff: reconnect, MinConnectTimeout: 5 * time.Second})},
	})
	return &reader{etcd: etcd, prefix: strings.TrimSuffix(prefix, "/") + "/items/", paths: paths}, err
}

// open tries the disks that the copy of the directory names. If the watch has
// lagged by more than the grace period, they are wrong, and it asks etcd itself.
func (r *reader) open(ctx context.Context, item string) (*os.File, error) {
	r.mu.RLock()
	disks := r.places[item]
	r.mu.RUnlock()
	for tried := int64(0); ; {
		err := fs.ErrNotExist
		for _, disk := range disks {
			var file *os.File
			if file, err = os.OpenInRoot(r.paths[disk], item); err == nil {
				return file, nil
			}
		}
		fresh, getErr := r.etcd.Get(ctx, r.prefix+item)
		if getErr != nil {
			return nil, getErr
		} else if len(fresh.Kvs) == 0 || fresh.Kvs[0].ModRevision == tried {
			return nil, err
		}
		disks, tried = disksOf(fresh.Kvs[0].Value), fresh.Kvs[0].ModRevision
	}
}

func disksOf(value []byte) []string {
	var placement struct{ Disks []string }
	if err := json.Unmarshal(value, &placement); err != nil {
		log.Printf("ignoring %q: %v", value, err)
	}
	return placement.Disks
}

// follow keeps the copy up to date until ctx ends.
func (r *reader) follow(ctx context.Context) {
	for {
		revision, err := r.list(ctx)
		if err == nil {
			err = r.watch(ctx, revision+1)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(200 * time.Millisecond):
			log.Printf("listing the directory again: %v", err)
		}
	}
}

// list replaces the copy, reading in pages at one revision.
func (r *reader) list(ctx context.Context) (revision int64, err error) {
	places := map[string][]string{}
	for from, more := r.prefix, true; more; {
		page, err := r.etcd.Get(ctx, from, clientv3.WithRange(clientv3.GetPrefixRangeEnd(r.prefix)), clientv3.WithLimit(4096), clientv3.WithRev(revision))
		if err != nil {
			return 0, err
		} else if revision == 0 {
			revision = page.Header.Revision
		}
		for _, kv := range page.Kvs {
			places[string(kv.Key[len(r.prefix):])], from = disksOf(kv.Value), string(kv.Key)+"\x00"
		}
		more = page.More
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	r.places = places
	return revision, nil
}

// watch applies changes until it cannot, as when etcd has compacted them away.
func (r *reader) watch(ctx context.Context, from int64) error {
	// Without a leader, a member that is cut off would just stay silent.
	ctx, cancel := context.WithCancel(clientv3.WithRequireLeader(ctx))
	defer cancel()
	for changes := range r.etcd.Watch(ctx, r.prefix, clientv3.WithPrefix(), clientv3.WithRev(from)) {
		if err := changes.Err(); err != nil {
			return err
		}
		r.mu.Lock()
		for _, event := range changes.Events {
			if item := string(event.Kv.Key[len(r.prefix):]); event.Type == clientv3.EventTypeDelete {
				delete(r.places, item)
			} else {
				r.places[item] = disksOf(event.Kv.Value)
			}
		}
		r.mu.Unlock()
	}
	return errors.New("the watch has ended")
}
