package storagetest

import (
	"errors"
	"maps"
	"math"
	"slices"
	"syscall"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

type handle struct {
	fs    *Memory
	boot  int
	inode *inode

	writer, locker bool
	// leased is the inode's count of opens for writing when the lease was taken.
	leased int
}

// do runs one call under the lock, unless the hook or a kill prevents it.
func (h *handle) do(call string, body func(n *inode) error) error {
	m := h.fs
	m.mu.Lock()
	defer m.mu.Unlock()
	if hook := m.hook; hook != nil && h.boot == m.boot {
		m.mu.Unlock()
		err := hook(call)
		m.mu.Lock()
		if errors.Is(err, Lie) {
			return nil
		}
		if err != nil {
			// As on Linux, a failed sync forgets that the pages were dirty.
			switch call {
			case "Sync":
				clear(h.inode.dirty)
			case "SyncAll":
				m.each(m.root, func(n *inode) { clear(n.dirty) })
			}
			return err
		}
	}
	if h.boot != m.boot {
		return syscall.EIO
	}
	return body(h.inode)
}

// change is do for calls that move ctime.
func (h *handle) change(call string, body func(n *inode) error) error {
	return h.do(call, func(n *inode) error {
		n.Ctime = h.fs.now()
		return body(n)
	})
}

func (h *handle) Close() error {
	h.fs.mu.Lock()
	if h.boot == h.fs.boot && h.writer {
		h.inode.writers--
	}
	if h.boot == h.fs.boot && h.locker {
		h.inode.locked = false
	}
	h.fs.mu.Unlock()
	return h.do("Close", func(*inode) error { return nil })
}

func (h *handle) Sync() error {
	return h.do("Sync", func(n *inode) error {
		if h.fs.quirks.NoDirectorySync {
			if !n.IsDir() {
				h.fs.store(n)
				h.fs.commitNames(n)
			}
			return nil
		}

		h.fs.store(n)
		h.fs.commit(func(c change) bool {
			return slices.ContainsFunc(slices.Collect(maps.Keys(c)), func(at slot) bool { return at.dir == n })
		})
		for _, child := range n.entries {
			if !child.IsDir() && !child.IsRegular() {
				h.fs.store(child)
			}
		}
		return nil
	})
}

func (h *handle) SyncAll() error {
	return h.do("SyncAll", func(*inode) error {
		if !h.fs.quirks.NoDirectorySync {
			h.fs.syncAll()
		}
		return nil
	})
}

func (h *handle) Volume() (v vfs.Volume, err error) {
	err = h.do("Volume", func(*inode) error {
		v = vfs.Volume{Traits: vfs.Local(), Type: "memory", Serial: h.fs.device, NameMax: 255}
		v.BatchSync = h.fs.quirks.BatchSync && !h.fs.quirks.NoDirectorySync
		v.SyncsDirectories = !h.fs.quirks.NoDirectorySync
		return nil
	})
	return v, err
}

func (h *handle) Room() (room vfs.Room, err error) {
	err = h.do("Volume", func(*inode) error {
		room.Total = h.fs.quirks.Capacity
		room.Free = room.Total - h.fs.used()
		return nil
	})
	return room, err
}

func (h *handle) Subvolume(vfs.File) (vfs.SubvolumeKind, error) { return vfs.Foreign, nil }

func (h *handle) Lock() error {
	return h.do("Lock", func(n *inode) error {
		if n.locked {
			return syscall.EWOULDBLOCK
		}
		n.locked, h.locker = true, true
		return nil
	})
}

func (n *inode) info() vfs.Info {
	info := n.Info
	info.Allocated = int64(len(n.pages)) * pageSize
	return info
}

func (h *handle) Stat() (info vfs.Info, err error) {
	err = h.do("Stat", func(n *inode) error { info = n.info(); return nil })
	return info, err
}

func (h *handle) Chown(uid, gid uint32) error {
	return h.change("Chown", func(n *inode) error {
		if h.fs.quirks.NoChown {
			return syscall.EPERM
		}
		if !n.IsDir() {
			n.Mode &^= syscall.S_ISUID | syscall.S_ISGID
		}
		n.UID, n.GID = uid, gid
		return nil
	})
}

func (h *handle) Chmod(mode uint32) error {
	return h.change("Chmod", func(n *inode) error { n.Mode = n.Type() | mode; return nil })
}

func (h *handle) SetTimes(atime, mtime time.Time) error {
	return h.change("SetTimes", func(n *inode) error {
		n.Atime = atime.Truncate(h.fs.quirks.Tick)
		if !mtime.Equal(vfs.KeepTime) {
			n.Mtime = mtime.Truncate(h.fs.quirks.Tick)
		}
		return nil
	})
}

func (h *handle) Xattrs() (all []vfs.Xattr, err error) {
	err = h.do("Xattrs", func(n *inode) error {
		for _, name := range slices.Sorted(maps.Keys(n.xattrs)) {
			all = append(all, vfs.Xattr{Name: name, Value: []byte(n.xattrs[name])})
		}
		return nil
	})
	return all, err
}

func (h *handle) SetXattr(x vfs.Xattr) error {
	return h.change("SetXattr", func(n *inode) error {
		if h.fs.quirks.NoXattrs {
			return syscall.ENOTSUP
		}
		if n.xattrs == nil {
			n.xattrs = map[string]string{}
		}
		n.xattrs[x.Name] = string(x.Value)
		return nil
	})
}

func (h *handle) RemoveXattr(name string) error {
	return h.change("RemoveXattr", func(n *inode) error { delete(n.xattrs, name); return nil })
}

func (h *handle) Readlink() (target string, err error) {
	err = h.do("Readlink", func(n *inode) error { target = n.target; return nil })
	return target, err
}

func (h *handle) ReadAt(p []byte, offset int64) (count int, err error) {
	err = h.do("ReadAt", func(n *inode) error {
		count = int(max(min(int64(len(p)), n.Size-offset), 0))
		read(n.pages, p[:count], offset)
		return nil
	})
	return count, err
}

func (h *handle) WriteAt(p []byte, offset int64) error {
	return h.change("WriteAt", func(n *inode) error {
		if limit := h.fs.quirks.Capacity; limit < 1<<40 && h.fs.used()+int64(len(p)) > limit {
			return syscall.ENOSPC
		}
		n.write(p, offset)
		n.Mtime = n.Ctime
		return nil
	})
}

func (h *handle) Truncate(size int64) error {
	return h.change("Truncate", func(n *inode) error {
		n.zero(size, math.MaxInt64)
		n.Size, n.Mtime = size, n.Ctime
		return nil
	})
}

func (h *handle) Punch(offset, length int64) error {
	return h.change("Punch", func(n *inode) error { n.zero(offset, offset+length); return nil })
}

func (h *handle) Extent(offset int64) (start, end int64, err error) {
	start, end = -1, -1
	err = h.do("Extent", func(n *inode) error {
		for index := offset / pageSize; index*pageSize < n.Size && !h.fs.quirks.FalseHoles; index++ {
			if n.pages[index] == nil && start >= 0 {
				break
			}
			if n.pages[index] != nil {
				if end = min((index+1)*pageSize, n.Size); start < 0 {
					start = max(index*pageSize, offset)
				}
			}
		}
		return nil
	})
	return start, end, err
}

func (h *handle) Position() (uint64, error) { return 0, syscall.ENOTSUP }

func (h *handle) Cached(_, _ int64) bool { return false }

func (h *handle) Allocate(int64, int64) error { return syscall.ENOTSUP }

func (h *handle) StartWriteback(int64, int64) {}

func (h *handle) Evict(offset, length int64) {
	_ = h.do("Evict", func(n *inode) error {
		if length == 0 {
			length = n.Size
		}
		for index := offset / pageSize; index*pageSize < min(offset+length, n.Size); index++ {
			if !n.dirty[index] {
				set(n.pages, index, n.storedPages[index])
			}
		}
		return nil
	})
}

func (h *handle) Lease() error {
	return h.do("Lease", func(n *inode) error {
		if h.fs.quirks.NoLeases {
			return syscall.EINVAL
		}
		if n.writers > 0 {
			return syscall.EAGAIN
		}
		h.leased = n.opens
		return nil
	})
}

func (h *handle) LeaseHeld() (held bool) {
	_ = h.do("LeaseHeld", func(n *inode) error { held = h.leased == n.opens; return nil })
	return held
}
