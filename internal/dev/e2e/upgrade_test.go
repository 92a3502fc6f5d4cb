//go:build integration

package e2e

import (
	"crypto/sha256"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/drover/drover/internal/command/show"
)

// irreversibleRelease deletes without looking at the survivor afterwards, so this build must not delete beside it.
const irreversibleRelease = "60795ae0b77fbd7c027a40be7d801bc82c3d84f9"

// buildRelease returns the path of a commit's droverd.
func buildRelease(t *testing.T, commit string) string {
	inHistory := exec.Command("git", "cat-file", "-e", commit+"^{commit}").Run() == nil
	needs(t, "git, and the history back to "+commit, inHistory)

	source := t.TempDir()
	archive := filepath.Join(source, "source.tar")
	start(t, "git", "-C", projectRoot, "archive", "-o", archive, commit).exits(t, 0)
	start(t, "tar", "-x", "-f", archive, "-C", source).exits(t, 0)

	// With -trimpath, the build cache serves whatever the folder is called.
	start(t, "go", "build", "-C", source, "-trimpath", "-o", "bin/", "./cmd/droverd").exits(t, 0)
	return filepath.Join(source, "bin", "droverd")
}

// upgrade restarts a process as this build, unless it is that already.
func (c *cluster) upgrade(id string) {
	if c.commands[id][0] == "droverd" {
		return
	}

	c.running[id].stop(syscall.SIGTERM)
	c.commands[id][0] = "droverd"
	c.run(id)
}

// depose makes another server lead.
func (c *cluster) depose(id string) {
	for c.leader() == id {
		c.running[id].stop(syscall.SIGTERM)
		c.run(id)
	}
}

func (c *cluster) awaitRequestToUpgrade() {
	until(c.t, "status says whom to upgrade", func() bool {
		m := c.status()
		if m.State == "done" || m.State == "incomplete" {
			c.t.Fatalf("the migration did not wait: %+v", m)
		}
		return slices.ContainsFunc(m.Waiting, func(wait show.ProblemJSON) bool { return strings.Contains(wait.Reason, "upgrade") })
	})
}

func TestUpgradingOneProcessAtATime(t *testing.T) {
	release := buildRelease(t, irreversibleRelease)

	// Files go from agent a0 to agent a1.
	cases := map[string]struct {
		servers  int
		upgraded []string
		follower string
	}{
		"new leader and old agents":       {servers: 1, upgraded: []string{"s0"}},
		"new leader and old source agent": {servers: 1, upgraded: []string{"s0", "a1"}},
		"old leader and new agents":       {servers: 1, upgraded: []string{"a0", "a1"}},
		"new leader and old follower":     {servers: 3, upgraded: []string{"s0", "s1", "a0", "a1"}, follower: "s2"},
	}
	for name, mix := range cases {
		t.Run(name, func(t *testing.T) {
			c := newClusterOf(t, release, mix.servers, 2, "")
			var sources []string
			want := hashes{}
			for i := range 10 {
				data := noise(i, 50_000)
				sources = append(sources, c.write(fmt.Sprint("disks/d0/dir/f", i), data))
				want[fmt.Sprint("d2/dir/f", i)] = sha256.Sum256(data)
			}

			for _, id := range mix.upgraded {
				c.upgrade(id)
			}
			c.depose(mix.follower)
			c.awaitDisks()

			c.ctl("drain", "d0", "--to", "d2", "--detach").exits(t, 0)
			c.awaitRequestToUpgrade()
			for _, source := range sources {
				_, err := os.Lstat(source)
				check(t, err)
			}

			for _, id := range slices.Concat(c.servers, []string{"a0", "a1"}) {
				c.upgrade(id)
			}
			until(t, "the migration is done", func() bool { return c.status().State == "done" })
			c.wantHashes(want)
		})
	}
}

func TestUpgradeComesBeforeUrgentAndRevoke(t *testing.T) {
	c := newClusterOf(t, buildRelease(t, irreversibleRelease), 3, 1, "")
	c.write("disks/d0/file", []byte("data"))
	c.ctl("drain", "d0", "--urgent").exits(t, 1, "upgrade the servers")
	c.ctl("certs", "revoke", "viewer").exits(t, 1, "upgrade the servers")
	c.ctl("disks", "set", "d0", "--host-bandwidth", "1MB/s").exits(t, 1, "upgrade the servers")

	c.upgrade("s0")
	c.upgrade("s1")
	c.depose("s2")
	c.flags[1] = c.address("s0")
	c.awaitDisks()
	c.ctl("drain", "d0", "--urgent").exits(t, 1, "upgrade server s2")
	c.ctl("drain", "d0", "--gentle", "--detach").exits(t, 1, "upgrade server s2")
	c.ctl("gentle", "on").exits(t, 1, "upgrade server s2")
	c.ctl("gentle", "off").exits(t, 1, "upgrade server s2")
	c.ctl("disks", "set", "d0", "--host-bandwidth", "1MB/s").exits(t, 1, "upgrade server s2")

	c.upgrade("s2")
	c.ctl("certs", "revoke", "viewer").exits(t, 1, "upgrade the agent at "+c.address("a0"))
	c.upgrade("a0")
	c.awaitMemory("a0", "upgraded-")
	c.ctl("drain", "d0", "--urgent").exits(t, 0)
}

func TestUpgradedSurvivorShutsOutServersOfTheRelease(t *testing.T) {
	c := newClusterOf(t, buildRelease(t, irreversibleRelease), 3, 1, "")
	c.kill(c.servers...)
	c.recover("s0", "s0").exits(t, 0)
	c.upgrade("s0")
	c.upgrade("a0")
	c.awaitMemory("a0", "survivors")

	c.run("s1")
	c.run("s2")
	until(t, "the survivor refuses them", func() bool {
		return strings.Contains(c.running["s1"].stderr.String()+c.running["s2"].stderr.String(), "409 Conflict")
	})

	c.kill("s0")
	c.awaitLog("a0", "a server answered that this agent refuses")
}
