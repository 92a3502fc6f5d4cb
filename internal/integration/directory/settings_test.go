package directory_test

import (
	"fmt"
	"log/slog"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.uber.org/zap"

	"github.com/drover/drover/internal/dev/sitetest"
	"github.com/drover/drover/internal/integration/directory/etcdtest"
	"github.com/drover/drover/orchestrator"
)

func TestAnExpiredLoginIsMadeAfresh(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		ctx := t.Context()
		server.Flags = []string{"--bcrypt-cost=4"}
		server.Start()
		_, err := server.Client.UserAdd(ctx, "root", "secret")
		check(t, err)
		_, err = server.Client.RoleAdd(ctx, "root")
		check(t, err)
		_, err = server.Client.UserGrantRole(ctx, "root", "root")
		check(t, err)
		_, err = server.Client.AuthEnable(ctx)
		check(t, err)

		d := open(t, server.Flag(), "--etcd-user=root", "--etcd-password=secret").Directory()
		check(t, d.Announce(ctx, leading(1), place("a", "d1")))

		// Setting a password ends the user's tokens, as five idle minutes do.
		admin, err := clientv3.New(clientv3.Config{Endpoints: []string{server.Address}, Username: "root", Password: "secret", Logger: zap.NewNop()})
		check(t, err)
		_, err = admin.UserChangePassword(ctx, "root", "secret")
		check(t, err)
		check(t, admin.Close())

		check(t, d.Announce(ctx, leading(1), place("b", "d2")))
	})
}

func TestALowerLimitOnTransactions(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		server.Flags = []string{"--max-txn-ops=10"}
		server.Start()

		var placements []orchestrator.Placement
		want := map[string]string{}
		for i := range 200 {
			placements = append(placements, place(fmt.Sprint(i), "d1")...)
			want[fmt.Sprint(i)] = onD1
		}
		check(t, open(t, server.Flag()).Directory().Announce(t.Context(), leading(1), placements))
		wantItems(t, server, want)
	})
}

func TestALaterServerIsFoundThroughTheProxy(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		server.Start()
		proxy := sitetest.Address(t)
		sitetest.Start(t, server.Command("grpc-proxy", "start", "--endpoints", server.Address, "--listen-addr", proxy, "--advertise-client-url", proxy, "--data-dir", t.TempDir()))

		servers := open(t, "--etcd="+proxy).Servers(nil)
		sitetest.Await(t, "the proxy lists no server", func() bool {
			_, err := servers(t.Context())
			return err != nil && strings.Contains(err.Error(), "lists no server")
		})

		address := sitetest.Address(t)
		open(t, server.Flag()).RegisterServer("s1", address, slog.New(slog.DiscardHandler))
		sitetest.Await(t, "the server is found", func() bool {
			found, _ := servers(t.Context())
			return slices.Contains(found, address)
		})
	})
}

func TestAnAgentRegistersItsNewDisks(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		server.Start()
		etcd := open(t, server.Flag())
		address := sitetest.Address(t)

		for _, disk := range []string{"d1", "d2"} {
			etcd.RegisterAgent(address, []string{disk}, slog.New(slog.DiscardHandler))
			sitetest.Await(t, "etcd lists "+disk, func() bool { return strings.Contains(server.Under("/drover/agents/")[address], disk) })
		}
	})
}
