package main

import (
	"context"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"path/filepath"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/drover/drover/internal/dev/sitetest"
	"github.com/drover/drover/internal/integration/directory/etcdtest"
)

func TestMain(m *testing.M) { sitetest.Main(m, etcdtest.Program) }

func (r *reader) count(disk string) (n int) {
	r.mu.RLock()
	defer r.mu.RUnlock()
	for _, disks := range r.places {
		if slices.Equal(disks, []string{disk}) {
			n++
		}
	}
	return n
}

func get(ctx context.Context, r *reader, item string) *httptest.ResponseRecorder {
	answer := httptest.NewRecorder()
	r.ServeHTTP(answer, httptest.NewRequestWithContext(ctx, http.MethodGet, "/"+url.PathEscape(item), nil))
	return answer
}

func TestNoReadFails(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, etcd *etcdtest.Server) {
		etcd.Start()
		site := sitetest.New(t)
		for i := range 200 {
			site.Write("d1", 20_000, fmt.Sprintf("album%d/photo\xff%d", i%5, i))
		}
		items := site.Items()
		site.StartServers(3, etcd.Flag(), "--delete-grace=300ms")
		site.Where = []string{etcd.Flag(), "--certs", site.Certs}
		site.StartAgent(etcd.Flag())
		site.Run("directory", "sync")
		leader := site.AwaitLeader(3)

		r, err := newReader([]string{etcd.Address}, "/drover/", map[string]string{"d1": filepath.Join(site.Root, "d1"), "d2": filepath.Join(site.Root, "d2")})
		sitetest.Check(t, err)
		ctx, stop := context.WithCancel(t.Context())
		var running sync.WaitGroup
		defer func() { stop(); running.Wait(); _ = r.etcd.Close() }()
		running.Go(func() { r.follow(ctx) })
		sitetest.Await(t, "the reader has the directory", func() bool { return r.count("d1") == len(items) })
		var sweeps atomic.Int64
		running.Go(func() {
			for pace := time.Tick(25 * time.Millisecond); ctx.Err() == nil && !t.Failed(); <-pace {
				for _, item := range items {
					if answer := get(ctx, r, item); ctx.Err() == nil && sha256.Sum256(answer.Body.Bytes()) != site.Sums[item] {
						t.Errorf("read %q: %d %.100q", item, answer.Code, answer.Body)
					}
				}
				sweeps.Add(1)
			}
		})
		sweep := func() {
			n := sweeps.Load() + 2
			sitetest.Await(t, "every item is read again", func() bool { return sweeps.Load() >= n || t.Failed() })
		}
		deleted := func() int {
			return len(slices.DeleteFunc(slices.Clone(items), func(item string) bool { return site.Holds("d1", item) }))
		}
		progress := func() {
			n := deleted() + 3
			sitetest.Await(t, "more items have moved", func() bool { return deleted() >= n })
		}

		// The limit keeps the migration going until both faults have happened.
		site.Run("disks", "set", "d1", "--bandwidth", "100kB/s", "--slots", "1")
		site.Drain("d1", "--whole-items")
		progress()
		site.Kill[leader]()
		site.AwaitLeader(2)
		progress()
		etcd.Kill()
		sweep()
		etcd.Start()
		progress()
		site.Run("disks", "set", "d1", "--bandwidth", "1GB/s", "--slots", "4")
		site.AwaitDone(1)
		site.Verify(sitetest.On("d2"))
		sitetest.Await(t, "the watch has seen every move", func() bool { return r.count("d2") == len(items) })
		sweep()
		if code := get(ctx, r, "no such item").Code; code != http.StatusNotFound {
			t.Errorf("an unknown item: got %d", code)
		}
		t.Logf("%d reads", sweeps.Load()*int64(len(items)))
	})
}
