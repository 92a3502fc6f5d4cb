//go:build integration

package deploy_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/dev/sitetest"
)

var (
	servers = []string{"s1", "s2", "s3"}
	agents  = map[string][]string{"a1": {"d1", "d2"}, "a2": {"d3", "d4"}, "a3": {"d5", "d6"}}
)

// containers is a cluster on a network of its own, with no route out.
type containers struct {
	sitetest.Operator
	*sitetest.Disks
	// name is the image's and the network's.
	name, dir string
	// ids are the containers by host name.
	ids map[string]string
}

func (c *containers) docker(args ...string) string {
	c.T.Helper()
	return strings.TrimSpace(run(c.T, ".", "docker", args...))
}

func startContainers(t *testing.T) *containers {
	sitetest.Need(t, "docker")
	c := &containers{name: ownName(), dir: t.TempDir(), ids: map[string]string{}}
	c.Disks = sitetest.NewDisks(t, filepath.Join(c.dir, "disks"), slices.Concat(slices.Collect(maps.Values(agents))...)...)
	c.Operator = sitetest.Operator{T: t, Command: func(args ...string) *exec.Cmd {
		return in(t, ".", "docker", append([]string{"exec", c.ids["a1"], "droverctl"}, args...)...)
	}}
	sitetest.Run(t, sitetest.Command("droverctl", "certs", "--dir", filepath.Join(c.dir, "shared"), "--hosts", "s1,s2,s3,a1,a2,a3"))
	run(t, ".", "./image", "drover", c.name)
	t.Cleanup(func() { c.docker("rmi", c.name) })
	network := c.docker("network", "create", "--internal", c.name)
	t.Cleanup(func() { c.docker("network", "rm", network) })
	for _, id := range servers {
		check(t, os.Mkdir(filepath.Join(c.dir, id), 0o700))
		c.start(id, []string{id}, "server", "--id", id, "--listen=:7400", "--peers=s1=s1:7400,s2=s2:7400,s3=s3:7400", "--data-dir=/"+id)
	}
	for host, disks := range agents {
		c.start(host, []string{"disks/" + disks[0], "disks/" + disks[1]},
			"agent", "--listen=:7401", "--advertise", host+":7401", "--disk", disks[0]+"=/disks/"+disks[0], "--disk", disks[1]+"=/disks/"+disks[1])
	}
	c.AwaitDisks(6)
	return c
}

// start runs droverd in a container that sees only the given folders, and the shared one.
func (c *containers) start(host string, folders []string, args ...string) {
	create := []string{
		"create", "--pull=never", "--network", c.name, "--network-alias", host, "--hostname", host, "--dns=127.0.0.1", "--read-only",
		"--user", fmt.Sprint(os.Getuid(), ":", os.Getgid()), "--env=DROVER_CERTS=/shared", "--env=DROVER_SERVER=s1:7400,s2:7400,s3:7400",
	}
	for _, folder := range append(folders, "shared") {
		create = append(create, "--volume", filepath.Join(c.dir, folder)+":/"+folder)
	}
	id := c.docker(slices.Concat(create, []string{c.name, "droverd"}, args)...)
	c.T.Cleanup(func() {
		if c.T.Failed() {
			c.T.Logf("%s:\n%s", host, sitetest.Try(c.T, in(c.T, ".", "docker", "logs", "--tail=30", id)).Err)
		}
		c.docker("rm", "--force", id)
	})
	c.ids[host] = id
	c.docker("start", id)
}

// progress returns once more items have moved than had when it was called.
func (c *containers) progress(after string) {
	c.T.Helper()
	before := c.Await(1, "it runs", func(m show.MigrationJSON) bool { return m.State == "running" }).ItemsMoved
	m := c.Await(1, "items move after "+after, func(m show.MigrationJSON) bool { return m.State == "running" && m.ItemsMoved > before })
	c.T.Logf("after %s: %d of %d items moved", after, m.ItemsMoved, m.ItemsTotal)
}

// halfStaged reports whether a disk's staging holds some of the data of a large item, but not all.
func (c *containers) halfStaged(disk, item string) (found bool) {
	// Files come and go as it looks.
	_ = filepath.WalkDir(filepath.Join(c.Root, disk, ".drover"), func(path string, _ fs.DirEntry, _ error) error {
		data, _ := os.ReadFile(path)
		found = found || (len(data)-bytes.Count(data, []byte{0}) > 100_000 && sha256.Sum256(data) != c.Sums[item])
		return nil
	})
	return found && !c.Holds(disk, item)
}

func TestClusterSurvives(t *testing.T) {
	c := startContainers(t)
	// Small files go round the three hosts, and a large one from a1 to a2.
	homes, target := map[string]string{}, "item,disk\n"
	move := func(item string, size int, from, to string) {
		c.Write(from, size, item)
		homes[item], target = to, target+item+","+to+"\n"
	}
	ring := []string{"d1", "d3", "d5"}
	for i := range 1800 {
		move(fmt.Sprintf("album%d/photo%d", i%7, i), 1000+i*7919%40_000, ring[i%3], ring[(i+1)%3])
	}
	move("film", 48_000_000, "d2", "d4")
	check(t, os.WriteFile(filepath.Join(c.dir, "shared", "target.csv"), []byte(target), 0o644))
	// These limits keep the migration going until every fault has happened.
	limit := func(bandwidth string) {
		for _, disk := range append(ring, "d2") {
			c.Run("disks", "set", disk, "--bandwidth", bandwidth)
		}
	}
	limit("100kB/s")
	c.Run("submit", "/shared/target.csv", "--keep-free", "0%", "--detach")
	c.progress("the start")

	cutOff := c.AwaitLeader(3)
	c.docker("network", "disconnect", c.name, c.ids[cutOff])
	if c.AwaitLeader(2) == cutOff {
		t.Fatalf("%s still leads", cutOff)
	}
	c.progress("cutting off the leader")
	c.docker("network", "connect", "--alias", cutOff, c.name, c.ids[cutOff])
	c.AwaitLeader(3)

	sitetest.Await(t, "the large file is on its way", func() bool { return c.halfStaged("d4", "film") })
	c.docker("kill", c.ids["a2"])
	if !c.halfStaged("d4", "film") {
		t.Fatal("the agent was not killed in the middle of the file")
	}
	c.AwaitReason(1, "d4")
	c.progress("killing an agent") // between the other two
	c.docker("start", c.ids["a2"])
	c.AwaitDisks(6)

	for _, host := range slices.Concat(servers, slices.Sorted(maps.Keys(agents))) {
		c.docker("stop", "-t", "60", c.ids[host])
		if status := c.docker("inspect", "--format={{.State.ExitCode}}", c.ids[host]); status != "0" {
			t.Errorf("%s stopped with status %s", host, status)
		}
		c.docker("start", c.ids[host])
		c.AwaitLeader(3)
		c.AwaitDisks(6)
		c.progress("restarting " + host)
	}

	limit("1GB/s")
	if m := c.AwaitDone(1); m.ItemsMoved != int64(len(homes)) || m.ProblemCount > 0 {
		t.Errorf("it ended as %+v", m)
	}
	c.Verify(func(item string) string { return homes[item] })
}
