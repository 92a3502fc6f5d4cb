package storage

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"strings"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

const (
	// maxName bounds the length of an item's whole path.
	maxName = 16 << 10
	// fewSyncs is how many files are cheaper to sync one by one than with their filesystem.
	fewSyncs = 8
)

// walker resolves names one component at a time, never through a symlink or
// onto another mount. It keeps the directories open for one step of one batch.
type walker struct {
	disk *Disk
	dirs map[string]vfs.File
	// absent, if not nil, remembers the directories that do not exist. It is for steps that create none.
	absent map[string]bool
	// layers walks the writable folders behind an overlay or a pool, once they are needed.
	layers []*walker

	// top is the disk's root, and inside holds the subvolume of each open directory that lies in another.
	top              *subvolume
	inside           map[string]*subvolume
	entersSubvolumes bool
}

// walk is for steps that follow up on what a scan or a transfer has let through, and so enters subvolumes.
func (d *Disk) walk() *walker { return d.walkWith(&Options{Subvolumes: true}) }

func (d *Disk) walkWith(options *Options) *walker {
	return &walker{
		disk:             d,
		dirs:             map[string]vfs.File{},
		top:              d.wholeDisk(),
		inside:           map[string]*subvolume{},
		entersSubvolumes: options.Subvolumes,
	}
}

// around returns the subvolume of a directory that is open.
func (w *walker) around(path string) *subvolume { return cmp.Or(w.inside[path], w.top) }

func (w *walker) close() {
	for _, dir := range w.dirs {
		release(dir)
	}
	clear(w.dirs)
	clear(w.inside)

	for _, layer := range w.layers {
		layer.close()
	}
	w.layers = nil
}

func split(name string) (dir, base string) {
	i := strings.LastIndexByte(name, '/')
	return name[:max(i, 0)], name[i+1:]
}

func checkName(name string) error {
	top, _, _ := strings.Cut(name, "/")
	if len(name) > maxName || strings.IndexByte(name, 0) >= 0 || top == homeName {
		return errBadName
	}

	for part := range strings.SplitSeq(name, "/") {
		if part == "" || part == "." || part == ".." {
			return errBadName
		}
	}
	return nil
}

var errBadName = &Fault{Code: Refused, Reason: "not a valid item name"}

func (w *walker) open(name string, how vfs.How) (vfs.File, error) {
	dir, base, err := w.parent(name)
	if err != nil {
		return nil, err
	}
	return dir.Open(base, how, 0)
}

// parent opens the directory that holds name. It fails with ENOENT if that does not exist.
func (w *walker) parent(name string) (dir vfs.File, base string, err error) {
	if err := checkName(name); err != nil {
		return nil, "", err
	}
	path, base := split(name)
	dir, err = w.dir(path)
	return dir, base, err
}

// dir returns a directory, which stays open until the walker is closed.
func (w *walker) dir(path string) (vfs.File, error) {
	if path == "" {
		return w.disk.root, nil
	}
	dir, ok := w.dirs[path]
	if ok {
		return dir, nil
	}
	if w.absent[path] {
		return nil, syscall.ENOENT
	}

	dir, err := w.openDir(path)
	if err != nil {
		return nil, err
	}

	if err := w.enter(dir, path); err != nil {
		release(dir)
		return nil, err
	}

	w.dirs[path] = dir
	return dir, nil
}

func (w *walker) enter(dir vfs.File, path string) error {
	info, err := dir.Stat()
	if err != nil {
		return err
	}

	above, _ := split(path)
	sub, err := w.disk.enter(w.around(above), dir, &info, path, w.entersSubvolumes)
	if err == nil && sub != w.top {
		w.inside[path] = sub
	}
	return err
}

func (w *walker) openDir(path string) (vfs.File, error) {
	above, base := split(path)
	parent, err := w.dir(above)
	if err != nil {
		return nil, err
	}

	dir, err := parent.Open(base, vfs.Directory, 0)
	if errors.Is(err, syscall.ENOTDIR) || errors.Is(err, syscall.ELOOP) {
		return nil, faultf(Conflict, "%q is a file or symlink, not a directory", path)
	}
	if errors.Is(err, syscall.ENOENT) && w.absent != nil {
		w.absent[path] = true
	}
	return dir, err
}

// checkNotRenamed fails with errGone if a directory that is open has another path by now. One that was removed has none.
func (w *walker) checkNotRenamed(path string) error {
	dir := w.dirs[path]
	if dir == nil {
		return nil
	}

	held, err := dir.Stat()
	if errors.Is(err, syscall.ENOENT) || errors.Is(err, syscall.ESTALE) {
		return nil
	}
	if err != nil || held.Links == 0 {
		return err
	}

	fresh := w.disk.walk()
	defer fresh.close()
	now, err := fresh.lstat(path)
	if errors.Is(err, syscall.ENOENT) {
		return errGone
	}
	if err == nil && w.disk.volume.StableInodes && !now.Same(&held) {
		return errGone
	}
	return err
}

// checkOnDisk refuses a name that was found in an open directory, and is not part of the disk.
func (w *walker) checkOnDisk(info *vfs.Info, name string) error {
	above, _ := split(name)
	around := w.around(above)

	if info.IsDir() && !around.contains(info) {
		_, err := w.dir(name)
		return err
	}
	return w.disk.checkOnDisk(around, info, name)
}

func (w *walker) lstat(name string) (vfs.Info, error) {
	dir, base, err := w.parent(name)
	if err != nil {
		return vfs.Info{}, err
	}

	info, err := w.disk.lstat(dir, base)
	if err != nil {
		return info, err
	}
	return info, w.checkOnDisk(&info, name)
}

// lstat gets past the kernel's cache of attributes, where that can be stale.
func (d *Disk) lstat(dir vfs.File, base string) (vfs.Info, error) {
	if d.volume.Coherent {
		return dir.Lstat(base)
	}

	file, err := dir.Open(base, vfs.Inspect, 0)
	if err != nil {
		return vfs.Info{}, err
	}
	defer release(file)

	info, err := file.Stat()
	if errors.Is(err, syscall.ESTALE) {
		return info, syscall.ENOENT
	}
	return info, err
}

// sync makes the entries of every directory walked so far durable, with those
// of its ancestors: another batch may have made one and not yet synced it.
func (w *walker) sync() error {
	if err := w.disk.syncBranches(); err != nil {
		return err
	}
	if w.disk.volume.BatchSync && len(w.dirs) >= fewSyncs {
		return w.disk.root.SyncAll()
	}

	dirs := slices.Collect(maps.Values(w.dirs))
	dirs = append(dirs, w.disk.root)
	if w.disk.Rotational() {
		return syncTogether(dirs)
	}
	return syncEach(dirs...)
}

// whileWritable changes a directory's entries. If the directory is read-only and
// ours, as in a Go module cache, it is made writable for that one call.
func (d *Disk) whileWritable(dir vfs.File, change func() error) error {
	refusal := change()
	if !errors.Is(refusal, syscall.EACCES) {
		return refusal
	}

	d.unlocking.Lock()
	defer d.unlocking.Unlock()

	info, err := dir.Stat()
	if err != nil || !mayUnlock(&info) {
		return refusal
	}
	if err := dir.Chmod(info.Mode&permissions | 0o200); err != nil {
		return refusal
	}

	err = change()
	_ = dir.Chmod(info.Mode & permissions) // the caller has to know what became of the entry
	return err
}

// mayUnlock is false for a directory that is writable already, and for one whose setgid a chmod could clear for good.
func mayUnlock(dir *vfs.Info) bool { return dir.Mode&(0o200|syscall.S_ISGID) == 0 }
