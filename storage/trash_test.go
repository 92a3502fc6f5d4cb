package storage

import (
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"syscall"
	"testing"
	"unicode/utf8"

	"github.com/drover/drover/storage/internal/vfs"
)

// longName takes two directories in the trash.
var longName = strings.Repeat(strings.Repeat("d", 200)+"/", 3) + "x"

// interrupt starts a delete, and has an accident end it while the names are in the trash.
func (s *site) interrupt(claims []Claim, accident func()) {
	_, err := s.Delete(context.Background(), claims, meanwhile(accident), Options{Waive: WaiveWriters})
	if err == nil {
		panic("the delete was not interrupted")
	}
}

func TestInterruptedDeleteIsTakenBack(t *testing.T) {
	names := []string{
		"x", "a/b/c", "a=b", "ends=", "ends+", "100%", "a%2Fb", "%252F", "x\xff\n",
		strings.Repeat("n", 255), strings.Repeat("%", 255), strings.Repeat("é", 127), strings.Repeat("\x80", 255),
		strings.Repeat("a/", 300) + "b", longName,
	}

	for name, accident := range map[string]func(*site){
		"kill":                       func(s *site) { s.memory().Kill() },
		"power cut":                  func(s *site) { s.memory().Crash(nil) },
		"power cut after the rename": func(s *site) { s.memory().Sync(); s.memory().Crash(nil) },
		"power cut amid the renames": func(s *site) { s.memory().Crash(rand.New(rand.NewPCG(1, 2))) },
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.put("one", []byte("linked"))
			s.link("one", "other/two")
			s.symlink("symlink", "x")
			claims := append(s.files(names...), s.claim("one", "other/two"), s.claim("symlink"))
			s.memory().Sync()
			before := filesOf(s.tree(""))

			s.interrupt(claims, func() { accident(s) })
			check(s.open())
			sameTree(t, "the disk", filesOf(s.tree("")), before)
			s.wantEmptyTrash(t)
		})
	}

	t.Run("real", func(t *testing.T) {
		s := realRig(t).a
		check(s.open())
		for _, name := range names {
			s.put(name, []byte(name))
		}
		before := filesOf(s.tree(""))

		w := s.walk()
		for _, name := range names {
			entry := &trashed{disk: s.Disk, trash: s.own.trash, item: name}
			check(entry.take(w, 0))
			releaseAll(entry.chain)
		}
		w.close()
		s.Close()

		check(s.open())
		sameTree(t, "the disk", filesOf(s.tree("")), before)
		s.wantEmptyTrash(t)
	})
}

// The survivor is the very file, so a crash must never let the delete stand.
func TestCrashAtEveryStepOfAnAliasedDelete(t *testing.T) {
	onDisk(t, "long name", func(t *testing.T, _ *site) {
		for step := 1; ; step++ {
			s := memoryRig(quirks{}, quirks{}).a
			claims := s.files(longName)
			s.memory().Sync()

			calls := 0
			s.memory().SetHook(func(string) error {
				calls++
				if calls == step {
					s.memory().Crash(rand.New(rand.NewPCG(uint64(step), 1)))
				}
				return nil
			})
			_, _ = s.Delete(t.Context(), claims, s.witnessOf(claims), Options{})
			s.memory().SetHook(nil)

			s.memory().Kill()
			check(s.open())
			if s.content(longName) != "old" {
				t.Fatalf("after a power cut at call %d, the file is not under its name", step)
			}
			if calls < step {
				return
			}
		}
	})
}

func TestTrashPath(t *testing.T) {
	for _, nameMax := range []int{0, 143, 255, 1024} {
		d := &Disk{run: "RUN", volume: vfs.Volume{NameMax: nameMax}}
		for length := 1; length < 300; length++ {
			dirs, base := d.trashPath(strings.Repeat("€", length))
			for _, part := range append(dirs, base) {
				if len(part) > min(max(nameMax, 100), 255) || !utf8.ValidString(part) {
					t.Fatalf("with names of %d bytes, the trash would need %q", nameMax, part)
				}
			}
		}
	}

	// This is a stored format.
	d := &Disk{run: "RUN"}
	if dirs, base := d.trashPath("a/100%"); len(dirs) > 0 || base != "RUN1=a%2F100%25=" {
		t.Errorf("the entry is %q in %q", base, dirs)
	}
}

func TestCopyThatCannotBePutBack(t *testing.T) {
	for name, c := range map[string]struct {
		block func(*site)
		want  string
	}{
		"its name is taken":     {func(s *site) { s.put("d/x", []byte("new")) }, "new"},
		"its directory is gone": {func(s *site) { s.rmdir("d") }, ""},
	} {
		for fs, traits := range map[string]vfs.Traits{"local": vfs.Local(), "incoherent": incoherent} {
			for why, code := range map[*Fault]Code{errBusy: Refused, errGone: Aliased} {
				onDisk(t, fmt.Sprint(name, "/", fs, "/", why), func(t *testing.T, s *site) {
					s.has(traits)
					faults := s.deletes(t, s.files("d/x"), func(context.Context, []int) ([]*Fault, error) {
						c.block(s)
						return []*Fault{why}, nil
					}, code)

					s.wantKept(t, faults[0], "old")
					if s.content("d/x") != c.want {
						t.Errorf("its name holds %q", s.content("d/x"))
					}
				})
			}
		}

		onDisk(t, name+"/after a kill", func(t *testing.T, s *site) {
			s.interrupt(s.files("d/x"), s.memory().Kill)
			c.block(s)
			check(s.open())

			s.wantKept(t, must(s.SweepTrash())["d/x"], "old")
			s.wantEmptyTrash(t)
			if s.content("d/x") != c.want {
				t.Errorf("its name holds %q", s.content("d/x"))
			}
		})
	}

	onDisk(t, "nor set aside", func(t *testing.T, s *site) {
		claims := s.files("x")
		s.put(homeName+"/"+asideName, nil)
		faults := must(s.Delete(t.Context(), claims, func(context.Context, []int) ([]*Fault, error) {
			s.put("x", []byte("new"))
			return []*Fault{errBusy}, nil
		}, Options{}))
		faults = append(faults, must(s.SweepTrash())["x"])

		wantCodes(t, faults, Refused, Failed)
		if strings.Contains(fmt.Sprint(faults), "kept as") || s.content(s.inTrash()) != "old" {
			t.Errorf("the faults are %v", faults)
		}
	})

	onDisk(t, "a directory", func(t *testing.T, _ *site) {
		for _, call := range []string{"Mkdir", "Open", "Xattrs"} {
			s := memoryRig(quirks{}, quirks{}).a
			s.mkdir("d")
			faults := s.deletes(t, []Claim{s.claim("d")}, func(context.Context, []int) ([]*Fault, error) {
				failCalls(s, 1, map[string]error{call: syscall.EIO})
				return []*Fault{errBusy}, nil
			}, Refused)

			if !strings.Contains(faults[0].Reason, syscall.EIO.Error()) {
				t.Errorf("%s failed, and the fault is %v", call, faults[0])
			}
		}
	})
}

func TestPutBackOnOddServers(t *testing.T) {
	onDisk(t, "a rename that fails has happened", func(t *testing.T, s *site) {
		s.odd().after = failing("Take", "x", syscall.EIO)
		s.keeps(t, s.files("x"), noWitness, Failed)
	})

	onDisk(t, "a server has only the plain rename", func(t *testing.T, s *site) {
		s.has(careful).before = failing("Rename", "*/*/*", syscall.ENOTSUP)
		s.keeps(t, s.files("x"), says(errGone), Aliased)
	})

	onDisk(t, "the plain rename replaces nothing", func(t *testing.T, s *site) {
		s.has(careful).before = failing("Rename", "*/*/*", syscall.ENOTSUP)
		faults := s.deletes(t, s.files("x"), func(context.Context, []int) ([]*Fault, error) {
			s.put("x", []byte("new"))
			return []*Fault{errBusy}, nil
		}, Refused)
		s.wantKept(t, faults[0], "old")
	})

	onDisk(t, "a cache hides the file that took its name", func(t *testing.T, s *site) {
		odd := s.has(careful)
		faults := s.deletes(t, s.files("x"), func(context.Context, []int) ([]*Fault, error) {
			s.put("x", []byte("new"))
			odd.before = failing("Inspect", "x", syscall.ENOENT)
			return []*Fault{errBusy}, nil
		}, Refused)

		s.wantKept(t, faults[0], "old")
		if s.content("x") != "new" {
			t.Errorf("its name holds %q", s.content("x"))
		}
	})

	onDisk(t, "a long name leaves no directory behind", func(t *testing.T, s *site) {
		s.deletes(t, s.files(longName, longName+"2"), says(nil, errBusy), deleted, Failed)
	})

	onDisk(t, "a local disk never risks the plain rename", func(t *testing.T, s *site) {
		s.odd().before = failing("Rename", "*/*/*", syscall.EIO)
		faults := s.deletes(t, s.files("x"), says(errGone), Aliased)
		s.wantKept(t, faults[0], "old")
	})

	// A crash came between the link and the unlink that stand in for a rename. Only a true second link may be dropped.
	sameNumber := func(_ string, info *vfs.Info) {
		if info.IsRegular() {
			info.Inode = 99
		}
	}
	for name, c := range map[string]struct {
		traits  vfs.Traits
		info    func(string, *vfs.Info)
		prepare func(s *site, entry string)
		dropped bool
	}{
		"a second link": {vfs.Local(), nil, func(s *site, entry string) { s.link(entry, "x") }, true},
		"another file": {vfs.Local(), nil, func(s *site, entry string) {
			s.link(entry, "y")
			s.put("x", nil)
		}, false},
		"another file with its number": {vfs.Local(), sameNumber, func(s *site, _ string) { s.put("x", nil) }, false},
		"numbers that mean nothing": {careful, sameNumber, func(s *site, entry string) {
			s.link(entry, "y")
			s.put("x", nil)
		}, false},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.has(c.traits).info = c.info
			s.interrupt(s.files("x"), s.memory().Kill)
			c.prepare(s, s.inTrash())
			check(s.open())

			if kept := must(s.SweepTrash()); (len(kept) == 0) != c.dropped {
				t.Errorf("kept: %v", kept)
			}
		})
	}
}

func TestLeftoversInTheTrash(t *testing.T) {
	const trash = homeName + "/" + trashName + "/"
	oldEntry := partialFile("x") + "-1z"

	for name, entry := range map[string]string{
		"of the first release": oldEntry,
		"with a bad name":      "RUN1=..%2Fx=",
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.put(trash+entry, []byte("last copy"))
			s.memory().Sync()
			check(s.open())
			sameTree(t, "the disk", s.tree(""), nil)

			s.wantKept(t, must(s.SweepTrash())[entry], "last copy")
			s.wantEmptyTrash(t)
		})
	}

	onDisk(t, "of the first release, in a pool", func(t *testing.T, s *site) {
		branch, _ := s.inPool()
		root := must(must(s.FS.OpenRoot("")).Stat())
		branch.put(homeName+"/"+markerName, fmt.Appendf(nil, `{"format":1,"id":"POOL","root":%d}`, root.Inode))
		branch.memory().Put(trash+oldEntry, []byte("last copy"))
		check(s.open())

		branch.wantKept(t, must(s.SweepTrash())[oldEntry], "last copy")
	})

	onDisk(t, "that are not Drover's stay", func(t *testing.T, s *site) {
		s.put(trash+".nfs0001", []byte("open"))
		check(s.open())
		if kept := must(s.SweepTrash()); len(kept) > 0 || s.content(s.inTrash()) != "open" {
			t.Errorf("kept: %v", slices.Collect(maps.Keys(kept)))
		}
	})

	onDisk(t, "of a pool are put back by its branch", func(t *testing.T, s *site) {
		branch, _ := s.inPool()
		s.interrupt(s.files("d/x"), branch.memory().Kill)
		check(branch.open())
		if branch.content("d/x") != "old" {
			t.Error("the file is not under its name")
		}
	})

	for call, pattern := range map[string]string{"List": homeName + "/" + trashName, "Open": trash + "*+"} {
		onDisk(t, "that cannot be read keep the disk offline/"+call, func(t *testing.T, s *site) {
			odd := s.odd()
			s.interrupt(s.files(longName), s.memory().Kill)
			odd.before = failing(call, pattern, syscall.EIO)
			if s.open() == nil {
				t.Error("the disk was claimed")
			}
		})
	}
}

func TestAScanOfAReadOnlyDiskNamesWhatIsInItsTrash(t *testing.T) {
	for name, roots := range map[string][]string{
		"of the whole disk": nil,
		"of its folder":     {"dir"},
		"of the item":       {"dir/x"},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.interrupt(s.files("dir/x"), s.memory().Kill)
			s.Config.ReadOnly = true
			check(s.open())

			found := s.scanned(t, roots...)

			if !slices.Contains(strings.Fields(found), "dir/x!") {
				t.Errorf("the scan found %q, want a fault for dir/x", found)
			}
		})
	}
}
