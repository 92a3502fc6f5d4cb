package storage

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"testing/synctest"

	"github.com/drover/drover/storage/internal/vfs"
	"github.com/drover/drover/storage/storagetest"
)

// An accident strikes at one filesystem call of a move.
type accident struct {
	name   string
	strike func(r *rig, random *rand.Rand) error
}

var accidents = []accident{
	{"power cut", func(r *rig, _ *rand.Rand) error { r.crash(nil); return syscall.EIO }},
	{"power cut with some entries written", func(r *rig, random *rand.Rand) error { r.crash(random); return syscall.EIO }},
	{"kill", func(r *rig, _ *rand.Rand) error { r.kill(); return syscall.EIO }},
	{"I/O error", func(*rig, *rand.Rand) error { return syscall.EIO }},
	{"full disk", func(*rig, *rand.Rand) error { return syscall.ENOSPC }},
}

func (r *rig) crash(random *rand.Rand) {
	r.a.memory().Crash(random)
	r.b.memory().Crash(random)
}

func (r *rig) kill() {
	r.a.memory().Kill()
	r.b.memory().Kill()
}

func (r *rig) setHook(hook storagetest.Hook) {
	r.a.memory().SetHook(hook)
	r.b.memory().SetHook(hook)
}

// scenario is a move that between them uses every sync.
type scenario struct {
	name      string
	batchSync bool
	prepare   func(r *rig)
}

var scenarios = []scenario{
	{"file by file", false, func(r *rig) { plant(r.a, true) }},
	{"whole filesystem", true, func(r *rig) {
		for i := range fewSyncs + 1 {
			r.a.put(fmt.Sprintf("d%d/f", i), []byte{byte(i)})
		}
	}},
	{"full folders", true, func(r *rig) {
		for i := range fewSyncs {
			r.a.put(fmt.Sprintf("new/%d/f%d", i%2, i), []byte{byte(i)})
		}
		r.a.put("new/f", []byte("above"))
	}},
	{"hard disks", false, func(r *rig) {
		r.a.Rotation = Rotates
		r.b.Rotation = Rotates
		r.a.put("top", []byte("at the root"))
		r.a.put("deep/down/file", []byte("in new folders"))
	}},
	{"unsynced equal copy", false, func(r *rig) {
		r.a.put("twin", []byte("same"))
		r.b.put("twin", []byte("same"))
	}},
	{"full source", false, func(r *rig) {
		r.a.put("dir/one", []byte("linked"))
		r.a.link("dir/one", "two")
		r.a.put("three", []byte("alone"))
		r.a.fill()
	}},
}

// trial strikes at the given call, restarts, and finishes the move. It returns
// whether the move had that many calls, and the first breach of the promise.
func trial(t *testing.T, s scenario, a accident, step int, syncs *syncFilter) (struck bool, breach error) {
	quirks := storagetest.Quirks{BatchSync: s.batchSync}
	r := memoryRig(quirks, quirks)
	s.prepare(r)
	r.a.memory().Sync()
	before := r.a.tree("")

	// A hard disk syncs several directories at once.
	var oneCall sync.Mutex
	calls, armed := 0, false
	r.setHook(func(call string) error {
		oneCall.Lock()
		defer oneCall.Unlock()

		if armed {
			if calls++; calls == step {
				struck = true
				return a.strike(r, rand.New(rand.NewPCG(uint64(step), 1)))
			}
		}
		return syncs.filter(call)
	})
	r.plan()
	ids := r.a.ID() + r.b.ID()
	armed = true
	_, _ = r.run(t.Context()) // what it reports is checked by the second run
	armed = false

	whole := func(when string) error {
		onA, onB := r.a.tree(""), r.b.tree("")
		for name, want := range filesOf(before) {
			if _, done := r.arrived[name]; onB[name] != want && (onA[name] != want || done) {
				return fmt.Errorf("%s, %q is %q on a and %q on b", when, name, onA[name], onB[name])
			} else if onB[name] != want && onB[name] != "" && name != "twin" {
				return fmt.Errorf("%s, b has an incomplete %q", when, name)
			}
		}
		return nil
	}
	if !struck {
		r.crash(nil)
	}
	if err := whole("after the accident"); err != nil {
		return struck, err
	}
	r.kill()
	if err := r.a.open(); err != nil {
		return struck, err
	} else if err := r.b.open(); err != nil {
		return struck, err
	} else if ids != r.a.ID()+r.b.ID() {
		return struck, fmt.Errorf("a disk lost its identity")
	}
	failed, err := r.run(t.Context())
	// Only a failed call may cost ranges that were recorded.
	if fault := failed["one/large"]; fault != nil && fault.Code == Lost && !strings.HasPrefix(a.name, "power") {
		clear(r.ranges)
		failed, err = r.run(t.Context())
	}
	r.crash(nil)
	if fault := failed["twin"]; fault != nil && fault.Code == Conflict && struck {
		return struck, whole("after the accident damaged the other copy")
	} else if err != nil || len(failed) > 0 {
		return struck, errors.Join(fmt.Errorf("the second run ended with %v", failed), err)
	}
	if onA, onB := r.a.tree(""), r.b.tree(""); len(onA) > 0 || !maps.Equal(onB, before) {
		return struck, fmt.Errorf("at the end a has %v and b has %v, want %v", onA, onB, before)
	}
	return struck, nil
}

// syncSite names the line of this package that is calling a sync.
func syncSite() string {
	var callers [16]uintptr
	frames := runtime.CallersFrames(callers[:runtime.Callers(2, callers[:])])
	for {
		frame, more := frames.Next()
		if !more || (!strings.Contains(frame.File, "storagetest") && !strings.HasSuffix(frame.File, "_test.go")) {
			return fmt.Sprintf("%s:%d", frame.File[strings.LastIndex(frame.File, "/")+1:], frame.Line)
		}
	}
}

// sweep runs a trial for every step, and returns the first breach.
func sweep(t *testing.T, s scenario, a accident, stride int, syncs *syncFilter) (steps int, breach error) {
	synctest.Test(t, func(t *testing.T) {
		struck := true
		for step := 1; struck && breach == nil; step += stride {
			if struck, breach = trial(t, s, a, step, syncs); breach != nil {
				breach = fmt.Errorf("%s at call %d: %w", a.name, step, breach)
			}
			steps++
		}
	})
	return steps, breach
}

func TestAccidentAtEveryStep(t *testing.T) {
	skipIfShort(t)
	for _, s := range scenarios {
		for _, a := range accidents {
			t.Run(s.name+"/"+a.name, func(t *testing.T) {
				t.Parallel()
				steps, breach := sweep(t, s, a, 1, nil)
				if breach != nil {
					t.Fatal(breach)
				} else if steps < 50 {
					t.Fatalf("the move made only %d calls", steps)
				}
			})
		}
	}
}

// syncFilter notes the lines that call a sync, and makes those of one line do nothing.
type syncFilter struct {
	seen map[string]bool
	skip string
}

func (f *syncFilter) filter(call string) error {
	if f == nil || !strings.HasPrefix(call, "Sync") {
		return nil
	}
	site := syncSite()
	if f.seen[site] = true; site == f.skip {
		return storagetest.Lie
	}
	return nil
}

// asideTrial reports whether the copy of a vanished source survives a power cut.
func asideTrial(t *testing.T, syncs *syncFilter) (kept bool) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.put("x", []byte("last copy"))
		r.setHook(syncs.filter)
		r.afterSend(func() { r.a.at("x", func(dir vfs.File, base string) { check(dir.Unlink(base)) }) })
		r.plan()
		check(r.copyAll(t.Context(), faults{}))
		for name, data := range r.b.memory().Files(true) {
			kept = kept || (strings.HasPrefix(name, homeName+"/aside/") && string(data) == "last copy")
		}
	})
	return kept
}

// purgeTrial reports whether a bad copy stays out of sight when a power cut follows the placing of its folder.
func purgeTrial(t *testing.T, syncs *syncFilter) (hidden bool) {
	inMemory(t, quirks{}, quirks{BatchSync: true}, func(t *testing.T, r *rig) {
		fillFolder(r.a, "new")
		r.setHook(syncs.filter)
		r.afterSend(func() { overwrite(r.a, "new/f0", "new") })
		r.plan()
		hidden = true
		r.b.memory().SetHook(func(call string) error {
			// Syncing the root is the least that makes the folder's name durable.
			if _, placed := r.b.memory().Files(false)["new/f1"]; placed && call == "Stat" {
				r.b.memory().SetHook(nil)
				check(r.b.root.Sync())
				_, shown := r.b.memory().Files(true)["new/f0"]
				hidden = !shown
			}
			return syncs.filter(call)
		})
		check(r.copyAll(t.Context(), faults{}))
	})
	return hidden
}

// claimTrial reports whether a delete that a kill left unsynced survives a power cut after the restart.
func claimTrial(t *testing.T, syncs *syncFilter) (durable bool) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.put("x", []byte("moved"))
		r.a.memory().Sync()
		r.plan()

		unlinked := false
		r.a.memory().SetHook(func(call string) error {
			if unlinked {
				r.a.memory().SetHook(nil)
				r.kill()
			}
			unlinked = call == "Unlink"
			return nil
		})
		_, _ = r.run(t.Context()) // the kill ends it

		r.setHook(syncs.filter)
		check(r.a.open())
		durable = true
		for _, data := range r.a.memory().Files(true) {
			durable = durable && string(data) != "moved"
		}
	})
	return durable
}

// besideTrial reports whether a file that was put back on a full disk keeps its name through a power cut.
func besideTrial(t *testing.T, syncs *syncFilter) (kept bool) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.put(besidePrefix+"x", []byte("only copy"))
		r.a.memory().Sync()
		r.a.fill()
		r.setHook(syncs.filter)
		r.plan()

		r.crash(nil)
		kept = r.a.content("x") == "only copy"
	})
	return kept
}

// nameTrial reports whether a new copy keeps its name through a power cut, where syncing a directory does nothing.
func nameTrial(t *testing.T, syncs *syncFilter) (kept bool) {
	inMemory(t, quirks{}, quirks{NoDirectorySync: true}, func(t *testing.T, r *rig) {
		r.a.put("dir/x", []byte("only copy"))
		r.setHook(syncs.filter)
		r.move(t, nil)

		r.crash(nil)
		_, _, kept = r.b.memory().Holds("dir/x", []byte("only copy"))
	})
	return kept
}

// poolTrial reports whether all that was moved to a pool is on its branch after a power cut.
func poolTrial(t *testing.T, syncs *syncFilter) (kept bool) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		plant(r.a, true)
		before := r.a.tree("")
		r.setHook(syncs.filter)

		branch := r.b.memory()
		r.b.FS = storagetest.NewPool(branch, storagetest.NewMemory(quirks{}))
		r.move(t, nil)

		branch.Crash(nil)
		kept = maps.Equal(r.b.tree(""), before)
	})
	return kept
}

// syncTrials are for the syncs that no scenario needs.
var syncTrials = []func(*testing.T, *syncFilter) bool{asideTrial, purgeTrial, claimTrial, besideTrial, nameTrial, poolTrial}

func TestEverySyncIsNeeded(t *testing.T) {
	skipIfShort(t)
	syncs := &syncFilter{seen: map[string]bool{}}
	breached := func(a accident, stride int) bool {
		for _, holds := range syncTrials {
			if !holds(t, syncs) {
				return true
			}
		}
		return slices.ContainsFunc(scenarios, func(s scenario) bool {
			_, breach := sweep(t, s, a, stride, syncs)
			return breach != nil
		})
	}
	if breached(accidents[0], 1<<20) {
		t.Fatal("the promise is broken with every sync in place")
	}
	// Taken from the source, so that a new sync cannot go untested.
	call := regexp.MustCompile(`\.Sync(All)?\(\)`)
	for _, file := range must(filepath.Glob("*.go")) {
		for i, line := range strings.Split(string(must(os.ReadFile(file))), "\n") {
			// The sync in room.go only brings the free space up to date.
			if strings.HasSuffix(file, "_test.go") || file == "room.go" || !call.MatchString(line) {
				continue
			}
			if syncs.skip = fmt.Sprintf("%s:%d", file, i+1); !syncs.seen[syncs.skip] {
				t.Errorf("no test reaches the sync at %s", syncs.skip)
			} else if !breached(accidents[0], 1<<20) && !breached(accidents[1], 1) {
				t.Errorf("no test fails without the sync at %s", syncs.skip)
			}
		}
	}
}

func skipIfShort(t *testing.T) {
	if testing.Short() {
		t.Skip("each move here makes one call at a time, so the race detector would only slow it")
	}
}
