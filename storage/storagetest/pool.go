package storagetest

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// NewPool returns a union of the branches, for storage.Config.FS, that behaves as mergerfs does:
//
//   - A name shows the file of the first branch that has it, and is renamed or removed on all of them.
//   - A new entry goes to the first branch that has its directory.
//   - A file is renamed or linked only into a directory that its own branch has.
//   - Only the sync of a file reaches a branch, and a lease sees no writer.
//
// The paths /branch0, /branch1 and so on open the branches. Every other path opens the pool's root.
func NewPool(branches ...*Memory) vfs.FS {
	return &pool{branches: branches, device: devices.Add(1)}
}

type pool struct {
	branches []*Memory
	device   uint64
}

func branchPath(branch int) string { return fmt.Sprint("/branch", branch) }

func (p *pool) OpenRoot(path string) (vfs.File, error) {
	var roots []*handle
	for i, branch := range p.branches {
		root, err := branch.OpenRoot(path)
		if err != nil || path == branchPath(i) {
			return root, err
		}
		roots = append(roots, root.(*handle))
	}
	return &poolFile{File: roots[0], pool: p, roots: roots, path: "."}, nil
}

// poolFile is a file of one branch that was reached through the pool.
// A directory is looked up by its path for each call on its entries, since another branch may have gained it.
type poolFile struct {
	vfs.File
	pool   *pool
	branch int
	roots  []*handle
	path   string
}

// find returns the file at a path below h, or nil. No hook sees that.
func (h *handle) find(path string) *handle {
	h.fs.mu.Lock()
	defer h.fs.mu.Unlock()

	n := h.inode
	for part := range strings.SplitSeq(path, "/") {
		if part != "." && n != nil {
			_, n = h.fs.lookup(n, part)
		}
	}
	if n == nil {
		return nil
	}
	return &handle{fs: h.fs, boot: h.boot, inode: n}
}

// holders returns the branches that have a name of this directory.
func (f *poolFile) holders(name string) (branches []int) {
	for i, root := range f.roots {
		if root.find(path.Join(f.path, name)) != nil {
			branches = append(branches, i)
		}
	}
	return branches
}

// on returns this directory as one branch has it, or nil.
func (f *poolFile) on(branch int) *handle { return f.roots[branch].find(f.path) }

// shown returns the branch that a name shows, or else the one where it would be made.
func (f *poolFile) shown(name string) (int, error) {
	branches := append(f.holders(name), f.holders(".")...)
	if len(branches) == 0 {
		return 0, syscall.ENOENT
	}
	return branches[0], nil
}

func (f *poolFile) onShown(name string, call func(dir *handle, branch int) error) error {
	branch, err := f.shown(name)
	if err != nil {
		return err
	}
	return call(f.on(branch), branch)
}

func (f *poolFile) onHolders(name string, call func(dir *handle, branch int) error) error {
	branches := f.holders(name)
	if len(branches) == 0 {
		return syscall.ENOENT
	}

	for _, branch := range branches {
		if err := call(f.on(branch), branch); err != nil {
			return err
		}
	}
	return nil
}

// renumber gives an inode of a branch its identity in the pool.
func (p *pool) renumber(info vfs.Info, branch int) vfs.Info {
	info.Device = p.device
	info.Inode += uint64(branch+1) << 32
	return info
}

func (f *poolFile) Open(name string, how vfs.How, mode uint32) (vfs.File, error) {
	opened := &poolFile{pool: f.pool, roots: f.roots, path: path.Join(f.path, name)}
	if opened.path == ".." {
		opened.path = "."
	}

	err := f.onShown(name, func(dir *handle, branch int) (err error) {
		opened.branch = branch
		opened.File, err = dir.Open(name, how, mode)
		return err
	})
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (f *poolFile) Stat() (vfs.Info, error) {
	info, err := f.File.Stat()
	return f.pool.renumber(info, f.branch), err
}

func (f *poolFile) Lstat(name string) (info vfs.Info, err error) {
	err = f.onShown(name, func(dir *handle, branch int) error {
		found, err := dir.Lstat(name)
		info = f.pool.renumber(found, branch)
		return err
	})
	return info, err
}

func (f *poolFile) List(each func(name string) error) error {
	names := map[string]bool{}
	err := f.onHolders(".", func(dir *handle, _ int) error {
		return dir.List(func(name string) error {
			names[name] = true
			return nil
		})
	})
	if err != nil {
		return err
	}

	for _, name := range slices.Sorted(maps.Keys(names)) {
		if err := each(name); err != nil {
			return err
		}
	}
	return nil
}

func (f *poolFile) Mkdir(name string, mode uint32) error {
	return f.onShown(name, func(dir *handle, _ int) error { return dir.Mkdir(name, mode) })
}

func (f *poolFile) Mknod(name string, mode uint32, rdev uint64) error {
	return f.onShown(name, func(dir *handle, _ int) error { return dir.Mknod(name, mode, rdev) })
}

func (f *poolFile) Symlink(target, name string) error {
	return f.onShown(name, func(dir *handle, _ int) error { return dir.Symlink(target, name) })
}

func (f *poolFile) Link(name string, to vfs.File, newName string) error {
	return f.move((*handle).Link, name, to.(*poolFile), newName)
}

func (f *poolFile) Rename(name string, to vfs.File, newName string) error {
	return f.move((*handle).Rename, name, to.(*poolFile), newName)
}

func (f *poolFile) Take(name string, to vfs.File, newName string) error {
	return f.move((*handle).Take, name, to.(*poolFile), newName)
}

func (f *poolFile) move(call func(*handle, string, vfs.File, string) error, name string, to *poolFile, newName string) error {
	return f.onHolders(name, func(dir *handle, branch int) error {
		for _, other := range to.holders(newName) {
			if other != branch {
				return syscall.EEXIST
			}
		}

		target := to.on(branch)
		if target == nil {
			return syscall.EXDEV
		}
		return call(dir, name, target, newName)
	})
}

func (f *poolFile) Unlink(name string) error {
	return f.onHolders(name, func(dir *handle, _ int) error { return dir.Unlink(name) })
}

func (f *poolFile) Rmdir(name string) error {
	return f.onHolders(name, func(dir *handle, _ int) error { return dir.Rmdir(name) })
}

func (f *poolFile) Branches(name string) (int, error) {
	count := len(f.holders(name))
	if count == 0 {
		return 0, syscall.ENOENT
	}
	return count, nil
}

func (f *poolFile) Sync() error {
	info, err := f.File.Stat()
	if err != nil || info.IsDir() {
		return err
	}
	return f.File.Sync()
}

func (f *poolFile) SyncAll() error { return nil }

func (f *poolFile) Lease() error { return nil }

func (f *poolFile) LeaseHeld() bool { return true }

func (f *poolFile) Volume() (vfs.Volume, error) {
	volume := vfs.Volume{Traits: vfs.Traits{Pool: true}, Type: "a pool in memory", NameMax: 255}
	for i := range f.roots {
		volume.Backing = append(volume.Backing, vfs.Backing{Path: branchPath(i), Writable: true})
	}
	return volume, nil
}
