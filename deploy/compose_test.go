//go:build integration

package deploy_test

import (
	"crypto/rand"
	"fmt"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/internal/dev/sitetest"
)

// ownName is for images, networks and containers that only this test touches.
func ownName() string { return "drover-test-" + strings.ToLower(rand.Text()[:8]) }

func TestCompose(t *testing.T) {
	t.Parallel()
	sitetest.Need(t, "docker")
	name, dir := ownName(), t.TempDir()
	own := func(command *exec.Cmd) *exec.Cmd {
		command.Env = append(command.Env, "COMPOSE_PROJECT_NAME="+name, "TRIAL_DIR="+dir)
		return command
	}
	cluster := func(args ...string) *exec.Cmd { return own(in(t, ".", "compose/cluster", args...)) }
	t.Cleanup(func() {
		if t.Failed() {
			t.Log(sitetest.Try(t, cluster("logs", "--tail=30")).Out)
		}
		sitetest.Run(t, own(in(t, "..", "make", "down")))
		run(t, ".", "docker", "rmi", name, name+"-etcd")
	})
	sitetest.Run(t, own(in(t, "..", "make", "up")))

	disks := sitetest.NewDisks(t, filepath.Join(dir, "disks"), "d1")
	for i := range 60 {
		disks.Write("d1", 1000*i*i, fmt.Sprintf("folder%d/file%d", i%4, i))
	}
	// Like the agents, this finds the servers through etcd.
	sitetest.Run(t, cluster("ctl", "drain", "d1", "--to", "d3,d5", "--keep-free", "0%", "--yes"))
	disks.Verify(func(item string) string {
		if disks.Holds("d3", item) {
			return "d3"
		}
		return "d5"
	})
	if layout := strings.Fields(sitetest.Run(t, cluster("ctl", "layout"))); len(layout) != 1+len(disks.Sums) || slices.ContainsFunc(layout, func(row string) bool { return strings.Contains(row, ",d1,") }) {
		t.Errorf("the layout is %q", layout)
	}
}
