package e2e

import (
	"bytes"
	"context"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"maps"
	"math/rand/v2"
	"os"
	"os/exec"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"github.com/drover/drover/internal/command/show"
	"github.com/drover/drover/internal/link"
)

// watch notes some kinds of event in folders. Its function returns their paths since the last call, in order.
func (s *site) watch(kinds uint32, folders ...string) (seen func() []string) {
	watcher, err := unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC)
	check(s.t, err)
	s.t.Cleanup(func() { check(s.t, unix.Close(watcher)) })

	byNumber := map[uint32]string{}
	for _, folder := range folders {
		number, err := unix.InotifyAddWatch(watcher, s.path("disks", folder), kinds)
		check(s.t, err)
		byNumber[uint32(number)] = folder
	}

	return func() (paths []string) {
		events := make([]byte, 1<<20)
		n, err := unix.Read(watcher, events)
		if errors.Is(err, unix.EAGAIN) {
			return nil
		}
		check(s.t, err)

		for events = events[:n]; len(events) > 0; {
			end := unix.SizeofInotifyEvent + binary.NativeEndian.Uint32(events[12:])
			name := bytes.TrimRight(events[unix.SizeofInotifyEvent:end], "\x00")
			paths = append(paths, byNumber[binary.NativeEndian.Uint32(events)]+"/"+string(name))
			events = events[end:]
		}
		return slices.Compact(paths)
	}
}

func TestAJobOpensOnlyTheFoldersThatItConcerns(t *testing.T) {
	t.Parallel()
	var rows []string
	for i := range 1200 {
		rows = append(rows, fmt.Sprintf("inbox/%d,b", i))
	}

	for name, c := range map[string]struct {
		command   string
		unrelated []string
	}{
		"an included path":  {"drain a --include inbox/new", []string{"a/archive", "b/archive", "c/archive"}},
		"an excluded path":  {"drain a --exclude /archive", []string{"a/archive/old/deep", "b/archive", "c/archive"}},
		"an excluded name":  {"drain a --exclude old", []string{"a/archive/old/deep", "b/archive", "c/archive"}},
		"a disk left out":   {"drain a --to b", []string{"b/archive/older", "c/archive", "c/inbox"}},
		"a kept source":     {"drain a --keep-source", []string{"b/archive/older", "c/archive/older"}},
		"a named folder":    {"gather --depth 1 inbox", []string{"a/archive", "b/archive", "c/archive"}},
		"copies of a few":   {"replicate --copies 2 --include /inbox", []string{"a/archive", "b/archive", "c/archive"}},
		"a few old files":   {"tier a --older-than 1d --min-size 2KiB", []string{"b/archive", "c/archive"}},
		"nothing to move":   {"tier a --older-than 1d --min-size 1MiB", []string{"b/archive", "c/archive", "c/inbox"}},
		"a target of 1,200": {"submit", []string{"a/archive", "b/archive", "c/archive"}},
	} {
		t.Run(name, func(t *testing.T) {
			s := embeddedSite(t, 2, "", "a", "b", "c")
			for _, item := range []string{"a/archive/old/deep/f", "b/archive/older/g", "c/archive/older/h", "c/inbox/other"} {
				s.write("disks/"+item, noise(1, 10))
			}
			s.write("disks/a/inbox/new/f", noise(2, 4096))

			words := strings.Fields(c.command)
			if c.command == "submit" {
				for i := range rows {
					s.write(fmt.Sprint("disks/a/inbox/", i), nil)
				}
				words = append(words, s.table("target.csv", "item,disk", rows...))
			}

			opened := s.watch(unix.IN_OPEN, c.unrelated...)
			s.ctl(words...).exits(t, 0)

			if paths := opened(); len(paths) > 0 {
				t.Errorf("it opened %q", paths)
			}
		})
	}
}

func TestANarrowScanStillSeesWhatMatters(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b", "c")
	for _, item := range []string{"a/twice", "b/twice", "a/tv/show/2", "c/tv/show/season/1", "a/seeds/x", "a/cold", "c/cold"} {
		s.write("disks/"+item, noise(1, 10))
	}
	check(t, os.MkdirAll(s.path("disks/a/films"), 0o755))
	check(t, os.Link(s.path("disks/a/seeds/x"), s.path("disks/a/films/x")))

	// A saved target names the replica on a disk that plays no part, or submitting it would delete that.
	saved := s.ctl("drain", "a", "--to", "c", "--include", "/twice", "--save", "-").exits(t, 0)
	if !strings.Contains(saved, "twice,b") || !strings.Contains(saved, "twice,c") {
		t.Errorf("the target is %q", saved)
	}

	s.ctl("drain", "a", "--include", "/films").exits(t, 1, "hard-linked to seeds/x")
	s.ctl("drain", "a", "--include", "tv/show/2", "--keep-together", "2").exits(t, 0)
	s.ctl("tier", "a", "--include", "/cold", "--older-than", "1d").exits(t, 0)
	s.ctl("drain", "a", "--include", "/twice").exits(t, 0)

	got := s.hashes()
	for _, item := range []string{"c/tv/show/2", "b/cold", "c/cold", "b/twice", "c/twice"} {
		if _, there := got[item]; !there {
			t.Errorf("%s is missing from %v", item, slices.Sorted(maps.Keys(got)))
		}
	}
}

func TestAPreviewsScanServesItsRun(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b")
	s.write("disks/a/inbox/f", noise(1, 10))
	s.write("disks/b/inbox/there/deeper/g", noise(2, 10))

	// Even after a migration that fell short.
	s.write("disks/a/clash", noise(1, 10))
	s.write("disks/b/clash", noise(1, 20))
	s.ctl("submit", s.table("clash.csv", "item,disk", "clash,b")).exits(t, 1)

	// The kernel joins equal events that follow each other, so two folders are watched.
	opened := s.watch(unix.IN_OPEN, "b/inbox/there", "b/inbox/there/deeper")
	s.ctl("submit", s.table("target.csv", "item,disk", "inbox,b")).exits(t, 0)
	if got := opened(); len(got) == 0 || slices.Contains(got[1:], got[0]) {
		t.Errorf("the folders were opened as %q", got)
	}
}

func TestAReplanKeepsWhatIsStaged(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 1, "4MB/s", "a", "b")
	s.write("disks/a/big", noise(1, 40<<20))
	want := hashes{"b/big": s.hashes()["a/big"]}

	run := s.ctl("drain", "a")
	s.awaitMoved(0.1)
	s.ctl("pause").exits(t, 0)
	staged := s.status().BytesMoved

	// At this rate, no further range ends.
	s.ctl("disks", "set", "a", "--bandwidth", "1kB/s").exits(t, 0)
	s.ctl("resume").exits(t, 0)
	until(t, "the new plan runs with the ranges of the old", func() bool {
		m := s.status()
		return m.State == "running" && m.BytesMoved == staged
	})

	s.ctl("disks", "set", "a", "b", "--bandwidth", "1GB/s").exits(t, 0)
	run.exits(t, 0)
	s.wantHashes(want)
}

func TestAHardDiskIsReadInOrder(t *testing.T) {
	// On ext4 the files get their inodes in another order than their blocks. Tmpfs has only inodes.
	for _, kind := range []string{"ext4", "tmpfs"} {
		t.Run(kind, func(t *testing.T) {
			s := mountSite(t, "")
			s.mount("disks/a", s.format(t, kind)...)
			s.table("disks.csv", "disk,path,rotates", "a,disks/a,yes", "b,disks/b,no")

			var want []string
			for _, n := range rand.New(rand.NewPCG(1, 1)).Perm(30) {
				want = append(want, fmt.Sprintf("a/d%d/f%d", n%3, n))
				s.write("disks/"+want[len(want)-1], noise(n, 100_000))
				syncFolder(t, s.path("disks/a"))
			}
			if kind == "ext4" {
				slices.SortFunc(want, func(a, b string) int { return s.firstBlock(a) - s.firstBlock(b) })
			}

			read := s.watch(unix.IN_ACCESS, "a/d0", "a/d1", "a/d2")
			s.ctl("drain", "a").exits(t, 0)

			got := slices.DeleteFunc(read(), func(path string) bool { return strings.HasSuffix(path, "/") })
			if !slices.Equal(got, want) {
				t.Errorf("the files were read as %q, want %q", got, want)
			}

			disks := decode[show.DisksJSON](t, s.ctl("disks", "--json").exits(t, 0)).Disks
			if !disks[0].Rotates || disks[0].Slots != 1 || disks[1].Rotates || disks[1].Slots != 4 {
				t.Errorf("the disks are %+v", disks)
			}
		})
	}
}

func syncFolder(t *testing.T, path string) {
	folder, err := os.Open(path)
	check(t, err)
	check(t, errors.Join(unix.Syncfs(int(folder.Fd())), folder.Close()))
}

func (s *site) filefrag(flags, item string) string {
	output, err := exec.Command("filefrag", flags, s.path("disks", item)).Output()
	check(s.t, err)
	return string(output)
}

// firstBlock reads the line "0: 0.. 24: 8193.. 8217:".
func (s *site) firstBlock(item string) (block int) {
	_, line, _ := strings.Cut(s.filefrag("-e", item), " 0:")
	_, physical, _ := strings.Cut(line, ":")
	_, err := fmt.Sscanf(physical, "%d", &block)
	check(s.t, err)
	return block
}

func TestAFileThatArrivesInRangesHasFewExtents(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/b", s.format(t, "ext4")...)
	s.table("disks.csv", "disk,path,rotates,bandwidth", "a,disks/a,yes,40MB/s", "b,disks/b,yes,")
	s.write("disks/a/big", noise(1, 64<<20))

	plan := decode[show.PlanJSON](t, s.ctl("drain", "a", "--dry-run", "--json").exits(t, 0))
	s.ctl("drain", "a").exits(t, 0)

	// Such a small ext4 keeps some blocks for itself every 8 MiB.
	var extents int
	_, said, _ := strings.Cut(s.filefrag("-k", "b/big"), ": ")
	_, err := fmt.Sscan(said, &extents)
	if err != nil || len(plan.Transfers) < 6 || extents > 10 {
		t.Errorf("%d ranges made %d extents: %v", len(plan.Transfers), extents, err)
	}
}

func TestGentleIsSwitchedOnARunningMigration(t *testing.T) {
	s := mountSite(t, "100kB/s")
	s.mount("disks/a", s.format(t, "ext4")...)
	s.mount("disks/b", s.format(t, "tmpfs")...)
	s.write("disks/a/big", noise(1, 32<<20))
	theirs := s.write("disks/a/theirs", noise(2, 4096))
	syncFolder(t, s.path("disks/a"))

	s.ctl("drain", "a", "--gentle", "--dry-run").exits(t, 0, "cannot see other programs on b,")
	run := s.ctl("drain", "a", "--exclude", "/theirs")
	until(t, "it runs", func() bool { return s.status().State == "running" })

	s.ctl("gentle", "on").exits(t, 0, "Gentle is on")
	stopReading := keepReading(t, theirs)
	until(t, "it yields", func() bool { return slices.Equal(s.status().Yielding, []string{"a"}) })
	s.ctl("status").exits(t, 0, "Gentle: it")

	stopReading()
	until(t, "it goes on", func() bool { return s.status().Yielding == nil })

	s.ctl("gentle", "off").exits(t, 0)
	if s.status().Gentle {
		t.Error("it is still gentle")
	}
	s.ctl("disks", "set", "a", "b", "--bandwidth", "1GB/s").exits(t, 0)
	run.exits(t, 0)
}

// keepReading is another program, whose reads reach the device.
func keepReading(t *testing.T, path string) (stop func()) {
	file, err := os.Open(path)
	check(t, err)

	ctx, cancel := context.WithCancel(t.Context())
	var reading sync.WaitGroup
	reading.Go(func() {
		for link.Sleep(ctx, 10*time.Millisecond) == nil {
			_ = unix.Fadvise(int(file.Fd()), 0, 0, unix.FADV_DONTNEED) // a failure shows as a run that never yields
			_, _ = io.Copy(io.Discard, io.NewSectionReader(file, 0, 4096))
		}
	})

	return func() {
		cancel()
		reading.Wait()
		check(t, file.Close())
	}
}

func TestADrainIsUndoneBesideANamesakeThatItDidNotSee(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b", "c")
	s.write("disks/a/f", noise(1, 10))
	s.write("disks/c/f", noise(2, 20))
	s.write("disks/a/replica", noise(3, 10))
	s.write("disks/c/replica", noise(3, 10))
	before := s.hashes()

	s.ctl("drain", "a", "--to", "b").exits(t, 0)
	s.ctl("undo").exits(t, 0)

	s.wantHashes(before)
}

func TestANarrowJobRefusesADiskThatIsBoundInsideAnother(t *testing.T) {
	s := mountSite(t, "")
	s.write("disks/a/films/f", noise(1, 10))
	check(t, os.Mkdir(s.path("disks/a/inner"), 0o755))
	s.mount("disks/b", "--bind", s.path("disks/a/inner"))

	s.ctl("drain", "a", "--include", "/films").exits(t, 2, "lies inside")
}

func TestOnlyAFileWithoutHolesGetsItsSpaceAtOnce(t *testing.T) {
	s := mountSite(t, "")
	s.mount("disks/b", s.format(t, "ext4")...)
	s.table("disks.csv", "disk,path,rotates", "a,disks/a,yes", "b,disks/b,yes")

	// Space beyond its end makes it look full.
	file, err := os.OpenFile(s.write("disks/a/sparse", []byte("x")), os.O_WRONLY, 0)
	check(t, err)
	check(t, errors.Join(file.Truncate(4<<20), unix.Fallocate(int(file.Fd()), unix.FALLOC_FL_KEEP_SIZE, 4<<20, 5<<20), file.Close()))

	s.ctl("drain", "a").exits(t, 0)

	var copied unix.Stat_t
	check(t, unix.Stat(s.path("disks/b/sparse"), &copied))
	if copied.Blocks*512 > 1<<20 {
		t.Errorf("the copy takes %d blocks", copied.Blocks)
	}
}

func TestAThirdDiskIsAskedWhereItsCopyMatters(t *testing.T) {
	t.Parallel()
	s := embeddedSite(t, 2, "", "a", "b", "c")
	s.write("disks/a/replica", noise(1, 10))
	s.write("disks/c/replica", noise(1, 10))
	s.write("disks/a/edited", noise(2, 10))
	s.write("disks/c/edited", noise(3, 10))
	want := s.hashes()
	delete(want, "a/replica")

	s.ctl("drain", "a", "--to", "b", "--merge", "--include", "/replica").exits(t, 0)
	s.ctl("tier", "a", "--to", "b", "--older-than", "1d").exits(t, 1, "edited")

	s.wantHashes(want)
}
