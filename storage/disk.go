package storage

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// What Drover keeps on a disk, all of it inside homeName.
const (
	homeName    = ".drover"
	markerName  = "disk"
	stageName   = "stage"   // whole files on their way in, one folder per batch
	partialName = "partial" // large files that arrive in ranges
	trashName   = "trash"   // a copy between its last check and its unlink
	asideName   = "aside"   // copies kept for the operator; never deleted

	// viewName holds the marker and the work folders of a disk that shows another's files, such as a pool.
	viewName = "view"

	// format is the version of this layout.
	format = 1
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

// Config says where a disk is.
type Config struct {
	Path string
	// FS is the real filesystem if nil. Package storagetest has another.
	FS vfs.FS
}

// Disk is an open disk. It is safe for concurrent use after [Disk.Claim].
type Disk struct {
	config   Config
	root     vfs.File
	rootInfo vfs.Info
	volume   vfs.Volume
	marker   marker
	// view is set if homeName may be another disk's too, so that this one works in viewName.
	view bool
	// foldsCase is set if the whole filesystem ignores case.
	foldsCase bool
	// layers are the writable folders behind a pool or an overlay, as far as they can be opened.
	layers []*Disk

	// work is home, or viewName in it. It holds the marker, stage, partial and trash.
	home, work, stage, partial, trash vfs.File
	homeInfo                          vfs.Info

	// run and serial make names that no other entry of the work folders has.
	run    string
	serial atomic.Uint64
	// readingLink is held while a symlink's atime may be wrong.
	readingLink sync.Mutex
	// unlocking is held while a read-only directory is writable.
	unlocking sync.Mutex

	mu       sync.Mutex
	partials map[string]*partial
}

// Open looks at a disk and reads its marker. It changes nothing.
func Open(config Config) (*Disk, error) {
	root, err := config.fs().OpenRoot(config.Path)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", config.Path, err)
	}

	d := &Disk{config: config, root: root, partials: map[string]*partial{}, run: rand.Text()[:6]}
	if err := d.examineRoot(); err != nil {
		d.Close()
		return nil, fmt.Errorf("open %s: %w", config.Path, err)
	}
	return d, nil
}

func (d *Disk) examineRoot() (err error) {
	d.rootInfo, err = d.root.Stat()
	if err != nil {
		return err
	}
	d.volume, err = d.root.Volume()
	if err != nil {
		return err
	}
	return d.identify()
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

// openFolders opens a directory some levels below dir.
func openFolders(dir vfs.File, folders ...string) (vfs.File, error) {
	next, err := dir.Open(folders[0], vfs.Directory, 0)
	if err != nil || len(folders) == 1 {
		return next, err
	}

	defer release(next)
	return openFolders(next, folders[1:]...)
}

// ID is the identity in the disk's marker, or "" if it has none yet.
func (d *Disk) ID() string { return d.marker.ID }

// Rotational reports whether the device says that it has spinning platters.
func (d *Disk) Rotational() bool { return d.volume.Rotational }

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

// Place identifies a directory on this host until the next mount or reboot, whatever path leads to it.
type Place struct{ device, inode uint64 }

// Place is where the disk's root is.
func (d *Disk) Place() Place { return Place{d.rootInfo.Device, d.rootInfo.Inode} }

// Above returns the place of Path and of each directory above it; none if Path cannot be opened.
func (c Config) Above() (places []Place) {
	dir, err := c.fs().OpenRoot(c.Path)
	if err != nil {
		return nil
	}
	defer func() { release(dir) }()

	var below vfs.Info
	for {
		info, err := dir.Stat()
		if err != nil {
			return places
		}
		if len(places) > 0 && info.Same(&below) && info.SameMount(&below) {
			return places // the root is its own parent
		}
		places = append(places, Place{info.Device, info.Inode})

		parent, err := dir.Open("..", vfs.Inspect, 0)
		if err != nil {
			return places
		}
		release(dir)
		dir = parent
		below = info
	}
}

func (c Config) fs() vfs.FS {
	if c.FS == nil {
		return vfs.OS{}
	}
	return c.FS
}

// Claim locks the disk against other processes, gives it a marker if it has
// none, and clears away what a crash left.
func (d *Disk) Claim() error {
	if err := d.claim(); err != nil {
		return fmt.Errorf("claim %s: %w", d.config.Path, err)
	}
	return nil
}

func (d *Disk) claim() error {
	if err := d.lock(); err != nil {
		return err
	}
	if err := d.openWorkFolders(); err != nil {
		return err
	}
	if err := removeAll(d.stage); err != nil {
		return fmt.Errorf("clear staging: %w", err)
	}

	d.openLayers()
	if err := d.establishMarker(); err != nil {
		return err
	}

	_, err := d.root.Lstat(strings.ToUpper(homeName))
	d.foldsCase = err == nil

	return d.recoverTrash()
}

func (d *Disk) lock() (err error) {
	d.home, err = privateDir(d.root, homeName)
	if err != nil {
		return err
	}
	if d.view {
		d.work, err = privateDir(d.home, viewName)
	} else {
		d.work, err = d.home.Open(".", vfs.Directory, 0)
	}
	if err != nil {
		return err
	}

	err = d.work.Lock()
	if errors.Is(err, syscall.EWOULDBLOCK) {
		return errors.New("another Drover process is using this disk, or it is listed twice under different paths")
	}
	if err != nil {
		return fmt.Errorf("lock: %w", err)
	}

	d.homeInfo, err = d.home.Stat()
	if err != nil {
		return err
	}
	now, err := d.currentMarker(d.root)
	if err != nil {
		return err
	}
	if now.ID != d.marker.ID || !d.homeInfo.SameMount(&d.rootInfo) {
		return errors.New("its marker changed, or is on another mount")
	}
	return nil
}

func (d *Disk) openWorkFolders() (err error) {
	d.stage, err = privateDir(d.work, stageName)
	if err != nil {
		return err
	}
	d.partial, err = privateDir(d.work, partialName)
	if err != nil {
		return err
	}
	d.trash, err = privateDir(d.work, trashName)
	return err
}

// establishMarker leaves the disk with a durable marker.
func (d *Disk) establishMarker() error {
	write, err := d.needsMarker()
	if err != nil {
		return err
	}
	if write {
		d.adoptOldWork()
		if err := d.writeMarker(); err != nil {
			return fmt.Errorf("write marker: %w", err)
		}
	}

	// Also when the marker was there: whoever wrote it may have been killed before this.
	if err := syncEach(d.work, d.home, d.root); err != nil {
		return fmt.Errorf("sync marker: %w", err)
	}
	return nil
}

func syncEach(dirs ...vfs.File) error {
	for _, dir := range dirs {
		if err := dir.Sync(); err != nil {
			return err
		}
	}
	return nil
}

func (d *Disk) writeMarker() error {
	m := marker{Format: format, ID: d.marker.ID, Root: d.rootInfo.Inode, Born: d.rootInfo.Born}
	if m.ID == "" {
		m.ID = rand.Text()
	}
	text, err := json.Marshal(m)
	if err != nil {
		return err
	}
	file, err := d.stage.Open(markerName, vfs.Create, 0o644)
	if err != nil {
		return err
	}
	if err := errors.Join(file.WriteAt(append(text, '\n'), 0), file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := d.stage.Take(markerName, d.work, markerName); err != nil {
		return err
	}
	d.marker = m
	return nil
}

// privateDir opens a directory of ours, making it if need be. It passes no
// ACL on to what is staged in it.
func privateDir(parent vfs.File, name string) (vfs.File, error) {
	err := parent.Mkdir(name, 0o700)
	if err != nil && !errors.Is(err, syscall.EEXIST) {
		return nil, fmt.Errorf("make %s: %w", name, err)
	}
	dir, err := parent.Open(name, vfs.Directory, 0)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", name, err)
	}

	err = dir.RemoveXattr("system.posix_acl_default")
	if err != nil && !errors.Is(err, syscall.ENODATA) && !errors.Is(err, syscall.ENOTSUP) && !errors.Is(err, syscall.EPERM) {
		release(dir)
		return nil, fmt.Errorf("clear the default ACL of %s: %w", name, err)
	}
	return dir, nil
}

// Check fails with [ErrOffline] unless the configured path still leads to this disk and its marker.
func (d *Disk) Check() error {
	root, err := d.config.fs().OpenRoot(d.config.Path)
	if err != nil {
		return fmt.Errorf("%w: open %s: %w", ErrOffline, d.config.Path, err)
	}
	defer release(root)

	if err := d.checkRoot(root); err != nil {
		return fmt.Errorf("%w: %s: %w", ErrOffline, d.config.Path, err)
	}
	return nil
}

func (d *Disk) checkRoot(root vfs.File) error {
	info, err := root.Stat()
	if err != nil {
		return err
	}
	if !info.Same(&d.rootInfo) || !info.SameMount(&d.rootInfo) {
		return errors.New("it was unmounted or replaced")
	}

	now, err := d.currentMarker(root)
	if err != nil {
		return err
	}
	if now.ID != d.marker.ID {
		return errors.New("its marker is gone or replaced")
	}
	return nil
}

// Usage returns the size of the disk's filesystem and the bytes free on it.
func (d *Disk) Usage() (total, free int64, err error) {
	return d.root.Space()
}

// Close releases the disk. No call may be under way.
func (d *Disk) Close() {
	for _, dir := range []vfs.File{d.trash, d.partial, d.stage, d.work, d.home, d.root} {
		if dir != nil {
			release(dir)
		}
	}
	for _, layer := range d.layers {
		layer.Close()
	}
}

func (d *Disk) uniqueName() string { return strconv.FormatUint(d.serial.Add(1), 36) }

// release closes a file whose close has nothing to report: it was only read, or is being abandoned.
func release(f vfs.File) { _ = f.Close() }

// removeAll empties one of our own directories.
func removeAll(dir vfs.File) error {
	return dir.List(func(name string) error { return removeEntry(dir, name) })
}

func removeEntry(dir vfs.File, name string) error {
	info, err := dir.Lstat(name)
	if err != nil {
		return err
	}
	if !info.IsDir() {
		return dir.Unlink(name)
	}

	// An empty directory need not be opened, which its mode may not allow.
	err = dir.Rmdir(name)
	if err == nil {
		return nil
	}

	sub, err := dir.Open(name, vfs.Directory, 0)
	if err != nil {
		return err
	}
	defer release(sub)

	if err := removeAll(sub); err != nil {
		return err
	}
	return dir.Rmdir(name)
}
