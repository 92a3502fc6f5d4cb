package embedded

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"

	"github.com/drover/drover/agent"
)

// Each set of disks has a default state folder of its own, and only that knows the set's unfinished
// moves. With one disk more, a run would take the two ends of such a move for replicas.

// mover is the file that names the state folder which last moved data on a disk.
func (h Home) mover(disk *agent.Disk) string {
	return filepath.Join(string(h), "movers", digest(disk.Storage.Path))
}

// NoteMover records that a default state folder is about to move data on the disks.
func (h Home) NoteMover(state string, disks []agent.Disk) error {
	if err := os.MkdirAll(filepath.Join(string(h), "movers"), 0o700); err != nil {
		return err
	}

	for i := range disks {
		if h.lastMover(&disks[i]) == state {
			continue
		}
		if err := os.WriteFile(h.mover(&disks[i]), []byte(filepath.Base(state)), 0o600); err != nil {
			return err
		}
	}
	return nil
}

// lastMover returns "" if no state folder is on record, or if it has been removed.
func (h Home) lastMover(disk *agent.Disk) string {
	name, err := os.ReadFile(h.mover(disk))
	if err != nil || len(name) == 0 {
		return ""
	}

	state := filepath.Join(string(h), string(name))
	if _, err := os.Stat(state); err != nil {
		return ""
	}
	return state
}

// UnfinishedElsewhere returns a disk that another state folder last moved data on, if that has unfinished moves.
func (h Home) UnfinishedElsewhere(ctx context.Context, own string, disks []agent.Disk, log *slog.Logger) (disk, state string, err error) {
	asked := map[string]bool{"": true, own: true}
	for i := range disks {
		state := h.lastMover(&disks[i])
		if asked[state] {
			continue
		}
		asked[state] = true

		unfinished, err := hasUnfinished(ctx, state, log)
		if err != nil {
			return "", "", fmt.Errorf("look for unfinished moves in %s: %w", state, err)
		}
		if unfinished {
			return disks[i].Name, state, nil
		}
	}
	return "", "", nil
}

func hasUnfinished(ctx context.Context, state string, log *slog.Logger) (bool, error) {
	engine, err := Open(ctx, Config{State: state, Diskless: true, Log: log})
	if err != nil {
		return false, err
	}

	// A run that is under way holds its disks, which is reason enough to refuse them.
	unfinished := engine.Node != nil && engine.Node.HasUnfinished()
	return unfinished, engine.Close()
}
