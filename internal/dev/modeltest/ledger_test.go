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
	// unfinished has the items that a migration left half moved.
	unfinished map[string]halfMove
	// listed has the items that some migration has named as a problem.
	listed map[string]bool
}

// halfMove has an item's number of copies before its move, and the most that it may have once the move is finished.
type halfMove struct{ had, wanted int }

func (m halfMove) plus(copies int) halfMove { return halfMove{m.had + copies, m.wanted + copies} }

func newLedger() ledger {
	return ledger{written: map[entry]bool{}, unfinished: map[string]halfMove{}, listed: map[string]bool{}}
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

	move, unfinished := w.ledger.unfinished[name]
	if unfinished && t.kind == added {
		w.ledger.unfinished[name] = move.plus(len(t.store.disks))
	}
}
