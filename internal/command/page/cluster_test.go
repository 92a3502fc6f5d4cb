package page_test

import (
	"errors"
	"fmt"
	"log/slog"
	"maps"
	"net"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/daemon"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator"
	"github.com/drover/drover/storage"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// startCluster runs three servers, each with a monitor port, and one agent.
func startCluster(t *testing.T, disks []agent.Disk) (map[string]*daemon.Server, *api.Client) {
	certs := t.TempDir()
	_, err := pki.EnsureAuthority(certs)
	for _, role := range pki.Roles {
		err = errors.Join(err, pki.Issue(certs, pki.Request{Identity: pki.Identity{Role: role, Name: string(role)}, Hosts: []string{"127.0.0.1"}, Life: time.Hour}))
	}
	check(t, err)
	open := func(role pki.Role) daemon.Port {
		credential, errLoad := pki.LoadRole(certs, "", role)
		listener, errListen := net.Listen("tcp", "127.0.0.1:0")
		check(t, errors.Join(errLoad, errListen))
		return daemon.Port{Listener: listener, Credential: credential, Monitor: "127.0.0.1:0", Log: slog.New(slog.DiscardHandler)}
	}
	ports, peers, servers := map[string]daemon.Port{}, map[string]string{}, map[string]*daemon.Server{}
	for _, id := range []string{"s1", "s2", "s3"} {
		ports[id] = open(pki.Server)
		peers[id] = ports[id].Listener.Addr().String()
	}
	for id, port := range ports {
		servers[id], err = daemon.StartServer(port, orchestrator.Config{ID: id, Address: peers[id], Peers: peers, DataDir: t.TempDir()})
		check(t, err)
		t.Cleanup(func() { check(t, servers[id].Close()) })
	}
	addresses, port := slices.Collect(maps.Values(peers)), open(pki.Agent)
	worker, err := daemon.StartAgent(port, link.NewCluster(port.Credential, addresses, 0), port.Listener.Addr().String(), disks)
	check(t, err)
	t.Cleanup(func() { check(t, worker.Close()) })
	client, err := api.NewClient(api.Config{Servers: addresses, Certs: certs})
	check(t, err)
	t.Cleanup(client.Close)
	return servers, client
}

// followCluster watches a drain from a follower, through a pause and the leader's death.
func followCluster(t *testing.T, b browser) {
	const files, size = 20, 64 << 10
	disks := []agent.Disk{
		{Name: "<b>old</b>", Storage: storage.Config{Path: t.TempDir()}, Slots: 1, Capacity: 2 * files * size, Bandwidth: size},
		{Name: "new", Storage: storage.Config{Path: t.TempDir()}, Slots: 2, Capacity: 4 * files * size},
	}
	for i := range files {
		path, old := filepath.Join(disks[0].Storage.Path, fmt.Sprint(i)), time.Now().Add(-time.Hour)
		check(t, errors.Join(os.WriteFile(path, slices.Repeat([]byte{byte(i + 1)}, size), 0o644), os.Chtimes(path, old, old)))
	}
	servers, client := startCluster(t, disks)
	_, err := client.Status(t.Context(), &droverv1.StatusRequest{}) // waits for a leader
	check(t, err)
	var leader, follower string
	for id, server := range servers {
		if server.Node.Leading() {
			leader = id
		} else {
			follower = id
		}
	}
	b.do(chromedp.Navigate("http://" + servers[follower].Monitor))
	b.await("source", "Server "+follower+", following "+leader)
	b.await("rows", "<b>old</b>–online", "new–online")

	m, err := client.Submit(t.Context(), &droverv1.SubmitRequest{
		Goal: &droverv1.Goal{Kind: &droverv1.Goal_Drain{Drain: &droverv1.Drain{Disks: []string{disks[0].Name}}}}, Options: &droverv1.Options{WholeItems: true},
	})
	check(t, err)
	b.await("current", "running", "Rounds20, optimal", "Bottleneck<b>old</b>")
	steer := func(action droverv1.SteerRequest_Action) {
		_, err := client.Steer(t.Context(), &droverv1.SteerRequest{Id: m.Id, Action: action})
		check(t, err)
	}
	steer(droverv1.SteerRequest_ACTION_PAUSE)
	check(t, servers[leader].Close())
	status, err := client.Status(t.Context(), &droverv1.StatusRequest{Id: m.Id})
	check(t, err)

	// The new leader has not run the migration, and draws it from what is stored.
	for id, server := range servers {
		if server.Node.Leading() {
			b.do(chromedp.Navigate("http://" + server.Monitor))
			b.await("source", "Server "+id+", the leader")
		}
	}
	moved := float64(status.Migrations[0].ItemsMoved)
	b.await("extent", "2 disks by 20 rounds")
	b.await("rows", fmt.Sprintf("%.1f%%0.0%%", 50-2.5*moved), "%25.0%")

	_, err = client.SetDisk(t.Context(), &droverv1.SetDiskRequest{Name: disks[0].Name, Bandwidth: new(int64(0))})
	check(t, err)
	steer(droverv1.SteerRequest_ACTION_RESUME)
	b.await("current", "done", "100%", "20 of 20")
	b.await("rows", "0.0%–", "25.0%–")
	if b.painted("ended") == 0 || b.painted("planned")+b.painted("running") != 0 {
		t.Error("at the end, the picture should show only transfers that have ended")
	}
}
