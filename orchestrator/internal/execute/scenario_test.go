package execute

import (
	"slices"
	"strings"
	"testing"

	"github.com/drover/drover/planner"
)

// scenario is one run of a plan for "f", and what has to come of it.
type scenario struct {
	name    string
	route   *planner.Route
	arrange func(*world)

	// on has the disks that hold the item afterwards, and aside those on which a copy was set aside.
	on, aside string
	// reason is part of what the item is listed with. If it is empty, the item is not listed.
	reason string
	// differs says whether the journal ends up with the item's copies as differing.
	differs bool
	// steps have to be taken in this order, with any others between them. No step may begin with one of never.
	steps, never []string
}

func runScenarios(t *testing.T, scenarios []scenario) {
	for _, s := range scenarios {
		t.Run(s.name, func(t *testing.T) {
			inWorld(t, s.route, func(w *world) {
				if s.arrange != nil {
					s.arrange(w)
				}

				w.dispatchUntil(AllSettled)

				s.check(w)
				if arrived := w.pass.Arrived(0); arrived != (s.reason == "") {
					w.t.Errorf("the move is committed as arrived: %t", arrived)
				}
			})
		})
	}
}

func (s scenario) check(w *world) {
	w.wantOn(itemName, s.on)
	w.wantListed(itemName, s.reason)
	w.wantInOrder(s.steps...)
	w.wantNever(s.never...)

	slices.Sort(w.aside)
	if got := strings.Join(w.aside, ""); got != s.aside {
		w.t.Errorf("copies were set aside on %q, want %q", got, s.aside)
	}
	if w.differs[itemName] != s.differs {
		w.t.Errorf("the copies are recorded as differing: %t, want %t", w.differs[itemName], s.differs)
	}
}

func (w *world) wantOn(name, disks string) {
	w.t.Helper()
	if got := w.holdersOf(name); got != disks {
		w.t.Errorf("%s is on %q, want %q; steps: %q", name, got, disks, w.steps)
	}
}

func (w *world) wantListed(name, reason string) {
	w.t.Helper()

	got := w.listed[name]
	if !strings.Contains(got, reason) || (reason == "" && got != "") {
		w.t.Errorf("%q is listed with %q, want %q", name, got, reason)
	}
}

func (w *world) wantExactly(steps ...string) {
	w.t.Helper()
	if !slices.Equal(w.steps, steps) {
		w.t.Errorf("the steps are\n%q, want\n%q", w.steps, steps)
	}
}

func (w *world) wantInOrder(steps ...string) {
	w.t.Helper()

	rest := w.steps
	for _, step := range steps {
		i := slices.Index(rest, step)
		if i < 0 {
			w.t.Errorf("%q is missing or out of order in %q", step, w.steps)
			return
		}
		rest = rest[i+1:]
	}
}

func (w *world) wantNever(beginnings ...string) {
	w.t.Helper()
	for _, beginning := range beginnings {
		w.wantCount(beginning, 0)
	}
}

func (w *world) wantCount(beginning string, want int) {
	w.t.Helper()

	got := 0
	for _, step := range w.steps {
		if strings.HasPrefix(step, beginning) {
			got++
		}
	}
	if got != want {
		w.t.Errorf("%d steps begin with %q, want %d: %q", got, beginning, want, w.steps)
	}
}
