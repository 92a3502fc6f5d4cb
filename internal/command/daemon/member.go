package daemon

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/encoding/protojson"
	"google.golang.org/protobuf/proto"

	"github.com/drover/drover/internal/command/embedded"
	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/internal/link/linkv1"
)

// member carries an agent's heartbeats. From the answers it learns the present servers, the
// cluster's incarnation and the revoked credentials, and it remembers them across restarts.
type member struct {
	port     Port
	cluster  *link.Cluster
	registry linkv1.RegistryServiceClient
	known    atomic.Pointer[linkv1.Membership]
	// warnGivenUp keeps a server that is asked again and again from filling the log.
	warnGivenUp sync.Once
}

// join has the cluster's client try the servers that the agent has learnt, as well as those that it was given.
func join(port Port, cluster *link.Cluster) *member {
	m := &member{port: port, cluster: cluster, registry: linkv1.NewRegistryServiceClient(cluster, link.ClusterURL, link.Plain)}
	m.use(m.load())

	given := cluster.Servers
	cluster.Servers = func(ctx context.Context) ([]string, error) {
		learnt := m.known.Load().Servers
		if len(learnt) > 0 {
			// An etcd that is down must not use up the heartbeat's time.
			var cancel context.CancelFunc
			ctx, cancel = context.WithTimeout(ctx, 100*time.Millisecond)
			defer cancel()
		}

		addresses, err := given(ctx)
		if err != nil && len(learnt) == 0 {
			return nil, err
		}
		return slices.Compact(slices.Sorted(slices.Values(slices.Concat(addresses, learnt)))), nil
	}
	return m
}

func (m *member) Heartbeat(ctx context.Context, request *linkv1.HeartbeatRequest) (*linkv1.HeartbeatResponse, error) {
	known := m.known.Load()
	request.Incarnation = known.Incarnation
	request.Revocations = uint32(len(known.Revocations))

	response, err := m.registry.Heartbeat(ctx, request)
	if err != nil {
		return nil, err
	}

	// A server of this build would have refused. An older one knows nothing of incarnations.
	if link.Excludes(known.Incarnation, response.Membership.GetIncarnation()) {
		err := errors.New("a server answered that this agent refuses: " + link.GivenUp(known.Incarnation))
		m.warnGivenUp.Do(func() { m.port.Log.Error(err.Error()) })
		m.cluster.Skip()
		return nil, err
	}

	if m.isNews(response.Membership) {
		m.use(response.Membership)
		m.store(response.Membership)
	}
	return response, nil
}

// isNews is false for an older leader, which tells nothing, and for a deposed one that has missed a revocation.
func (m *member) isNews(told *linkv1.Membership) bool {
	known := m.known.Load()
	if told == nil || proto.Equal(told, known) {
		return false
	}
	return !proto.Equal(told.Incarnation, known.Incarnation) || len(told.Revocations) >= len(known.Revocations)
}

func (m *member) use(membership *linkv1.Membership) {
	link.Enforce(m.port.Credential, membership.Revocations)
	m.known.Store(membership)
}

// load does without a file that is missing or damaged, since the leader tells it all again.
func (m *member) load() *linkv1.Membership {
	membership := &linkv1.Membership{}
	text, err := os.ReadFile(m.port.Memory)
	if err == nil {
		err = protojson.UnmarshalOptions{DiscardUnknown: true}.Unmarshal(text, membership)
	}
	if err == nil {
		return membership
	}

	if !errors.Is(err, fs.ErrNotExist) {
		m.port.Log.Warn("what the agent remembered of its cluster cannot be read", "file", m.port.Memory, "error", err)
	}
	return &linkv1.Membership{}
}

func (m *member) store(membership *linkv1.Membership) {
	if m.port.Memory == "" {
		return
	}

	if err := replaceFile(m.port.Memory, protojson.Format(membership)); err != nil {
		m.port.Log.Warn("the agent will not remember its cluster after a restart; give it a --data-dir that it can write to", "error", err)
	}
}

func replaceFile(path, text string) error {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return err
	}
	file, err := os.OpenFile(path+".new", os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
	if err != nil {
		return err
	}

	_, err = file.WriteString(text)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	return os.Rename(file.Name(), path)
}

// memoryFile is where an agent remembers its cluster. An agent that is pointed at
// other servers gets another file, so that it does not go back to those that it knew.
func memoryFile(dataDir string, settings ...string) string {
	dir := cmp.Or(dataDir, os.Getenv("STATE_DIRECTORY"))
	if dir == "" {
		home, _ := embedded.FindHome() // without one, the usual place for a daemon will do
		dir = cmp.Or(string(home), "/var/lib/drover-agent")
	}

	sum := sha256.Sum256([]byte(strings.Join(settings, "\n")))
	return filepath.Join(dir, fmt.Sprintf("cluster-%x.json", sum[:8]))
}
