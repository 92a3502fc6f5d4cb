package consensus

import (
	"log/slog"
	"strings"

	"github.com/hashicorp/go-hclog"
	"github.com/hashicorp/raft"
)

func raftConfig(id string, log *slog.Logger) *raft.Config {
	c := raft.DefaultConfig()
	c.LocalID = raft.ServerID(id)
	c.Logger = hclog.New(&hclog.LoggerOptions{Name: "raft", Level: hclog.Warn, Output: logWriter{log}, DisableTime: true})
	c.ShutdownOnRemove = false

	c.HeartbeatTimeout = electionTime
	c.ElectionTimeout = electionTime
	c.LeaderLeaseTimeout = electionTime

	// KeepCompact takes the snapshots, since raft counts entries and not bytes.
	c.SnapshotThreshold = 1 << 62
	return c
}

// logWriter passes raft's lines on to slog.
type logWriter struct{ log *slog.Logger }

func (w logWriter) Write(p []byte) (int, error) {
	line, severe := strings.CutPrefix(strings.TrimSpace(string(p)), "[ERROR] ")
	if severe {
		w.log.Error(line)
	} else {
		w.log.Warn(strings.TrimSpace(strings.TrimPrefix(line, "[WARN]")))
	}
	return len(p), nil
}
