package storage

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"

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

// Config says where a disk is.
type Config struct {
	Path string
	// FS is the real filesystem if nil. Package storagetest has another.
	FS vfs.FS
	// ReadOnly keeps Drover from changing the disk, even if it could.
	ReadOnly bool
	// Reserve is the bytes that must stay free on its filesystem.
	Reserve int64
	// Rotation overrides what the device says of itself.
	Rotation Rotation
}

// Disk is an open disk. It is safe for concurrent use after [Disk.Claim] or [Disk.Visit].
type Disk struct {
	config   Config
	root     vfs.File
	rootInfo vfs.Info
	volume   vfs.Volume
	// view is set if homeName may be another disk's too, so that this one works in viewName.
	view bool
	// layers are the writable folders behind a pool or an overlay, as far as they can be opened.
	layers []*Disk

	// marking is held for writing while the marker is replaced.
	marking sync.RWMutex
	marker  marker
	// homeInfo is nil while there is no homeName. Only that can show that the filesystem does not ignore case.
	homeInfo    atomic.Pointer[vfs.Info]
	mayFoldCase atomic.Bool

	// furnishing guards the next three. own is nil until the disk is furnished, and locked until it has a work folder.
	furnishing sync.Mutex
	own        *ownFolders
	locked     vfs.File
	areas      map[string]*workArea

	// puttingBack guards beside, which holds the hashed names of the items that a delete has renamed outside the trash.
	puttingBack sync.Mutex
	beside      map[string]bool

	// run and serial make names that no other entry of the work folders has.
	run    string
	serial atomic.Uint64
	// abilities is nil until they have been tried.
	abilities atomic.Pointer[abilities]
	// waitedOut is the latest ctime, in Unix nanoseconds, that a server's clock is known to have passed.
	waitedOut atomic.Int64
	// failing is set once a read has met an I/O error. Nothing is read ahead from then on.
	failing atomic.Bool

	// readingLink is held while a symlink's atime may be wrong.
	readingLink sync.Mutex
	// unlocking is held while a read-only directory is writable.
	unlocking sync.Mutex
	// renaming is held from the look before a plain rename until its end.
	renaming sync.Mutex

	mu       sync.Mutex
	partials map[string]*partial
}

// Open looks at a disk and reads its marker. It changes nothing.
func Open(config Config) (*Disk, error) {
	root, err := config.fs().OpenRoot(config.Path)
	if err != nil {
		return nil, fmt.Errorf("open %s: %w", config.Path, err)
	}

	reserveDescriptors()

	d := &Disk{
		config:   config,
		root:     root,
		areas:    map[string]*workArea{},
		beside:   map[string]bool{},
		partials: map[string]*partial{},
		run:      rand.Text()[:6],
	}
	if err := d.examineRoot(); err != nil {
		err = d.withAdvice(err)
		d.Close()
		return nil, fmt.Errorf("open %s: %w", config.Path, err)
	}
	return d, nil
}

func (d *Disk) examineRoot() (err error) {
	// Only now, since opening the root sets off an automount.
	if d.config.FS == nil {
		if err := vfs.CheckMounted(d.config.Path); err != nil {
			return err
		}
	}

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

// openFolders opens a directory some levels below dir.
func openFolders(dir vfs.File, folders ...string) (vfs.File, error) {
	next, err := dir.Open(folders[0], vfs.Directory, 0)
	if err != nil || len(folders) == 1 {
		return next, err
	}

	defer release(next)
	return openFolders(next, folders[1:]...)
}

// Origin names the disk's root by its device and its path there, as in "8:1/media/films".
// A bind mount does not change that. It is "" if it is unknown.
func (d *Disk) Origin() string { return d.volume.Origin }

// Filesystem returns the type of the disk's filesystem, and whether it is the one that the system runs from.
func (d *Disk) Filesystem() (name string, system bool) { return d.volume.Type, d.volume.System }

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

func syncEach(dirs ...vfs.File) error {
	for _, dir := range dirs {
		if err := dir.Sync(); err != nil {
			return err
		}
	}
	return nil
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

	return d.checkMarker(root)
}

// Close releases the disk. No call may be under way.
func (d *Disk) Close() {
	for _, area := range d.areas {
		area.close()
	}
	if d.own != nil {
		d.own.close()
	}

	releaseAll([]vfs.File{d.locked, d.root})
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
