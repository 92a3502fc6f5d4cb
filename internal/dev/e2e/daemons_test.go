package e2e

import (
	"bufio"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
)

func TestAnAgentThatCannotBeReachedCountsAsOffline(t *testing.T) {
	c := newCluster(t, 1, 2, "")
	c.write("disks/d0/file", []byte("data"))
	c.kill("a1")
	c.commands["a1"] = append(c.commands["a1"], "--advertise", c.address("nobody"))
	c.run("a1")

	until(t, "disks shows the address and the error", func() bool {
		return strings.Contains(c.ctl("disks").exits(t, 0), "cannot be reached at "+c.address("nobody")+": dial")
	})
	until(t, "a metric counts the agent", func() bool { return strings.Contains(c.get("s0", "/metrics"), "drover_unreachable_agents 1\n") })
	c.ctl("drain", "d0", "--to", "d1").exits(t, 0)
}

func TestSIGHUPReloadsAnAgentsDisks(t *testing.T) {
	c := newCluster(t, 1, 1, "")
	reload := func(rows ...string) {
		c.table("a0.csv", "disk,path,slots", rows...)
		check(t, c.running["a0"].Process.Signal(syscall.SIGHUP))
	}
	check(t, c.running["s0"].Process.Signal(syscall.SIGHUP))

	reload("d0,disks/d0,1", "again,disks/d0,1")
	c.awaitLog("a0", "nothing has changed")
	c.awaitDisks()

	c.write("disks/d0/file", []byte("data"))
	check(t, os.Mkdir(c.path("disks", "new"), 0o755))
	reload("d0,disks/d0,7", "new,disks/new,1")
	online := regexp.MustCompile(`(?s)d0 +online[^\n]* 0/7 .*d1 +offline.*new +online`)
	until(t, "the disks are as the table says", func() bool { return online.MatchString(c.ctl("disks").exits(t, 0)) })

	open := start(t, "find", fmt.Sprintf("/proc/%d/fd", c.running["a0"].Process.Pid), "-lname", c.path("disks", "d1*"))
	if open.wait(); open.stdout.String() != "" {
		t.Errorf("the agent still has the removed disk open: %s", open.stdout.String())
	}
	c.ctl("drain", "d0").exits(t, 0)
	c.wantHashes(hashes{"new/file": sha256.Sum256([]byte("data"))})
}

func TestADaemonOutlivesItsLogAndCrashesByASignal(t *testing.T) {
	c := newCluster(t, 1, 1, "")
	c.kill("s0")

	reader, writer, err := os.Pipe()
	check(t, err)
	check(t, reader.Close())
	server := exec.CommandContext(t.Context(), "droverd", c.commands["s0"][1:]...)
	server.Dir = t.TempDir() // for a core file
	server.Stderr = writer
	check(t, errors.Join(server.Start(), writer.Close()))
	c.ctl("disks", "set", "d0", "--slots", "3").exits(t, 0)

	// Go treats SIGQUIT as it does a panic.
	check(t, server.Process.Signal(syscall.SIGQUIT))
	if err := server.Wait(); !server.ProcessState.Sys().(syscall.WaitStatus).Signaled() {
		t.Errorf("the crash ended with %v, which the unit may take for bad settings", err)
	}
}

func TestARevokedCredentialIsShutOutEverywhere(t *testing.T) {
	c := newCluster(t, 3, 1, "100kB/s")
	certs := c.path("certs")
	start(t, "droverctl", "certs", "--dir", certs, "--role", "operator", "--name", "oncall").exits(t, 0)
	start(t, "droverctl", "certs", "--dir", certs, "--role", "server", "--name", "stolen", "--hosts", c.host).exits(t, 0)
	c.ctl("snapshot", "save", c.path("saved")).exits(t, 0)
	c.ctl("certs", "revoke", "operator").exits(t, 1, "made with the credential")
	c.ctl("certs", "revoke", "server").exits(t, 1, "runs with the credential")
	c.ctl("certs", "revoke", "oncall", "--credential", "viewer").exits(t, 1, "needs the role operator")

	// connect returns once the process has answered, and so has accepted the credential.
	connect := func(name, id string, role pki.Role) (*bufio.Reader, error) {
		credential, err := pki.Load(certs, name)
		check(t, err)
		conn, err := link.Dial(t.Context(), credential, pki.Identity{Role: role}, c.address(id), "http/1.1")
		if err != nil {
			return nil, err
		}
		t.Cleanup(func() { _ = conn.Close() })

		_, _ = io.WriteString(conn, "GET / HTTP/1.1\r\nHost: drover\r\n\r\n") // the answer tells
		answer := bufio.NewReader(conn)
		_, err = answer.ReadString('\n')
		return answer, errors.Join(err, conn.SetReadDeadline(time.Now().Add(time.Minute)))
	}
	roles := map[string]pki.Role{"s0": pki.Server, "s1": pki.Server, "s2": pki.Server, "a0": pki.Agent}
	wantRefused := func() {
		t.Helper()
		for id, role := range roles {
			if _, err := connect("stolen", id, role); err == nil || !strings.Contains(err.Error(), "bad certificate") {
				t.Errorf("a new connection to %s: %v", id, err)
			}
		}
	}

	open := map[string]*bufio.Reader{}
	for id, role := range roles {
		answer, err := connect("stolen", id, role)
		check(t, err)
		open[id] = answer
	}
	until(t, "all have confirmed", func() bool { return c.ctl("certs", "revoke", "stolen").wait() == 0 })
	for id, answer := range open {
		if _, err := io.ReadAll(answer); errors.Is(err, os.ErrDeadlineExceeded) {
			t.Errorf("the connection to %s stayed open", id)
		}
	}
	wantRefused()

	// The list outlives a restore. A revocation does not cover a later certificate of the name.
	c.ctl("snapshot", "restore", c.path("saved")).exits(t, 0)
	until(t, "all have confirmed", func() bool { return c.ctl("certs", "revoke", "oncall").wait() == 0 })
	c.ctl("status", "--credential", "oncall").exits(t, 1)
	start(t, "droverctl", "certs", "--dir", certs, "--name", "oncall", "--renew").exits(t, 0)
	c.ctl("status", "--credential", "oncall").exits(t, 0)

	// Each process knows it at its start, before there is a leader.
	for id := range roles {
		c.kill(id)
	}
	roles = map[string]pki.Role{"s0": pki.Server, "a0": pki.Agent}
	for id := range roles {
		c.run(id)
		c.awaitLog(id, "serving")
	}
	wantRefused()
}
