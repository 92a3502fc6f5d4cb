package modeltest

import (
	"slices"
	"time"

	"github.com/drover/drover/api/droverv1"
)

// episode is one migration and all that happens around it.
type episode struct {
	id   uint64
	goal goal
	// start is the layout when the migration is submitted, and end when it has ended and all processes are up.
	start, end layout
	outcome    *droverv1.Migration
	// commands are what traps have the operator do.
	commands chan func()

	// trusting is set if it ever ran with trust_replicas.
	trusting    bool
	agentKilled bool
	touches     map[string][]touch
	// renamed has the former name of each folder that an application renamed.
	renamed map[place]string
	// The rest are positions in the trace: each item's first announcement, the
	// start of each disk's last scan, and the last event that can lose an answer.
	announced   map[string]int
	scanned     map[string]int
	interrupted int
}

func (w *world) runEpisode() {
	if len(w.past) > 0 {
		w.waitOut(upTo(w.script, 3*time.Second))
	}
	time.Sleep(pick(w.script, []time.Duration{10 * time.Millisecond, 3 * time.Second}))

	e := &episode{
		start: w.layout(), commands: make(chan func(), 10),
		touches: map[string][]touch{}, renamed: map[place]string{}, announced: map[string]int{}, scanned: map[string]int{},
	}
	e.goal = w.chooseGoal(e.start)
	traps := w.chooseTraps(e)

	migration, err := w.submit(e, w.chooseOptions())
	if err != nil {
		// It may not fit, or name an item that has been deleted.
		w.locked(func() { w.logf("refused: %v", err) })
		return
	}
	e.id = migration.Id
	w.locked(func() {
		w.logf("migration %d has begun", e.id)
		w.episode = e
		w.traps = traps
	})

	w.awaitEnd(e)
	w.heal()
	e.outcome = w.status(e.id)
	w.locked(func() {
		for _, s := range w.stores {
			w.traceDrover(s)
		}
		w.episode = nil
		w.past = append(w.past, e)
		e.end = w.layout()
		w.check(e)
	})
}

// awaitEnd carries out the operator's commands until the migration has ended.
func (w *world) awaitEnd(e *episode) {
	for began := time.Now(); ; {
		select {
		case command := <-e.commands:
			command()
			continue
		case <-time.After(pollInterval):
		}

		migration := w.status(e.id)
		if slices.Contains([]string{"done", "incomplete", "cancelled"}, migration.State) {
			w.locked(func() { w.logf("migration %d is %s", e.id, migration.State) })
			return
		}
		if time.Since(began) > forever {
			w.t.Fatalf("stuck: the migration does not end: %v", migration)
		}
	}
}

// heal returns once all processes are up, and the agents have cleared away what a kill left.
func (w *world) heal() {
	w.locked(func() {
		w.traps = nil
		w.announcerBack = time.Time{}
	})
	w.background.Wait()
	time.Sleep(2 * time.Second) // for a new agent to replace its predecessor in the server's eyes
	w.awaitDisks()
}

// interrupt logs an event that can lose the answer to an order. The caller holds the world's lock.
func (w *world) interrupt(event string) {
	w.logf("%s", event)
	w.episode.interrupted = w.now()
}

func (w *world) noteScan(disk string) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.episode != nil {
		w.logf("scan of %s", disk)
		w.episode.scanned[disk] = w.now()
	}
}

// addedTo returns the stores on which applications made this name appear.
func (e *episode) addedTo(name string) storeSet {
	set := storeSet{}
	for _, t := range e.touches[name] {
		if t.kind == added {
			set[t.store] = true
		}
	}
	return set
}

// wasRemoved reports whether an application deleted or renamed some copy of the item.
func (e *episode) wasRemoved(name string) bool {
	return slices.ContainsFunc(e.touches[name], func(t touch) bool { return t.kind == removed })
}

// made returns the stores that ended with another file under this name than they began with.
func (e *episode) made(name string) storeSet {
	set := storeSet{}
	for s := range e.end.holders(name) {
		if e.start[s][name].inode != e.end[s][name].inode {
			set[s] = true
		}
	}
	return set
}
