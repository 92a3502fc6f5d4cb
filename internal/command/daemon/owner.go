package daemon

import (
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"
)

// becomeOwner has root go on as the user who owns a state folder. The server could not remove root's files there later.
func becomeOwner(dataDir string) error {
	info, err := os.Stat(filepath.Join(dataDir, "raft.db"))
	if err != nil {
		return fmt.Errorf("there is no state to recover: %w", err)
	}

	owner := info.Sys().(*syscall.Stat_t)
	if int(owner.Uid) == os.Geteuid() {
		return nil
	}
	if os.Geteuid() != 0 {
		return fmt.Errorf("%s belongs to the user with the ID %d; run this as that user, or as root", dataDir, owner.Uid)
	}

	if err := errors.Join(syscall.Setgroups(nil), syscall.Setgid(int(owner.Gid)), syscall.Setuid(int(owner.Uid))); err != nil {
		return fmt.Errorf("become the owner of %s: %w", dataDir, err)
	}
	return nil
}
