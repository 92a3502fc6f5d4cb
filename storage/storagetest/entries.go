package storagetest

import (
	"maps"
	"slices"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// named is do for calls on an entry that must exist.
func (h *handle) named(call, name string, body func(at slot, n *inode) error) error {
	return h.do(call, func(dir *inode) error {
		if name == "." || (name == ".." && dir == h.fs.root) {
			return body(slot{}, dir)
		}
		name, n := h.fs.lookup(dir, name)
		if n == nil {
			return syscall.ENOENT
		}
		return body(slot{dir, name}, n)
	})
}

// vacant returns the slot for a new name.
func (m *Memory) vacant(dir *inode, name string) (slot, error) {
	if _, n := m.lookup(dir, name); n != nil {
		return slot{}, syscall.EEXIST
	}
	if dir.Links == 0 {
		return slot{}, syscall.ENOENT
	}
	return slot{dir, name}, nil
}

func (h *handle) make(call, name string, mode uint32, fill func(*inode)) error {
	return h.do(call, func(dir *inode) error {
		at, err := h.fs.vacant(dir, name)
		if err == nil {
			n := h.fs.newInode(mode)
			fill(n)
			h.fs.apply(change{at: n})
		}
		return err
	})
}

func (h *handle) Open(name string, how vfs.How, mode uint32) (vfs.File, error) {
	opened := &handle{fs: h.fs, boot: h.boot, writer: how == vfs.Create || how == vfs.Update}
	attach := func(n *inode) {
		if opened.inode = n; opened.writer {
			n.writers++
			n.opens++
		}
	}
	var err error
	if how == vfs.Create {
		err = h.make("Open", name, syscall.S_IFREG|mode, attach)
	} else {
		err = h.named("Open", name, func(_ slot, n *inode) error {
			if how == vfs.Directory && !n.IsDir() {
				return syscall.ENOTDIR
			}
			if how != vfs.Inspect && n.Type() == syscall.S_IFLNK {
				return syscall.ELOOP
			}
			attach(n)
			return nil
		})
	}
	if err != nil {
		return nil, err
	}
	return opened, nil
}

func (h *handle) Lstat(name string) (info vfs.Info, err error) {
	err = h.named("Lstat", name, func(_ slot, n *inode) error { info = n.info(); return nil })
	return info, err
}

func (h *handle) List(each func(name string) error) error {
	var names []string
	err := h.do("List", func(dir *inode) error { names = slices.Sorted(maps.Keys(dir.entries)); return nil })
	for i := 0; i < len(names) && err == nil; i++ {
		err = each(names[i])
	}
	return err
}

func (h *handle) ListInodes(each func(name string, inode uint64) error) error {
	return h.List(func(name string) error {
		info, _ := h.Lstat(name) // a name that has gone sorts first
		return each(name, info.Inode)
	})
}

func (h *handle) Mkdir(name string, mode uint32) error {
	return h.make("Mkdir", name, syscall.S_IFDIR|mode, func(*inode) {})
}

func (h *handle) Mknod(name string, mode uint32, rdev uint64) error {
	return h.make("Mknod", name, mode, func(n *inode) { n.Rdev = rdev })
}

func (h *handle) Symlink(target, name string) error {
	return h.make("Symlink", name, syscall.S_IFLNK|0o777, func(n *inode) { n.target = target })
}

func (h *handle) Link(name string, to vfs.File, newName string) error {
	return h.named("Link", name, func(_ slot, n *inode) error {
		at, err := h.fs.vacant(to.(*handle).inode, newName)
		if err == nil {
			h.fs.apply(change{at: n})
		}
		return err
	})
}

func (h *handle) Rename(name string, to vfs.File, newName string) error {
	return h.named("Rename", name, func(from slot, n *inode) error {
		at, err := h.fs.vacant(to.(*handle).inode, newName)
		if err == nil {
			h.fs.apply(change{from: nil, at: n})
		}
		return err
	})
}

func (h *handle) Take(name string, to vfs.File, newName string) error {
	return h.named("Take", name, func(from slot, n *inode) error {
		dir := to.(*handle).inode
		if dir.Links == 0 {
			return syscall.ENOENT
		}
		h.fs.apply(change{from: nil, {dir, newName}: n})
		return nil
	})
}

func (h *handle) Unlink(name string) error {
	return h.named("Unlink", name, func(at slot, n *inode) error {
		if n.IsDir() {
			return syscall.EISDIR
		}
		h.fs.apply(change{at: nil})
		return nil
	})
}

func (h *handle) Rmdir(name string) error {
	return h.named("Rmdir", name, func(at slot, n *inode) error {
		if !n.IsDir() {
			return syscall.ENOTDIR
		}
		if len(n.entries) > 0 {
			return syscall.ENOTEMPTY
		}
		h.fs.apply(change{at: nil})
		return nil
	})
}

func (h *handle) MayChange() error { return nil }

func (h *handle) FoldsCase() bool { return false }

func (h *handle) Branches(string) (int, error) { return 0, syscall.ENOTSUP }
