package execute

import (
	"context"
	"testing"

	"github.com/drover/drover/internal/link/linkv1"
)

var (
	relayByB   = route("a", "bc", "a>b", "b>c")
	relayTwice = route("a", "bcp", "a>b", "b>c", "c>p")
)

// foundOn puts a copy of the source where a transfer will find it.
func foundOn(disk string) func(*world) {
	return func(w *world) { w.copyFile("a", disk, [][]byte{[]byte(itemName)}) }
}

func editBefore(step, disk string) func(*world) {
	return func(w *world) { w.before(step, func() { w.file(disk).edit() }) }
}

func TestRelays(t *testing.T) {
	runScenarios(t, []scenario{
		{
			name: "the source goes last, and its own copy vouches for it", route: relayTwice,
			on: "bcp", never: []string{"read"},
			steps: []string{"commit placed b", "copy b>c", "commit placed c", "copy c>p", "commit placed p", "confirm b", "delete a"},
		},
		{
			name: "the source stays if a relay fails", route: relayByB,
			arrange: func(w *world) { w.faultOnce("copy b>c", conflict) },
			on:      "ab", reason: "(from b to c)", never: []string{"authorise"},
		},
		{
			name: "the survivor is edited before it is passed on", route: relayByB, arrange: editBefore("copy b>c", "b"),
			on: "ab", aside: "c", reason: "changed", never: []string{"authorise"},
		},
		{
			name: "another copy is edited before it is passed on", route: relayTwice, arrange: editBefore("copy c>p", "c"),
			on: "abc", aside: "p", reason: "changed", never: []string{"authorise"},
		},
		{
			name: "a copy gets another mode before it is passed on", route: relayTwice,
			arrange: func(w *world) { w.before("copy c>p", func() { w.file("c").chmod() }) },
			on:      "abc", aside: "p", reason: "changed", never: []string{"authorise"},
		},
		{
			name: "an edited copy is passed on, and another hop fails", route: route("a", "bcp", "a>b", "a>p", "b>c"),
			arrange: inTurn(editBefore("copy b>c", "b"), func(w *world) { w.faultOnce("copy a>p", conflict) }),
			on:      "ab", aside: "c", reason: "(from a to p)", never: []string{"authorise"},
		},
		{
			name: "the source is edited after it has sent", route: relayTwice, arrange: editBefore("copy b>c", "a"),
			on: "a", aside: "bcp", reason: "it stays on a",
		},
		{
			name: "the source is edited, and the relay began at a copy that was found", route: relayByB,
			arrange: inTurn(foundOn("b"), editBefore("delete a", "a")),
			on:      "ab", aside: "c", reason: "it stays on a",
		},
		{
			name: "a relay finds a copy from before a chmod", route: relayByB,
			arrange: inTurn(foundOn("c"), func(w *world) { w.file("a").chmod() }),
			on:      "abc", reason: "differ in mode", never: []string{"authorise"},
		},
	})
}

// folderWatch counts the directories that each sender's transfers are told of.
type folderWatch struct {
	*world
	told map[string]int
}

func (f folderWatch) Transfer(ctx context.Context, from, to string, job uint64, grant *linkv1.Grant, request *linkv1.TransferRequest) ([]*linkv1.Arrival, error) {
	f.mu.Lock()
	f.told[from] += len(request.Folders)
	f.mu.Unlock()
	return f.world.Transfer(ctx, from, to, job, grant, request)
}

func TestRelaysCarryTheDirectoriesOfTheOrigin(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.addMove("x/y/film", relayByB)
		watch := folderWatch{w, map[string]int{}}
		e := w.executor()
		e.Agents = watch

		ctx, run := w.newRun(e)
		run.relayed = foldersByName([]*linkv1.FolderMeta{{Name: []byte("x")}, {Name: []byte("x/y")}, {Name: []byte("other")}})
		_, err := run.Dispatch(ctx)
		w.must(err)

		if watch.told["a"] != 0 || watch.told["b"] != 2 {
			t.Errorf("the directories that went with each sender's transfers: %v", watch.told)
		}
	})
}

func TestTheStockFollowsRelays(t *testing.T) {
	relayed := func(w *world) {
		w.copiedEarlier("a", "b")
		w.copiedEarlier("b", "c")
	}
	edited := func(w *world) { w.file("a").edit() }

	runStockScenarios(t, []scenario{
		{
			name: "all copies of a source that changed are set aside", route: relayTwice, arrange: inTurn(relayed, edited),
			on: "a", aside: "bc", reason: "it changed during its move",
		},
		{
			name: "a copy is listed if its origin and the copy between them are gone", route: relayTwice,
			arrange: inTurn(relayed, func(w *world) {
				w.remove("a")
				w.remove("b")
			}),
			on: "c", reason: "its copy on c stays",
		},
		{
			name: "a copy that was found and passed on is not taken for one of ours", route: route("a", "bcp", "a>b", "a>p", "b>c"),
			arrange: inTurn(foundOn("b"), relayed, func(w *world) { w.copiedEarlier("a", "p") }, edited),
			on:      "ab", aside: "cp", reason: "it changed during its move",
		},
	})
}

func TestForecastCountsWhatIsLeftOnEachDisk(t *testing.T) {
	inWorld(t, moveToB, func(w *world) {
		w.addMove("leaves", route("c", "b", "c>b"))
		w.faultOnce("delete a", refused)

		ctx, run := w.newRun(w.executor())
		before := run.forecastEmptying(new(10.0))
		if len(before) != 2 || before[0].Disk != "a" || before[0].ItemsLeft != 1 || before[0].GetSecondsLeft() != 10 {
			t.Errorf("at the start: %v", before)
		}

		w.plan.Ordered = true
		if first := run.forecastEmptying(new(10.0))[0]; first.GetSecondsLeft() != 5 {
			t.Errorf("in an ordered plan: %v", first)
		}

		_, err := run.Dispatch(ctx)
		w.must(err)
		after := run.forecastEmptying(new(10.0))
		if after[0].ItemsLeft != 1 || after[0].SecondsLeft != nil || after[1].ItemsLeft != 0 {
			t.Errorf("at the end: %v", after)
		}
	})
}
