// Package demo sets up a small real cluster on loopback, with generated files to move.
package demo

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"log/slog"
	"maps"
	"math"
	"math/rand/v2"
	"net"
	"os"
	"path/filepath"
	"slices"
	"time"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/api"
	"github.com/drover/drover/api/droverv1"
	"github.com/drover/drover/internal/command/daemon"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/pki"
	"github.com/drover/drover/orchestrator"
)

const (
	files = 600
	mb    = 1_000_000
	host  = "127.0.0.1"
)

// Two to an agent. The bandwidths make the move last long enough to watch.
var disks = []agent.Disk{
	{Name: "hdd1", Slots: 1, Bandwidth: 3 * mb, Capacity: 30 * mb},
	{Name: "hdd2", Slots: 1, Bandwidth: 3 * mb, Capacity: 30 * mb},
	{Name: "raid1", Slots: 2, Bandwidth: 6 * mb, Capacity: 60 * mb},
	{Name: "raid2", Slots: 3, Bandwidth: 9 * mb, Capacity: 80 * mb},
	{Name: "ssd1", Slots: 4, Bandwidth: 12 * mb, Capacity: 50 * mb},
	{Name: "ssd2", Slots: 4, Bandwidth: 12 * mb, Capacity: 50 * mb},
}

// Site is the running cluster.
type Site struct {
	Dir     string
	Client  *api.Client
	Goal    *droverv1.Goal
	Options *droverv1.Options

	servers map[string]*daemon.Server
	agents  []*daemon.Agent
	// want holds the hash of each file that the disks should end with, by DISK/ITEM.
	want map[string][sha256.Size]byte
}

// Start fills the disks, starts the processes and waits until every disk is online.
func Start(ctx context.Context) (*Site, error) {
	dir, err := os.MkdirTemp("", "drover-demo-")
	if err != nil {
		return nil, err
	}
	s := &Site{Dir: dir, servers: map[string]*daemon.Server{}, want: map[string][sha256.Size]byte{}}
	// The demo has to fit where the temporary folder is nearly full.
	s.Options = &droverv1.Options{KeepFree: new(0.0)}
	if err = s.fill(); err == nil {
		err = s.start()
	}
	if err == nil {
		err = s.awaitDisks(ctx)
	}
	if err != nil {
		return nil, errors.Join(err, s.Close())
	}
	return s, nil
}

// Files is the number of items.
func (*Site) Files() int { return files }

func (s *Site) path(parts ...string) string {
	return filepath.Join(append([]string{s.Dir}, parts...)...)
}

// fill puts most files on the slow disks, and makes a target that favours the fast ones, with a second copy of some.
func (s *Site) fill() error {
	source := rand.NewChaCha8([32]byte{})
	random, target := rand.New(source), &droverv1.Target{}
	for _, disk := range disks {
		target.DiskNames = append(target.DiskNames, disk.Name)
		if err := os.MkdirAll(s.path("disks", disk.Name), 0o755); err != nil {
			return err
		}
	}
	from, to := []int{0, 1, 2, 2, 3, 3, 3, 4}, []int{0, 1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5, 5}
	for i := range files {
		item, data := fmt.Sprintf("album%02d/photo%03d", i%12, i), make([]byte, int(min(math.Exp(10.6+1.5*random.NormFloat64()), 3*mb)))
		_, _ = source.Read(data) // it never fails
		path, old := s.path("disks", disks[from[random.IntN(len(from))]].Name, item), time.Now().Add(-time.Hour)
		if err := errors.Join(os.MkdirAll(filepath.Dir(path), 0o755), os.WriteFile(path, data, 0o644), os.Chtimes(path, old, old)); err != nil {
			return err
		}
		homes := []int{to[random.IntN(len(to))]}
		if i%10 == 0 {
			homes = slices.Compact(append(homes, 5))
		}
		for _, home := range homes {
			target.Items, target.Disks = append(target.Items, []byte(item)), append(target.Disks, uint32(home))
			s.want[disks[home].Name+"/"+item] = sha256.Sum256(data)
		}
	}
	s.Goal = &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: target}}
	return nil
}

func (s *Site) port(role pki.Role) (port daemon.Port, err error) {
	port.Log = slog.New(slog.DiscardHandler)
	if port.Credential, err = pki.LoadRole(s.path("certs"), "", role); err == nil {
		port.Listener, err = net.Listen("tcp", host+":0")
	}
	return port, err
}

func (s *Site) start() error {
	_, err := pki.EnsureAuthority(s.path("certs"))
	for _, role := range pki.Roles {
		err = errors.Join(err, pki.Issue(s.path("certs"), pki.Request{Identity: pki.Identity{Role: role, Name: string(role)}, Hosts: []string{host}, Life: time.Hour}))
	}
	if err != nil {
		return err
	}
	ports, peers := map[string]daemon.Port{}, map[string]string{}
	for _, id := range []string{"s1", "s2", "s3"} {
		if ports[id], err = s.port(pki.Server); err != nil {
			return err
		}
		peers[id] = ports[id].Listener.Addr().String()
	}
	for id, port := range ports {
		server, err := daemon.StartServer(port, orchestrator.Config{ID: id, Address: peers[id], Peers: peers, DataDir: s.path(id)})
		if err != nil {
			return err
		}
		s.servers[id] = server
	}
	addresses := slices.Collect(maps.Values(peers))
	for pair := range slices.Chunk(slices.Clone(disks), 2) {
		for i := range pair {
			pair[i].Storage.Path = s.path("disks", pair[i].Name)
		}
		port, err := s.port(pki.Agent)
		if err != nil {
			return err
		}
		started, err := daemon.StartAgent(port, link.NewCluster(port.Credential, addresses, 0), port.Listener.Addr().String(), pair)
		if err != nil {
			return err
		}
		s.agents = append(s.agents, started)
	}
	s.Client, err = api.NewClient(api.Config{Servers: addresses, Certs: s.path("certs")})
	return err
}

func (s *Site) awaitDisks(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, api.Patience)
	defer cancel()
	for {
		listed, err := s.Client.ListDisks(ctx, &droverv1.ListDisksRequest{})
		if err == nil && len(listed.Disks) == len(disks) && !slices.ContainsFunc(listed.Disks, func(d *droverv1.Disk) bool { return !d.Online }) {
			return nil
		} else if err = errors.Join(err, link.Sleep(ctx, 50*time.Millisecond)); err != nil {
			return fmt.Errorf("wait for the disks to come online: %w", err)
		}
	}
}

// StopLeader stops the leader with no handover, and returns its ID: none during an election.
func (s *Site) StopLeader() (string, error) {
	for id, server := range s.servers {
		if server.Node.Leading() {
			return id, server.Close()
		}
	}
	return "", nil
}

// Verify fails unless the disks hold exactly what the target says.
func (s *Site) Verify() error {
	missing, root := maps.Clone(s.want), os.DirFS(s.path("disks"))
	err := fs.WalkDir(root, ".", func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".drover" {
			return fs.SkipDir
		} else if err != nil || entry.IsDir() {
			return err
		}
		data, err := fs.ReadFile(root, path)
		if hash, wanted := missing[path]; err == nil && (!wanted || hash != sha256.Sum256(data)) {
			return fmt.Errorf("%s should not be there, or has the wrong content", path)
		}
		delete(missing, path)
		return err
	})
	if err == nil && len(missing) > 0 {
		return fmt.Errorf("%d files are missing, such as %s", len(missing), slices.Min(slices.Collect(maps.Keys(missing))))
	}
	return err
}

// Close stops the processes and removes the folder.
func (s *Site) Close() (err error) {
	if s.Client != nil {
		s.Client.Close()
	}
	for _, a := range s.agents {
		err = errors.Join(err, a.Close())
	}
	for _, server := range s.servers {
		err = errors.Join(err, server.Close())
	}
	return errors.Join(err, os.RemoveAll(s.Dir))
}
