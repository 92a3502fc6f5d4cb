// Package storagetest has a filesystem in memory for testing code that uses
// package storage. It can fail any call, and a crash drops what was not synced.
package storagetest

import (
	"maps"
	"math/rand/v2"
	"strings"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

// Quirks are the ways in which a [Memory] differs from a good local filesystem.
type Quirks struct {
	// Capacity is 1 TiB if zero.
	Capacity int64
	// BatchSync lets storage sync the whole filesystem in place of single files.
	BatchSync bool
	FoldCase  bool
	// Tick is the step of the timestamp clock.
	Tick time.Duration
	// FalseHoles reports every file as one hole.
	FalseHoles bool
	// Rot flips a bit in each page that reaches the device.
	Rot                         bool
	NoXattrs, NoChown, NoLeases bool
	// NoDirectorySync makes the sync of a directory, or of the whole filesystem, do nothing, as on
	// many FUSE servers. The sync of a file commits the journal as far as the file's newest name.
	NoDirectorySync bool
}

// Hook runs before each call, named as in "Sync" or "Rename", and may fail it or block.
type Hook func(call string) error

// Lie, returned by a [Hook], makes a sync or write report success and do nothing.
const Lie = syscall.Errno(1 << 20)

// Memory is one filesystem, for storage.Config.FS. Every path opens its root.
type Memory struct {
	mu     sync.Mutex
	quirks Quirks
	hook   Hook
	root   *inode
	device uint64
	inodes uint64
	// boot counts kills; a handle from an earlier one is dead.
	boot int
	// journal holds the directory changes that are not durable yet, in order.
	journal []change
}

var devices atomic.Uint64

const pageSize = 4096

type page [pageSize]byte

type attributes struct {
	vfs.Info
	xattrs map[string]string
	target string
}

// inode has a cached state and a stored one. Pages are shared and never written in place.
type inode struct {
	attributes
	pages   map[int64]*page
	dirty   map[int64]bool
	entries map[string]*inode

	stored        attributes
	storedPages   map[int64]*page
	storedEntries map[string]*inode

	writers, opens int
	locked         bool
}

// slot is one name in one directory.
type slot struct {
	dir  *inode
	name string
}

// change is one atomic operation: the inode that it leaves in each slot, nil for none.
type change map[slot]*inode

// NewMemory returns an empty filesystem.
func NewMemory(quirks Quirks) *Memory {
	if quirks.Capacity == 0 {
		quirks.Capacity = 1 << 40
	}
	m := &Memory{quirks: quirks, device: devices.Add(1)}
	m.root = m.newInode(syscall.S_IFDIR | 0o755)
	m.root.Links = 1
	m.store(m.root)
	return m
}

// SetHook replaces the hook; nil removes it.
func (m *Memory) SetHook(hook Hook) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.hook = hook
}

// OpenRoot implements the filesystem interface of package storage.
func (m *Memory) OpenRoot(string) (vfs.File, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return &handle{fs: m, boot: m.boot, inode: m.root}, nil
}

func (m *Memory) now() time.Time {
	if m.quirks.Tick > 0 {
		return time.Now().Truncate(m.quirks.Tick)
	}
	return time.Unix(0, time.Now().UnixNano()|1) // a whole second would pass for a coarse clock
}

// newInode stores only what a journal would: that the inode exists.
func (m *Memory) newInode(mode uint32) *inode {
	m.inodes++
	now := m.now()
	n := &inode{
		attributes: attributes{Info: vfs.Info{Device: m.device, Inode: m.inodes, Mode: mode, Atime: now, Mtime: now, Ctime: now}},
		pages:      map[int64]*page{}, storedPages: map[int64]*page{}, dirty: map[int64]bool{},
		entries: map[string]*inode{}, storedEntries: map[string]*inode{},
	}
	n.stored = n.attributes
	return n
}

func (m *Memory) lookup(dir *inode, name string) (string, *inode) {
	if n := dir.entries[name]; n != nil || !m.quirks.FoldCase {
		return name, n
	}
	for other, n := range dir.entries {
		if strings.EqualFold(other, name) {
			return other, n
		}
	}
	return name, nil
}

func (m *Memory) apply(c change) {
	now := m.now()
	for at, n := range c {
		if old := at.dir.entries[at.name]; old != nil {
			old.Links--
			old.Ctime = now
		}
		if n != nil {
			n.Links++
			n.Ctime = now
		}
		set(at.dir.entries, at.name, n)
		at.dir.Mtime, at.dir.Ctime = now, now
	}
	m.journal = append(m.journal, c)
}

func set[K comparable, V inode | page](m map[K]*V, key K, value *V) {
	if value == nil {
		delete(m, key)
	} else {
		m[key] = value
	}
}

// commit makes the chosen changes durable, with the earlier ones that they build on.
func (m *Memory) commit(chosen func(change) bool) {
	needed, take := map[slot]bool{}, make([]bool, len(m.journal))
	for i := len(m.journal) - 1; i >= 0; i-- {
		take[i] = chosen(m.journal[i])
		for at := range m.journal[i] {
			take[i] = take[i] || needed[at]
		}
		for at := range m.journal[i] {
			needed[at] = needed[at] || take[i]
		}
	}
	var rest []change
	for i, c := range m.journal {
		if !take[i] {
			rest = append(rest, c)
			continue
		}
		for at, n := range c {
			if set(at.dir.storedEntries, at.name, n); n != nil {
				n.stored.Ctime = n.Ctime // a journal records both in one step
			}
		}
	}
	m.journal = rest
}

// commitNames makes an inode's names durable, with every change that came before them.
func (m *Memory) commitNames(n *inode) {
	// commit goes from the newest change to the oldest.
	reached := false
	m.commit(func(c change) bool {
		for _, named := range c {
			reached = reached || named == n
		}
		return reached
	})
}

// store makes an inode's attributes and content durable.
func (m *Memory) store(n *inode) {
	n.stored = n.attributes
	n.stored.xattrs = maps.Clone(n.xattrs)
	for index := range n.dirty {
		p := n.pages[index]
		if p != nil && m.quirks.Rot {
			rotten := *p
			rotten[0] ^= 1
			p = &rotten
		}
		set(n.storedPages, index, p)
	}
	clear(n.dirty)
}

func (m *Memory) each(n *inode, visit func(*inode)) {
	visit(n)
	for _, child := range n.entries {
		m.each(child, visit)
	}
}

// Sync makes everything durable.
func (m *Memory) Sync() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.syncAll()
}

func (m *Memory) syncAll() {
	m.commit(func(change) bool { return true })
	m.each(m.root, m.store)
}

// Kill ends the process that uses the filesystem: its handles die and its locks go. The cache stays.
func (m *Memory) Kill() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.kill()
}

func (m *Memory) kill() {
	m.boot++
	m.each(m.root, func(n *inode) { n.locked, n.writers = false, 0 })
}

// Crash is a power cut. Unsynced content is lost. Of the unsynced directory
// changes, a random half survives, or none if random is nil.
func (m *Memory) Crash(random *rand.Rand) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.commit(func(change) bool { return random != nil && random.IntN(2) == 0 })
	m.journal = nil
	m.each(m.root, func(n *inode) {
		n.attributes, n.pages, n.entries = n.stored, maps.Clone(n.storedPages), maps.Clone(n.storedEntries)
		n.xattrs, n.Links = maps.Clone(n.stored.xattrs), 0
		clear(n.dirty)
	})
	m.each(m.root, func(n *inode) { n.Links++ })
	m.kill()
}

func (m *Memory) used() (bytes int64) {
	m.each(m.root, func(n *inode) { bytes += int64(len(n.pages)) * pageSize / int64(max(n.Links, 1)) })
	return bytes
}

// Put writes a durable file, with its directories, as if long ago. No hook sees it.
func (m *Memory) Put(path string, data []byte) {
	m.mu.Lock()
	defer m.mu.Unlock()
	n, parts := m.root, strings.Split(path, "/")
	for i, part := range parts {
		child := n.entries[part]
		if i == len(parts)-1 {
			child = m.newInode(syscall.S_IFREG | 0o644)
		} else if child == nil {
			child = m.newInode(syscall.S_IFDIR | 0o755)
		}
		m.apply(change{{n, part}: child})
		n = child
	}
	n.write(data, 0)
	n.Mtime = n.Mtime.Add(-time.Hour)
	n.Ctime = n.Mtime
	m.syncAll()
}

// Files returns the content of every regular file by path, those in .drover too.
// With durable set, it shows what the worst power cut would leave.
func (m *Memory) Files(durable bool) map[string][]byte {
	m.mu.Lock()
	defer m.mu.Unlock()
	files := map[string][]byte{}
	var visit func(path string, n *inode)
	visit = func(path string, n *inode) {
		size, pages, entries := n.Size, n.pages, n.entries
		if durable {
			size, pages, entries = n.stored.Size, n.storedPages, n.storedEntries
		}
		if n.IsRegular() {
			files[path[1:]] = make([]byte, size)
			read(pages, files[path[1:]], 0)
		}
		for name, child := range entries {
			visit(path+"/"+name, child)
		}
	}
	visit("", m.root)
	return files
}

func read(pages map[int64]*page, p []byte, offset int64) {
	for len(p) > 0 {
		source := pages[offset/pageSize]
		if source == nil {
			source = &page{}
		}
		n := copy(p, source[offset%pageSize:])
		p, offset = p[n:], offset+int64(n)
	}
}

func (n *inode) write(p []byte, offset int64) {
	for len(p) > 0 {
		index, fresh := offset/pageSize, new(page)
		if old := n.pages[index]; old != nil {
			*fresh = *old
		}
		count := copy(fresh[offset%pageSize:], p)
		n.pages[index], n.dirty[index] = fresh, true
		p, offset = p[count:], offset+int64(count)
		n.Size = max(n.Size, offset)
	}
}

// zero drops the whole pages of a range and clears the rest of it.
func (n *inode) zero(start, end int64) {
	for index := range n.pages {
		from, to := max(start, index*pageSize), min(end, (index+1)*pageSize, n.Size)
		if from == index*pageSize && end >= min((index+1)*pageSize, n.Size) {
			delete(n.pages, index)
			n.dirty[index] = true
		} else if from < to {
			n.write(make([]byte, to-from), from)
		}
	}
}

// Holds reports whether path exists, whether it has this content, and whether it would after any power cut.
func (m *Memory) Holds(path string, data []byte) (exists, equal, durable bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	cached, stored := m.root, m.root
	for part := range strings.SplitSeq(path, "/") {
		if cached = cached.entries[part]; cached == nil {
			return false, false, false
		} else if stored != nil {
			stored = stored.storedEntries[part]
		}
	}
	equal = cached.Size == int64(len(data)) && same(cached.pages, data)
	return true, equal, equal && stored == cached && stored.stored.Size == cached.Size && same(stored.storedPages, data)
}

func same(pages map[int64]*page, data []byte) bool {
	for index := int64(0); len(data) > 0; index++ {
		p, n := pages[index], min(len(data), pageSize)
		if p == nil {
			p = &page{}
		}
		if string(p[:n]) != string(data[:n]) {
			return false
		}
		data = data[n:]
	}
	return true
}
