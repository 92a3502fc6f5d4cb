// Package etcdtest runs a real etcd for tests, as a process that can be killed.
package etcdtest

import (
	"context"
	"crypto/tls"
	"net"
	"os"
	"os/exec"
	"strings"
	"testing"
	"time"

	clientv3 "go.etcd.io/etcd/client/v3"
	"go.etcd.io/etcd/server/v3/etcdmain"
	"go.uber.org/zap"

	"github.com/drover/drover/internal/dev/sitetest"
)

// Program embeds etcd in a test binary. Give it to [sitetest.Main].
var Program = sitetest.Program{Name: "etcd", Main: func() int { etcdmain.Main(os.Args); return 0 }}

// Server is a cluster of one.
type Server struct {
	Address string
	// Flags and TLS may be set before the first Start.
	Flags []string
	TLS   *tls.Config
	// Client and Kill are set by Start.
	Client *clientv3.Client
	Kill   func()

	t         *testing.T
	installed string
	dir, peer string
}

// New returns the embedded etcd, not yet started.
func New(t *testing.T) *Server {
	return &Server{Address: sitetest.Address(t), t: t, dir: t.TempDir(), peer: "http://" + sitetest.Address(t)}
}

// Each runs a test against the embedded etcd, and against the one on the PATH, such as Debian's 3.4.
func Each(t *testing.T, test func(*testing.T, *Server)) {
	t.Parallel()
	for _, kind := range []string{"embedded", "installed"} {
		t.Run(kind, func(t *testing.T) {
			t.Parallel()
			s := New(t)
			if kind == "installed" {
				s.installed = sitetest.Need(t, "etcd")
			}
			test(t, s)
		})
	}
}

// Flag is the --etcd flag for this server.
func (s *Server) Flag() string { return "--etcd=" + s.Address }

// Command runs this server's kind of etcd.
func (s *Server) Command(args ...string) *exec.Cmd {
	if s.installed == "" {
		return sitetest.Command(Program.Name, args...)
	}

	command := exec.Command(s.installed, args...)
	command.Env = sitetest.Environment()
	return command
}

// Start returns once etcd serves, with the data that it had.
func (s *Server) Start() {
	s.t.Helper()
	url := "http://" + s.Address
	if s.TLS != nil {
		url = "https://" + s.Address
	}
	args := append([]string{
		"--data-dir", s.dir, "--listen-client-urls", url, "--advertise-client-urls", url, "--heartbeat-interval=20", "--election-timeout=200",
		"--listen-peer-urls", s.peer, "--initial-advertise-peer-urls", s.peer, "--initial-cluster", "default=" + s.peer,
	}, s.Flags...)
	s.Kill = sitetest.Start(s.t, s.Command(args...))
	sitetest.Await(s.t, "etcd listens", func() bool {
		conn, err := net.Dial("tcp", s.Address)
		return err == nil && conn.Close() == nil
	})
	client, err := clientv3.New(clientv3.Config{Endpoints: []string{url}, TLS: s.TLS, Logger: zap.NewNop()})
	sitetest.Check(s.t, err)
	s.Client = client
	s.t.Cleanup(func() { _ = client.Close() })
	sitetest.Await(s.t, "etcd has a leader", func() bool {
		ctx, cancel := context.WithTimeout(clientv3.WithRequireLeader(s.t.Context()), time.Second)
		defer cancel()
		_, err := client.MemberList(ctx)
		return err == nil
	})
}

// Under returns the values of the keys with a prefix, by the rest of each key.
func (s *Server) Under(prefix string) map[string]string {
	s.t.Helper()
	listed, err := s.Client.Get(s.t.Context(), prefix, clientv3.WithPrefix())
	sitetest.Check(s.t, err)
	values := map[string]string{}
	for _, kv := range listed.Kvs {
		values[strings.TrimPrefix(string(kv.Key), prefix)] = string(kv.Value)
	}
	return values
}
