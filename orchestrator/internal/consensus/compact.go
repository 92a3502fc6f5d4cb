package consensus

import (
	"context"
	"time"

	"github.com/hashicorp/raft"

	"github.com/drover/drover/internal/link"
)

// A snapshot is taken once the log has grown by either of these.
const (
	compactEntries = 8192
	compactBytes   = 32 << 20
)

// KeepCompact replaces the log with snapshots as it grows, until ctx ends.
func (n *Node) KeepCompact(ctx context.Context) {
	for link.Sleep(ctx, 5*time.Second) == nil {
		n.compactIfDue()
	}
}

func (n *Node) compactIfDue() {
	entries := n.fsm.entries.Load()
	size := n.fsm.bytes.Load()
	if entries < compactEntries && size < compactBytes {
		return
	}

	// As many entries as came since the last snapshot are kept, for followers that lag a little.
	keep := uint64(entries)
	if n.Alone() {
		keep = 0
	}
	if err := n.Compact(keep); err != nil {
		n.config.Log.Warn("no snapshot was taken", "error", err)
		return
	}

	n.fsm.entries.Add(-entries)
	n.fsm.bytes.Add(-size)
}

// Compact takes a snapshot, and drops all but the last entries before it.
func (n *Node) Compact(keep uint64) error {
	config := n.raft.ReloadableConfig()
	config.TrailingLogs = keep
	if err := n.raft.ReloadConfig(config); err != nil {
		return err
	}
	return n.await(func() raft.Future { return n.raft.Snapshot() })
}
