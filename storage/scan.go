package storage

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"syscall"
	"time"

	"github.com/zeebo/xxh3"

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
	Ctime        time.Time
	// Fault says why the name, and all beneath it, could not be scanned.
	Fault *Fault
	// Nested is the ID of another disk whose root is here.
	Nested string
	// Pinned says what would stop its deletion, unless the waiver Unpin is given.
	Pinned string
	Unpin  Waiver
	// Stamp is set for a directory.
	Stamp Stamp
	// Uncounted is the space that a ZFS dataset takes here, which the disk's own usage leaves out.
	Uncounted int64
	// Position is where on its device a file's data begins. It is 0 if that is unknown, and 1 if the data is in the page cache.
	Position uint64
}

// Scan calls emit for every name on the disk, or only for those at, beneath
// or above the given roots, none of which may lie beneath another. It holds
// one page of names per level of the tree.
func (d *Disk) Scan(ctx context.Context, roots []string, emit func(*Entry) error) error {
	return d.ScanWith(ctx, roots, Options{}, emit)
}

// ScanWith is [Disk.Scan] that heeds [Options.Subvolumes], [Options.Positions], [Options.Skip] and [Options.Shallow].
func (d *Disk) ScanWith(ctx context.Context, roots []string, options Options, emit func(*Entry) error) error {
	if err := d.Check(); err != nil {
		return err
	}

	s := scanner{ctx: ctx, disk: d, options: &options, emit: emit}
	s.noPositions = !options.Positions || !d.FollowsPlatter()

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
	err = d.inWork(partialName, func(dir vfs.File) error {
		return dir.List(func(name string) error {
			info, err := dir.Lstat(name)
			if err == nil {
				bytes += info.Allocated
			}
			return nil
		})
	})
	return bytes, err
}

type scanner struct {
	ctx     context.Context
	disk    *Disk
	options *Options
	emit    func(*Entry) error
	entry   Entry
	// noPositions is set if none were asked for, or once the filesystem has turned out to give none.
	noPositions bool
	// cached counts the files since the last one that was seen not to be in the page cache.
	cached int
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

	if err := s.sendStranded(); err != nil {
		return err
	}

	whole := s.disk.wholeDisk()
	return s.disk.listStats(root, func(found *stat) error {
		if found.base == homeName {
			return nil
		}
		return s.visit(parent, whole, found, found.base)
	})
}

// sendStranded reports the items in the trash of a read-only disk, where nothing can put them back.
func (s *scanner) sendStranded() error {
	if !s.disk.ReadOnly() {
		return nil
	}

	fault := faultf(Refused, "its delete was interrupted, and the disk is read-only, so it is still in the trash in %s", homeName)
	send := func(_ vfs.File, entry, item string) error {
		if checkName(item) != nil {
			item = entry
		}
		return s.send(Entry{Name: item, Fault: fault})
	}

	// A failing disk is scanned even if its trash cannot be read.
	err := s.disk.inWork(trashName, func(trash vfs.File) error { return s.disk.eachInTrash(trash, "", send) })
	if err != nil && s.stopped == nil {
		return s.send(Entry{Name: homeName, Fault: failure("list the trash", err)})
	}
	return s.stopped
}

func (s *scanner) some(roots []string) error {
	if err := s.sendStranded(); err != nil {
		return err
	}

	w := s.disk.walkWith(s.options)
	defer w.close()
	w.absent = map[string]bool{}

	for _, name := range roots {
		_ = w.recoverIfMissing(name) // what stands in its way shows again when the name is visited
	}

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

		above, _ := split(path)
		isSubvolume := w.around(path) != w.around(above)

		entry := entryOf(path, &info)
		entry.Filled = isSubvolume || !isEmpty(dir)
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

	above, _ := split(name)
	return s.visit(parent, spelling.walker.around(above), &found, name)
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
	e := Entry{Name: name, Kind: kindOf(info), Inode: info.Inode, Links: info.Links, Mode: info.Mode, Atime: info.Atime, Mtime: info.Mtime, Ctime: info.Ctime}
	switch e.Kind {
	case File:
		e.Size, e.Space = info.Size, min(info.Size, info.Allocated)
	case Directory:
		e.Links = 1
		e.Stamp = stampOf(info)
	}
	return e
}

func (s *scanner) visit(parent *parentDir, around *subvolume, found *stat, name string) error {
	info, err := &found.info, found.err
	if errors.Is(err, syscall.ENOENT) || around.isHome(name) {
		return nil
	}
	if item, waits := itemBeside(name); waits && !info.IsDir() {
		return s.visitBeside(parent, around, name, item)
	}
	if strings.HasPrefix(found.base, hashedPrefix) && !info.IsDir() {
		return s.visitHashed(parent, found.base, name)
	}

	if err == nil && len(name) > maxName {
		name, _ = split(name)
		err = faultf(Refused, "holds a path longer than %d bytes", maxName)
	}

	entry := entryOf(name, info)
	if info.IsDir() {
		folder := entry // only a directory's entry has to move to the heap
		err = s.descend(parent.file, around, found.base, &folder, err)
		entry = folder
	} else if err == nil {
		err = s.disk.checkOnDisk(around, info, name)
	}
	if s.stopped != nil {
		return s.stopped
	}

	if s.disk.volume.CountsPacked && entry.Space < entry.Size && !isSparse(parent.file, found.base, entry.Size) {
		entry.Space = entry.Size // that is what a copy elsewhere takes
	}

	if err == nil && entry.Kind == File && entry.Space > 0 {
		entry.Position = s.position(parent.file, found.base, entry.Size)
	}

	// Each subvolume numbers its inodes anew.
	if entry.Links > 1 && around.path != "" {
		entry.Inode ^= xxh3.HashString(around.path)
	}

	entry.Fault = failure("scan", err)
	if err == nil && !entry.Filled {
		entry.Pinned, entry.Unpin = parent.pin(found.base, info)
	}
	if err == nil && info.Type() == syscall.S_IFSOCK {
		entry.Pinned = socketReason
		entry.Unpin = 0
	}
	return s.send(entry)
}

// smallestSparse is the size below which a look for holes is not worth an open.
const smallestSparse = 1 << 20

func isSparse(dir vfs.File, base string, size int64) bool {
	if size < smallestSparse {
		return false
	}

	file, err := dir.Open(base, vfs.Read, 0)
	if err != nil {
		return false
	}
	defer release(file)

	sparse, err := hasHoles(file, size)
	return err == nil && sparse
}

// visitBeside puts back what an interrupted delete has left, and visits it under its own name.
func (s *scanner) visitBeside(parent *parentDir, around *subvolume, name, item string) error {
	recovered, err := s.disk.recoverBeside(parent.file, item)
	if err != nil {
		return s.send(Entry{Name: name, Fault: failure("scan", err)})
	}
	if !recovered {
		return nil
	}

	found := stat{}
	_, found.base = split(item)
	found.info, found.err = parent.file.Lstat(found.base)
	return s.visit(parent, around, &found, item)
}

func (s *scanner) visitHashed(parent *parentDir, entry, name string) error {
	if !s.disk.isLeftHashed(parent.file, entry) {
		return nil
	}
	return s.send(Entry{Name: name, Fault: errLeftBeside})
}

// descend scans a directory, unless it was refused already or is no part of the disk.
func (s *scanner) descend(parent vfs.File, around *subvolume, base string, entry *Entry, refused error) error {
	dir, err := parent.Open(base, vfs.Directory, 0)
	if err != nil {
		return errors.Join(refused, err)
	}
	defer release(dir)

	// Where Lstat does not give the mount, only the open directory shows a mount point.
	opened, err := s.disk.parentOf(dir)
	if err != nil {
		return err
	}

	entry.Nested = s.disk.diskIn(entry.Name, dir, &opened.info)
	if entry.Nested != "" {
		return faultf(Refused, "is the root of another Drover disk; if that is no longer used, remove its %s folder", homeName)
	}
	if refused != nil {
		return refused
	}

	inside, err := s.disk.enter(around, dir, &opened.info, entry.Name, s.options.Subvolumes)
	if err != nil {
		return err
	}

	// A subvolume is never an item, even if it is empty.
	entry.Filled = inside != around
	if inside.info.Mount != around.info.Mount {
		room, _ := dir.Room() // without it, the disk only looks emptier
		entry.Uncounted = room.Total - room.Free
	}

	if s.options.Skip != nil && s.options.Skip(entry.Name) {
		entry.Filled = true
		return nil
	}
	if s.options.Shallow {
		entry.Filled = entry.Filled || !isEmpty(dir)
		return nil
	}

	prefix := entry.Name + "/"
	return s.disk.listStats(dir, func(child *stat) error {
		entry.Filled = true
		return s.visit(opened, inside, child, prefix+child.base)
	})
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
