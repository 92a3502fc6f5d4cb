package directory_test

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/dev/sitetest"
	"github.com/drover/drover/internal/integration/directory"
	"github.com/drover/drover/internal/integration/directory/etcdtest"
)

var oddNames = []string{"plain", "x\xfe", "x\xff", "a folder/line\nbreak"}

func allOn(value string, items []string) map[string]string {
	values := map[string]string{}
	for _, item := range items {
		values[item] = value
	}
	return values
}

// overfill raises etcd's alarm, and returns the remedy that the manual gives.
func overfill(t *testing.T, server *etcdtest.Server) (remedy func()) {
	ctx, c := t.Context(), server.Client
	sitetest.Await(t, "etcd is over its quota", func() bool {
		_, err := c.Put(ctx, "/junk", strings.Repeat("x", 500_000))
		alarms, listErr := c.AlarmList(ctx)
		return errors.Is(err, rpctypes.ErrNoSpace) && listErr == nil && len(alarms.Alarms) > 0
	})
	return func() {
		deleted, err := c.Delete(ctx, "/junk")
		check(t, err)
		_, err = c.Compact(ctx, deleted.Header.Revision, clientv3.WithCompactPhysical())
		check(t, err)
		_, err = c.Defragment(ctx, c.Endpoints()[0])
		check(t, err)
		_, err = c.AlarmDisarm(ctx, &clientv3.AlarmMember{})
		check(t, err)
	}
}

func TestDeletesWaitForEtcd(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		server.Flags = []string{"--quota-backend-bytes=2000000"}
		server.Start()
		site := sitetest.New(t)
		site.Write("d1", 1000, oddNames...)
		site.StartServers(1, server.Flag(), "--delete-grace=0s")
		site.StartAgent(server.Flag())
		sitetest.Await(t, "the agent is registered", func() bool { return len(server.Under("/drover/agents/")) == 1 })

		move := func(id int, from, to, why string, remedy func()) {
			t.Helper()
			// Each item is a transfer of its own, so most start after the first delete is held up.
			site.Drain(from, "--whole-items")
			site.AwaitReason(id, "deletes wait for etcd", why)
			sitetest.Await(t, "every item is copied", func() bool { return site.Holds(to, oddNames...) })
			if site.AwaitReason(id, why); !site.Holds(from, oddNames...) {
				t.Error("a copy was deleted before it was withdrawn")
			}
			remedy()
			site.AwaitDone(id)
			site.Verify(sitetest.On(to))
			wantItems(t, server, allOn(fmt.Sprintf(`{"disks":[%q]}`, to), oddNames))
		}
		site.Run("disks", "set", "d1", "--slots", "1")
		server.Kill()
		move(1, "d1", "d2", "refused", server.Start)
		move(2, "d2", "d1", "quota", overfill(t, server))

		site.Where = []string{server.Flag(), "--certs", site.Certs}
		site.Write("d2", 1000, "plain", "new")
		check(t, os.Remove(filepath.Join(site.Root, "d1", "x\xfe")))
		if out := site.Run("directory", "sync", "--json"); out != `{"items":4}`+"\n" {
			t.Errorf("sync printed %q", out)
		}
		wantItems(t, server, map[string]string{"plain": `{"disks":["d1","d2"]}`, "new": onD2, "x\xff": onD1, oddNames[3]: onD1})
	})
}

func TestEmbeddedRunPublishes(t *testing.T) {
	t.Parallel()
	server, site := etcdtest.New(t), sitetest.New(t)
	server.Start()
	site.Write("d1", 1000, oddNames...)
	flags := []string{server.Flag(), "--etcd-prefix=/elsewhere/"}
	site.Run(append(flags, "directory", "sync")...)
	if got := server.Under("/elsewhere/items/"); len(got) != len(oddNames) || got["x\xfe"] != onD1 {
		t.Fatalf("after a sync, etcd has %q", got)
	}

	began := time.Now()
	site.Drain("d1", flags...)
	site.Await(1, "a copy is deleted", func(show.MigrationJSON) bool { return !site.Holds("d1", oddNames...) })
	// Only a lower bound, which a slow machine cannot break.
	if took := time.Since(began); took < directory.DeleteGrace {
		t.Errorf("a copy was deleted after %v", took)
	}
	site.AwaitDone(1)
	site.Verify(sitetest.On("d2"))
	if got := server.Under("/elsewhere/items/"); len(got) != len(oddNames) || got["x\xfe"] != onD2 {
		t.Errorf("after the background run, etcd has %q", got)
	}
}
