package e2e

import (
	"crypto/sha256"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"

	"github.com/drover/drover/internal/command/show"
)

// cluster is servers and agents as processes. Each agent has two disks.
type cluster struct {
	*site
	droverd   string
	host      string
	addresses map[string]string
	commands  map[string][]string
	running   map[string]*process
	servers   []string
	disks     []string
}

var clusters atomic.Uint32

func newLoopbackAddress() string {
	pid := os.Getpid()
	return fmt.Sprintf("127.%d.%d.%d", 1+pid>>8%250, pid&255, 1+clusters.Add(1)%250)
}

// address is free for good: each cluster has a loopback address of its own, and outgoing connections use 127.0.0.1.
func (c *cluster) address(name string) string {
	if c.addresses[name] == "" {
		c.addresses[name] = net.JoinHostPort(c.host, fmt.Sprint(20000+len(c.addresses)))
	}
	return c.addresses[name]
}

func newCluster(t *testing.T, servers, agents int, bandwidth string) *cluster {
	return newClusterOf(t, "droverd", servers, agents, bandwidth)
}

// newClusterOf runs the given build of droverd.
func newClusterOf(t *testing.T, droverd string, servers, agents int, bandwidth string) *cluster {
	t.Parallel()
	c := &cluster{
		site: &site{t: t, dir: t.TempDir()}, droverd: droverd, host: newLoopbackAddress(),
		addresses: map[string]string{}, commands: map[string][]string{}, running: map[string]*process{},
	}
	start(t, "droverctl", "certs", "--dir", c.path("certs"), "--hosts", c.host).exits(t, 0)
	var peers, addresses []string
	for i := range servers {
		id := fmt.Sprint("s", i)
		c.servers, peers, addresses = append(c.servers, id), append(peers, id+"="+c.address(id)), append(addresses, c.address(id))
	}
	for _, id := range c.servers {
		c.addServer(id, "--peers", strings.Join(peers, ","))
	}
	c.flags = []string{"--server", strings.Join(addresses, ","), "--certs", c.path("certs"), "--yes"}
	for i := range agents {
		id := fmt.Sprint("a", i)
		var rows []string
		for range 2 {
			disk := fmt.Sprint("d", len(c.disks))
			check(t, os.MkdirAll(c.path("disks", disk), 0o755))
			rows, c.disks = append(rows, fmt.Sprintf("%s,disks/%s,%d,%s", disk, disk, 1+len(c.disks)%4, bandwidth)), append(c.disks, disk)
		}
		c.commands[id] = []string{
			c.droverd, "agent", "--server", c.flags[1], "--listen", c.address(id), "--certs", c.path("certs"),
			"--disks", c.table(id+".csv", "disk,path,slots,bandwidth", rows...), "--monitor", c.address(id + " monitor"),
		}
		c.run(id)
	}
	c.awaitDisks()
	return c
}

func (c *cluster) addServer(id string, flags ...string) {
	c.commands[id] = append([]string{
		c.droverd, "server", "--id", id, "--listen", c.address(id), "--data-dir", c.path(id), "--certs", c.path("certs"), "--monitor", c.address(id + " monitor"),
	}, flags...)
	c.run(id)
}

func (c *cluster) run(id string) {
	words := slices.Clone(c.commands[id])
	if words[0] == "droverd" && words[1] == "agent" {
		words = append(words, "--data-dir", c.path(id)) // which an earlier release does not know
	}
	c.running[id] = start(c.t, words...)
}

func (c *cluster) awaitDisks() {
	until(c.t, "every disk is online", func() bool {
		return strings.Count(c.ctl("disks", "--json").exits(c.t, 0), `"online":true`) == len(c.disks)
	})
}

func (c *cluster) leader() (id string) {
	until(c.t, "there is a leader", func() bool {
		for _, m := range decode[show.MembersJSON](c.t, c.ctl("members", "--json").exits(c.t, 0)).Members {
			if m.Leader {
				id = m.ID
			}
		}
		return id != ""
	})
	return id
}

// get returns "" unless the monitor port answers with success.
func (c *cluster) get(id, path string) string {
	response, err := http.Get("http://" + c.address(id+" monitor") + path)
	if err != nil {
		return ""
	}
	body, err := io.ReadAll(response.Body)
	if check(c.t, response.Body.Close()); err != nil || response.StatusCode != http.StatusOK {
		return ""
	}
	return string(body)
}

func TestThreeServersAndThreeAgentsReachTheTarget(t *testing.T) {
	c := newCluster(t, 3, 3, "")
	target, want := c.scatter(300, 4<<20, c.disks...)
	// Any server takes a request.
	leader := c.leader()
	c.flags[1] = c.address(c.servers[(slices.Index(c.servers, leader)+1)%3])
	c.ctl("plan", target).exits(t, 0, "Rounds:")
	m := decode[show.MigrationJSON](t, c.ctl("submit", target, "--json").exits(t, 0))
	c.wantHashes(want)
	if m.State != "done" || m.ItemsMoved < 200 || m.BytesMoved != m.BytesTotal || m.Events[0].Who != "operator" {
		t.Errorf("result: %+v", m)
	}
	if rows := strings.Count(c.ctl("layout").exits(t, 0), "\n") - 1; rows != len(want) {
		t.Errorf("the layout has %d rows, want %d", rows, len(want))
	}
	c.ctl("submit", c.table("bad.csv", "item,disk", "dir0,d0", "nothing,d1")).exits(t, 2, "bad.csv:3: ")
	c.ctl("drain", "d0", "--credential", "viewer").exits(t, 1, "needs the role operator")

	for id, metric := range map[string]string{leader: fmt.Sprint("drover_moved_items_total ", m.ItemsMoved), "a0": `drover_agent_slots{disk="d1"} 2`} {
		if !strings.Contains(c.get(id, "/metrics"), metric+"\n") || c.get(id, "/healthz") == "" || c.get(id, "/readyz") == "" {
			t.Errorf("%s is not ready, or lacks %s", id, metric)
		}
	}
}

func TestOneAndFiveServers(t *testing.T) {
	for _, servers := range []int{1, 5} {
		t.Run(fmt.Sprint(servers), func(t *testing.T) {
			c := newCluster(t, servers, 2, "")
			for _, id := range c.servers[servers/2+1:] {
				c.running[id].stop(syscall.SIGKILL)
			}
			target, want := c.scatter(30, 1<<20, c.disks...)
			c.ctl("submit", target, "--strict-rounds", "--whole-items").exits(t, 0)
			c.wantHashes(want)
		})
	}
}

func TestKilledAndFrozenProcesses(t *testing.T) {
	c := newCluster(t, 3, 2, "3MB/s")
	target, want := c.scatter(60, 4<<20, c.disks...)
	c.ctl("submit", target, "--detach").exits(t, 0, "has started")
	watch := c.ctl("watch")

	c.awaitMoved(0.1)
	frozen := c.running[c.leader()]
	check(t, frozen.Process.Signal(syscall.SIGSTOP))
	c.awaitMoved(0.4)
	check(t, frozen.Process.Signal(syscall.SIGCONT))

	for _, p := range c.running {
		p.stop(syscall.SIGKILL)
	}
	for id := range c.commands {
		c.run(id)
	}
	watch.exits(t, 0, "is done")
	c.wantHashes(want)
}

func TestSteeringThroughDifferentServers(t *testing.T) {
	c := newCluster(t, 3, 1, "1MB/s")
	for i := range 100 {
		c.write(fmt.Sprint("disks/d0/f", i), noise(i, 300_000))
	}
	before := c.hashes()
	through := func(n int, words ...string) *process {
		c.flags[1] = c.address(c.servers[n])
		return c.ctl(words...)
	}
	drain := through(0, "drain", "d0")
	c.awaitMoved(0.02)
	drain.stop(syscall.SIGINT)
	drain.exits(t, 1, "Detached")
	through(1, "pause").exits(t, 0, "is paused")
	through(2, "disks").exits(t, 0, "draining")
	through(2, "resume").exits(t, 0)
	through(1, "cancel").exits(t, 0, "is cancelled")
	through(0, "status", "1").exits(t, 0, "paused by operator", "cancelled by operator")
	through(2, "undo").exits(t, 0, "is done")
	c.wantHashes(before)

	// A completion gives up on a slow cluster, as the machine may be while other tests run.
	for command, want := range map[string]string{"status": "1\tcancelled: drain d0", "drain": "d1\n"} {
		words := slices.Concat([]string{"droverctl", "__complete", command}, c.flags, []string{""})
		until(t, "the shell completes "+command, func() bool { return strings.Contains(start(t, words...).exits(t, 0), want) })
	}
}

func TestReplacingAServer(t *testing.T) {
	c := newCluster(t, 3, 1, "")
	c.write("disks/d0/file", []byte("data"))
	c.ctl("drain", "d0").exits(t, 0)
	c.ctl("members", "add", "s3", c.address("s3")).exits(t, 1, "must be running")
	c.addServer("s3", "--join")
	until(t, "s3 listens", func() bool { return c.get("s3", "/healthz") != "" })
	c.ctl("members", "add", "s3", c.address("s3")).exits(t, 0)

	gone := c.leader()
	if members := c.ctl("members", "remove", gone).exits(t, 0); strings.Contains(members, gone) || strings.Contains(members, "non-voter") {
		t.Errorf("members:\n%s", members)
	}
	c.running[gone].stop(syscall.SIGTERM)
	c.flags[1] = c.address("s3")

	// SIGTERM hands over, and of two that are up neither may be removed.
	leader := c.leader()
	if leader == "s3" {
		c.flags[1] = c.address(c.servers[(slices.Index(c.servers, gone)+1)%3])
	}
	if status := c.running[leader].stop(syscall.SIGTERM); status != 0 || strings.Contains(c.running[leader].stderr.String(), "not handed over") {
		t.Errorf("the leader exited with %d", status)
	}
	c.ctl("members", "remove", c.leader()).exits(t, 1, "no quorum")
	c.ctl("status", "1").exits(t, 0, "drain d0")
}

func TestSnapshotAndLostQuorum(t *testing.T) {
	c := newCluster(t, 3, 1, "1MB/s")
	want := hashes{}
	for i := range 40 {
		c.write(fmt.Sprint("disks/d0/f", i), noise(i, 500_000))
		want[fmt.Sprint("d1/f", i)] = sha256.Sum256(noise(i, 500_000))
	}
	c.ctl("drain", "d0", "--detach").exits(t, 0)
	c.awaitMoved(0.05)
	c.ctl("snapshot", "save", c.path("saved")).exits(t, 0)
	c.ctl("snapshot", "restore", c.path("saved")).exits(t, 1, "pause or cancel")

	// Two servers are lost for good.
	for _, id := range c.servers {
		c.running[id].stop(syscall.SIGKILL)
	}
	start(t, "droverd", "recover", "--id", "s0", "--data-dir", c.path("s0"), "--peers", "s0="+c.address("s0")).exits(t, 0)
	c.run("s0")
	until(t, "it is paused", func() bool { return c.status().State == "paused" })
	c.ctl("resume").exits(t, 0)
	c.awaitMoved(0.15)

	// Then the last one, and a new cluster at a lower term takes the old snapshot.
	c.running["s0"].stop(syscall.SIGKILL)
	check(t, os.RemoveAll(c.path("s0")))
	c.addServer("s0")
	c.ctl("snapshot", "restore", c.path("a0.csv")).exits(t, 2, "not a Drover snapshot")
	c.ctl("snapshot", "restore", c.path("saved")).exits(t, 0)
	c.awaitDisks()
	c.ctl("disks", "set", "d0", "d1", "--bandwidth", "unlimited").exits(t, 0)
	c.ctl("resume").exits(t, 0)
	c.ctl("watch", "1").exits(t, 0)
	c.wantHashes(want)
}

func TestAgentsCannotTakeEachOthersDisks(t *testing.T) {
	c := newCluster(t, 1, 1, "")
	c.write("disks/d0/sub/file", []byte("data"))
	start(t, "droverctl", "certs", "--dir", c.path("certs"), "--role", "agent", "--name", "other").exits(t, 0)
	check(t, os.Mkdir(c.path("elsewhere"), 0o755))
	other := start(t, "droverd", "agent", "--server", c.flags[1], "--listen", c.address("other"), "--certs", c.path("certs"), "--credential", "other", "--data-dir", c.path("other"),
		"--disk", "d1="+c.path("elsewhere"), "--disk", "alias="+c.path("disks", "d1"), "--disk", "inner="+c.path("disks", "d0", "sub"))
	until(t, "both are refused", func() bool {
		log := other.stderr.String()
		return strings.Contains(log, "belongs to the credential") && strings.Contains(log, "is the disk known as d1")
	})
	c.disks = append(c.disks, "inner")
	c.awaitDisks()
	c.ctl("drain", "d0").exits(t, 2, "disk inner lies inside disk d0")
}
