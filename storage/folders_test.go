package storage

import (
	"errors"
	"fmt"
	"syscall"
	"testing"

	"github.com/drover/drover/storage/internal/vfs"
	"github.com/drover/drover/storage/storagetest"
)

// fillFolder puts enough files in a directory for them to be staged in one folder.
func fillFolder(s *site, path string) {
	for i := range fewSyncs + 2 {
		s.put(fmt.Sprintf("%s/f%d", path, i), fmt.Append(nil, "old", i))
	}
}

// arrivesWithout moves everything, and requires these faults and that b gets every other file and no more.
func arrivesWithout(t *testing.T, r *rig, want map[string]Code) {
	t.Helper()
	rest := filesOf(r.a.tree(""))
	for name := range want {
		delete(rest, name)
	}
	r.move(t, want)
	sameTree(t, "b", filesOf(r.b.tree("")), rest)
	sameTree(t, "staging", filesOf(r.b.tree(homeName+"/stage/")), nil)
}

// groupReads is the ACL "user::rwx user:77:r-x group::r-x mask::r-x other::---".
const groupReads = "\x02\x00\x00\x00" + "\x01\x00\x07\x00\xff\xff\xff\xff" + "\x02\x00\x05\x00\x4d\x00\x00\x00" +
	"\x04\x00\x05\x00\xff\xff\xff\xff" + "\x10\x00\x05\x00\xff\xff\xff\xff" + "\x20\x00\x00\x00\xff\xff\xff\xff"

func TestFilesStagedInTheirFolder(t *testing.T) {
	for name, test := range map[string]func(*testing.T, *rig){
		"inherit nothing from it": func(t *testing.T, r *rig) {
			r.a.edit("new", vfs.Directory, func(f vfs.File) {
				if err := f.SetXattr(Xattr{Name: "system.posix_acl_default", Value: []byte(groupReads)}); !errors.Is(err, syscall.ENOTSUP) {
					check(err)
				}
			})
			movesWhole(t, r)
		},
		"come with links and deeper folders": func(t *testing.T, r *rig) {
			fillFolder(r.a, "new/a/deep")
			r.a.link("new/f1", "new/a/link")
			movesWhole(t, r)
		},
		"leave a changed one behind": func(t *testing.T, r *rig) {
			r.afterSend(func() { overwrite(r.a, "new/f3", "new!") })
			arrivesWithout(t, r, map[string]Code{"new/f3": Changed})
		},
		"keep a vanished one aside": func(t *testing.T, r *rig) {
			r.afterSend(func() { r.a.at("new/f3", func(dir vfs.File, base string) { check(dir.Unlink(base)) }) })
			arrivesWithout(t, r, map[string]Code{"new/f3": Gone})
			if kept := filesOf(r.b.tree(homeName + "/aside/")); len(kept) != 1 {
				t.Errorf("set aside: %v", kept)
			}
		},
		"join a directory that appears meanwhile": func(t *testing.T, r *rig) {
			want := filesOf(r.a.tree(""))
			r.afterSend(func() {
				r.b.put("new/f3", []byte("theirs"))
				want["new/f3"] = r.b.tree("")["new/f3"]
			})
			r.move(t, map[string]Code{"new/f3": Failed})
			sameTree(t, "b", filesOf(r.b.tree("")), want)
		},
	} {
		run := func(t *testing.T, r *rig) {
			fillFolder(r.a, "new")
			test(t, r)
		}
		t.Run(name+"/memory", func(t *testing.T) { inMemory(t, quirks{}, quirks{BatchSync: true}, run) })
		t.Run(name+"/real", func(t *testing.T) {
			t.Parallel()
			run(t, realRig(t))
		})
	}
}

// inBatchSync runs a test with a full folder on a, and with both disks claimed.
func inBatchSync(t *testing.T, b quirks, test func(*testing.T, *rig)) {
	b.BatchSync = true
	inMemory(t, quirks{}, b, func(t *testing.T, r *rig) {
		fillFolder(r.a, "new")
		r.plan()
		test(t, r)
	})
}

// failCalls gives the nth call of each name on a disk this outcome, counting from 1, and returns the counts.
func failCalls(s *site, n int, outcomes map[string]error) map[string]int {
	counts := map[string]int{}
	s.memory().SetHook(func(call string) error {
		if counts[call]++; counts[call] == n {
			return outcomes[call]
		}
		return nil
	})
	return counts
}

func TestOneRenamePlacesAFolder(t *testing.T) {
	inBatchSync(t, quirks{}, func(t *testing.T, r *rig) {
		calls := failCalls(r.b, 0, nil)
		movesWhole(t, r)
		if calls["Rename"] != 1 {
			t.Errorf("%d renames", calls["Rename"])
		}
	})
}

func TestBadCopyStaysOutOfItsFolder(t *testing.T) {
	inBatchSync(t, quirks{}, func(t *testing.T, r *rig) {
		failCalls(r.b, 1, map[string]error{"WriteAt": storagetest.Lie})
		arrivesWithout(t, r, map[string]Code{"new/f0": Failed})
	})
}

func TestFolderWithABadCopyIsNotPlaced(t *testing.T) {
	inBatchSync(t, quirks{}, func(t *testing.T, r *rig) {
		failCalls(r.b, 1, map[string]error{"WriteAt": storagetest.Lie, "Unlink": syscall.EIO})
		want := map[string]Code{}
		for name := range filesOf(r.a.tree("")) {
			want[name] = Failed
		}
		arrivesWithout(t, r, want)
	})
}

func TestFoldedNamesInOneFolder(t *testing.T) {
	for loser, outcomes := range map[string]map[string]error{"new/f0": nil, "new/F0": {"WriteAt": syscall.EIO}} {
		inBatchSync(t, quirks{FoldCase: true}, func(t *testing.T, r *rig) {
			r.a.put("new/F0", []byte("upper"))
			failCalls(r.b, 1, outcomes)
			arrivesWithout(t, r, map[string]Code{loser: Failed})
		})
	}
}
