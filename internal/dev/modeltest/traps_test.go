package modeltest

import (
	"slices"
	"time"
)

// announceCall counts as a call, beside those to the filesystems.
const announceCall = "Announce"

// trap springs an event at a chosen step of a migration, such as three calls after the second rename.
type trap struct {
	// call is waited for count times, and then any call for delay times.
	call         string
	count, delay int
	// spring gets the host on which the call is made.
	spring func(*host)
}

// baits are the calls near which a move is at risk, and how many of each a short migration makes.
var baits = []struct {
	call string
	most int
}{
	{"Take", 4}, {"Take", 2}, {"Rename", 4}, {"Rename", 2}, {"Unlink", 3}, {"Lease", 12}, {"LeaseHeld", 6},
	{"SetTimes", 5}, {"ReadAt", 30}, {"Sync", 10}, {"List", 10}, {announceCall, 3}, {announceCall, 1},
}

func (w *world) newTrap(spring func(*host)) *trap {
	bait := pick(w.script, baits)
	delay := pick(w.script, []int{0, 0, 1, 2, w.script.IntN(10), w.script.IntN(50)})
	return &trap{call: bait.call, count: 1 + w.script.IntN(bait.most), delay: delay, spring: spring}
}

// chooseTraps returns the traps of one episode.
func (w *world) chooseTraps(e *episode) (traps []*trap) {
	for range w.script.IntN(6) {
		traps = append(traps, w.newTrap(func(*host) { w.act() }))
	}
	for range w.script.IntN(4) {
		traps = append(traps, w.newTrap(w.chooseTrouble(e)))
	}
	return traps
}

// chooseTrouble returns a kill, an outage or a command of the operator, or a command that comes on top of either.
func (w *world) chooseTrouble(e *episode) func(*host) {
	accident := w.chooseAccident()
	command := w.chooseCommand(e)
	kind := w.script.IntN(3)

	return func(h *host) {
		if kind != 0 {
			accident(h)
		}
		if kind != 1 {
			e.commands <- command
		}
	}
}

func (w *world) chooseAccident() func(*host) {
	lasts := upTo(w.script, pick(w.script, []time.Duration{time.Second, 10 * time.Second}))
	powerCut := w.script.IntN(2) == 0
	kind := w.script.IntN(5)

	return func(h *host) {
		switch {
		case kind == 0 && enabled(outages):
			w.logf("the announcer is down for %v", lasts)
			w.announcerBack = time.Now().Add(lasts)
		case kind == 0 || !enabled(kills):
		case kind == 1:
			w.killServer(lasts)
		case kind == 2:
			// As when an embedded run is killed.
			w.killServer(lasts)
			for _, each := range w.hosts {
				w.killAgent(each, powerCut, lasts)
			}
		default:
			w.killAgent(h, powerCut, lasts)
		}
	}
}

// onCall runs before each of Drover's calls to a store.
func (w *world) onCall(s *store, call string) {
	w.mu.Lock()
	defer w.mu.Unlock()

	if s.host.down {
		s.Kill() // fails the call of a dead agent that has opened the root anew
		return
	}
	if s.stirred {
		w.traceDrover(s)
	}
	s.stirred = slices.Contains([]string{"Take", "Rename", "Link", "Unlink"}, call)
	w.springTraps(call, s.host)
}

func (w *world) springTraps(call string, h *host) {
	w.traps = slices.DeleteFunc(w.traps, func(t *trap) bool {
		if call == t.call {
			t.count--
		}
		if t.count > 0 {
			return false
		}
		if t.delay > 0 {
			t.delay--
			return false
		}

		w.logf("before %s on host %s:", call, h.name)
		t.spring(h)
		return true
	})
}
