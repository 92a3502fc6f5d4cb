package e2e

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"github.com/drover/drover/internal/command/show"
)

// ramSite has a tmpfs for each size, named from "a".
func ramSite(t *testing.T, bandwidth string, sizes ...string) *site {
	needs(t, "root, to mount filesystems", canMount())
	t.Parallel()

	names := strings.Split("abcd"[:len(sizes)], "")
	s := embeddedSite(t, 1, bandwidth, names...)
	for i, name := range names {
		s.mount("disks/"+name, "-t", "tmpfs", "-o", "size="+sizes[i], "disk")
	}
	return s
}

func (s *site) writeMany(dir string, count, size int) {
	for i := range count {
		s.write(fmt.Sprintf("%s/f%03d", dir, i), noise(i, size))
	}
}

// fillOf is a disk's percentage as df gives it.
func (s *site) fillOf(t *testing.T, disk string) float64 {
	unix.Sync()
	var stat unix.Statfs_t
	check(t, unix.Statfs(s.path("disks", disk), &stat))

	used := float64(stat.Blocks - stat.Bfree)
	return 100 * used / (used + float64(stat.Bavail))
}

func (s *site) wantEmpty(t *testing.T, disk string) {
	t.Helper()
	if left := describe(t, s.path("disks", disk)); len(left) > 0 {
		t.Errorf("%s still has %d names", disk, len(left))
	}
}

// remake puts a small ext4 with these options on a disk.
func (s *site) remake(t *testing.T, disk string, options ...string) {
	needsProgram(t, "mkfs.ext4")
	image := s.write(disk+".image", nil)
	check(t, os.Truncate(image, 24<<20))
	start(t, slices.Concat([]string{"mkfs.ext4", "-q", "-F", "-b", "4096"}, options, []string{image})...).exits(t, 0)
	s.mount("disks/"+disk, "-o", "loop", image)
}

func TestAPlanCountsClustersAndInodes(t *testing.T) {
	for name, options := range map[string][]string{
		"large clusters": {"-O", "bigalloc,^has_journal", "-C", "65536", "-N", "4000"},
		"few inodes":     {"-N", "64"},
	} {
		t.Run(name, func(t *testing.T) {
			s := ramSite(t, "", "16m", "1m", "16m")
			s.remake(t, "b", options...)
			for folder := range 10 {
				s.writeMany(fmt.Sprint("disks/a/", folder), 90, 1000)
			}
			plan := decode[show.PlanJSON](t, s.ctl("drain", "a", "--dry-run", "--json").exits(t, 0))

			s.ctl("drain", "a").exits(t, 0)

			s.wantEmpty(t, "a")
			if warnings := s.status().Warnings; len(warnings) > 0 {
				t.Errorf("the plan did not hold: %q", warnings)
			}
			for _, load := range plan.Disks {
				promised := 100 * float64(load.End) / float64(load.Capacity)
				if fill := s.fillOf(t, load.Disk); fill < promised-3 || fill > promised+3 {
					t.Errorf("%s was to end at %.1f%%, and is at %.1f%%", load.Disk, promised, fill)
				}
			}
		})
	}
}

func TestWhatFitsNowhereIsNamedInAGoalAndRefusedInATarget(t *testing.T) {
	s := ramSite(t, "", "8m", "2m", "2m")
	s.write("disks/a/image", noise(0, 3<<20))
	s.writeMany("disks/a/photos", 10, 200_000)

	s.ctl("submit", s.table("target.csv", "item,disk", ".,b")).exits(t, 2, "not enough space")
	s.ctl("drain", "a").exits(t, 1, "image: no remaining disk has room")

	if s.has("disks/a/photos") || !s.has("disks/a/image") {
		t.Errorf("a has %v", describe(t, s.path("disks/a")))
	}
}

func TestTheRestGoesElsewhereWhenADestinationFillsUpOrFails(t *testing.T) {
	troubles := map[string]func(*testing.T, *site){
		"filled up": func(t *testing.T, s *site) { s.write("disks/b/intruder", make([]byte, 7<<20)) },
		"failed": func(t *testing.T, s *site) {
			until(t, "b is read-only", func() bool { return unix.Mount("", s.path("disks/b"), "", unix.MS_REMOUNT|unix.MS_RDONLY, "") == nil })
		},
	}

	for name, strike := range troubles {
		for _, goal := range []string{"drain a", "rebalance --tolerance 10"} {
			t.Run(name+"/"+goal, func(t *testing.T) {
				s := ramSite(t, "4MB/s", "16m", "16m", "32m")
				s.writeMany("disks/a", 60, 200_000)
				g := s.gate()
				moving := g.hold(append(strings.Fields(goal), "--keep-free", "50", "--whole-items")...)

				strike(t, s)
				g.open()
				moving.wait()

				files, err := filepath.Glob(s.path("disks/*/f*"))
				check(t, err)
				if status := s.status(); !strings.Contains(fmt.Sprint(status.Warnings), "disk b "+name) || status.State != "done" && goal == "drain a" {
					t.Errorf("got %+v", status)
				}
				if len(files) != 60 || s.fillOf(t, "b") > 51 {
					t.Errorf("there are %d files, and b is %.0f%% full", len(files), s.fillOf(t, "b"))
				}
			})
		}
	}
}

func TestAWrittenTargetStaysWithItsDiskAndKeepsItFree(t *testing.T) {
	s := ramSite(t, "4MB/s", "16m", "16m", "32m")
	s.writeMany("disks/a", 20, 200_000)
	g := s.gate()
	moving := g.hold("submit", s.table("target.csv", "item,disk", ".,b"), "--keep-free", "50", "--whole-items")

	s.write("disks/b/intruder", make([]byte, 7<<20))
	g.open()
	moving.exits(t, 1, "must stay free")

	s.wantEmpty(t, "c")
}

func TestARebalanceNoticesThatASnapshotKeepsTheSpace(t *testing.T) {
	s := ramSite(t, "", "1m", "300m")
	s.mount("disks/a", s.format(t, "btrfs")...)
	s.writeMany("disks/a/films", 20, 3<<20)
	start(t, "btrfs", "subvolume", "snapshot", "-r", s.path("disks/a"), s.path("disks/a/snapshot")).exits(t, 0)

	s.ctl("rebalance").exits(t, 1, "did not get its space back", "snapshot")
	after := describe(t, s.path("disks/a/films"))

	s.ctl("rebalance").exits(t, 1, "nothing is taken off disk a")
	s.wantTree(t, "disks/a/films", after)

	s.ctl("disks", "set", "a", "--reset").exits(t, 0)
	if plan := decode[show.PlanJSON](t, s.ctl("rebalance", "--dry-run", "--json").exits(t, 0)); plan.Items == 0 {
		t.Error("a reset did not lift the hold")
	}
}

func TestARebalanceThatGetsItsSpaceBackIsDone(t *testing.T) {
	for _, kind := range []string{"ext4", "xfs", "btrfs"} {
		t.Run(kind, func(t *testing.T) {
			s := ramSite(t, "", "1m", "300m")
			s.mount("disks/a", s.format(t, kind)...)
			s.writeMany("disks/a/films", 40, 1<<20)
			unix.Sync()

			s.ctl("rebalance").exits(t, 0)

			if gap := s.fillOf(t, "a") - s.fillOf(t, "b"); gap > 5 {
				t.Errorf("the fills are %.1f points apart", gap)
			}
		})
	}
}

func TestAPreviewSaysThatCompressedDataWillGrow(t *testing.T) {
	s := ramSite(t, "", "1m", "100m")
	s.mount("disks/a", append(s.format(t, "btrfs"), "-o", "compress=zstd")...)
	s.write("disks/a/log", bytes.Repeat([]byte("a line\n"), 10<<20))
	fill := s.fillOf(t, "a")

	plan := decode[show.PlanJSON](t, s.ctl("drain", "a", "--dry-run", "--json").exits(t, 0))

	now := 100 * float64(plan.Disks[0].Now) / float64(plan.Disks[0].Capacity)
	if now > fill+1 || !strings.Contains(fmt.Sprint(plan.Warnings), "compressed") || plan.Disks[1].End < 70<<20 {
		t.Errorf("df says %.1f%%, and the preview %+v", fill, plan)
	}
}
