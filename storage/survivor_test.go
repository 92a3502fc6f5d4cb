package storage

import (
	"context"
	"errors"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/drover/drover/storage/internal/vfs"
	"github.com/drover/drover/storage/storagetest"
)

// sound stands for no fault among the codes that a test wants.
const sound Code = 0

// looks requires these codes of Vouch and of Witness.
func (s *site) looks(t *testing.T, claim Claim, vouch, witness Code) {
	t.Helper()
	claims := []Claim{claim}
	wantCodes(t, must(s.Witness(t.Context(), claims)), witness)
	wantCodes(t, must(s.Confirm(t.Context(), claims, Options{})), vouch)

	vouched := must(s.Vouch(t.Context(), claims, Options{}))[0]
	wantCodes(t, []*Fault{vouched.Fault}, vouch)
	if vouch == sound && witness == Changed {
		claims[0].Proof = vouched.Proof
		wantCodes(t, must(s.Witness(t.Context(), claims)), sound)
	}
}

func TestSurvivor(t *testing.T) {
	for name, c := range map[string]struct {
		change         func(*site, *Claim)
		vouch, witness Code
	}{
		"untouched":          {func(*site, *Claim) {}, sound, sound},
		"only its ctime":     {func(s *site, _ *Claim) { s.touch("d/x") }, sound, Changed},
		"a new mode":         {func(s *site, _ *Claim) { s.chmod("d/x", 0o600) }, sound, Changed},
		"new content":        {func(s *site, _ *Claim) { overwrite(s, "d/x", "new") }, Changed, Changed},
		"a name is gone":     {func(s *site, _ *Claim) { s.unlink("y") }, Changed, Changed},
		"a name is replaced": {func(s *site, _ *Claim) { s.unlink("y"); s.put("y", []byte("old")) }, Changed, Changed},
		"all is gone":        {func(s *site, _ *Claim) { s.unlink("d/x"); s.rmdir("d") }, Gone, Gone},
		"touched and unread": {func(s *site, c *Claim) { s.touch("d/x"); c.Proof.Hashed = false }, Changed, Changed},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.put("d/x", []byte("old"))
			s.link("d/x", "y")
			claim := s.claim("d/x", "y")
			c.change(s, &claim)
			s.looks(t, claim, c.vouch, c.witness)
		})
	}

	onDisk(t, "an untouched one is not read", func(t *testing.T, s *site) {
		claims := s.files("x")
		calls := failCalls(s, 0, nil)
		s.looks(t, claims[0], sound, sound)
		if calls["ReadAt"] != 3 || calls["Lease"] > 0 || calls["List"] > 0 {
			t.Errorf("three looks, each of which reads the marker, made %v", calls)
		}
	})

	onDisk(t, "a directory", func(t *testing.T, s *site) {
		s.mkdir("d")
		claim := s.claim("d")
		claim.Proof = Proof{}
		s.put("d/x", nil)
		s.looks(t, claim, sound, sound)

		s.unlink("d/x")
		s.rmdir("d")
		s.looks(t, claim, Gone, Gone)

		s.put("d", nil)
		s.looks(t, claim, Changed, Changed)
	})
}

func TestSurvivorHoldsTheExactName(t *testing.T) {
	for name, c := range map[string]struct {
		prepare      func(*oddFS)
		held, wanted string
	}{
		"the filesystem folds case": {func(*oddFS) {}, "d/x", "d/X"},
		"in a directory above":      {func(*oddFS) {}, "d/e/x", "D/e/x"},
		"only the directory folds case": {func(odd *oddFS) {
			odd.before = failing("Lstat", strings.ToUpper(homeName), syscall.ENOENT)
			odd.foldsCase = true
		}, "d/x", "d/X"},
		"only accents are folded": {func(odd *oddFS) {
			odd.before = failing("Lstat", strings.ToUpper(homeName), syscall.ENOENT)
			odd.volume = func(v *vfs.Volume) { v.ExactNames = false }
		}, "é", "É"},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.FS = storagetest.NewMemory(quirks{FoldCase: true})
			c.prepare(s.odd())
			claim := s.files(c.held)[0]
			s.looks(t, claim, sound, sound)

			claim.Names = []string{c.wanted}
			s.looks(t, claim, Gone, Gone)

			s.touch(c.held)
			s.looks(t, claim, Gone, Gone)
		})
	}

	for _, call := range []string{"Lstat", "List"} {
		onDisk(t, "a failed "+call+" admits no other spelling", func(t *testing.T, s *site) {
			s.FS = storagetest.NewMemory(quirks{FoldCase: true})
			odd := s.odd()
			s.files("d/x")
			odd.before = failing(call, "d", syscall.EIO)
			wantCodes(t, must(s.Obstacles(t.Context(), []Item{{Names: []string{"d/X"}}}, Options{})), Failed)
		})
	}

	t.Run("a rename to another spelling keeps the source", func(t *testing.T) {
		inMemory(t, quirks{}, quirks{FoldCase: true}, func(t *testing.T, r *rig) {
			r.a.put("x", []byte("old"))
			r.plan()
			check(r.copyAll(t.Context(), faults{}))

			r.b.link("x", "between")
			r.b.unlink("x")
			r.b.link("between", "X")
			r.finish(t, map[string]Code{"x": Gone})
			r.a.stat("x")
		})
	})
}

func TestSurvivorIsSeenPastCaches(t *testing.T) {
	for name, c := range map[string]struct {
		prepare func(*oddFS)
		vouch   Code
	}{
		"the listing lacks it":            {func(o *oddFS) { o.unlisted = "d/x" }, Gone},
		"the listing lacks its directory": {func(o *oddFS) { o.unlisted = "d" }, Gone},
		"the listing is gone":             {func(o *oddFS) { o.before = failing("List", "d", syscall.ENOENT) }, Gone},
		"the listing is stale":            {func(o *oddFS) { o.before = failing("List", "d", syscall.ESTALE) }, Gone},
		"its attributes are stale":        {func(o *oddFS) { o.before = failing("Stat", "d/x", syscall.ESTALE) }, Gone},
		"the server cannot find it":       {func(o *oddFS) { o.before = failing("Open", "d/x", syscall.ENOENT) }, sound},
		"the server has dropped it":       {func(o *oddFS) { o.before = failing("Open", "d/x", syscall.ESTALE) }, sound},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			odd := s.has(incoherent)
			claim := s.files("d/x")[0]
			c.prepare(odd)
			s.looks(t, claim, c.vouch, Gone)
		})
	}

	for call, path := range map[string]string{"List": "d", "Open": "d/x"} {
		onDisk(t, "a failed "+call+" is no sign of an alias", func(t *testing.T, s *site) {
			odd := s.has(incoherent)
			claims := s.files("d/x")
			odd.before = failing(call, path, syscall.EIO)
			wantCodes(t, must(s.Witness(t.Context(), claims)), Failed)
		})
	}

	onDisk(t, "a failed look keeps its reason", func(t *testing.T, s *site) {
		odd := s.has(incoherent)
		claims := s.files("d/x", "d/y")
		odd.unlisted = "d"
		odd.before = failing("Inspect", "d/x", syscall.EIO)
		wantCodes(t, must(s.Witness(t.Context(), claims)), Failed, Gone)
	})

	onDisk(t, "one fresh listing serves a batch", func(t *testing.T, s *site) {
		s.has(incoherent)
		claims := s.files("x", "y", "z")
		calls := failCalls(s, 0, nil)
		wantCodes(t, must(s.Witness(t.Context(), claims)), sound, sound, sound)
		if calls["List"] != 1 || calls["Evict"] != 1 {
			t.Errorf("the calls are %v", calls)
		}
	})

	onDisk(t, "a missing name costs no second listing", func(t *testing.T, s *site) {
		s.has(incoherent).unlisted = "x"
		claims := s.files("x", "y")
		calls := failCalls(s, 0, nil)
		wantCodes(t, must(s.Witness(t.Context(), claims)), Gone, sound)
		if calls["List"] != 1 {
			t.Errorf("the calls are %v", calls)
		}
	})

	onDisk(t, "a symlink is not opened", func(t *testing.T, s *site) {
		s.has(incoherent)
		s.symlink("x", "nowhere")
		s.looks(t, s.claim("x"), sound, sound)
	})
}

func (s *site) prove(name string, hash bool, options Options) Proven {
	if s.Disk == nil {
		check(s.open())
	}
	info := s.stat(name)
	return must(s.Prove(context.Background(), []Item{{Names: []string{name}, Kind: kindOf(&info)}}, hash, options))[0]
}

func TestProveComparesMetadata(t *testing.T) {
	const all = WaiveOwner | WaiveMode | WaiveTimes | WaiveXattrs

	for name, c := range map[string]struct {
		change func(vfs.File) error
		// waiver is the one that hides the change, or 0 if it never shows.
		waiver Waiver
	}{
		"owner":          {func(f vfs.File) error { return f.Chown(1, 0) }, WaiveOwner},
		"group":          {func(f vfs.File) error { return f.Chown(0, 1) }, WaiveOwner},
		"mode":           {func(f vfs.File) error { return f.Chmod(0o600) }, WaiveMode},
		"mtime":          {func(f vfs.File) error { return f.SetTimes(longAgo, longAgo.Add(1)) }, WaiveTimes},
		"xattr":          {func(f vfs.File) error { return f.SetXattr(Xattr{Name: "user.k"}) }, WaiveXattrs},
		"atime":          {func(f vfs.File) error { return f.SetTimes(time.Now(), longAgo) }, 0},
		"a system label": {func(f vfs.File) error { return f.SetXattr(Xattr{Name: "security.selinux"}) }, 0},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.files("x", "y")
			s.edit("y", vfs.Inspect, func(f vfs.File) { check(c.change(f)) })

			equal := func(waive Waiver) bool {
				return s.prove("x", false, Options{Waive: waive}).Meta == s.prove("y", false, Options{Waive: waive}).Meta
			}
			if !equal(c.waiver) {
				t.Error("the copies differ")
			}
			if c.waiver != 0 && equal(all&^c.waiver) {
				t.Error("the copies pass for equal without the waiver")
			}
		})
	}
}

func TestProveDatesACopy(t *testing.T) {
	for name, c := range map[string]struct {
		traits vfs.Traits
		// since is how long after the file's last change the migration began.
		since           time.Duration
		recent, settled bool
	}{
		"older":               {vfs.Local(), time.Minute, false, true},
		"newer":               {vfs.Local(), -time.Minute, true, false},
		"within a tick":       {vfs.Local(), clockTick / 2, false, false},
		"no ctime":            {noChangeTimes, time.Minute, false, false},
		"another host's time": {localBut(func(t *vfs.Traits) { t.LocalClock = false }), time.Minute, false, false},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.has(c.traits)
			s.put("x", nil)
			got := s.prove("x", false, Options{Since: time.Now().Add(c.since)})
			if got.Recent != c.recent || got.Settled != c.settled {
				t.Errorf("recent is %v, and settled is %v", got.Recent, got.Settled)
			}
		})
	}
}

func TestProveReads(t *testing.T) {
	onDisk(t, "a file only if asked", func(t *testing.T, s *site) {
		s.put("x", []byte("old"))
		s.symlink("symlink", "x")
		if s.prove("x", false, Options{}).Proof.Hashed || !s.prove("symlink", false, Options{}).Proof.Hashed {
			t.Error("the file was read, or the symlink was not")
		}
	})

	onDisk(t, "what is durable", func(t *testing.T, s *site) {
		s.files("d/x")
		if _, _, durable := s.memory().Holds("d/x", []byte("old")); !durable {
			t.Error("a power cut would lose the proven copy")
		}
	})

	for name, c := range map[string]struct {
		during func(*site)
		want   Code
	}{
		"not past a writer": {func(s *site) { s.edit("x", vfs.Update, func(vfs.File) {}) }, Busy},
		"not past a change": {func(s *site) { s.touch("x") }, Changed},
		"not past its end": {func(s *site) {
			s.edit("x", vfs.Read, func(f vfs.File) { check(f.Truncate(1)) })
		}, Changed},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			s.put("x", noise(1, chunkSize+1))
			check(s.open())
			onCall(s, "Xattrs", func() { onCall(s, "ReadAt", func() { c.during(s) }) })
			wantCodes(t, []*Fault{s.prove("x", true, Options{}).Fault}, c.want)
		})
	}

	onDisk(t, "no stale part of a file that is cut short", func(t *testing.T, s *site) {
		s.put("x", []byte("old"))
		s.odd().info = func(path string, info *vfs.Info) {
			if path == "x" {
				info.Size++ // a cache has its former size
			}
		}
		wantCodes(t, []*Fault{s.prove("x", true, Options{}).Fault}, Changed)
	})

	onDisk(t, "no file whose link has lost its directory", func(t *testing.T, s *site) {
		s.files("x", "d")
		proven := must(s.Prove(t.Context(), []Item{{Names: []string{"x", "d/y"}}}, true, Options{}))
		wantCodes(t, []*Fault{proven[0].Fault}, Changed)
	})

	onDisk(t, "a directory whose entries change", func(t *testing.T, s *site) {
		s.mkdir("d")
		check(s.open())
		onCall(s, "Xattrs", func() { s.put("d/x", nil) })
		wantCodes(t, []*Fault{s.prove("d", true, Options{}).Fault}, sound)
	})

	onDisk(t, "a symlink, which cannot be synced", func(t *testing.T, s *site) {
		s.symlink("x", "target")
		check(s.open())
		failCalls(s, 1, map[string]error{"Sync": syscall.EBADF})
		if _, err := s.Prove(t.Context(), []Item{{Names: []string{"x"}, Kind: Special}}, true, Options{}); err == nil {
			t.Error("the first sync was not that of its directory")
		}
	})

	onDisk(t, "at the disk's pace", func(t *testing.T, s *site) {
		s.put("x", noise(1, 250))
		var steps []int
		pace := func(_ context.Context, n int) error {
			steps = append(steps, n)
			if len(steps) == 2 {
				return errors.New("stopped")
			}
			return nil
		}

		wantCodes(t, []*Fault{s.prove("x", true, Options{Pace: pace, Step: 100}).Fault}, Failed)
		if !slices.Equal(steps, []int{100, 100}) {
			t.Errorf("the steps are %v", steps)
		}
	})

	onDisk(t, "nothing that is still being written", func(t *testing.T, s *site) {
		s.put("x", []byte("old"))
		check(s.open())
		time.AfterFunc(clockTick/2, func() { overwrite(s, "x", "new") })
		wantCodes(t, []*Fault{s.prove("x", true, Options{}).Fault}, Changed)
	})

	onDisk(t, "nothing that goes while it is waited for", func(t *testing.T, s *site) {
		s.put("x", []byte("old"))
		check(s.open())
		time.AfterFunc(clockTick/2, func() { s.unlink("x") })
		wantCodes(t, []*Fault{s.prove("x", true, Options{}).Fault}, Gone)
	})
}

func TestExamine(t *testing.T) {
	onDisk(t, "any name counts", func(t *testing.T, s *site) {
		claim := s.files("x")[0]
		found := must(s.Examine(t.Context(), []Item{
			{Names: []string{"none", "x/below", "x"}},
			{Names: []string{"none/y"}},
		}))

		wantCodes(t, []*Fault{found[0].Fault, found[1].Fault}, sound, Gone)
		if found[0].Proof.Version != claim.Proof.Version {
			t.Error("it has another version")
		}
	})

	onDisk(t, "a directory that cannot be opened is not missing", func(t *testing.T, s *site) {
		odd := s.odd()
		claims := s.files("d/x", "d/y")
		odd.before = failing("Open", "d", syscall.EIO)

		found := must(s.Examine(t.Context(), []Item{claims[0].Item, claims[1].Item}))
		wantCodes(t, []*Fault{found[0].Fault, found[1].Fault}, Failed, Failed)
	})
}

func TestWaitForAQuietFile(t *testing.T) {
	for name, c := range map[string]struct {
		make func(*site)
		want time.Duration
	}{
		"written long ago": {func(s *site) { s.put("x", nil) }, clockTick},
		"just written":     {func(s *site) { s.edit("x", vfs.Create, func(vfs.File) {}) }, quietPeriod},
		"dated in the future": {func(s *site) {
			s.edit("x", vfs.Create, func(f vfs.File) { check(f.SetTimes(longAgo, time.Now().Add(time.Hour))) })
		}, quietPeriod},
		"a symlink":   {func(s *site) { s.symlink("x", "target") }, 0},
		"a directory": {func(s *site) { s.mkdir("x") }, 0},
	} {
		onDisk(t, name, func(t *testing.T, s *site) {
			c.make(s)
			start := time.Now()
			s.claim("x")
			if took := time.Since(start).Round(time.Millisecond); took != c.want {
				t.Errorf("it took %v, want %v", took, c.want)
			}
		})
	}
}
