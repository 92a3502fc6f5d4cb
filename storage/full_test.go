package storage

import (
	"context"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
)

// fill leaves the disk no room for Drover's folder. It comes before the disk is opened.
func (s *site) fill() { s.odd().before = failing("Mkdir", homeName, syscall.ENOSPC) }

// scanned returns the names that a scan finds, with "!" after each that it could not look at.
func (s *site) scanned(t *testing.T, roots ...string) string {
	var names []string
	check(s.Scan(t.Context(), roots, func(e *Entry) error {
		if e.Fault != nil {
			names = append(names, e.Name+"!")
		} else if !e.Filled {
			names = append(names, e.Name)
		}
		return nil
	}))
	return strings.Join(names, " ")
}

func TestADeleteWithoutATrashCanBeTakenBack(t *testing.T) {
	answers := map[Code]*Fault{deleted: nil, Aliased: errGone, Failed: errChanged}

	for want, answer := range answers {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
			r.a.fill()
			claims := r.a.files("dir/x")

			witness := func(ctx context.Context, indexes []int) ([]*Fault, error) {
				// A scan during the delete must neither show the file nor put it back.
				if seen := r.a.scanned(t); seen != "" || r.a.content("dir/"+besidePrefix+"x") != "old" {
					t.Errorf("while the witness looks, a scan finds %q", seen)
				}
				return says(answer)(ctx, indexes)
			}
			wantCodes(t, must(r.a.Delete(t.Context(), claims, witness, Options{})), want)

			files := r.a.memory().Files(false)
			if kept := string(files["dir/x"]) == "old"; kept != (answer != nil) || len(files) > 1 || r.a.ID() != "" {
				t.Errorf("after the answer %v, the disk has %q", answer, files)
			}
		})
	}
}

func TestATrashThatTakesNothingIsDoneWithout(t *testing.T) {
	for _, refusal := range []error{syscall.ENOSPC, syscall.EDQUOT, syscall.EXDEV} {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
			odd := r.a.odd()
			claims := r.a.files("x")

			refused := false
			odd.before = func(call, _ string) error {
				if call != "Take" || refused {
					return nil
				}
				refused = true
				return refusal
			}
			r.a.deletes(t, claims, noWitness, deleted)

			if left := r.a.tree(""); !refused || len(left) > 0 {
				t.Errorf("after %v, the disk has %v", refusal, left)
			}
		})
	}
}

// crowd leaves a directory no room for another entry.
func crowd(s *site, dir string) {
	asked := ""
	s.odd().before = func(call, path string) error {
		if call == "Mkdir" && path == homeName {
			return syscall.ENOSPC
		}

		// The directory is asked about each new name just before the rename to it.
		if call == "Lstat" {
			asked = path
		}
		if call == "Take" && strings.HasPrefix(asked, dir+"/.drover-deleting") {
			return syscall.ENOSPC
		}
		return nil
	}
}

func TestAKillIsTakenBackWhereverACopyHasToWait(t *testing.T) {
	cases := map[string]func(*site) (item string){
		"a long name": func(s *site) string {
			s.fill()
			return "dir/" + strings.Repeat("n", 250)
		},
		"a full directory": func(s *site) string {
			crowd(s, "dir")
			return "dir/x"
		},
	}

	for name, prepare := range cases {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
			item := prepare(r.a)
			claims := r.a.files(item)
			_, _ = r.a.Delete(t.Context(), claims, meanwhile(r.kill), Options{}) // the kill ends it

			check(r.a.open())
			if seen := r.a.scanned(t); !strings.Contains(seen, hashedName(item)+"!") {
				t.Errorf("%s: after the kill, a scan finds %q", name, seen)
			}

			must(r.a.Examine(t.Context(), []Item{claims[0].Item}))
			if r.a.scanned(t) != item || r.a.content(item) != "old" {
				t.Errorf("%s: after a look for it, the disk has %v", name, r.a.tree(""))
			}

			wantCodes(t, must(r.a.Delete(t.Context(), claims, noWitness, Options{})), deleted)
		})
	}
}

func TestWhateverMissesAnItemPutsItBack(t *testing.T) {
	items := []Item{{Names: []string{"dir/x"}}}
	looks := map[string]func(*testing.T, *site) bool{
		"a scan":            func(t *testing.T, s *site) bool { return s.scanned(t) == "dir/x" },
		"a scan of one":     func(t *testing.T, s *site) bool { return s.scanned(t, "dir/x") == "dir/x" },
		"the leader's look": func(t *testing.T, s *site) bool { return must(s.Examine(t.Context(), items))[0].Fault == nil },
		"a comparison": func(t *testing.T, s *site) bool {
			return must(s.Prove(t.Context(), items, true, Options{}))[0].Fault == nil
		},
		"a delete that had begun": func(t *testing.T, s *site) bool {
			return must(s.Delete(t.Context(), []Claim{{Item: items[0], Begun: true}}, noWitness, Options{}))[0] != nil
		},
	}

	for name, finds := range looks {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
			r.a.put("dir/"+besidePrefix+"x", []byte("only copy"))
			check(r.a.open())

			if !finds(t, r.a) || r.a.content("dir/x") != "only copy" {
				t.Errorf("after %s, the disk has %v", name, r.a.tree(""))
			}
		})
	}
}

func TestWhatAnInterruptedDeleteLeftIsNeverReplaced(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.fill()
		r.a.put(besidePrefix+"x", []byte("older"))
		claims := r.a.files("x")

		wantCodes(t, must(r.a.Delete(t.Context(), claims, noWitness, Options{})), Refused)

		seen := r.a.scanned(t)
		if r.a.content("x") != "old" || r.a.content(besidePrefix+"x") != "older" || !strings.Contains(seen, besidePrefix+"x!") {
			t.Errorf("a scan finds %q of %v", seen, r.a.tree(""))
		}
	})
}

func TestAVisitWritesNothingUntilSomethingArrives(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.put("x", []byte("data"))
		for _, s := range []*site{r.a, r.b} {
			s.Disk = must(Open(s.Config))
			check(s.Visit())
		}
		fingerprint := r.b.Fingerprint("b")

		r.plan()
		check(r.copyAll(t.Context(), faults{}))

		if files := r.a.memory().Files(false); len(files) != 1 || r.a.ID() != "" {
			t.Errorf("the source has %q", files)
		}
		if r.b.ID() == "" || r.b.content("x") != "data" || r.b.Check() != nil {
			t.Errorf("the destination has %q", r.b.memory().Files(false))
		}
		if r.b.Fingerprint("b") != fingerprint || r.a.Fingerprint("b") == fingerprint {
			t.Error("a fingerprint has changed, or is another disk's too")
		}
		if must(Open(r.a.Config)).Visit() == nil {
			t.Error("a disk without a marker was not locked")
		}
	})
}

func TestADiskThatIsDeclaredReadOnlyIsNeverChanged(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.Config.ReadOnly = true
		r.a.mkdir("empty")
		r.a.put(besidePrefix+"left", []byte("older"))
		claims := r.a.files("x")
		before := r.a.tree("")

		wantCodes(t, must(r.a.Delete(t.Context(), claims, noWitness, Options{})), Refused)
		_, tidyErr := r.a.Tidy(t.Context(), nil, []string{"empty"}, Options{})
		r.a.scanned(t)

		r.b.put("new", []byte("data"))
		r.a, r.b = r.b, r.a
		r.plan()
		failed := faults{}
		check(r.copyAll(t.Context(), failed))

		sameTree(t, "the read-only disk", r.b.tree(""), before)
		if tidyErr == nil || failed["new"] == nil || r.b.ID() != "" {
			t.Errorf("tidying gave %v, and receiving %v", tidyErr, failed)
		}
	})
}

func TestTheSpaceThatMustStayFreeIsHeldWhileWriting(t *testing.T) {
	const capacity = 1 << 20
	limits := map[string]func(*rig){
		"keep-free": func(r *rig) { r.options.KeepFree = 0.5 },
		"a reserve": func(r *rig) { r.b.Reserve = capacity / 2 },
	}

	for name, limit := range limits {
		inMemory(t, quirks{}, quirks{Capacity: capacity}, func(t *testing.T, r *rig) {
			limit(r)
			for _, item := range strings.Fields("a b c d e f") {
				r.a.put(item, noise(1, 100_000))
			}
			r.plan()
			r.b.put("another program's", noise(2, 200_000))

			failed := faults{}
			check(r.copyAll(t.Context(), failed))

			_, free, err := r.b.Usage()
			if err != nil || free < capacity/2 || len(failed) != 3 {
				t.Errorf("%s: %d bytes are free, and %v failed", name, free, failed)
			}
			for _, fault := range failed {
				if fault.Cause != Full {
					t.Errorf("%s: got %+v", name, fault)
				}
			}
		})
	}
}

func TestAFaultSaysWhoseTroubleItIs(t *testing.T) {
	cases := []struct {
		atSource bool
		call     string
		err      error
		want     Cause
	}{
		{true, "ReadAt", syscall.EIO, Unreadable},
		{false, "WriteAt", syscall.EIO, Damaged},
		{false, "WriteAt", syscall.EROFS, Damaged},
		{false, "WriteAt", syscall.ENOSPC, Full},
		{false, "WriteAt", syscall.EDQUOT, Full},
		{false, "WriteAt", syscall.ENOMEM, 0},
	}

	for _, c := range cases {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
			sick := r.b
			if c.atSource {
				sick = r.a
			}
			odd := sick.odd()
			r.a.put("x", []byte("data"))
			r.plan()

			odd.before = func(call, path string) error {
				if call == c.call && !strings.HasSuffix(path, markerName) {
					return c.err
				}
				return nil
			}

			failed := faults{}
			check(r.copyAll(t.Context(), failed))
			if failed["x"] == nil || failed["x"].Cause != c.want {
				t.Errorf("%+v: got %+v", c, failed["x"])
			}
		})
	}
}

func TestAFutureCtimeIsWaitedForOnlyWhereItCouldRepeat(t *testing.T) {
	future := vfs.Info{Ctime: time.Now().Add(time.Hour).Truncate(time.Second).Add(1)}
	local := &Disk{volume: vfs.Volume{Traits: vfs.Local()}}
	remote := &Disk{}

	if local.unsettledFor(&future) != 0 || remote.unsettledFor(&future) != clockTick {
		t.Errorf("the waits are %v and %v", local.unsettledFor(&future), remote.unsettledFor(&future))
	}

	remote.noteWaitedOut(future.Ctime)
	if wait := remote.unsettledFor(&future); wait != 0 {
		t.Errorf("a time that was waited for costs %v again", wait)
	}
}

func TestADiskThatRefusesWritesUnannouncedCanBeClaimed(t *testing.T) {
	inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
		r.a.odd().before = failing("Sync", trashName, syscall.EROFS)
		r.a.put("x", []byte("data"))

		if err := r.a.open(); err != nil {
			t.Fatal(err)
		}
		if seen := r.a.scanned(t); seen != "x" {
			t.Errorf("a scan finds %q", seen)
		}
	})
}
