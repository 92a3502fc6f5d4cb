package storage

import (
	"context"
	"errors"
	"fmt"
	"syscall"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

// Entry is one name found by a scan.
type Entry struct {
	Name string
	Kind Kind
	// Space is what a file's data takes: less than Size if it has holes.
	Size, Space int64
	Inode       uint64
	Links, Mode uint32
	// Filled marks a directory that has entries, and so is not an item.
	Filled       bool
	Atime, Mtime time.Time
	// Fault says why the name, and all beneath it, could not be scanned.
	Fault *Fault
	// Nested is the ID of another disk whose root is here.
	Nested string
	// Pinned says what would stop its deletion, unless the waiver Unpin is given.
	Pinned string
	Unpin  Waiver
}

// Scan calls emit for every name on the disk, or only for those at, beneath
// or above the given roots, none of which may lie beneath another. It holds
// one page of names per level of the tree.
func (d *Disk) Scan(ctx context.Context, roots []string, emit func(*Entry) error) error {
	if err := d.Check(); err != nil {
		return err
	}
	s := scanner{ctx: ctx, disk: d, emit: emit}
	var err error
	if len(roots) == 0 {
		err = s.all()
	} else {
		err = s.some(roots)
	}
	if err != nil {
		return fmt.Errorf("scan %s: %w", d.config.Path, err)
	}
	return d.Check()
}

// Staged returns the space taken by partly arrived files, which a later transfer reuses.
func (d *Disk) Staged() (bytes int64, err error) {
	dir, err := d.partial.Open(".", vfs.Directory, 0)
	if err != nil {
		return 0, err
	}
	defer release(dir)
	err = dir.List(func(name string) error {
		if info, err := dir.Lstat(name); err == nil {
			bytes += info.Allocated
		}
		return nil
	})
	return bytes, err
}

type scanner struct {
	ctx   context.Context
	disk  *Disk
	emit  func(*Entry) error
	entry Entry
	// stopped is the error that ends the scan, as opposed to one directory's.
	stopped error
}

func (s *scanner) all() error {
	root, err := s.disk.root.Open(".", vfs.Directory, 0)
	if err != nil {
		return err
	}
	defer release(root)

	parent, err := s.disk.parentOf(root)
	if err != nil {
		return err
	}
	return listStats(root, func(found *stat) error {
		if found.base == homeName {
			return nil
		}
		return s.visit(parent, found, found.base)
	})
}

func (s *scanner) some(roots []string) error {
	w := s.disk.walk()
	defer w.close()

	spelling := w.spelling()
	spelling.add(roots)
	for _, name := range roots {
		if err := s.visitRoot(spelling, name); err != nil {
			return err
		}
	}

	for path, dir := range w.dirs {
		info, err := dir.Stat()
		if err != nil {
			return err
		}
		entry := entryOf(path, &info)
		entry.Filled = true
		entry.Nested = s.disk.diskIn(path, dir, &info)
		if err := s.send(entry); err != nil {
			return err
		}
	}
	return nil
}

func (s *scanner) visitRoot(spelling *spelling, name string) error {
	dir, base, err := spelling.walker.parent(name)
	if err == nil {
		err = spelling.checkHeld([]string{name})
	}
	if errors.Is(err, syscall.ENOENT) || hasCode(err, Conflict) || hasCode(err, Gone) {
		return nil
	}

	var parent *parentDir
	if err == nil {
		parent, err = s.disk.parentOf(dir)
	}
	if err != nil {
		return s.send(Entry{Name: name, Fault: failure("open", err)})
	}

	found := stat{base: base}
	found.info, found.err = dir.Lstat(base)
	return s.visit(parent, &found, name)
}

func (s *scanner) send(entry Entry) error {
	if s.stopped = s.ctx.Err(); s.stopped == nil {
		s.entry = entry
		s.stopped = s.emit(&s.entry)
	}
	return s.stopped
}

func kindOf(info *vfs.Info) Kind {
	switch {
	case info.IsRegular():
		return File
	case info.IsDir():
		return Directory
	}
	return Special
}

func entryOf(name string, info *vfs.Info) Entry {
	e := Entry{Name: name, Kind: kindOf(info), Inode: info.Inode, Links: info.Links, Mode: info.Mode, Atime: info.Atime, Mtime: info.Mtime}
	switch e.Kind {
	case File:
		e.Size, e.Space = info.Size, min(info.Size, info.Allocated)
	case Directory:
		e.Links = 1
	}
	return e
}

func (s *scanner) visit(parent *parentDir, found *stat, name string) error {
	info, err := &found.info, found.err
	if errors.Is(err, syscall.ENOENT) {
		return nil
	}
	if err == nil {
		err = s.disk.checkOnDisk(info, name)
	}
	if err == nil && len(name) > maxName {
		name, _ = split(name)
		err = faultf(Refused, "holds a path longer than %d bytes", maxName)
	}
	entry := entryOf(name, info)
	if info.IsDir() {
		entry.Nested, err = s.descend(parent.file, found.base, &entry, info, err)
	}
	if s.stopped != nil {
		return s.stopped
	}
	entry.Fault = failure("scan", err)
	if err == nil && !entry.Filled {
		entry.Pinned, entry.Unpin = parent.pin(found.base, info)
	}
	return s.send(entry)
}

// descend scans a directory, unless it was refused already or is another disk's root.
func (s *scanner) descend(parent vfs.File, base string, entry *Entry, info *vfs.Info, refused error) (nested string, err error) {
	dir, err := parent.Open(base, vfs.Directory, 0)
	if err != nil {
		return "", errors.Join(refused, err)
	}
	defer release(dir)

	nested = s.disk.diskIn(entry.Name, dir, info)
	if nested != "" {
		return nested, faultf(Refused, "is the root of another Drover disk; if that is no longer used, remove its %s folder", homeName)
	}
	if refused != nil {
		return "", refused
	}

	// Where Lstat does not give the mount, only the open directory shows a mount point.
	opened, err := s.disk.parentOf(dir)
	if err != nil {
		return "", err
	}
	if err := s.disk.checkOnDisk(&opened.info, entry.Name); err != nil {
		return "", err
	}

	prefix, filled := entry.Name+"/", false
	err = listStats(dir, func(child *stat) error {
		filled = true
		return s.visit(opened, child, prefix+child.base)
	})
	entry.Filled = filled
	return "", err
}

// nestedDisk ignores a marker that was only copied here, as in a backup of a disk.
func nestedDisk(dir vfs.File, info *vfs.Info) string {
	m, err := readMarker(dir, homeName)
	if err != nil || m.Root != info.Inode {
		return ""
	}

	// An export shows a directory's inode number, but may not show its creation time.
	if m.Born == info.Born || m.Born == 0 || info.Born == 0 {
		return m.ID
	}
	return ""
}
