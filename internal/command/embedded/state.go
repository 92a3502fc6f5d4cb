package embedded

import (
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/drover/drover/agent"
	"github.com/drover/drover/storage"
)

// Home is the folder that holds the default state folders.
type Home string

// FindHome follows the XDG base directory rules.
func FindHome() (Home, error) {
	base := os.Getenv("XDG_STATE_HOME")
	if !filepath.IsAbs(base) {
		home, err := os.UserHomeDir()
		if err != nil {
			return "", fmt.Errorf("find a state folder: %w; give --state", err)
		}
		base = filepath.Join(home, ".local", "state")
	}
	return Home(filepath.Join(base, "drover")), nil
}

func digest(text string) string {
	sum := sha256.Sum256([]byte(text))
	return hex.EncodeToString(sum[:8])
}

// State is the default state folder for a disks table, which may be edited, or else for exactly these disks.
func (h Home) State(table string, disks []agent.Disk) (string, error) {
	if table != "" && table != "-" && !strings.HasPrefix(table, "/dev/") {
		path, err := filepath.Abs(table)
		return filepath.Join(string(h), digest(path)), err
	}
	var pairs []string
	for _, disk := range disks {
		pairs = append(pairs, disk.Name+"="+disk.Storage.Path)
	}
	slices.Sort(pairs)
	return filepath.Join(string(h), digest(strings.Join(pairs, "\x00"))), nil
}

// HasState reports whether a run has used this state folder. Opening any other would create it.
func HasState(state string) bool {
	entries, err := os.ReadDir(state)
	return err == nil && len(entries) > 0
}

// seen is the file that says that a path has been a disk. Each set of disks has
// a state of its own, and a new one must not take a bare mount point for a new disk.
func (h Home) seen(disk *agent.Disk) string {
	return filepath.Join(string(h), "seen", digest(disk.Storage.Path))
}

// CheckMounted fails if a path that has been a disk has lost its marker.
func (h Home) CheckMounted(disks []agent.Disk) error {
	for i := range disks {
		disk := &disks[i]
		_, err := os.Stat(h.seen(disk))
		if err == nil && lacksMarker(disk) {
			return DiskError{fmt.Errorf("disk %q: %q has lost its marker, so the disk is probably not mounted; if it is meant to be a new disk, run `droverctl disks forget %s`", disk.Name, disk.Storage.Path, disk.Name)}
		}
	}
	return nil
}

// lacksMarker is false for a disk that cannot be opened, which is refused later with the reason.
func lacksMarker(disk *agent.Disk) bool {
	opened, err := storage.Open(disk.Storage)
	if err != nil {
		return false
	}
	defer opened.Close()

	return opened.ID() == ""
}

// Remember notes which of the paths have a marker.
func (h Home) Remember(disks []agent.Disk) error {
	if err := os.MkdirAll(filepath.Join(string(h), "seen"), 0o700); err != nil {
		return err
	}

	for i := range disks {
		disk := &disks[i]
		_, err := os.Stat(h.seen(disk))
		if err == nil || lacksMarker(disk) {
			continue
		}

		if err := os.WriteFile(h.seen(disk), []byte(disk.Storage.Path+"\n"), 0o600); err != nil {
			return err
		}
	}
	return nil
}

// Forget undoes [Home.Remember], and reports whether there was anything to undo.
func (h Home) Forget(disk agent.Disk) (bool, error) {
	err := os.Remove(h.seen(&disk))
	if errors.Is(err, os.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}
