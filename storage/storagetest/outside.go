package storagetest

import (
	"fmt"
	"os"
	"path"
	"strings"
	"syscall"

	"github.com/drover/drover/storage/internal/vfs"
)

// This file has the ways to a Memory's files other than its own root: as an application, and through a view.

// Borrowed is a [Memory] in the hands of an application. No hook sees its
// calls, and all other calls wait, so what it does is one atomic step.
type Borrowed struct {
	lender *Memory
	// twin shares the lender's files, and has a lock of its own and no hook.
	twin *Memory
}

// Borrow takes the filesystem until [Borrowed.Return]. A [Hook] may call it.
func (m *Memory) Borrow() *Borrowed {
	m.mu.Lock()
	twin := &Memory{quirks: m.quirks, root: m.root, device: m.device, inodes: m.inodes, journal: m.journal}
	return &Borrowed{lender: m, twin: twin}
}

// Return gives the filesystem back. Close the files that are open for writing first.
func (b *Borrowed) Return() {
	b.lender.inodes = b.twin.inodes
	b.lender.journal = b.twin.journal
	b.lender.mu.Unlock()
}

// Open opens a path, or the root for ".". The flag is one of os.O_RDONLY, os.O_RDWR and os.O_CREATE.
func (b *Borrowed) Open(name string, flag int) (vfs.File, error) {
	dir, err := b.twin.OpenRoot("")
	if err != nil {
		return nil, err
	}
	for part := range strings.SplitSeq(path.Dir(name), "/") {
		dir, err = dir.Open(part, vfs.Directory, 0)
		if err != nil {
			return nil, err
		}
	}

	how := vfs.Read
	switch flag {
	case os.O_RDWR:
		how = vfs.Update
	case os.O_CREATE:
		how = vfs.Create
	}
	return dir.Open(path.Base(name), how, 0o644)
}

const homeName = ".drover"

// View returns an alias of m that no test of identity can see, as a union
// filesystem is of its branch. It shows the same files under another device
// number, and has a .drover of its own, which m holds as .drover/viewN/.drover.
// It shares m's hook, kills and crashes.
func (m *Memory) View() vfs.FS {
	m.mu.Lock()
	defer m.mu.Unlock()

	v := &view{of: m, device: devices.Add(1)}
	v.holder = m.ensureDir(m.ensureDir(m.root, homeName), fmt.Sprint("view", v.device))
	m.ensureDir(v.holder, homeName)
	m.syncAll()
	return v
}

func (m *Memory) ensureDir(parent *inode, name string) *inode {
	if parent.entries[name] == nil {
		m.apply(change{{parent, name}: m.newInode(syscall.S_IFDIR | 0o700)})
	}
	return parent.entries[name]
}

type view struct {
	of     *Memory
	device uint64
	// holder is the directory that has the view's .drover.
	holder *inode
}

func (v *view) OpenRoot(string) (vfs.File, error) {
	v.of.mu.Lock()
	defer v.of.mu.Unlock()

	root := &handle{fs: v.of, boot: v.of.boot, inode: v.of.root}
	holder := &handle{fs: v.of, boot: v.of.boot, inode: v.holder}
	return &viewFile{File: root, device: v.device, holder: holder}, nil
}

// viewFile is a file that was reached through a view.
type viewFile struct {
	vfs.File
	device uint64
	// holder is nil in all but the root.
	holder vfs.File
	// locked is the handle that holds the root's lock.
	locked vfs.File
}

// Lock does not reach the root behind, as a FUSE mount passes on no lock of a directory.
func (f *viewFile) Lock() (err error) {
	if f.holder == nil {
		return f.File.Lock()
	}

	f.locked, err = f.holder.Open(".", vfs.Directory, 0)
	if err != nil {
		return err
	}
	return f.locked.Lock()
}

func (f *viewFile) Close() error {
	if f.locked != nil {
		_ = f.locked.Close() // the file's own close meets the same hook
	}
	return f.File.Close()
}

// parentOf returns the directory that really has the entry.
func (f *viewFile) parentOf(name string) vfs.File {
	if f.holder != nil && name == homeName {
		return f.holder
	}
	return f.File
}

func (f *viewFile) Open(name string, how vfs.How, mode uint32) (vfs.File, error) {
	file, err := f.parentOf(name).Open(name, how, mode)
	if err != nil {
		return nil, err
	}

	opened := &viewFile{File: file, device: f.device}
	if name == "." || name == ".." {
		opened.holder = f.holder
	}
	return opened, nil
}

func (f *viewFile) Stat() (vfs.Info, error) {
	info, err := f.File.Stat()
	info.Device = f.device
	return info, err
}

func (f *viewFile) Lstat(name string) (vfs.Info, error) {
	info, err := f.parentOf(name).Lstat(name)
	info.Device = f.device
	return info, err
}

func (f *viewFile) Link(name string, to vfs.File, newName string) error {
	return f.File.Link(name, to.(*viewFile).File, newName)
}

func (f *viewFile) Rename(name string, to vfs.File, newName string) error {
	return f.File.Rename(name, to.(*viewFile).File, newName)
}

func (f *viewFile) Take(name string, to vfs.File, newName string) error {
	return f.File.Take(name, to.(*viewFile).File, newName)
}
