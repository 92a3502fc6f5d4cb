package storage

import (
	"bytes"
	"context"
	"errors"
	"os"
	"runtime"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/drover/drover/storage/internal/vfs"
	"github.com/drover/drover/storage/storagetest"
)

// realRig puts the disks in temporary folders. DROVER_TEST_SOURCE and
// DROVER_TEST_DESTINATION choose the filesystems for those.
func realRig(t *testing.T) *rig {
	if runtime.GOOS != "linux" {
		t.Skip("disks are managed only on Linux")
	}
	make := func(variable string) *site {
		path := must(os.MkdirTemp(os.Getenv(variable), "drover-test-"))
		s := &site{Config: Config{Path: path, FS: vfs.OS{}}}
		t.Cleanup(func() {
			if s.Disk != nil {
				s.Close()
			}
			check(os.RemoveAll(path))
		})
		return s
	}
	return &rig{a: make("DROVER_TEST_SOURCE"), b: make("DROVER_TEST_DESTINATION")}
}

// TestContract holds both filesystems to the same behaviour.
func TestContract(t *testing.T) {
	for name, test := range contract {
		t.Run(name+"/memory", func(t *testing.T) { inMemory(t, storagetest.Quirks{}, storagetest.Quirks{}, test) })
		t.Run(name+"/real", func(t *testing.T) {
			t.Parallel()
			test(t, realRig(t))
		})
	}
}

// movesWhole moves everything, and requires b to end as a began.
func movesWhole(t *testing.T, r *rig) {
	t.Helper()
	before := r.a.tree("")
	r.move(t, nil)
	sameTree(t, "b", r.b.tree(""), before)
	sameTree(t, "a", r.a.tree(""), nil)
	if left := filesOf(r.b.tree(homeName + "/")); len(left) != 1 {
		t.Fatalf("b keeps more than its marker: %v", left)
	}
}

// staysPut moves everything, and requires these faults and that both disks keep what they had under those names.
func staysPut(t *testing.T, r *rig, want map[string]Code) {
	t.Helper()
	onA, onB := r.a.tree(""), r.b.tree("")
	r.a.put("free", []byte("to go"))
	r.move(t, want)
	nowA, nowB := r.a.tree(""), r.b.tree("")
	for name := range want {
		if nowA[name] != onA[name] || nowB[name] != onB[name] {
			t.Errorf("%q was touched", name)
		}
	}
	if nowA["free"] != "" || nowB["free"] == "" {
		t.Error("one item's fault stopped another")
	}
}

func overwrite(s *site, name string, data string) {
	s.edit(name, vfs.Update, func(f vfs.File) { check(f.WriteAt([]byte(data), 0)) })
	s.age(name)
}

var contract = map[string]func(*testing.T, *rig){
	"everything arrives identical": func(t *testing.T, r *rig) {
		plant(r.a, os.Getuid() == 0 || r.a.Path == "")
		r.options.VerifyMedia = true
		movesWhole(t, r)
		if one, two := r.b.stat("one/two/deep"), r.b.stat("other/link"); !one.Same(&two) {
			t.Error("hard links were split")
		}
	},
	"names are bytes": func(t *testing.T, r *rig) {
		deep := strings.Repeat(strings.Repeat("d", 200)+"/", 25) + "f"
		for _, name := range []string{"x\xfe", "x\xff", "a\nb", "c\r", " lead", "trail ", "-rf", "[x]*", "a", "A", "\u00e9", "e\u0301", "sub/.drover/disk", strings.Repeat("n", 255), deep} {
			r.a.put(name, []byte(name))
		}
		movesWhole(t, r)
	},
	"holes stay holes and zeros stay data": func(t *testing.T, r *rig) {
		const size = 4 << 20
		shapes := map[string][]int64{"all": nil, "leading": {size - 4096}, "trailing": {0}, "islands": {1 << 20, 3 << 20}}
		for name, offsets := range shapes {
			r.a.edit(name, vfs.Create, func(f vfs.File) {
				check(f.Truncate(size))
				for _, offset := range offsets {
					check(f.WriteAt(noise(1, 4096), offset))
				}
			})
			r.a.age(name)
		}
		r.a.put("zeros", make([]byte, 1<<20))
		movesWhole(t, r)
		for name := range shapes {
			if got := r.b.stat(name).Allocated; got > 256<<10 {
				t.Errorf("%s takes %d bytes", name, got)
			}
		}
		if got := r.b.stat("zeros").Allocated; got < 1<<20 {
			t.Errorf("written zeros take %d bytes", got)
		}
	},
	"a taken name is a conflict": func(t *testing.T, r *rig) {
		for _, name := range []string{"file", "dir", "dangling", "door/file"} {
			r.a.put(name, []byte("mine"))
		}
		r.a.put("large", noise(1, 3*digestBlock))
		r.b.put("large", noise(2, 3*digestBlock))
		r.b.put("file", []byte("ours"))
		r.b.put("dir/inside", nil)
		r.b.at("dangling", func(dir vfs.File, base string) { check(dir.Symlink("nowhere", base)) })
		r.b.at("door", func(dir vfs.File, base string) { check(dir.Symlink("dir", base)) })
		staysPut(t, r, map[string]Code{"file": Conflict, "dir": Conflict, "dangling": Conflict, "door/file": Conflict, "large": Conflict})
	},
	"a name taken during the copy is not replaced": func(t *testing.T, r *rig) {
		r.a.put("x", []byte("mine"))
		r.afterSend(func() { r.b.put("x", []byte("ours")) })
		r.move(t, map[string]Code{"x": Failed})
		r.finish(t, map[string]Code{"x": Conflict})
	},
	"equal content is already there": func(t *testing.T, r *rig) {
		for _, s := range []*site{r.a, r.b} {
			s.put("small", []byte("same"))
			s.put("large", noise(1, 3*digestBlock))
		}
		r.a.link("small", "second")
		inode := r.b.stat("small").Inode
		r.move(t, nil)
		if r.b.stat("small").Inode != inode || r.b.stat("second").Inode != inode || !r.arrived["large"].Existed {
			t.Error("the existing copies were not kept")
		}
		sameTree(t, "a", r.a.tree(""), nil)
	},
	"an open writer keeps its file": func(t *testing.T, r *rig) {
		r.a.put("log", []byte("one"))
		r.a.edit("log", vfs.Update, func(vfs.File) { staysPut(t, r, map[string]Code{"log": Busy}) })
	},
	"a writer that comes after the copy keeps its file": func(t *testing.T, r *rig) {
		r.a.put("log", []byte("one"))
		r.plan()
		check(r.copyAll(t.Context(), faults{}))
		r.a.edit("log", vfs.Update, func(vfs.File) { r.finish(t, map[string]Code{"log": Busy}) })
		r.a.stat("log")
	},
	"a fresh file is waited for": func(t *testing.T, r *rig) {
		r.a.edit("fresh", vfs.Create, func(f vfs.File) { check(f.WriteAt([]byte("new"), 0)) })
		movesWhole(t, r)
	},
	"a change before the rename keeps the source": func(t *testing.T, r *rig) {
		r.a.put("x", []byte("old"))
		r.afterSend(func() { overwrite(r.a, "x", "new") })
		r.move(t, map[string]Code{"x": Changed})
		sameTree(t, "b", r.b.tree(""), nil)
	},
	"a change between ranges keeps the source": func(t *testing.T, r *rig) {
		r.a.put("large", noise(1, 3*digestBlock))
		r.afterSend(func() { overwrite(r.a, "large", "new") })
		r.move(t, map[string]Code{"large": Changed})
		sameTree(t, "b", r.b.tree(""), nil)
	},
	"a change with the old mtime keeps the source": func(t *testing.T, r *rig) {
		r.a.put("x", []byte("old"))
		r.plan()
		check(r.copyAll(t.Context(), faults{}))
		overwrite(r.a, "x", "new")
		changed := r.a.tree("")
		r.finish(t, map[string]Code{"x": Changed})
		sameTree(t, "a", r.a.tree(""), changed)

		stale := Claim{Item: Item{Names: []string{"x"}}, Proof: r.arrived["x"].Source}
		stale.Proof.Version = r.arrived["x"].Copy
		if fault := must(r.b.SetAside(t.Context(), []Claim{stale}, r.options))[0]; fault != nil {
			t.Fatal(fault)
		}
		sameTree(t, "b", r.b.tree(""), nil)
		if kept := filesOf(r.b.tree(homeName + "/aside/")); len(kept) != 1 {
			t.Errorf("set aside: %v", kept)
		}
	},
	"a changed or missing survivor stops the delete": func(t *testing.T, r *rig) {
		r.a.put("changed", []byte("old"))
		r.a.put("missing", []byte("old"))
		r.plan()
		check(r.copyAll(t.Context(), faults{}))
		r.b.edit("changed", vfs.Update, func(f vfs.File) { check(f.WriteAt([]byte("new"), 0)) })
		r.b.at("missing", func(dir vfs.File, base string) { check(dir.Unlink(base)) })
		before := r.a.tree("")
		r.finish(t, map[string]Code{"changed": Changed, "missing": Gone})
		sameTree(t, "a", r.a.tree(""), before)
	},
	"the copy of a vanished source is kept": func(t *testing.T, r *rig) {
		r.a.put("d/x", []byte("last copy"))
		want := r.a.tree("")["d/x"]
		r.afterSend(func() { r.a.at("d/x", func(dir vfs.File, base string) { check(dir.Unlink(base)) }) })
		r.move(t, map[string]Code{"d/x": Gone})
		for name, got := range filesOf(r.b.tree(homeName + "/aside/")) {
			if strings.HasSuffix(name, "/d/x") && got == want {
				return
			}
		}
		t.Error("no copy was kept")
	},
	"a file swapped for a FIFO does not hang": func(t *testing.T, r *rig) {
		r.a.put("x", nil)
		r.plan()
		r.a.at("x", func(dir vfs.File, base string) {
			check(errors.Join(dir.Unlink(base), dir.Mknod(base, syscall.S_IFIFO|0o600, 0)))
		})
		r.finish(t, map[string]Code{"x": Changed})
	},
	"a socket stays": func(t *testing.T, r *rig) {
		r.a.at("sock", func(dir vfs.File, base string) { check(dir.Mknod(base, syscall.S_IFSOCK|0o600, 0)) })
		r.a.age("sock")
		staysPut(t, r, map[string]Code{"sock": Refused})
	},
	"damaged staging is found": func(t *testing.T, r *rig) {
		r.a.put("large", noise(1, 3*digestBlock))
		r.plan()
		check(r.copyRange(t.Context(), r.pieces[1][0], faults{}))
		overwrite(r.b, homeName+"/partial/"+partialFile("large"), "junk")
		r.finish(t, map[string]Code{"large": Lost})
		movesWhole(t, r)
	},
	"staged ranges are not sent again": func(t *testing.T, r *rig) {
		r.a.put("large", noise(1, 4*digestBlock))
		r.plan()
		check(r.copyRange(t.Context(), r.pieces[1][0], faults{}))
		r.b.Close()
		r.b.Disk = nil
		var sent bytes.Buffer
		r.between = func(s Source) Source { return tap{s, &sent} }
		movesWhole(t, r)
		if sent.Len() != digestBlock {
			t.Errorf("%d bytes were sent, want only the second range", sent.Len())
		}
	},
	"no name leaves the disk": func(t *testing.T, r *rig) {
		r.plan()
		for _, name := range []string{"../x", "/x", "", "a//b", ".", ".drover/disk", "a/../../x", "nul\x00"} {
			pieces := []Piece{{Item: Item{Names: []string{name}}}}
			arrivals := must(r.b.Receive(t.Context(), pieces, r.source(pieces), r.options))
			removed := must(r.a.Remove(t.Context(), []Claim{{Item: pieces[0].Item}}, r.options))
			if arrivals[0].Fault == nil || arrivals[0].Fault.Code != Refused || removed[0] == nil || removed[0].Code != Refused {
				t.Errorf("%q: %v, %v", name, arrivals[0].Fault, removed[0])
			}
		}
	},
	"a disk has one user and keeps its identity": func(t *testing.T, r *rig) {
		r.plan()
		second := site{Config: r.a.Config}
		if err := second.open(); err == nil || second.ID() != r.a.ID() || r.a.ID() == r.b.ID() {
			t.Errorf("second claim: %v, with ID %q", err, second.ID())
		}
		second.Close()
		r.a.at(homeName+"/"+markerName, func(dir vfs.File, base string) { check(dir.Unlink(base)) })
		if err := r.a.Scan(t.Context(), nil, nil); !errors.Is(err, ErrOffline) {
			t.Errorf("scan without a marker: %v", err)
		}
	},
	"a newer or copied marker is noticed": func(t *testing.T, r *rig) {
		r.a.put(homeName+"/"+markerName, []byte(`{"format":2,"id":"X"}`))
		if _, err := Open(r.a.Config); err == nil || !strings.Contains(err.Error(), "newer") {
			t.Errorf("newer format: %v", err)
		}
		r.b.put(homeName+"/"+markerName, must(os.ReadFile("testdata/v1/disk")))
		r.b.Disk = must(Open(r.b.Config))
		if r.b.ID() != "4GQ2XKJ7ZV3TBN5HYCWRLM6DPA" || !r.b.Hollow() {
			t.Errorf("version 1 marker: ID %q, hollow %v", r.b.ID(), r.b.Hollow())
		}
	},
	"a scan of some roots finds those and their parents": func(t *testing.T, r *rig) {
		for _, name := range []string{"a/b/c", "a/b/d/e", "a/x", "y"} {
			r.a.put(name, nil)
		}
		r.plan()
		var names []string
		check(r.a.Scan(t.Context(), []string{"a/b", "y/z", "none/z"}, func(e *Entry) error { names = append(names, e.Name); return nil }))
		if slices.Sort(names); !slices.Equal(names, []string{"a", "a/b", "a/b/c", "a/b/d", "a/b/d/e"}) {
			t.Errorf("found %q", names)
		}
	},
}

// tap copies a transfer's data to a buffer.
type tap struct {
	Source
	sent *bytes.Buffer
}

type tapSink struct {
	Sink
	sent *bytes.Buffer
}

func (s tap) Send(ctx context.Context, wants []Want, sink Sink) error {
	return s.Source.Send(ctx, wants, tapSink{sink, s.sent})
}

func (s tapSink) Data(offset int64, p []byte) error {
	s.sent.Write(p)
	return s.Sink.Data(offset, p)
}
