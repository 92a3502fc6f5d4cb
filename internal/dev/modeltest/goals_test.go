package modeltest

import (
	"fmt"
	"maps"
	"slices"

	"github.com/drover/drover/api/droverv1"
)

// goal is what the operator asks for, and what the checks may expect of it.
type goal struct {
	request *droverv1.Goal
	text    string
	// rows has the disks that each item may end on. It is nil where Drover chooses.
	rows    map[string][]string
	drained *disk
	// copies is the number that a replicate asks for.
	copies int
	undone *episode
}

func (w *world) chooseGoal(start layout) goal {
	if w.tight && len(w.past) == 0 {
		return w.swapGoal(start)
	}

	kind := w.script.IntN(13)
	switch {
	case kind >= 10:
		return w.nightlyGoal(kind - 10)
	case kind < 2 && len(w.past) > 0 && enabled(undos):
		return w.undoGoal(start)
	case kind < 4 && len(w.past) > 0 && w.past[len(w.past)-1].goal.undone == nil:
		return w.past[len(w.past)-1].goal // as one does after a cancel or a problem
	case kind%2 == 0:
		return w.targetGoal(start)
	case kind == 9:
		request := &droverv1.Goal_Rebalance{Rebalance: &droverv1.Rebalance{Tolerance: 0.5}}
		return goal{request: &droverv1.Goal{Kind: request}, text: "rebalance"}
	}

	drained := pick(w.script, w.disks)
	request := &droverv1.Goal_Drain{Drain: &droverv1.Drain{Disks: []string{drained.Name}}}
	return goal{request: &droverv1.Goal{Kind: request}, text: "drain " + drained.Name, drained: drained}
}

// nightlyGoal is a tier, a gather or a replicate.
func (w *world) nightlyGoal(kind int) goal {
	switch kind {
	case 0:
		tier := &droverv1.Tier{Disks: []string{pick(w.script, w.disks).Name}, Above: new(0.0), DownTo: new(0.0)}
		if w.script.IntN(2) == 0 {
			tier = &droverv1.Tier{Disks: tier.Disks, OlderThanSeconds: new(int64(0))}
		}
		return goal{request: &droverv1.Goal{Kind: &droverv1.Goal_Tier{Tier: tier}}, text: fmt.Sprint("tier ", tier)}

	case 1:
		return goal{request: &droverv1.Goal{Kind: &droverv1.Goal_Gather{Gather: &droverv1.Gather{Depth: 1}}}, text: "gather"}
	}

	copies := 2 + w.script.IntN(2)
	request := &droverv1.Goal_Replicate{Replicate: &droverv1.Replicate{Copies: uint32(copies)}}
	return goal{request: &droverv1.Goal{Kind: request}, text: fmt.Sprint("replicate ", copies), copies: copies}
}

// targetGoal sends most items to between one and three disks. Names with equal content go together, as hard links must.
func (w *world) targetGoal(start layout) goal {
	rows := map[string][]string{}
	chosen := map[content][]string{}
	for _, name := range start.items() {
		var key content
		for _, s := range w.stores {
			if f, exists := start[s][name]; exists {
				key = f.content
			}
		}

		if _, decided := chosen[key]; !decided {
			chosen[key] = w.chooseDisks(pick(w.script, []int{0, 1, 1, 1, 2, 2, 3}))
		}
		if len(chosen[key]) > 0 {
			rows[name] = chosen[key]
		}
	}
	return goalOf(rows)
}

func (w *world) chooseDisks(count int) (names []string) {
	for _, i := range w.script.Perm(len(w.disks))[:count] {
		names = append(names, w.disks[i].Name)
	}
	slices.Sort(names)
	return names
}

// swapGoal exchanges the files of the two full disks.
func (w *world) swapGoal(start layout) goal {
	rows := map[string][]string{}
	for _, name := range start.items() {
		for i, s := range w.stores[:2] {
			if start.holders(name)[s] {
				rows[name] = []string{w.stores[1-i].name}
			}
		}
	}
	return goalOf(rows)
}

func goalOf(rows map[string][]string) goal {
	target := &droverv1.Target{}
	for _, name := range slices.Sorted(maps.Keys(rows)) {
		for _, disk := range rows[name] {
			target.Items = append(target.Items, []byte(name))
			target.Disks = append(target.Disks, uint32(len(target.DiskNames)))
			target.DiskNames = append(target.DiskNames, disk)
		}
	}
	request := &droverv1.Goal{Kind: &droverv1.Goal_Target{Target: target}}
	return goal{request: request, text: fmt.Sprint("submit ", rows), rows: rows}
}

// undoGoal undoes any earlier migration. An item may end where that found it, and where others have put it since.
func (w *world) undoGoal(start layout) goal {
	undone := pick(w.script, w.past)
	rows := map[string][]string{}
	for _, name := range slices.Concat(start.items(), undone.start.items(), undone.end.items()) {
		origins := undone.start.holders(name).with(undone.addedTo(name))
		others := start.holders(name).without(undone.stillMade(start, name))
		// What passed through a store with a view was seen on two disks, and so removed from one where it was not put.
		rows[name] = origins.with(others).with(w.viewed()).disks()
	}

	request := &droverv1.Goal{Kind: &droverv1.Goal_Undo{Undo: &droverv1.Undo{Id: undone.id}}}
	return goal{request: request, text: fmt.Sprint("undo ", undone.id), rows: rows, undone: undone}
}

// storesOf returns the stores behind some disks.
func (w *world) storesOf(disks []string) storeSet {
	set := storeSet{}
	for _, name := range disks {
		set[w.diskNamed(name).store] = true
	}
	return set
}
