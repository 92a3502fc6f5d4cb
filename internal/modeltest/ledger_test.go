package modeltest

import "maps"

// entry says that an application put this version under this name.
type entry struct {
	name    string
	version version
}

// ledger is what must be true of the disks, whatever Drover does.
type ledger struct {
	// written has the versions that no application has overwritten, renamed or deleted since.
	written map[entry]bool
	// unfinished has the items that a migration left half moved, and how many copies each should have.
	unfinished map[string]int
	// listed has the items that some migration has named as a problem.
	listed map[string]bool
}

func newLedger() ledger {
	return ledger{written: map[entry]bool{}, unfinished: map[string]int{}, listed: map[string]bool{}}
}

// touch is an application's change to one name on one store.
type touch struct {
	store *store
	kind  touchKind
	// content is what the name has afterwards.
	content content
	// at is its position in the trace.
	at int
}

type touchKind int

const (
	edited touchKind = iota
	replaced
	added
	removed
)

// record enters one change of an application, from the store's files before and after it.
//
// A change to any copy supersedes the version that the copy had, even if another
// disk still has that. If two copies are changed, both new versions must survive.
func (w *world) record(s *store, before, after listing) {
	for _, name := range changedNames(before, after) {
		old, existed := before[name]
		now, exists := after[name]
		if !isItem(name) {
			// The file has another name that Drover holds out of sight. That name shares the change.
			maps.DeleteFunc(w.ledger.written, func(e entry, _ bool) bool { return e.version == old.version })
			continue
		}

		delete(w.ledger.written, entry{name, old.version})
		if exists {
			w.ledger.written[entry{name, now.version}] = true
		}

		kind := edited
		switch {
		case !exists:
			kind = removed
		case !existed:
			kind = added
		case now.inode != old.inode:
			kind = replaced
		}
		w.recordTouch(name, touch{store: s, kind: kind, content: now.content, at: w.now()})
	}
}

func (w *world) recordTouch(name string, t touch) {
	if w.episode != nil {
		w.episode.touches[name] = append(w.episode.touches[name], t)
		return
	}
	if _, unfinished := w.ledger.unfinished[name]; unfinished && t.kind == added {
		w.ledger.unfinished[name] += len(t.store.disks)
	}
}
