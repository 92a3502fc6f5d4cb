package directory_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/spf13/pflag"
	"go.etcd.io/etcd/api/v3/etcdserverpb"
	"go.etcd.io/etcd/api/v3/v3rpc/rpctypes"
	"google.golang.org/grpc"

	"github.com/drover/drover/internal/dev/sitetest"
	"github.com/drover/drover/internal/integration/directory"
	"github.com/drover/drover/internal/integration/directory/etcdtest"
	"github.com/drover/drover/orchestrator"
)

func TestMain(m *testing.M) { sitetest.Main(m, etcdtest.Program) }

const (
	itemsPrefix = "/drover/items/"
	onD1        = `{"disks":["d1"]}`
	onD2        = `{"disks":["d2"]}`
)

var check = sitetest.Check

func parse(t *testing.T, args ...string) (*directory.Etcd, error) {
	var flags directory.Flags
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	flags.Add(set, "")
	check(t, set.Parse(args))
	etcd, err := flags.Open()
	t.Cleanup(etcd.Close)
	return etcd, err
}

func open(t *testing.T, args ...string) *directory.Etcd {
	etcd, err := parse(t, args...)
	check(t, err)
	return etcd
}

func leading(number uint64) orchestrator.Term {
	return orchestrator.Term{Number: number, Confirm: func(context.Context) error { return nil }}
}

func place(item string, disks ...string) []orchestrator.Placement {
	return []orchestrator.Placement{{Item: item, Disks: disks}}
}

func wantItems(t *testing.T, server *etcdtest.Server, want map[string]string) {
	t.Helper()
	if got := server.Under(itemsPrefix); !maps.Equal(got, want) {
		t.Fatalf("etcd has %d items, want %d:\n%.500s\n%.500s", len(got), len(want), fmt.Sprintf("%q", got), fmt.Sprintf("%q", want))
	}
}

func TestAnnounceAndReplace(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		server.Start()
		ctx, d := t.Context(), open(t, server.Flag(), "--etcd-prefix=/drover").Directory()
		// More than a page, and more operations and bytes than a transaction holds.
		placements, want := place("x\xfe", "d2"), map[string]string{"x\xfe": onD1, "x\xff": `{"disks":["d1","d2"]}`}
		for i := range 4500 {
			item := fmt.Sprintf("f%04d", i)
			if i < 130 {
				item += strings.Repeat("/long", 3000)
			}
			placements, want[item] = append(placements, place(item, "d1")...), onD1
		}
		placements = append(append(placements, place("x\xff", "d2", "d1")...), place("x\xfe", "d1")...)
		check(t, d.Announce(ctx, leading(1), placements))
		wantItems(t, server, want)

		_, err := server.Client.Put(ctx, "/drover/items0", "not an item")
		check(t, err)
		before, err := server.Client.Get(ctx, itemsPrefix+"f4400")
		check(t, err)
		check(t, d.Replace(ctx, leading(1), append(append(place("f4400", "d1"), place("new", "d2")...), place("x\xff", "d2")...)))
		wantItems(t, server, map[string]string{"f4400": onD1, "new": onD2, "x\xff": onD2})
		after, err := server.Client.Get(ctx, itemsPrefix+"f4400")
		check(t, err)
		if after.Kvs[0].ModRevision != before.Kvs[0].ModRevision {
			t.Error("a key that was right was written again")
		}
		if len(server.Under("/drover/items0")) != 1 {
			t.Error("a key outside items/ was deleted")
		}
	})
}

// onTxn passes each transaction that is about to be sent to handle.
func onTxn(etcd *directory.Etcd, handle func(txn *etcdserverpb.TxnRequest) error) {
	etcd.Intercept(func(ctx context.Context, method string, request, reply any, conn *grpc.ClientConn, invoke grpc.UnaryInvoker, options ...grpc.CallOption) error {
		if txn, ok := request.(*etcdserverpb.TxnRequest); ok {
			if err := handle(txn); err != nil {
				return err
			}
		}
		return invoke(ctx, method, request, reply, conn, options...)
	})
}

func TestFence(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		server.Start()
		ctx, errDeposed := t.Context(), errors.New("deposed")
		node := func() orchestrator.Directory { return open(t, server.Flag()).Directory() }
		deposed := orchestrator.Term{Number: 7, Confirm: func(context.Context) error { return errDeposed }}
		refused := func(what string, err error) {
			t.Helper()
			if !errors.Is(err, errDeposed) {
				t.Errorf("%s: got %v", what, err)
			}
			wantItems(t, server, map[string]string{"a": onD2})
		}

		old := node()
		check(t, old.Announce(ctx, leading(7), place("a", "d1")))
		check(t, node().Announce(ctx, leading(8), place("a", "d2")))
		refused("a deposed leader that had the fence", old.Announce(ctx, deposed, place("a", "d1")))
		refused("a deposed leader that never had it", node().Announce(ctx, deposed, place("a", "d1")))
		refused("a deposed leader's sync", old.Replace(ctx, deposed, nil))

		frozen := deposed
		succeeded := false
		frozen.Confirm = func(context.Context) error {
			if succeeded {
				return errDeposed
			}
			succeeded = true
			return node().Announce(ctx, leading(9), place("a", "d2"))
		}
		refused("a leader that is deposed just after it was confirmed", node().Announce(ctx, frozen, place("a", "d1")))

		// A new cluster starts at a low term.
		check(t, node().Announce(ctx, leading(2), place("a", "d1")))
		wantItems(t, server, map[string]string{"a": onD1})

		// A write is held up in the network until after a later one.
		var late *etcdserverpb.TxnRequest
		slow := open(t, server.Flag())
		onTxn(slow, func(txn *etcdserverpb.TxnRequest) error {
			if late != nil || string(txn.Success[0].GetRequestPut().Key) != itemsPrefix+"a" {
				return nil
			}
			late = txn
			return errors.New("timed out")
		})
		d := slow.Directory()
		if d.Announce(ctx, leading(3), place("a", "d1")) == nil {
			t.Fatal("a write that timed out counted as done")
		}
		check(t, d.Announce(ctx, leading(3), place("a", "d2")))
		_, err := etcdserverpb.NewKVClient(server.Client.ActiveConnection()).Txn(ctx, late)
		check(t, err)
		wantItems(t, server, map[string]string{"a": onD2})
	})
}

func TestMemberWithoutLeaderIsPassedOver(t *testing.T) {
	t.Parallel()
	server := etcdtest.New(t)
	server.Start()
	var turn atomic.Int32
	etcd := open(t, server.Flag())
	onTxn(etcd, func(*etcdserverpb.TxnRequest) error {
		if turn.Add(1)%2 == 1 {
			return rpctypes.ErrGRPCNoLeader
		}
		return nil
	})
	check(t, etcd.Directory().Announce(t.Context(), leading(1), place("a", "d1")))
	wantItems(t, server, map[string]string{"a": onD1})
}
