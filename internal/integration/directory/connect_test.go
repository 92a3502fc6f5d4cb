package directory_test

import (
	"crypto/tls"
	"crypto/x509"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	clientv3 "go.etcd.io/etcd/client/v3"

	"github.com/drover/drover/internal/dev/sitetest"
	"github.com/drover/drover/internal/integration/directory/etcdtest"
)

func TestBadFlags(t *testing.T) {
	t.Parallel()
	at := sitetest.Address(t)
	for args, want := range map[string]string{
		sitetest.Host:                        "want HOST:PORT",
		"ftp://" + at:                        "want HOST:PORT",
		"http://" + at + ",https://" + at:    "does not go with",
		"http://" + at + " --etcd-ca=ca.crt": "does not go with",
		at + " --etcd-ca=connect_test.go":    "holds no certificate",
		at + " --etcd-cert=a":                "go together",
		at + " --etcd-cert=a --etcd-key=b":   "no such file",
		at + " --etcd-user=drover":           "go together",
		at + " --etcd-prefix=/":              "needs a name",
	} {
		if _, err := parse(t, strings.Fields("--etcd="+args)...); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("--etcd=%s: got %v, want %q", args, err, want)
		}
	}
}

func TestDiscovery(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		ctx, log := t.Context(), slog.New(slog.DiscardHandler)
		one, two, seed := sitetest.Address(t), sitetest.Address(t), sitetest.Address(t)
		first, second := open(t, server.Flag()), open(t, server.Flag())
		first.RegisterServer("s1", one, log)
		first.RegisterAgent(two, []string{"d1", "d2"}, log)
		servers := open(t, server.Flag()).Servers(nil)
		if _, err := servers(ctx); err == nil || !strings.Contains(err.Error(), "refused") {
			t.Errorf("with etcd down and no server known: got %v", err)
		}
		if got, err := open(t, server.Flag()).Servers([]string{seed})(ctx); err != nil || !slices.Equal(got, []string{seed}) {
			t.Errorf("with etcd down and a seed: got %v, %v", got, err)
		}

		server.Start()
		want := map[string]string{"servers/s1": `{"address":"` + one + `"}`, "agents/" + two: `{"address":"` + two + `","disks":["d1","d2"]}`}
		registered := func() bool { return maps.Equal(server.Under("/drover/"), want) }
		sitetest.Await(t, "both are registered", registered)
		leases, err := server.Client.Leases(ctx)
		check(t, err)
		for _, lease := range leases.Leases {
			_, err := server.Client.Revoke(ctx, lease.ID)
			check(t, err)
		}
		second.RegisterServer("s2", two, log)
		want["servers/s2"] = `{"address":"` + two + `"}`
		sitetest.Await(t, "they are registered again", registered)
		both := func() bool { got, _ := servers(ctx); return slices.Equal(got, []string{one, two}) }
		sitetest.Await(t, "both servers are found", both)

		second.Close()
		delete(want, "servers/s2")
		sitetest.Await(t, "a server that stops is withdrawn", registered)
		if server.Kill(); !both() {
			t.Error("the servers were forgotten when etcd went down")
		}
	})
}

func TestTLSAndPassword(t *testing.T) {
	etcdtest.Each(t, func(t *testing.T, server *etcdtest.Server) {
		ctx, certs := t.Context(), sitetest.New(t).Certs
		file := func(name string) string { return filepath.Join(certs, name) }
		ca, err := os.ReadFile(file("ca.crt"))
		check(t, err)
		pair, err := tls.LoadX509KeyPair(file("operator.crt"), file("operator.key"))
		check(t, err)
		server.TLS = &tls.Config{RootCAs: x509.NewCertPool(), Certificates: []tls.Certificate{pair}}
		server.TLS.RootCAs.AppendCertsFromPEM(ca)
		server.Flags = []string{"--cert-file", file("server.crt"), "--key-file", file("server.key"), "--client-cert-auth", "--trusted-ca-file", file("ca.crt"), "--bcrypt-cost=4"}
		server.Start()
		c := server.Client
		failed := func(_ any, err error) { t.Helper(); check(t, err) }
		// The test's own client is known by its certificate.
		for user, role := range map[string]string{"root": "root", "operator": "root", "drover": "drover"} {
			if user == role {
				failed(c.RoleAdd(ctx, role))
			}
			failed(c.UserAdd(ctx, user, "secret"))
			failed(c.UserGrantRole(ctx, user, "root"))
		}
		failed(c.UserRevokeRole(ctx, "drover", "root"))
		failed(c.UserGrantRole(ctx, "drover", "drover"))
		failed(c.RoleGrantPermission(ctx, "drover", "/drover/", "/drover0", clientv3.PermissionType(clientv3.PermReadWrite)))
		failed(c.AuthEnable(ctx))

		good := []string{server.Flag(), "--etcd-ca", file("ca.crt"), "--etcd-cert", file("viewer.crt"), "--etcd-key", file("viewer.key"), "--etcd-user=drover", "--etcd-password=secret"}
		for flag, want := range map[string]string{
			"--etcd-password=wrong": "authentication failed",
			"--etcd-prefix=/other/": "permission denied",
			"--etcd-ca=":            "unknown authority",
		} {
			if err := open(t, append(good, flag)...).Directory().Announce(ctx, leading(1), place("a", "d1")); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%s: got %v, want %q", flag, err, want)
			}
		}
		d := open(t, good...).Directory()
		check(t, d.Announce(ctx, leading(1), place("a", "d1")))
		// A restart forgets the token of each login.
		server.Kill()
		server.Start()
		sitetest.Await(t, "the client has logged in again", func() bool { return d.Announce(ctx, leading(1), place("b", "d2")) == nil })
		wantItems(t, server, map[string]string{"a": onD1, "b": onD2})
	})
}
