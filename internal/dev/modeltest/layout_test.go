package modeltest

import (
	"maps"
	"slices"
)

// layout is what all stores hold at one time.
type layout map[*store]listing

func (w *world) layout() layout {
	all := layout{}
	for _, s := range w.stores {
		all[s] = s.list()
	}
	return all
}

// items returns the names that applications see, in order.
func (l layout) items() []string {
	names := map[string]bool{}
	for _, found := range l {
		for name := range found {
			if isItem(name) {
				names[name] = true
			}
		}
	}
	return slices.Sorted(maps.Keys(names))
}

// storeSet is some of the stores.
type storeSet map[*store]bool

func (l layout) holders(name string) storeSet {
	holders := storeSet{}
	for s, found := range l {
		if _, exists := found[name]; exists {
			holders[s] = true
		}
	}
	return holders
}

// has reports whether some store has this version under its name.
func (l layout) has(e entry) bool {
	for _, found := range l {
		if found[e.name].version == e.version {
			return true
		}
	}
	return false
}

// linkedTo returns all names of the files that are this entry, its own among them.
func (l layout) linkedTo(e entry) (names []string) {
	for _, found := range l {
		for name, f := range found {
			if f.version == e.version && f == found[e.name] {
				names = append(names, name)
			}
		}
	}
	return names
}

// aside returns the versions of an item that are set aside.
func (l layout) aside(item string) (versions []version) {
	for _, found := range l {
		for name, f := range found {
			if asideItem(name) == item {
				versions = append(versions, f.version)
			}
		}
	}
	return versions
}

// disks names the disks that show these stores. That is how Drover counts copies: a view is one more.
func (set storeSet) disks() (names []string) {
	for s := range set {
		names = append(names, s.disks...)
	}
	slices.Sort(names)
	return names
}

func (set storeSet) with(other storeSet) storeSet {
	both := storeSet{}
	maps.Copy(both, set)
	maps.Copy(both, other)
	return both
}

func (set storeSet) without(other storeSet) storeSet {
	rest := storeSet{}
	for s := range set {
		if !other[s] {
			rest[s] = true
		}
	}
	return rest
}
