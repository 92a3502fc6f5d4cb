package e2e

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
)

func (c *cluster) kill(ids ...string) {
	for _, id := range ids {
		c.running[id].stop(syscall.SIGKILL)
	}
}

func (c *cluster) recover(id string, survivors ...string) *process {
	var peers []string
	for _, survivor := range survivors {
		peers = append(peers, survivor+"="+c.address(survivor))
	}
	return start(c.t, "droverd", "recover", "--id", id, "--data-dir", c.path(id), "--peers", strings.Join(peers, ","))
}

func (c *cluster) awaitLog(id, text string) {
	c.t.Helper()
	until(c.t, id+" logs "+text, func() bool { return strings.Contains(c.running[id].stderr.String(), text) })
}

func (c *cluster) join(id string) {
	c.addServer(id, "--join")
	c.awaitLog(id, "serving")
	c.ctl("members", "add", id, c.address(id)).exits(c.t, 0)
}

// awaitMemory returns once an agent has stored something of its cluster.
func (c *cluster) awaitMemory(agent, text string) {
	until(c.t, agent+" remembers "+text, func() bool {
		files, _ := filepath.Glob(c.path(agent, "*.json")) // the pattern is valid
		if len(files) == 0 {
			return false
		}
		stored, _ := os.ReadFile(files[0]) // it is read again
		return strings.Contains(string(stored), text)
	})
}

func TestServersThatWereGivenUpAreShutOut(t *testing.T) {
	c := newCluster(t, 3, 1, "100kB/s")
	c.write("disks/d0/large", noise(0, 10_000_000))
	before := c.hashes()
	c.ctl("drain", "d0", "--detach").exits(t, 0)
	until(t, "s0 has the migration", func() bool { return strings.Contains(c.get("s0", "/metrics"), `drover_migrations{state="running"} 1`) })

	c.kill(c.servers...)
	c.recover("s0", "s0").exits(t, 0)
	c.run("s0")
	c.ctl("cancel", "1").exits(t, 0)
	c.awaitMemory("a0", "survivors")

	// While the survivor is down, the other two elect a leader. The agent refuses it, even after a restart.
	c.kill("s0", "a0")
	for _, id := range []string{"s1", "s2", "a0"} {
		c.run(id)
	}
	until(t, "the agent refuses their leader", func() bool {
		return strings.Contains(c.running["s1"].stderr.String()+c.running["s2"].stderr.String(), "an agent refuses this server")
	})
	c.ctl("disks").exits(t, 0, "offline")

	// Once they meet the survivor they stop, and do not start again.
	c.run("s0")
	for _, id := range []string{"s1", "s2"} {
		c.running[id].exits(t, 2, "was given up", "--join")
	}
	c.kill("s0")
	c.run("s1")
	c.running["s1"].exits(t, 2, "was given up")

	c.run("s0")
	c.awaitDisks()
	c.ctl("status", "1").exits(t, 0, "): cancelled")
	c.wantHashes(before)
}

func TestTwoSurvivorsRecoverIntoOneCluster(t *testing.T) {
	c := newCluster(t, 3, 1, "")
	c.write("disks/d0/file", []byte("data"))
	c.kill(c.servers...)

	// A command that is corrected counts once.
	c.recover("s0", "s0").exits(t, 0)
	for _, id := range []string{"s0", "s1"} {
		c.recover(id, "s0", "s1").exits(t, 0)
		c.run(id)
	}

	c.awaitDisks()
	c.ctl("drain", "d0").exits(t, 0)
}

func TestRecoverKeepsTheFoldersOwner(t *testing.T) {
	needs(t, "root", os.Geteuid() == 0)
	const owner = 12345
	c := newCluster(t, 1, 1, "")
	c.kill("s0")

	check(t, errors.Join(os.Chmod(filepath.Dir(c.dir), 0o755), os.Chmod(c.dir, 0o755)))
	start(t, "chown", "-R", fmt.Sprint(owner, ":", owner), c.path("s0")).exits(t, 0)
	c.recover("s0", "s0").exits(t, 0)

	if others := start(t, "find", c.path("s0"), "!", "-uid", fmt.Sprint(owner)).exits(t, 0); others != "" {
		t.Errorf("these have another owner:\n%s", others)
	}
}

func TestAnAgentOutlivesEveryServerThatItWasGiven(t *testing.T) {
	c := newCluster(t, 1, 1, "")
	c.join("s1")
	c.awaitMemory("a0", c.address("s1"))

	c.flags[1] = c.address("s1")
	c.ctl("members", "remove", "s0").exits(t, 0)
	c.kill("s0", "a0")
	c.run("a0")
	until(t, "the agent has found the new server", func() bool { return c.get("a0", "/readyz") != "" })
}
