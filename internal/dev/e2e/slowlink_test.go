//go:build integration

package e2e

import (
	"fmt"
	"io"
	"net"
	"os"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/drover/drover/internal/command/show"
)

// narrowLink carries connections to a server, and cuts one on which a call is too large.
type narrowLink struct {
	// perCall is the most that it passes on one connection before an answer comes back.
	perCall atomic.Int64
}

func (l *narrowLink) serve(listener net.Listener, server string) {
	for {
		near, err := listener.Accept()
		if err != nil {
			return
		}
		go l.carry(near, server)
	}
}

func (l *narrowLink) carry(near net.Conn, server string) {
	defer func() { _ = near.Close() }()
	far, err := net.Dial("tcp", server)
	if err != nil {
		return
	}
	defer func() { _ = far.Close() }()

	var unanswered atomic.Int64
	go func() {
		_, _ = io.Copy(writerFunc(func(p []byte) (int, error) {
			unanswered.Store(0)
			return near.Write(p)
		}), far)
		_ = near.Close()
	}()

	_, _ = io.Copy(writerFunc(func(p []byte) (int, error) {
		if unanswered.Add(int64(len(p))) > l.perCall.Load() {
			return 0, os.ErrDeadlineExceeded
		}
		return far.Write(p)
	}), near)
}

type writerFunc func([]byte) (int, error)

func (f writerFunc) Write(p []byte) (int, error) { return f(p) }

// The link stands for a slow one, on which a call beyond some size never ends before its deadline.
func TestAFollowerBehindASlowLinkShowsItsLagAndCatchesUp(t *testing.T) {
	c := newCluster(t, 1, 1, "")
	c.join("s1")

	var link narrowLink
	link.perCall.Store(100_000)
	listener, err := net.Listen("tcp", c.address("link"))
	check(t, err)
	defer func() { check(t, listener.Close()) }()
	go link.serve(listener, c.address("s2"))

	c.addServer("s2", "--join", "--advertise", c.address("link"))
	c.awaitLog("s2", "serving")
	c.ctl("members", "add", "s2", c.address("link")).exits(t, 0)
	until(t, "s2 is ready", func() bool { return c.get("s2", "/readyz") != "" })

	// Long names make a goal of 2 MB.
	folder := strings.Repeat(strings.Repeat("x", 250)+"/", 14)
	var rows []string
	for i := range 600 {
		c.write(fmt.Sprint("disks/d0/", folder, i), nil)
		rows = append(rows, fmt.Sprint(folder, i, ",d0"))
	}
	c.ctl("submit", c.table("target.csv", "item,disk", rows...)).exits(t, 0)

	until(t, "s2 is not ready", func() bool { return c.get("s2", "/readyz") == "" })
	members := decode[show.MembersJSON](t, c.ctl("members", "--json").exits(t, 0)).Members
	if members[2].Lag == 0 || strings.Contains(c.get("s2", "/metrics"), "drover_raft_lag_entries 0\n") {
		t.Errorf("the lag is not shown: %+v", members)
	}

	link.perCall.Store(600_000)
	until(t, "s2 has caught up", func() bool { return c.get("s2", "/readyz") != "" })
}
