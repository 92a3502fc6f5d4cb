package storage

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/drover/drover/storage/internal/vfs"
	"github.com/drover/drover/storage/storagetest"
)

// onDisk runs a subtest with one disk in memory, which is opened by its first claim.
func onDisk(t *testing.T, name string, test func(*testing.T, *site)) {
	t.Run(name, func(t *testing.T) {
		inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) { test(t, r.a) })
	})
}

func (s *site) unlink(name string) {
	s.at(name, func(dir vfs.File, base string) { check(dir.Unlink(base)) })
}

func (s *site) rmdir(name string) {
	s.at(name, func(dir vfs.File, base string) { check(dir.Rmdir(base)) })
}

func (s *site) mkdir(name string) {
	s.at(name, func(dir vfs.File, base string) { check(dir.Mkdir(base, 0o750)) })
	s.age(name)
}

func (s *site) symlink(name, target string) {
	s.at(name, func(dir vfs.File, base string) { check(dir.Symlink(target, base)) })
	s.age(name)
}

func (s *site) chmod(name string, mode uint32) {
	s.edit(name, vfs.Inspect, func(f vfs.File) { check(f.Chmod(mode)) })
}

func (s *site) setXattr(name, key string) {
	s.edit(name, vfs.Inspect, func(f vfs.File) { check(f.SetXattr(Xattr{Name: key, Value: []byte("v")})) })
}

// touch moves a file's ctime, and nothing else.
func (s *site) touch(name string) { s.chmod(name, s.stat(name).Mode&permissions) }

func (s *site) content(name string) string { return string(s.memory().Files(false)[name]) }

// claim proves the item with these names.
func (s *site) claim(names ...string) Claim {
	if s.Disk == nil {
		check(s.open())
	}

	info := s.stat(names[0])
	item := Item{Names: names, Kind: kindOf(&info)}
	proven := must(s.Prove(context.Background(), []Item{item}, true, Options{}))[0]
	if proven.Fault != nil {
		panic(proven.Fault)
	}
	return Claim{Item: item, Proof: proven.Proof}
}

// files puts files that hold "old", and claims each.
func (s *site) files(names ...string) (claims []Claim) {
	for _, name := range names {
		s.put(name, []byte("old"))
		claims = append(claims, s.claim(name))
	}
	return claims
}

// meanwhile is a witness that sees every survivor, after an action while the names are in the trash.
func meanwhile(action func()) Witness {
	return func(ctx context.Context, indexes []int) ([]*Fault, error) {
		action()
		return noWitness(ctx, indexes)
	}
}

// says is a witness that gives these answers, by claim.
func says(faults ...*Fault) Witness {
	return func(_ context.Context, indexes []int) (seen []*Fault, err error) {
		for _, i := range indexes {
			seen = append(seen, faults[i])
		}
		return seen, nil
	}
}

// deleted stands for no fault among the codes that a test wants.
const deleted Code = 0

func wantCodes(t *testing.T, faults []*Fault, want ...Code) {
	t.Helper()
	got := make([]Code, len(faults))
	for i, fault := range faults {
		if fault != nil {
			got[i] = fault.Code
		}
	}
	if !slices.Equal(got, want) {
		t.Fatalf("faults %v with codes %v, want %v", faults, got, want)
	}
}

// deletes runs Delete, and requires these codes and an empty trash.
func (s *site) deletes(t *testing.T, claims []Claim, witness Witness, want ...Code) []*Fault {
	t.Helper()
	faults := must(s.Delete(t.Context(), claims, witness, Options{}))
	wantCodes(t, faults, want...)
	s.wantEmptyTrash(t)
	return faults
}

// keeps is deletes for claims that all stay as they are.
func (s *site) keeps(t *testing.T, claims []Claim, witness Witness, want ...Code) {
	t.Helper()
	before := filesOf(s.tree(""))
	s.deletes(t, claims, witness, want...)
	sameTree(t, "the disk", filesOf(s.tree("")), before)
}

func (s *site) wantEmptyTrash(t *testing.T) {
	t.Helper()
	check(s.own.trash.List(func(entry string) error {
		t.Errorf("the trash holds %q", entry)
		return nil
	}))
}

// inTrash returns the path of the one file in the trash.
func (s *site) inTrash() string {
	for name := range s.memory().Files(false) {
		if strings.HasPrefix(name, homeName+"/"+trashName+"/") {
			return name
		}
	}
	panic("the trash is empty")
}

// wantKept requires that a fault names the place of a durable copy.
func (s *site) wantKept(t *testing.T, fault *Fault, content string) {
	t.Helper()
	if fault == nil {
		t.Fatal("no copy is reported as kept")
	}
	_, path, _ := strings.Cut(fault.Reason, " as "+homeName+"/"+asideName)
	_, _, durable := s.memory().Holds(homeName+"/"+asideName+path, []byte(content))
	if !durable {
		t.Errorf("%q does not lead to a durable %q", fault.Reason, content)
	}
}

func TestAliasLosesNothing(t *testing.T) {
	for name, fromView := range map[string]bool{"from the view": true, "to the view": false} {
		t.Run(name, func(t *testing.T) {
			inMemory(t, quirks{}, quirks{}, func(t *testing.T, r *rig) {
				plant(r.a, true)
				before := r.a.tree("")
				disk := r.a
				r.b.FS = r.a.memory().View()
				if fromView {
					r.a, r.b = r.b, r.a
				}

				r.plan()
				failed := faults{}
				check(r.copyAll(t.Context(), failed))
				check(r.deleteAll(t.Context(), failed))

				for name := range r.arrived {
					wantCodes(t, []*Fault{failed[name]}, Aliased)
				}
				sameTree(t, "the disk", filesOf(disk.tree("")), filesOf(before))
				if disk.tree("")["hollow/"] != before["hollow/"] {
					t.Error("the empty directory did not come back as it was")
				}
				r.a.wantEmptyTrash(t)
			})
		})
	}
}

func TestWitnessDecides(t *testing.T) {
	onDisk(t, "once the names are gone", func(t *testing.T, s *site) {
		s.deletes(t, s.files("x"), meanwhile(func() {
			if s.content("x") != "" || s.content(s.inTrash()) != "old" {
				t.Error("the copy is not in the trash")
			}
		}), deleted)
		sameTree(t, "the disk", s.tree(""), nil)
	})

	onDisk(t, "one lost survivor keeps all", func(t *testing.T, s *site) {
		s.keeps(t, s.files("x", "y", "z"), says(nil, errGone, errChanged), Aliased, Aliased, Aliased)
	})

	onDisk(t, "one doubtful survivor keeps its own", func(t *testing.T, s *site) {
		s.deletes(t, s.files("x", "y"), says(errChanged, nil), Failed, deleted)
		if s.content("x") != "old" || s.content("y") != "" {
			t.Errorf("the disk has %v", s.tree(""))
		}
	})

	onDisk(t, "a copy that was put back can go later", func(t *testing.T, s *site) {
		claims := s.files("x")
		s.keeps(t, claims, says(errBusy), Failed)
		s.deletes(t, claims, noWitness, deleted)
	})

	onDisk(t, "it is not asked about nothing", func(t *testing.T, s *site) {
		claims := s.files("x")
		s.unlink("x")
		s.deletes(t, claims, meanwhile(func() { t.Error("it was asked") }), Gone)
	})

	silent := errors.New("no answer")
	for name, c := range map[string]struct {
		seen      []*Fault
		err, want error
	}{
		"an error keeps all":       {make([]*Fault, 2), silent, silent},
		"a short answer keeps all": {make([]*Fault, 1), nil, errMalformed},
		"a long answer keeps all":  {make([]*Fault, 3), nil, errMalformed},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			claims := s.files("x", "y")
			before := s.tree("")

			witness := func(context.Context, []int) ([]*Fault, error) { return c.seen, c.err }
			if _, err := s.Delete(t.Context(), claims, witness, Options{}); !errors.Is(err, c.want) {
				t.Errorf("got %v, want %v", err, c.want)
			}
			sameTree(t, "the disk", s.tree(""), before)
		})
	}
}

// withoutSpareFiles uses up the descriptors that may be kept open, so that each copy waits in the trash alone.
func withoutSpareFiles(t *testing.T) {
	var taken int64
	for keptFiles.TryAcquire(1) {
		taken++
	}
	t.Cleanup(func() { keptFiles.Release(taken) })
}

func TestDeleteInRounds(t *testing.T) {
	rounds := func(asked *[][]int) Witness {
		return func(ctx context.Context, indexes []int) ([]*Fault, error) {
			*asked = append(*asked, indexes)
			return noWitness(ctx, indexes)
		}
	}
	// The claims overstate their sizes, which spares the test megabytes of data.
	large := func(s *site) []Claim {
		claims := s.files("x", "y", "z")
		claims[1].Proof.Size = maxDetachedReads + 1
		return claims
	}

	for name, c := range map[string]struct {
		prepare func(*testing.T, *site)
		want    string
	}{
		"unread files share one":     {func(*testing.T, *site) {}, "[[0 1 2]]"},
		"none waits for a long read": {func(_ *testing.T, s *site) { s.touch("y") }, "[[0] [1 2]]"},
		"descriptors are bounded":    {func(t *testing.T, _ *site) { withoutSpareFiles(t) }, "[[0] [1] [2]]"},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			claims := large(s)
			c.prepare(t, s)

			var asked [][]int
			s.deletes(t, claims, rounds(&asked), deleted, deleted, deleted)
			if fmt.Sprint(asked) != c.want {
				t.Errorf("the witness was asked about %v, want %s", asked, c.want)
			}
		})
	}

	onDisk(t, "an alias ends the later ones", func(t *testing.T, s *site) {
		claims := s.files("x", "y", "z")
		s.unlink("z")
		claims[2].Begun = true // through the alias, that says nothing of its survivor
		withoutSpareFiles(t)
		s.keeps(t, claims, says(errGone, nil, nil), Aliased, Aliased, Aliased)
	})

	onDisk(t, "an error ends the later ones", func(t *testing.T, s *site) {
		claims := s.files("x", "y")
		before := s.tree("")
		withoutSpareFiles(t)

		var asked [][]int
		_, err := s.Delete(t.Context(), claims, func(ctx context.Context, indexes []int) ([]*Fault, error) {
			if asked == nil {
				asked = append(asked, indexes)
				return nil, syscall.ETIMEDOUT
			}
			return noWitness(ctx, indexes)
		}, Options{})
		if !errors.Is(err, syscall.ETIMEDOUT) {
			t.Errorf("got %v", err)
		}
		sameTree(t, "the disk", s.tree(""), before)
	})

	onDisk(t, "descriptors are given back", func(t *testing.T, s *site) {
		claims := s.files("x", "y")
		withoutSpareFiles(t)
		keptFiles.Release(2)

		s.deletes(t, claims, says(nil, errBusy), deleted, Failed)
		if !keptFiles.TryAcquire(2) {
			t.Fatal("some were not")
		}
	})
}

func TestChangedCopyStays(t *testing.T) {
	for name, c := range map[string]struct {
		change func(s *site, name string)
		// inTrash is the code if the change comes while the copy is in the trash.
		inTrash Code
	}{
		"content, with the old mtime": {func(s *site, name string) { overwrite(s, name, "new") }, Busy},
		"mode":                        {func(s *site, name string) { s.chmod(name, 0o600) }, Changed},
		"xattr":                       {func(s *site, name string) { s.setXattr(name, "user.k") }, Changed},
		"link count":                  {func(s *site, name string) { s.link(name, "elsewhere") }, Changed},
		"owner": {func(s *site, name string) {
			s.edit(name, vfs.Inspect, func(f vfs.File) { check(f.Chown(1, 2)) })
		}, Changed},
		"mtime": {func(s *site, name string) {
			s.edit(name, vfs.Inspect, func(f vfs.File) { check(f.SetTimes(longAgo, longAgo.Add(1))) })
		}, Changed},
	} {
		for fs, traits := range map[string]vfs.Traits{"local": vfs.Local(), "careful": careful} {
			onDisk(t, name+"/"+fs+"/before", func(t *testing.T, s *site) {
				s.has(traits)
				claims := s.files("x")
				c.change(s, "x")

				// Only the xattrs are left to the check in the trash.
				s.keeps(t, claims, meanwhile(func() {
					if name != "xattr" {
						t.Error("its name was taken away")
					}
				}), Changed)
			})

			onDisk(t, name+"/"+fs+"/in the trash", func(t *testing.T, s *site) {
				s.has(traits)
				s.deletes(t, s.files("x"), meanwhile(func() { c.change(s, s.inTrash()) }), c.inTrash)
				s.stat("x")
			})
		}
	}

	onDisk(t, "a ctime that is not kept proves nothing", func(t *testing.T, s *site) {
		s.has(noChangeTimes).info = func(_ string, info *vfs.Info) { info.Ctime = longAgo }
		claims := s.files("x")
		overwrite(s, "x", "new")
		s.keeps(t, claims, noWitness, Changed)
	})

	onDisk(t, "a symlink is always read", func(t *testing.T, s *site) {
		s.odd().info = func(path string, info *vfs.Info) {
			if info.IsSymlink() {
				info.Inode = 99 // the number is used again
			}
		}
		s.symlink("x", "old")
		claim := s.claim("x")
		s.unlink("x")
		s.symlink("x", "new")
		s.keeps(t, []Claim{claim}, noWitness, Changed)
	})

	onDisk(t, "an unread copy must be untouched", func(t *testing.T, s *site) {
		// The digest of an empty file is that of a proof without one.
		s.put("x", nil)
		s.put("y", nil)
		claims := []Claim{s.claim("x"), s.claim("y")}
		claims[0].Proof.Hashed = false
		claims[1].Proof.Hashed = false
		s.touch("x")
		s.deletes(t, claims, noWitness, Changed, deleted)
	})

	onDisk(t, "an equal file in its place", func(t *testing.T, s *site) {
		claims := s.files("x")
		s.unlink("x")
		s.put("x", []byte("old"))
		s.keeps(t, claims, noWitness, Changed)
	})

	onDisk(t, "a new inode number is no change where numbers are not stable", func(t *testing.T, s *site) {
		s.has(careful).info = func(path string, info *vfs.Info) {
			if strings.HasSuffix(path, trashEnd) {
				info.Inode += 1000
			}
		}
		s.deletes(t, s.files("x"), noWitness, deleted)
	})
}

func TestDeleteOfHardLinks(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*site)
		begun  bool
		want   Code
	}{
		"all go":                            {func(*site) {}, false, deleted},
		"one was added":                     {func(s *site) { s.link("x", "z") }, false, Changed},
		"one was removed":                   {func(s *site) { s.unlink("y") }, false, Changed},
		"one was renamed":                   {func(s *site) { s.link("y", "z"); s.unlink("y") }, true, Changed},
		"one was replaced":                  {func(s *site) { s.unlink("y"); s.put("y", []byte("new")) }, false, Changed},
		"all were removed":                  {func(s *site) { s.unlink("x"); s.unlink("y") }, false, Gone},
		"an earlier attempt took the first": {func(s *site) { s.unlink("x") }, true, deleted},
		"an earlier attempt took all":       {func(s *site) { s.unlink("x"); s.unlink("y") }, true, deleted},
	} {
		for fs, traits := range map[string]vfs.Traits{"local": vfs.Local(), "incoherent": incoherent} {
			onDisk(t, name+"/"+fs, func(t *testing.T, s *site) {
				s.has(traits)
				s.put("x", []byte("old"))
				s.link("x", "y")
				claim := s.claim("x", "y")
				claim.Begun = c.begun
				c.change(s)

				if c.want != deleted {
					s.keeps(t, []Claim{claim}, noWitness, c.want)
					return
				}
				s.deletes(t, []Claim{claim}, noWitness, deleted)
				sameTree(t, "the disk", s.tree(""), nil)
			})
		}
	}
}

func TestDeleteOfWhatIsGone(t *testing.T) {
	onDisk(t, "only an earlier attempt explains it", func(t *testing.T, s *site) {
		claims := s.files("x", "y")
		s.unlink("x")
		s.unlink("y")
		claims[1].Begun = true

		s.deletes(t, claims, noWitness, Gone, deleted)
		wantCodes(t, must(s.Remove(t.Context(), claims, Options{})), deleted, deleted)
	})

	onDisk(t, "an earlier attempt excuses no change", func(t *testing.T, s *site) {
		claims := s.files("x")
		claims[0].Begun = true
		s.unlink("x")
		s.symlink("x", "elsewhere")
		s.keeps(t, claims, noWitness, Changed)
	})

	onDisk(t, "at the last moment", func(t *testing.T, s *site) {
		claims := s.files("x")
		onCall(s, "Take", func() { s.unlink("x") })
		s.deletes(t, claims, noWitness, Gone)
	})

	onDisk(t, "under another spelling", func(t *testing.T, s *site) {
		s.FS = storagetest.NewMemory(quirks{FoldCase: true})
		claims := s.files("x")
		claims[0].Names = []string{"X"}
		s.keeps(t, claims, noWitness, Gone)
	})
}

func TestDeleteOfDirectories(t *testing.T) {
	for name, c := range map[string]struct {
		change  func(*site)
		witness *Fault
		want    Code
		stays   bool
	}{
		"an empty one goes":          {func(*site) {}, nil, deleted, false},
		"a missing one is no fault":  {func(s *site) { s.rmdir("d") }, nil, deleted, false},
		"a filled one stays":         {func(s *site) { s.put("d/x", nil) }, nil, deleted, true},
		"a filled one is not remade": {func(s *site) { s.put("d/x", nil) }, errGone, Aliased, true},
		"it comes back as it was":    {func(*site) {}, errGone, Aliased, true},
		"one with a new xattr stays": {func(s *site) { s.setXattr("d", "user.l") }, nil, Changed, true},
		"a file in its place stays":  {func(s *site) { s.rmdir("d"); s.put("d", nil) }, nil, Changed, true},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.mkdir("d")
			s.setXattr("d", "user.k")
			claim := s.claim("d")
			c.change(s)

			var want map[string]string
			if c.stays {
				want = s.tree("")
			}
			s.deletes(t, []Claim{claim}, says(c.witness), c.want)
			sameTree(t, "the disk", s.tree(""), want)
		})
	}

	onDisk(t, "one that stayed keeps a mode that it gets meanwhile", func(t *testing.T, s *site) {
		s.mkdir("d")
		claim := s.claim("d")
		s.put("d/x", nil)

		faults := s.deletes(t, []Claim{claim}, func(context.Context, []int) ([]*Fault, error) {
			s.chmod("d", 0o711)
			return []*Fault{errBusy}, nil
		}, Failed)
		if mode := s.stat("d").Mode & permissions; mode != 0o711 {
			t.Errorf("its mode is %o, after %v", mode, faults)
		}
	})

	onDisk(t, "a removed one is not looked at again", func(t *testing.T, s *site) {
		s.mkdir("d")
		s.deletes(t, []Claim{s.claim("d")}, meanwhile(func() {
			failCalls(s, 1, map[string]error{"Xattrs": syscall.ESTALE})
		}), deleted)
	})

	// POSIX lets rmdir say EEXIST of a directory with entries.
	for _, answer := range []error{syscall.ENOENT, syscall.EEXIST} {
		onDisk(t, "rmdir says "+answer.Error(), func(t *testing.T, s *site) {
			s.mkdir("d")
			claim := s.claim("d")
			failCalls(s, 1, map[string]error{"Rmdir": answer})
			s.deletes(t, []Claim{claim}, noWitness, deleted)
		})
	}
}

func TestDeleteRefusesBadCalls(t *testing.T) {
	cancelled, cancel := context.WithCancel(context.Background())
	cancel()

	for name, c := range map[string]struct {
		ctx    context.Context
		second Item
		want   error
	}{
		"no name":      {context.Background(), Item{}, errMalformed},
		"unknown kind": {context.Background(), Item{Names: []string{"y"}, Kind: Special + 1}, errMalformed},
		"cancelled":    {cancelled, Item{Names: []string{"y"}}, context.Canceled},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			claims := append(s.files("x"), Claim{Item: c.second})
			for call, err := range s.everyCall(c.ctx, claims) {
				if !errors.Is(err, c.want) {
					t.Errorf("%s: got %v, want %v", call, err, c.want)
				}
			}
			s.stat("x")
		})
	}

	for name, unplug := range map[string]func(*site){
		"no marker": func(s *site) { s.unlink(homeName + "/" + markerName) },
		"no path":   func(s *site) { s.odd().before = failing("OpenRoot", "", syscall.ENOENT) },
		"another directory": func(s *site) {
			s.odd().info = func(_ string, info *vfs.Info) { info.Inode++ }
		},
		"another mount": func(s *site) {
			s.odd().info = func(_ string, info *vfs.Info) { info.Mount++ }
		},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.odd()
			claims := s.files("x")
			unplug(s)

			for call, err := range s.everyCall(t.Context(), claims) {
				if !errors.Is(err, ErrOffline) {
					t.Errorf("%s: got %v", call, err)
				}
			}
			if s.content("x") != "old" {
				t.Error("the file is gone")
			}
		})
	}

	onDisk(t, "bad names", func(t *testing.T, s *site) {
		s.has(careful)
		check(s.open())
		s.homeInfo.Load().Inode = 0 // a server may have given the folder a new number
		for _, name := range []string{"../x", "a/./b", homeName + "/none", strings.Repeat("a/", maxName) + "b"} {
			s.deletes(t, []Claim{{Item: Item{Names: []string{name}}, Begun: true}}, noWitness, Refused)
		}
	})
}

// everyCall makes each call of a delete, and returns their errors.
func (s *site) everyCall(ctx context.Context, claims []Claim) map[string]error {
	var items []Item
	for _, claim := range claims {
		items = append(items, claim.Item)
	}

	errs := map[string]error{}
	_, errs["Prove"] = s.Prove(ctx, items, true, Options{})
	_, errs["Examine"] = s.Examine(ctx, items)
	_, errs["Vouch"] = s.Vouch(ctx, claims, Options{})
	_, errs["Witness"] = s.Witness(ctx, claims)
	_, errs["Delete"] = s.Delete(ctx, claims, noWitness, Options{})
	_, errs["SetAside"] = s.SetAside(ctx, claims, Options{})
	return errs
}

func TestDeleteStaysOnItsDisk(t *testing.T) {
	for name, c := range map[string]struct {
		path   string
		change func(*site, *vfs.Info)
		want   Code
	}{
		"a mounted file":      {"d/x", func(_ *site, i *vfs.Info) { i.Mount++ }, Refused},
		"a mounted directory": {"d", func(_ *site, i *vfs.Info) { i.Mount++ }, Refused},
		"a subvolume":         {"d", func(_ *site, i *vfs.Info) { i.Device++ }, Refused},
		"Drover's own folder": {"d", func(s *site, i *vfs.Info) { i.Inode = s.homeInfo.Load().Inode }, Refused},
		"a file of a layer":   {"d/x", func(_ *site, i *vfs.Info) { i.Device++ }, deleted},
		"no mount ID":         {"d/x", func(_ *site, i *vfs.Info) { i.Mount = 0 }, deleted},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			changed := false
			s.odd().info = func(path string, info *vfs.Info) {
				info.Mount = 7
				if changed && path == c.path {
					c.change(s, info)
				}
			}
			claims := s.files("d/x")
			changed = true
			s.deletes(t, claims, noWitness, c.want)
		})
	}

	for _, answer := range []error{syscall.ENOTDIR, syscall.ELOOP} {
		onDisk(t, "a directory that says "+answer.Error(), func(t *testing.T, s *site) {
			odd := s.odd()
			claims := s.files("d/x")
			odd.before = failing("Open", "d", answer)
			s.deletes(t, claims, noWitness, Conflict)
		})
	}
}

func TestDeleteAndWriters(t *testing.T) {
	for name, c := range map[string]struct {
		traits       vfs.Traits
		call         string
		answer       error
		want, waived Code
	}{
		"a writer":                     {vfs.Local(), "Lease", syscall.EAGAIN, Busy, Busy},
		"a writer through the pool":    {vfs.Traits{Pool: true}, "Lease", syscall.EAGAIN, Busy, Busy},
		"a server with no lease":       {vfs.Traits{}, "Lease", syscall.EAGAIN, Refused, deleted},
		"a lease that sees no writers": {vfs.Traits{}, "Lease", nil, Refused, deleted},
		"another user's file":          {vfs.Local(), "Lease", syscall.EACCES, Refused, deleted},
		"another's lease":              {vfs.Local(), "Open", syscall.EWOULDBLOCK, Busy, Busy},
		"a socket in its place":        {vfs.Local(), "Open", syscall.ENXIO, Changed, Changed},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			odd := s.has(c.traits)
			claims := s.files("x")
			odd.before = failing(c.call, "x", c.answer)

			wantCodes(t, must(s.Delete(t.Context(), claims, noWitness, Options{Waive: WaiveHidden})), c.want)
			wantCodes(t, must(s.Delete(t.Context(), claims, noWitness, Options{Waive: WaiveHidden | WaiveWriters})), c.waived)
		})
	}

	// A lease has to last until the unlink, but a server would keep an open file under a hidden name.
	for _, seesWriters := range []bool{true, false} {
		onDisk(t, fmt.Sprint("open at the unlink is ", seesWriters), func(t *testing.T, s *site) {
			odd := s.has(localBut(func(t *vfs.Traits) { t.SeesWriters = seesWriters }))
			claims := s.files("x")

			open := true
			odd.before = func(call, path string) error {
				if call == "Close" && path == "x" {
					open = false
				}
				if call == "Unlink" && open != seesWriters {
					t.Errorf("open is %v", open)
				}
				return nil
			}
			wantCodes(t, must(s.Delete(t.Context(), claims, noWitness, Options{Waive: WaiveWriters})), deleted)
		})
	}
}

func TestDeleteFromReadOnlyDirectory(t *testing.T) {
	for name, c := range map[string]struct {
		mode   uint32
		answer error
		want   Code
	}{
		"it is opened for a moment": {0o555, syscall.EACCES, deleted},
		"setgid could be lost":      {0o2555, syscall.EACCES, Failed},
		"its mode is not the cause": {0o555, syscall.EIO, Failed},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			odd := s.odd()
			claims := s.files("d/x")
			s.chmod("d", c.mode)
			odd.before = func(call, _ string) error {
				if call == "Take" && s.stat("d").Mode&0o200 == 0 {
					return c.answer
				}
				return nil
			}

			s.deletes(t, claims, noWitness, c.want)
			if mode := s.stat("d").Mode & permissions; mode != c.mode {
				t.Errorf("the directory is left with mode %o", mode)
			}
		})
	}

	for _, call := range []string{"Stat", "Chmod"} {
		onDisk(t, "it is left alone after a failed "+call, func(t *testing.T, s *site) {
			odd := s.odd()
			claims := s.files("d/x")
			s.chmod("d", 0o555)
			odd.before = func(made, _ string) error {
				if made != "Take" {
					return nil
				}
				odd.before = nil
				failCalls(s, 1, map[string]error{call: syscall.EIO})
				return syscall.EACCES
			}

			s.deletes(t, claims, noWitness, Failed)
			if mode := s.stat("d").Mode & permissions; mode != 0o555 {
				t.Errorf("the directory is left with mode %o", mode)
			}
		})
	}
}

// inPool makes the disk a pool, and returns its two branches.
func (s *site) inPool() (first, second *site) {
	first = &site{Config: Config{FS: s.FS}}
	second = &site{Config: Config{FS: storagetest.NewMemory(quirks{})}}
	s.FS = storagetest.NewPool(first.memory(), second.memory())
	return first, second
}

func TestDeleteFromPool(t *testing.T) {
	deletes := func(t *testing.T, s *site, claim Claim, waive Waiver, want Code) {
		t.Helper()
		wantCodes(t, must(s.Delete(t.Context(), []Claim{claim}, noWitness, Options{Waive: WaiveWriters | waive})), want)
	}

	onDisk(t, "on any branch, for good", func(t *testing.T, s *site) {
		_, second := s.inPool()
		second.put("d/x", []byte("old"))
		deletes(t, s, s.claim("d/x"), 0, deleted)

		second.memory().Crash(nil)
		sameTree(t, "the branch", filesOf(second.tree("")), nil)
	})

	onDisk(t, "aside on any branch", func(t *testing.T, s *site) {
		_, second := s.inPool()
		second.put("d/x", []byte("old"))
		claim := s.claim("d/x")
		wantCodes(t, must(s.SetAside(t.Context(), []Claim{claim}, Options{Waive: WaiveWriters})), deleted)

		if kept := filesOf(second.tree(homeName + "/aside/")); len(kept) != 1 {
			t.Errorf("set aside: %v", kept)
		}
	})

	onDisk(t, "a hidden file keeps both", func(t *testing.T, s *site) {
		first, second := s.inPool()
		first.put("x", []byte("shown"))
		second.put("x", []byte("hidden"))
		deletes(t, s, s.claim("x"), WaiveHidden, Refused)

		if first.content("x") != "shown" || second.content("x") != "hidden" {
			t.Error("a file was lost")
		}
	})

	onDisk(t, "a silent pool needs the waiver", func(t *testing.T, s *site) {
		s.inPool()
		s.odd().before = failing("Branches", "x", syscall.ENOTSUP)
		claim := s.files("x")[0]
		deletes(t, s, claim, 0, Refused)
		deletes(t, s, claim, WaiveHidden, deleted)
	})

	onDisk(t, "a name that no branch has", func(t *testing.T, s *site) {
		s.inPool()
		s.odd().before = failing("Branches", "x", syscall.ENOENT)
		deletes(t, s, s.files("x")[0], 0, Gone)
	})

	onDisk(t, "a writer on a branch", func(t *testing.T, s *site) {
		_, second := s.inPool()
		second.put("x", []byte("old"))
		claim := s.claim("x")
		second.edit("x", vfs.Update, func(vfs.File) { deletes(t, s, claim, 0, Busy) })
	})

	for name, c := range map[string]struct {
		change func(*vfs.Volume)
		made   bool
	}{
		"a branch gets a trash":       {func(*vfs.Volume) {}, true},
		"a read-only branch does not": {func(v *vfs.Volume) { v.Backing[1].Writable = false }, false},
		"a layer does not":            {func(v *vfs.Volume) { v.Pool = false }, false},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			_, second := s.inPool()
			s.odd().volume = func(v *vfs.Volume) {
				if v.Pool {
					c.change(v)
				}
			}
			check(s.open())

			if made := len(second.tree(homeName)) > 0; made != c.made {
				t.Errorf("made is %v", made)
			}
		})
	}

	onDisk(t, "a branch that cannot be synced fails the delete", func(t *testing.T, s *site) {
		_, second := s.inPool()
		claims := s.files("x")
		failCalls(second, 1, map[string]error{"SyncAll": syscall.EIO})
		if _, err := s.Delete(t.Context(), claims, noWitness, Options{Waive: WaiveWriters}); !errors.Is(err, syscall.EIO) {
			t.Errorf("got %v", err)
		}
	})

	onDisk(t, "a node is never opened on a branch", func(t *testing.T, s *site) {
		s.inPool()
		s.at("fifo", func(dir vfs.File, base string) { check(dir.Mknod(base, syscall.S_IFIFO|0o600, 0)) })
		s.odd().before = func(call, path string) error {
			if call == "Open" && path == "fifo" {
				t.Error("it was opened")
			}
			return nil
		}
		deletes(t, s, s.claim("fifo"), 0, deleted)
	})

	onDisk(t, "nothing is left open", func(t *testing.T, s *site) {
		s.inPool()
		open := 0
		s.odd().after = func(call, _ string) error {
			open += map[string]int{"OpenRoot": 1, "Open": 1, "Inspect": 1, "Close": -1}[call]
			return nil
		}

		deletes(t, s, s.files("d/x")[0], 0, deleted)
		s.Close()
		if open != 0 {
			t.Errorf("%d files are open", open)
		}
	})

	onDisk(t, "a branch out of sight is done without", func(t *testing.T, s *site) {
		_, second := s.inPool()
		failCalls(second, 1, map[string]error{"Volume": syscall.EACCES})
		deletes(t, s, s.files("x")[0], 0, deleted)
	})
}

// Where inode numbers do not last, the check in the trash sees only the size, mode, owner and mtime.
func TestReplacedLinkStaysThoughItLooksTheSame(t *testing.T) {
	onDisk(t, "careful", func(t *testing.T, s *site) {
		s.has(careful)
		s.put("x", []byte("old"))
		s.link("x", "y")
		claim := s.claim("x", "y")

		s.unlink("y")
		s.put("y", []byte("new"))
		s.keeps(t, []Claim{claim}, noWitness, Changed)
	})
}

func TestFailedLookDoesNotExcuseAnotherSpelling(t *testing.T) {
	onDisk(t, "in a directory that folds case", func(t *testing.T, s *site) {
		s.FS = storagetest.NewMemory(quirks{FoldCase: true})
		odd := s.odd()
		odd.foldsCase = true
		odd.before = failing("Lstat", strings.ToUpper(homeName), syscall.ENOENT)
		claims := s.files("d/x")
		claims[0].Names = []string{"d/X"}

		odd.before = func(call, path string) error {
			if call != "Open" || path != "d" {
				return nil
			}
			odd.before = nil
			return syscall.EIO
		}
		s.deletes(t, claims, noWitness, Gone)
		s.stat("d/x")
	})
}

func TestDeleteIsDurable(t *testing.T) {
	for name, c := range map[string]struct {
		batchSync   bool
		directories int
		syncAll     int
	}{
		"few directories":          {true, 1, 0},
		"many directories":         {true, fewSyncs, 1},
		"many, with no whole sync": {false, fewSyncs, 0},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.FS = storagetest.NewMemory(quirks{BatchSync: c.batchSync})
			var claims []Claim
			for i := range c.directories {
				claims = append(claims, s.files(fmt.Sprintf("d%d/x", i))...)
			}

			calls := failCalls(s, 0, nil)
			s.deletes(t, claims, noWitness, make([]Code, len(claims))...)
			if calls["SyncAll"] != c.syncAll {
				t.Errorf("the calls are %v", calls)
			}

			s.memory().Crash(nil)
			check(s.open())
			sameTree(t, "the disk", filesOf(s.tree("")), nil)
		})
	}
}
