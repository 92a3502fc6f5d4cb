package modeltest

import (
	"bytes"
	"fmt"
	"maps"
	"path"
	"slices"
)

// smallSizes are few, so that unrelated files often pass for replicas.
var smallSizes = []int{100, pageSize, 6000}

// action is something that an application does to a copy that it sees.
type action struct {
	ingredient string
	do         func(w *world, s *store, name string)
}

var actions = []action{
	{writes, (*world).overwriteFile},
	{writes, (*world).overwriteFile},
	{writes, (*world).replaceFile},
	{writes, (*world).createFile},
	{writes, func(w *world, s *store, name string) { w.copyFile(s, name, pick(w.dice, w.stores)) }},
	{chmods, (*world).chmodFile},
	{chmods, (*world).tagFile},
	{links, (*world).linkFile},
	{renames, (*world).renameFile},
	{renames, (*world).deleteFile},
	{folders, (*world).renameFolder},
}

// place is one name on one store.
type place struct {
	store *store
	name  string
}

// act lets an application do one thing, most often to an item that is on the move. The caller holds the world's lock.
func (w *world) act() {
	var all, moving []place
	for _, s := range w.stores {
		w.traceDrover(s)
	}
	for _, s := range w.stores {
		for _, name := range slices.Sorted(maps.Keys(s.traced)) {
			if !isItem(name) {
				continue
			}
			all = append(all, place{s, name})
			if w.onTheMove(name) {
				moving = append(moving, place{s, name})
			}
		}
	}
	if len(moving) > 0 && w.dice.IntN(4) > 0 {
		all = moving
	}

	chosen := pick(w.dice, actions)
	if len(all) == 0 || !enabled(chosen.ingredient) {
		return
	}
	at := pick(w.dice, all)
	chosen.do(w, at.store, at.name)
}

// onTheMove guesses that an item is being moved if several disks show it.
func (w *world) onTheMove(name string) bool {
	count := 0
	for _, s := range w.stores {
		if s.traced[name] {
			count += len(s.disks)
		}
	}
	return count > 1
}

// apply makes one durable change to a store, and enters it in the ledger.
func (w *world) apply(s *store, what string, change func(files) error) {
	w.traceDrover(s)
	fs := files{s.Borrow()}
	before := fs.list()
	err := change(fs)
	after := fs.list()

	changed := changedNames(before, after)
	for _, name := range changed {
		fs.sync(name)
	}
	fs.Return()
	s.traced = s.names()
	if err != nil {
		return // Drover took the name away a moment ago
	}

	for _, name := range changed {
		if f, exists := after[name]; exists {
			what += fmt.Sprintf("; %s is %v", name, f.version)
		}
	}
	w.logf("application on %s: %s", s.name, what)
	w.record(s, before, after)
}

// changedNames returns the paths that differ between two listings.
func changedNames(before, after listing) []string {
	all := maps.Clone(before)
	maps.Copy(all, after)
	return slices.DeleteFunc(slices.Sorted(maps.Keys(all)), func(name string) bool { return before[name] == after[name] })
}

func (w *world) freshName() string {
	return path.Join(pick(w.dice, []string{".", "a", "a", "b", "c"}), fmt.Sprint("f", w.next()))
}

func (w *world) freshContent(size int) []byte {
	stamp := fmt.Appendf(nil, "%07d ", w.next())
	return bytes.Repeat(stamp, size/len(stamp)+1)[:size]
}

// overwriteFile keeps the size, so that only the content tells the versions apart.
func (w *world) overwriteFile(s *store, name string) {
	const length = 16
	size := s.list()[name].content.size
	offset := w.dice.Int64N(max(size-length, 1))
	w.apply(s, "write into "+name, func(fs files) error { return fs.overwrite(name, w.freshContent(length), offset) })
}

func (w *world) replaceFile(s *store, name string) {
	size := max(int(s.list()[name].content.size), smallSizes[0])
	w.apply(s, "save over "+name, func(fs files) error { return fs.save(name, w.freshContent(size)) })
}

// createFile writes on any store: a new name, or one that another store has.
func (w *world) createFile(_ *store, name string) {
	if w.dice.IntN(2) == 0 {
		name = w.freshName()
	}
	data := w.freshContent(pick(w.dice, smallSizes))
	w.apply(pick(w.dice, w.stores), "create "+name, func(fs files) error { return fs.save(name, data) })
}

// copyFile makes a replica as cp does: with the same content, and metadata of its own.
func (w *world) copyFile(from *store, name string, to *store) {
	data, exists := from.Files(false)[name]
	if !exists || from == to {
		return
	}
	w.apply(to, "copy "+name+" from "+from.name, func(fs files) error { return fs.save(name, data) })
}

func (w *world) chmodFile(s *store, name string) {
	mode := 0o700 | uint32(w.next())%0o100
	w.apply(s, "chmod "+name, func(fs files) error { return fs.chmod(name, mode) })
}

func (w *world) tagFile(s *store, name string) {
	w.apply(s, "tag "+name, func(fs files) error { return fs.setXattr(name, fmt.Sprint(w.next())) })
}

func (w *world) linkFile(s *store, name string) {
	newName := w.freshName()
	w.apply(s, "link "+name, func(fs files) error { return fs.link(name, newName) })
}

func (w *world) renameFile(s *store, name string) {
	newName := w.freshName()
	w.apply(s, "rename "+name, func(fs files) error { return fs.rename(name, newName) })
}

func (w *world) deleteFile(s *store, name string) {
	w.apply(s, "delete "+name, func(fs files) error { return fs.remove(name) })
}

func (w *world) renameFolder(s *store, name string) {
	folder := path.Dir(name)
	if folder == "." {
		return
	}
	newName := fmt.Sprint(folder[:1], w.next())
	w.apply(s, "rename folder "+folder+" to "+newName, func(fs files) error { return fs.rename(folder, newName) })
	if w.episode != nil {
		w.episode.renamed[place{s, newName}] = folder
	}
}
