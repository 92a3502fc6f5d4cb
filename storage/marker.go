package storage

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// marker is a disk's identity.
type marker struct {
	Format int    `json:"format"`
	ID     string `json:"id"`
	// Root and Born are the inode and creation time of the directory that the marker was written in.
	Root uint64 `json:"root"`
	Born int64  `json:"born"`
}

// belongsIn is false for a marker that was copied to dir.
func (m *marker) belongsIn(dir *vfs.Info) bool {
	return m.ID != "" && m.Root == dir.Inode && m.Born == dir.Born
}

// ID is the identity in the disk's marker, or "" if it has none yet.
func (d *Disk) ID() string {
	d.marking.RLock()
	defer d.marking.RUnlock()
	return d.marker.ID
}

// Fingerprint stands in for the ID of a disk that has no marker, as one that is full or read-only.
// It tells the disk from its bare mount point, and outlasts a reboot. Clones differ only by their names.
func (d *Disk) Fingerprint(name string) string {
	facts := fmt.Sprintln(name, d.volume.Type, d.volume.Serial, d.rootInfo.Inode, d.rootInfo.Born)
	sum := sha256.Sum256([]byte(facts))
	return fmt.Sprintf("fs-%x", sum[:12])
}

// Hollow reports whether the marker was copied into an otherwise empty
// directory, as when someone "repairs" a bare mount point.
func (d *Disk) Hollow() bool {
	if d.marker.ID == "" || d.marker.belongsIn(&d.rootInfo) {
		return false
	}
	return d.root.List(func(name string) error {
		if name != homeName && name != "lost+found" {
			return syscall.ENOTEMPTY
		}
		return nil
	}) == nil
}

// readMarker returns the marker in these folders below dir, or the zero marker if there is none.
func readMarker(dir vfs.File, folders ...string) (m marker, err error) {
	path := strings.Join(folders, "/") + "/" + markerName
	file, err := openFolders(dir, folders...)
	if err == nil {
		defer release(file)
		file, err = file.Open(markerName, vfs.Read, 0)
	}
	if errors.Is(err, syscall.ENOENT) {
		return m, nil
	}
	if err != nil {
		return m, fmt.Errorf("%s: %w", path, err)
	}
	defer release(file)

	text := make([]byte, 4096)
	n, err := file.ReadAt(text, 0)
	if err == nil {
		err = json.Unmarshal(text[:n], &m)
	}

	switch {
	case m.Format > format:
		return marker{}, fmt.Errorf("%s has format %d, newer than this build's %d: upgrade Drover", path, m.Format, format)
	case err != nil:
		return marker{}, fmt.Errorf("%s is damaged: %w", path, err)
	case m.ID == "" || m.Format < 1:
		return marker{}, fmt.Errorf("%s is damaged: it lacks an id or a format", path)
	}
	return m, nil
}

// checkMarker fails unless the marker below root is the one that the disk was opened with, or has written.
func (d *Disk) checkMarker(root vfs.File) error {
	d.marking.RLock()
	defer d.marking.RUnlock()

	now, err := d.currentMarker(root)
	if err != nil {
		return err
	}
	if now.ID != d.marker.ID {
		return errors.New("its marker is gone or replaced")
	}
	return nil
}

// establishMarker leaves the disk with a durable marker.
func (d *Disk) establishMarker(own *ownFolders) error {
	write, err := d.needsMarker()
	if err != nil {
		return err
	}
	if write {
		d.adoptOldWork(own)
		if err := d.writeMarker(own); err != nil {
			return fmt.Errorf("write marker: %w", err)
		}
	}

	// Also when the marker was there: whoever wrote it may have been killed before this.
	if err := syncEach(own.work, own.home, d.root); err != nil {
		return fmt.Errorf("sync marker: %w", err)
	}
	return nil
}

func (d *Disk) writeMarker(own *ownFolders) error {
	m := marker{Format: format, ID: d.ID(), Root: d.rootInfo.Inode, Born: d.rootInfo.Born}
	if m.ID == "" {
		m.ID = rand.Text()
	}
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}

	file, err := own.stage.Open(markerName, vfs.Create, 0o644)
	if err != nil {
		return err
	}
	defer func() { _ = own.stage.Unlink(markerName) }() // on a full disk, there will be another try

	if err := errors.Join(file.WriteAt(append(text, '\n'), 0), file.Sync(), file.Close()); err != nil {
		return err
	}

	d.marking.Lock()
	defer d.marking.Unlock()
	if err := own.stage.Take(markerName, own.work, markerName); err != nil {
		return err
	}
	d.marker = m
	return nil
}
