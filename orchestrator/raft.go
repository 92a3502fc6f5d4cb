package orchestrator

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/drover/drover/internal/link"
	"github.com/drover/drover/orchestrator/internal/machine"
)

// ErrLocked means that another process has the state folder open.
var ErrLocked = errors.New("another Drover process is using the state folder")

const (
	electionTime = 500 * time.Millisecond
	// A snapshot is taken once the log has grown by either of these.
	compactEntries = 8192
	compactBytes   = 32 << 20
)

var formatKey = []byte("drover-format")

// fsm adapts the machine to raft.
type fsm struct {
	machine *machine.Machine
	// recovering makes the snapshot of a recovery distrust its state.
	recovering bool
	// entries and bytes measure the log since the last snapshot.
	entries, bytes atomic.Int64
	// unreadable is why the last snapshot was refused, which raft only logs.
	unreadable atomic.Pointer[error]
	// stable, if set, is told the state's format, so that an older Drover refuses the folder at once.
	stable raft.StableStore
	format uint32
}

func (f *fsm) noteFormat() {
	format := f.machine.Format()
	if f.stable == nil || format <= max(f.format, 1) {
		return
	}

	// Without the key, an older Drover stops at the first entry that is too new.
	stored, _ := f.stable.GetUint64(formatKey)
	if stored >= uint64(format) || f.stable.SetUint64(formatKey, uint64(format)) == nil {
		f.format = format
	}
}

func (f *fsm) Apply(log *raft.Log) any {
	result, err := f.machine.Apply(log.Term, log.Data)
	if err != nil {
		panic(err) // to skip an entry would be to differ from the other servers
	}
	f.noteFormat()
	f.entries.Add(1)
	f.bytes.Add(int64(len(log.Data)))
	return result
}

func (f *fsm) Snapshot() (raft.FSMSnapshot, error) {
	if f.recovering {
		f.machine.Distrust()
	}
	snapshot, err := f.machine.Snapshot()
	return fsmSnapshot{snapshot}, err
}

func (f *fsm) Restore(source io.ReadCloser) error {
	data, err := io.ReadAll(source)
	if err == nil {
		err = f.machine.Restore(data)
	}
	if err != nil {
		f.unreadable.Store(&err)
	}
	f.noteFormat()
	return err
}

type fsmSnapshot struct{ *machine.Snapshot }

func (s fsmSnapshot) Persist(sink raft.SnapshotSink) error {
	if err := s.Write(sink); err != nil {
		return errors.Join(err, sink.Cancel())
	}
	return sink.Close()
}

func (fsmSnapshot) Release() {}

// logWriter passes raft's lines on to slog.
type logWriter struct{ log *slog.Logger }

func (w logWriter) Write(p []byte) (int, error) {
	if line, severe := strings.CutPrefix(strings.TrimSpace(string(p)), "[ERROR] "); severe {
		w.log.Error(line)
	} else {
		w.log.Warn(strings.TrimSpace(strings.TrimPrefix(line, "[WARN]")))
	}
	return len(p), nil
}

func raftConfig(id string, log *slog.Logger) *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID = raft.ServerID(id)
	c.Logger = hclog.New(&hclog.LoggerOptions{Name: "raft", Level: hclog.Warn, Output: logWriter{log}, DisableTime: true})
	c.HeartbeatTimeout, c.ElectionTimeout, c.LeaderLeaseTimeout = electionTime, electionTime, electionTime
	// compactLog takes the snapshots, since raft counts entries and not bytes.
	c.SnapshotThreshold = 1 << 62
	c.ShutdownOnRemove = false
	return c
}

// openStores opens a state folder, and refuses one from a later Drover.
func openStores(dir string, log hclog.Logger) (*RaftParts, func() error, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, nil, err
	}
	store, err := raftboltdb.New(raftboltdb.Options{
		Path: filepath.Join(dir, "raft.db"),
		BoltOptions: &bbolt.Options{
			Timeout: 100 * time.Millisecond, NoFreelistSync: true, FreelistType: bbolt.FreelistMapType,
			InitialMmapSize: 2 * compactBytes, // each growth of the map costs a copy and a sync
		},
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, nil, fmt.Errorf("%w %s", ErrLocked, dir)
	} else if err != nil {
		return nil, nil, fmt.Errorf("open the raft log in %s: %w", dir, err)
	}
	parts := &RaftParts{Logs: store, Stable: store}
	format, err := store.GetUint64(formatKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		// Bolt syncs its file, but not the file's name.
		err = errors.Join(store.SetUint64(formatKey, 1), syncDir(dir), syncDir(filepath.Dir(dir)))
	} else if err == nil && format > machine.Format {
		err = machine.NewerError("the raft log in "+dir, format)
	}
	if err == nil {
		parts.Snapshots, err = raft.NewFileSnapshotStoreWithLogger(dir, 2, log)
	}
	if err != nil {
		return nil, nil, errors.Join(err, store.Close())
	}
	return parts, store.Close, nil
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if errors.Is(err, os.ErrPermission) {
		return nil // not ours, so not made by us
	} else if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func configurationOf(peers map[string]string) (c raft.Configuration) {
	for _, id := range slices.Sorted(maps.Keys(peers)) {
		c.Servers = append(c.Servers, raft.Server{ID: raft.ServerID(id), Address: raft.ServerAddress(peers[id])})
	}
	return c
}

func (n *Node) startRaft() error {
	config, parts := raftConfig(n.config.ID, n.config.Log), n.config.Raft
	if parts == nil {
		var closeStore func() error
		var err error
		if parts, closeStore, err = openStores(n.config.DataDir, config.Logger); err != nil {
			return err
		}
		n.closers = append(n.closers, closeStore)
		if n.embedded {
			_, parts.Transport = raft.NewInmemTransport(raft.ServerAddress(n.config.Address))
			// Alone, it has nobody to wait for.
			const least = 5 * time.Millisecond
			config.HeartbeatTimeout, config.LeaderLeaseTimeout = least, least
			config.PreVoteDisabled = true
		} else {
			n.streams = newStreamLayer(n.config.Credential, n.config.Address)
			transport := raft.NewNetworkTransportWithLogger(n.streams, 3, 5*time.Second, config.Logger)
			parts.Transport, n.closers = transport, append(n.closers, transport.Close)
		}
	}
	if len(n.config.Peers) > 0 {
		err := raft.BootstrapCluster(config, parts.Logs, parts.Stable, parts.Snapshots, parts.Transport, configurationOf(n.config.Peers))
		if err != nil && !errors.Is(err, raft.ErrCantBootstrap) {
			return fmt.Errorf("start a new cluster: %w", err)
		}
	}
	n.fsm.stable = parts.Stable
	logs, err := raft.NewLogCache(64, parts.Logs)
	if err != nil {
		return err
	}
	transport := parts.Transport
	if full, ok := transport.(fullTransport); ok && !n.embedded {
		mended, stop := &catchUp{fullTransport: full, parts: parts, rpcs: make(chan raft.RPC)}, make(chan struct{})
		transport, n.closers = mended, append(n.closers, func() error { close(stop); return nil })
		go mended.relay(stop)
	}
	if n.raft, err = raft.NewRaft(config, n.fsm, logs, parts.Stable, parts.Snapshots, transport); err != nil {
		if cause := n.fsm.unreadable.Load(); cause != nil {
			err = *cause
		}
		return fmt.Errorf("start raft: %w", err)
	}
	return nil
}

func (n *Node) compactLog() {
	for link.Sleep(n.ctx, 5*time.Second) == nil {
		n.compactIfDue()
	}
}

// compactIfDue keeps as many entries as came since the last snapshot, for followers that lag a little.
func (n *Node) compactIfDue() {
	entries, bytes := n.fsm.entries.Load(), n.fsm.bytes.Load()
	if entries < compactEntries && bytes < compactBytes {
		return
	}
	config := n.raft.ReloadableConfig()
	if config.TrailingLogs = uint64(entries); n.embedded {
		config.TrailingLogs = 0
	}
	err := n.raft.ReloadConfig(config)
	if err == nil {
		err = n.await(func() raft.Future { return n.raft.Snapshot() })
	}
	if err != nil {
		n.config.Log.Warn("no snapshot was taken", "error", err)
		return
	}
	n.fsm.entries.Add(-entries)
	n.fsm.bytes.Add(-bytes)
}

// Recover rewrites a stopped server's state so that peers are the whole
// cluster. It is the way out of a lost quorum. Unfinished migrations come back paused.
func Recover(dataDir, id string, peers map[string]string, log *slog.Logger) error {
	if _, err := os.Stat(filepath.Join(dataDir, "raft.db")); err != nil {
		return fmt.Errorf("there is no state to recover: %w", err)
	}
	config := raftConfig(id, log)
	parts, closeStore, err := openStores(dataDir, config.Logger)
	if err != nil {
		return err
	}
	_, transport := raft.NewInmemTransport(raft.ServerAddress(peers[id]))
	state := &fsm{machine: machine.New(), recovering: true}
	return errors.Join(raft.RecoverCluster(config, state, parts.Logs, parts.Stable, parts.Snapshots, transport, configurationOf(peers)), closeStore())
}
