//go:build integration

package e2e

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// cutPower makes ext4 or XFS stop at once, and drop whatever it has not written to its device.
func (s *site) cutPower(dir string) {
	const (
		shutdown   = 0x8004587d // EXT4_IOC_SHUTDOWN and XFS_IOC_GOINGDOWN
		noLogFlush = 2
	)
	root, err := os.Open(s.path(dir))
	check(s.t, err)
	check(s.t, unix.IoctlSetPointerInt(int(root.Fd()), shutdown, noLogFlush))
	check(s.t, root.Close())
}

// fillAtRandom writes files to disk a, from empty ones to some that are sent in ranges, and returns their names.
func (s *site) fillAtRandom(random *rand.Rand) (items []string) {
	for i := range 400 {
		size := random.IntN(100_000) >> random.IntN(4)
		switch i % 100 {
		case 0:
			size = 0
		case 1:
			size = 9 << 20
		}

		dir := fmt.Sprintf("top%d/dir%d", i%3, random.IntN(20))
		item := fmt.Sprintf("%s/f%d", dir, i)
		path := s.write("disks/a/"+item, noise(i, size))
		s.own("disks/a/"+dir, 1000+i)
		items = append(items, item)

		if i%40 == 2 {
			check(s.t, unix.Setxattr(path, "user.tag", []byte(item), 0))
			check(s.t, os.Link(path, path+"-link"))
			items = append(items, item+"-link")
		}
	}
	return items
}

// stepsDone counts the arrival of an item as one step, and its delete as another.
func (s *site) stepsDone(items []string) (steps int) {
	for _, item := range items {
		if s.has("disks/b/" + item) {
			steps++
		}
		if !s.has("disks/a/" + item) {
			steps++
		}
	}
	return steps
}

// wantEachWhole requires that each item is under its name on some disk, and is nowhere a part of itself.
func (s *site) wantEachWhole(items []string, before hashes) {
	s.t.Helper()
	now := s.hashes()
	for _, item := range items {
		source, onSource := now["a/"+item]
		target, onTarget := now["b/"+item]
		want := before["a/"+item]

		switch {
		case !onSource && !onTarget:
			s.t.Fatalf("%s is lost", item)
		case onSource && source != want, onTarget && target != want:
			s.t.Fatalf("%s is damaged", item)
		}
	}
}

func TestPowerCutsDuringADrain(t *testing.T) {
	for seed, kinds := range [][2]string{{"ext4", "xfs"}, {"xfs", "ext4"}, {"ext4", "ext4"}, {"xfs", "xfs"}} {
		t.Run(kinds[0]+" to "+kinds[1], func(t *testing.T) {
			drainThroughPowerCuts(t, kinds, rand.New(rand.NewPCG(uint64(seed), 0)))
		})
	}
}

// drainThroughPowerCuts spares the state folder, so that raft remembers whatever the disks claimed to have synced.
func drainThroughPowerCuts(t *testing.T, kinds [2]string, random *rand.Rand) {
	s := mountSite(t, "15MB/s")
	source := s.format(t, kinds[0])
	target := s.format(t, kinds[1])
	unmountSource := s.mount("disks/a", source...)
	unmountTarget := s.mount("disks/b", target...)

	items := s.fillAtRandom(random)
	start(t, "sync", "-f", s.path("disks/a")).exits(t, 0)
	tree := describe(t, s.path("disks/a"))
	before := s.hashes()

	const cuts = 10
	points := random.Perm(2 * len(items))[:cuts]
	slices.Sort(points)
	for _, point := range points {
		// The points can lie closer together than the steps of one batch.
		point = max(point, s.stepsDone(items)+1)
		drain := s.ctl("drain", "a")
		until(t, "the next point is reached", func() bool { return drain.ended() || s.stepsDone(items) >= point })
		time.Sleep(time.Duration(random.IntN(20)) * time.Millisecond) // varies the call that the cut falls on
		if drain.ended() {
			drain.exits(t, 0)
		}

		// A process that ran on would see errors, which one without power cannot.
		_ = drain.Process.Signal(syscall.SIGSTOP) // it may have ended
		s.cutPower("disks/b")
		s.cutPower("disks/a")
		drain.stop(syscall.SIGKILL)
		t.Logf("cut at step %d of %d", point, 2*len(items))

		unmountSource()
		unmountTarget()
		unmountSource = s.mount("disks/a", source...)
		unmountTarget = s.mount("disks/b", target...)
		s.wantEachWhole(items, before)
		if point > 2*len(items) {
			break // that cut came after the end
		}
	}

	s.ctl("drain", "a").exits(t, 0)
	s.wantTree(t, "disks/b", tree)
	s.wantTree(t, "disks/a", nil)
	for name := range s.hashes() {
		if strings.Contains(name, "/.drover/") {
			t.Errorf("%s is left over", name)
		}
	}
}
