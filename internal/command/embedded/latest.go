package embedded

import (
	"errors"
	"os"
	"path/filepath"
	"strings"

	"github.com/drover/drover/agent"
)

// Run is where an embedded migration keeps its state, and the names of the disks that it was given.
type Run struct {
	State string
	Disks []string
}

// latest is the file that holds the user's latest run: its state folder and its disks, with NUL between them.
func (h Home) latest() string { return filepath.Join(string(h), "latest") }

// Latest returns the zero run if there has been none, or its state folder is gone.
func (h Home) Latest() Run {
	text, err := os.ReadFile(h.latest())
	if err != nil {
		return Run{}
	}

	fields := strings.Split(string(text), "\x00")
	if _, err := os.Stat(fields[0]); err != nil {
		return Run{}
	}
	return Run{State: fields[0], Disks: fields[1:]}
}

// NoteLatest records a run. One without disks carries on with those that its state folder has.
func (h Home) NoteLatest(state string, disks []agent.Disk) error {
	if len(disks) == 0 && h.Latest().State == state {
		return nil
	}

	fields := []string{state}
	for _, disk := range disks {
		fields = append(fields, disk.Name)
	}

	if err := os.MkdirAll(string(h), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(string(h), "latest-*")
	if err != nil {
		return err
	}

	_, err = file.WriteString(strings.Join(fields, "\x00"))
	if err := errors.Join(err, file.Close()); err != nil {
		return errors.Join(err, os.Remove(file.Name()))
	}
	return os.Rename(file.Name(), h.latest())
}
