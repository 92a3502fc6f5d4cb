package consensus

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
	raftboltdb "github.com/hashicorp/raft-boltdb/v2"
	"go.etcd.io/bbolt"
	bolterrors "go.etcd.io/bbolt/errors"

	"github.com/drover/drover/orchestrator/internal/machine"
)

// ErrLocked means that another process has the state folder open.
var ErrLocked = errors.New("another Drover process is using the state folder")

const logFile = "raft.db"

var formatKey = []byte("drover-format")

// openStores opens a state folder, and refuses one from a later Drover.
func openStores(dir string, log hclog.Logger) (parts *Parts, closeStore func() error, err error) {
	store, err := openLog(dir)
	if err != nil {
		return nil, nil, err
	}
	if err := checkFormat(store, dir); err != nil {
		return nil, nil, errors.Join(err, store.Close())
	}

	snapshots, err := raft.NewFileSnapshotStoreWithLogger(dir, 2, log)
	if err != nil {
		return nil, nil, errors.Join(err, store.Close())
	}
	return &Parts{Logs: store, Stable: store, Snapshots: snapshots}, store.Close, nil
}

func openLog(dir string) (*raftboltdb.BoltStore, error) {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return nil, err
	}

	store, err := raftboltdb.New(raftboltdb.Options{
		Path: filepath.Join(dir, logFile),
		BoltOptions: &bbolt.Options{
			Timeout:         100 * time.Millisecond,
			NoFreelistSync:  true,
			FreelistType:    bbolt.FreelistMapType,
			InitialMmapSize: 2 * compactBytes, // each growth of the map costs a copy and a sync
		},
	})
	if errors.Is(err, bolterrors.ErrTimeout) {
		return nil, fmt.Errorf("%w %s", ErrLocked, dir)
	}
	if err != nil {
		return nil, fmt.Errorf("open the state in %s: %w", dir, withoutPath(err))
	}
	return store, nil
}

// checkFormat also gives a new log its format.
func checkFormat(store *raftboltdb.BoltStore, dir string) error {
	format, err := store.GetUint64(formatKey)
	if errors.Is(err, raftboltdb.ErrKeyNotFound) {
		// Bolt syncs its file, but not the file's name.
		return errors.Join(store.SetUint64(formatKey, 1), syncDir(dir), syncDir(filepath.Dir(dir)))
	}
	if err != nil {
		return err
	}

	if format > machine.Format {
		return machine.NewerError("the state in "+dir, format)
	}
	return nil
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if errors.Is(err, os.ErrPermission) {
		return nil // not ours, so not made by us
	}
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}
