package storage

import (
	"strings"
	"testing"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
	"github.com/drover/drover/storage/storagetest"
)

func TestXattrsThatOnlyTheCopyHas(t *testing.T) {
	for name, c := range map[string]struct {
		xattr string
		// sticks is set if the filesystem pretends to remove it.
		sticks bool
		waive  Waiver
		want   map[string]Code
	}{
		"are removed":               {"user.inherited", false, 0, nil},
		"that stay keep the source": {"user.inherited", true, 0, map[string]Code{"x": Refused}},
		"can be waived":             {"user.inherited", true, WaiveXattrs, nil},
		"may be the system's label": {"security.selinux", true, 0, nil},
	} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
				r.a.put("x", []byte("x"))
				before := r.a.tree("")
				r.options.Waive = c.waive

				r.b.odd().after = func(call, path string) error {
					if call == "Open" && strings.HasPrefix(path, homeName+"/stage/") && strings.HasSuffix(path, "/0") {
						r.b.odd().after = nil
						r.b.setXattr(path, c.xattr)
					}
					return nil
				}
				r.plan()
				if c.sticks {
					r.b.memory().SetHook(func(call string) error {
						return map[string]error{"RemoveXattr": storagetest.Lie}[call]
					})
				}

				r.finish(t, c.want)
				if !c.sticks {
					sameTree(t, "b", r.b.tree(""), before)
				}
			})
		})
	}

	t.Run("from an older version of the source", func(t *testing.T) {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
			r.a.put("large", noise(1, 3*digestBlock))
			r.plan()
			check(r.copyRange(t.Context(), r.pieces[1][0], faults{}))
			r.b.setXattr(homeName+"/partial/"+partialFile("large"), "user.old")
			movesWhole(t, r)
		})
	})
}

func TestSymlinkKeepsItsAtime(t *testing.T) {
	test := func(t *testing.T, r *rig) {
		r.a.symlink("x", "target")
		r.plan()
		check(r.copyAll(t.Context(), faults{}))
		if got := r.a.stat("x").Atime; !got.Equal(longAgo) {
			t.Errorf("after the copy, the source's atime is %v", got)
		}

		r.finish(t, nil)
		if got := r.b.stat("x"); !got.Atime.Equal(longAgo) || !got.Mtime.Equal(longAgo) {
			t.Errorf("the copy's atime is %v, and its mtime %v", got.Atime, got.Mtime)
		}
	}

	t.Run("real", func(t *testing.T) { test(t, realRig(t)) })
	t.Run("memory", func(t *testing.T) {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
			r.a.memory().SetHook(func(call string) error {
				if call == "Readlink" {
					time.Sleep(time.Second) // on the fake clock
					r.a.edit("x", vfs.Inspect, func(f vfs.File) { check(f.SetTimes(time.Now(), vfs.KeepTime)) })
				}
				return nil
			})
			test(t, r)
		})
	})
}

func TestVerifyMediaIsRefusedBehindACache(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.b.has(localBut(func(t *vfs.Traits) { t.ReadsMedia = false }))
		r.a.put("small", []byte("x"))
		r.a.put("large", noise(1, 3*digestBlock))

		r.options.VerifyMedia = true
		r.move(t, map[string]Code{"small": Refused, "large": Refused})
		sameTree(t, "b", r.b.tree(""), nil)

		r.options.VerifyMedia = false
		movesWhole(t, r)
	})
}
