package storage

import (
	"maps"
	"slices"
	"testing"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
	"github.com/drover/drover/storage/storagetest"
)

type quirks = storagetest.Quirks

func TestFoldedNamesConflictEvenIfEqual(t *testing.T) {
	inMemory(t, quirks{}, quirks{FoldCase: true}, func(t *testing.T, r *rig) {
		for _, name := range []string{"a", "é", "dir/x"} {
			r.a.put(name, []byte("same"))
		}
		for _, name := range []string{"A", "É", "DIR/x"} {
			r.b.put(name, []byte("same"))
		}
		staysPut(t, r, map[string]Code{"a": Conflict, "é": Conflict, "dir/x": Conflict})
	})
}

func TestFalseHolesLoseNothing(t *testing.T) {
	inMemory(t, quirks{FalseHoles: true}, quirks{}, func(t *testing.T, r *rig) {
		r.a.put("x", slices.Concat(make([]byte, 8192), noise(1, 3*digestBlock)))
		movesWhole(t, r)
	})
}

func TestLostWriteIsFound(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.put("small", noise(1, 100))
		r.a.put("large", noise(2, 3*digestBlock))
		r.plan()
		r.b.memory().SetHook(func(call string) error {
			if call == "WriteAt" {
				return storagetest.Lie
			}
			return nil
		})
		r.finish(t, map[string]Code{"small": Failed, "large": Failed})
		sameTree(t, "b", r.b.tree(""), nil)
	})
}

func TestVerifyMediaReadsPastTheCache(t *testing.T) {
	inMemory(t, quirks{}, quirks{Rot: true}, func(t *testing.T, r *rig) {
		r.a.put("small", noise(1, 100))
		r.a.put("large", noise(2, 3*digestBlock))
		r.options.VerifyMedia = true
		r.move(t, map[string]Code{"small": Failed, "large": Failed})
	})
}

func TestFullDiskCostsOnlyWhatDoesNotFit(t *testing.T) {
	inMemory(t, quirks{}, quirks{Capacity: 64 << 10}, func(t *testing.T, r *rig) {
		r.a.put("big", noise(1, 100<<10))
		staysPut(t, r, map[string]Code{"big": Failed})
		sameTree(t, "staging", r.b.tree(homeName+"/stage/1"), nil)
	})
}

func TestMetadataIsKeptOrWaived(t *testing.T) {
	for name, c := range map[string]struct {
		a, b  quirks
		waive Waiver
	}{
		"owner":   {b: quirks{NoChown: true}, waive: WaiveOwner},
		"xattrs":  {b: quirks{NoXattrs: true}, waive: WaiveXattrs},
		"times":   {b: quirks{Tick: time.Second}, waive: WaiveTimes},
		"writers": {a: quirks{NoLeases: true}, waive: WaiveWriters},
	} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, c.a, c.b, func(t *testing.T, r *rig) {
				r.a.put("x", []byte("x"))
				r.a.edit("x", vfs.Read, func(f vfs.File) {
					check(f.Chown(1, 2))
					check(f.Chmod(0o4755))
					check(f.SetXattr(Xattr{Name: "user.k", Value: []byte("v")}))
				})
				before := r.a.tree("")
				r.move(t, map[string]Code{"x": Refused})
				sameTree(t, "a", r.a.tree(""), before)
				r.options.Waive = c.waive
				r.finish(t, nil)
				if setuid := r.b.stat("x").Mode&0o4000 != 0; setuid == (c.waive == WaiveOwner) {
					t.Errorf("setuid is %v", setuid)
				}
			})
		})
	}
}

func TestCoarseClockHidesNoChange(t *testing.T) {
	for _, tick := range []time.Duration{10 * time.Millisecond, time.Second} {
		inMemory(t, quirks{Tick: tick}, quirks{}, func(t *testing.T, r *rig) {
			r.a.put("x", []byte("old"))
			r.afterSend(func() { overwrite(r.a, "x", "new") })
			r.move(t, map[string]Code{"x": Changed})
		})
	}
}

// onCall runs action just before the first such call on a disk.
func onCall(s *site, name string, action func()) {
	s.memory().SetHook(func(call string) error {
		if call == name {
			s.memory().SetHook(nil)
			action()
		}
		return nil
	})
}

func TestLastMomentChangesSurviveTheDelete(t *testing.T) {
	replace := func(r *rig) {
		r.a.put("saved", []byte("new"))
		r.a.at("saved", func(dir vfs.File, base string) { check(dir.Take(base, dir, "x")) })
	}
	for name, c := range map[string]struct {
		action func(*rig)
		code   Code
	}{
		"saved over": {replace, Changed},
		"written to": {func(r *rig) { overwrite(r.a, "x", "new") }, Busy},
	} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
				r.a.put("x", []byte("old"))
				r.plan()
				onCall(r.a, "Take", func() { c.action(r) })
				r.finish(t, map[string]Code{"x": c.code})
				if got := string(r.a.memory().Files(false)["x"]); got != "new" {
					t.Errorf("a holds %q", got)
				}
			})
		})
	}
	t.Run("saved over, then a kill", func(t *testing.T) {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
			r.a.put("x", []byte("old"))
			r.plan()
			onCall(r.a, "Take", func() { replace(r); onCall(r.a, "Lstat", r.kill) })
			if _, err := r.run(t.Context()); err == nil {
				t.Fatal("the kill did not stop the move")
			}
			check(r.a.open())
			kept := slices.Collect(maps.Values(r.a.memory().Files(false)))
			if !slices.ContainsFunc(kept, func(data []byte) bool { return string(data) == "new" }) {
				t.Errorf("the new version was not kept: %q", kept)
			}
		})
	})
}

func TestLinksToAnExistingCopyAreDurable(t *testing.T) {
	inMemory(t, quirks{}, quirks{NoDirectorySync: true}, func(t *testing.T, r *rig) {
		r.a.put("x", []byte("same"))
		r.a.link("x", "y")
		r.b.memory().Put("x", []byte("same"))
		// A ctime that moved would have the copy synced and read again before the delete.
		r.b.odd().info = func(_ string, info *vfs.Info) { info.Ctime = longAgo }
		r.move(t, nil)

		r.crash(nil)
		if r.b.content("y") != "same" {
			t.Error("the second name is on neither disk")
		}
	})
}

// Staging is cleared at the next start, so a copy that fell back into it would be lost.
func TestCopyOfAVanishedSourceIsKeptDurably(t *testing.T) {
	for name, c := range map[string]struct {
		quirks quirks
		pool   bool
	}{
		"no directory sync": {quirks{NoDirectorySync: true}, false},
		"pool":              {quirks{}, true},
	} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, quirks{}, c.quirks, func(t *testing.T, r *rig) {
				holder := r.b
				if c.pool {
					holder, _ = r.b.inPool()
				}
				r.a.put("x", []byte("last copy"))
				r.afterSend(func() { r.a.unlink("x") })
				r.plan()

				failed := faults{}
				check(r.copyAll(t.Context(), failed))
				holder.wantKept(t, failed["x"], "last copy")
			})
		})
	}
}
