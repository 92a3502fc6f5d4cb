//go:build linux

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
)

// mover empties a into b, and says how long that took.
type mover struct {
	name string
	move func() (usage, error)
	// onlyReads is set for a yardstick that leaves the files where they are.
	onlyReads bool
	// limit, unless it is 0, is the share of this mover's time that Drover may take: in the median, or in every run.
	limit    float64
	everyRun bool
}

func (m mover) within(limit float64) mover {
	m.limit = limit
	return m
}

func (b *bench) command(name string, words ...string) mover {
	return mover{name: name, move: func() (usage, error) { return b.timed(words...) }}
}

// script has the source as $0, and the destination as $1.
func (b *bench) script(name, text string) mover {
	return b.command(name, "sh", "-c", text, b.path("a")+"/", b.path("b"))
}

func fileSets() (small, large *fileSet) {
	random := rand.New(rand.NewPCG(1, 1))
	small = &fileSet{name: "40,000 files of 1-32 KiB", folders: 300}
	for range 40_000 {
		small.sizes = append(small.sizes, 1024+random.IntN(31*1024+1))
	}

	large = &fileSet{name: "4 files of 512 MiB", folders: 4, sizes: slices.Repeat([]int{512 << 20}, 4)}
	return small, large
}

// hardDisk is a kind of filesystem, like "tmpfs" and "ext4".
const hardDisk = "modelled hard disks"

// race times the movers in turn on fresh filesystems, and judges the first against those that have a limit.
func (b *bench) race(kind string, set *fileSet, movers ...mover) error {
	// A first run only touches the memory that the others use.
	if _, err := b.timeMove(kind, set, movers[0]); err != nil {
		return err
	}

	times := make([][]float64, len(movers))
	for range b.runs {
		for i, m := range movers {
			seconds, err := b.timeMove(kind, set, m)
			if err != nil {
				return fmt.Errorf("%s: %w", m.name, err)
			}
			times[i] = append(times[i], seconds)
		}
	}

	for i, m := range movers {
		fmt.Printf("       %-24s %6.2f s  (%.2f to %.2f)\n", m.name, median(times[i]), slices.Min(times[i]), slices.Max(times[i]))
	}
	for i, m := range movers {
		what := fmt.Sprintf("%s on %s, of the time of %s", set.name, kind, m.name)
		if m.limit > 0 {
			b.judge(what, median(times[0])/median(times[i]), m.limit)
		}
		if m.everyRun {
			b.judge(what+", in the slowest run", slices.Max(times[0])/median(times[i]), m.limit)
		}
	}
	return nil
}

func (b *bench) timeMove(kind string, set *fileSet, m mover) (seconds float64, err error) {
	move := func() error {
		used, err := m.move()
		seconds = used.seconds
		if err != nil || m.onlyReads {
			return err
		}
		return b.checkMoved(set)
	}

	if kind == hardDisk {
		err = b.onHardDisks(set, move)
		return seconds, err
	}

	err = b.onFresh(kind, []string{"a", "b"}, func() error {
		if err := set.write(b.path("a")); err != nil {
			return err
		}
		return move()
	})
	return seconds, err
}

// twoDisks says that they do not rotate, as a virtual disk often claims to.
func (b *bench) twoDisks() error {
	return b.table("disks.csv", "disk,path,slots,rotates", "a,a,4,no", "b,b,4,no")
}

func (b *bench) local() error {
	const rsyncMove = `rsync -aHAXS --remove-source-files "$0" "$1"`
	drover := b.command("droverctl", b.drain()...)
	rsync := b.script("rsync", rsyncMove)
	rclone := b.script("rclone move", `rclone move --config /dev/null --disable Move,DirMove "$0" "$1"`)
	cp := b.script("cp -a; sync; rm", `cp -a "$0". "$1" && sync && rm -r "$0"*`)

	// Large files on ext4 wait for the device, so their yardsticks have to do so too.
	rsyncAndSync := b.script("rsync, then sync", rsyncMove+` && sync -f "$0" "$1"`)
	dd := b.script("dd conv=fsync; rm", `for f in "$0"*/*; do dd if="$f" of="$1/${f##*/}" bs=4M conv=fsync && rm "$f"; done`)

	always := rsync.within(0.6)
	always.everyRun = true

	small, large := fileSets()
	if err := b.twoDisks(); err != nil {
		return err
	}
	return errors.Join(
		b.race("tmpfs", small, drover, always, rclone, cp, b.bareMover()),
		b.race("tmpfs", large, drover, rsync.within(0.4), rclone, cp),
		b.race("ext4", small, drover, rsync.within(0.8), rsyncAndSync, rclone, cp, b.bareMover()),
		b.race("ext4", large, drover, rsyncAndSync.within(0.6), dd.within(1.15), rsync, rclone, cp),
	)
}
