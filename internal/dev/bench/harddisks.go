//go:build linux

package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"syscall"
	"time"
)

// scattered returns files whose order on the disk is not that of their names, as on a disk that has been in use.
func scattered(name string, count, folders, least, most int) *fileSet {
	random := rand.New(rand.NewPCG(2, 2))
	set := &fileSet{name: name, folders: folders, order: random.Perm(count)}
	for range count {
		set.sizes = append(set.sizes, least+random.IntN(most-least+1))
	}
	return set
}

func films() *fileSet {
	return &fileSet{name: "5 films of 300 MiB", folders: 1, sizes: slices.Repeat([]int{300 << 20}, 5)}
}

// drainFound leaves the slots for Drover to choose.
func (b *bench) drainFound(more ...string) []string {
	words := b.ctl("drain", "a", "--disk", b.path("a"), "--disk", b.path("b"), "--state", b.path("state"), "--yes")
	return append(words, more...)
}

func (b *bench) hardDisks() error {
	drover := b.command("droverctl", b.drainFound()...)
	rsync := b.script("rsync, then sync", `rsync -aHAXS --remove-source-files "$0" "$1" && sync -f "$0" "$1"`)
	rclone := b.script("rclone, then sync", `rclone move --config /dev/null --disable Move,DirMove "$0" "$1" && sync -f "$0" "$1"`)
	reading := b.script("only reading", `for f in "$0"*/*; do dd if="$f" of=/dev/null bs=4M; done`)
	reading.onlyReads = true

	return errors.Join(
		b.race(hardDisk, scattered("4,000 files of 1-32 KiB", 4000, 40, 1<<10, 32<<10), drover, rsync.within(0.15), rclone),
		b.race(hardDisk, scattered("400 photos of 0.5-4 MB", 400, 20, 500_000, 4_000_000), drover, rsync.within(0.6), rclone),
		b.race(hardDisk, films(), drover, reading.within(1.15), rsync, rclone),
	)
}

func (b *bench) gentle() error {
	plain := b.command("plain", b.drainFound()...)
	if err := b.race(hardDisk, films(), b.command("--gentle", b.drainFound("--gentle")...), plain.within(1.3)); err != nil {
		return err
	}

	var besidePlain, besideGentle []float64
	for range b.runs {
		plain, plainErr := b.slowdownBeside()
		gentle, gentleErr := b.slowdownBeside("--gentle")
		if err := errors.Join(plainErr, gentleErr); err != nil {
			return err
		}
		besidePlain = append(besidePlain, plain)
		besideGentle = append(besideGentle, gentle)
	}

	fmt.Printf("       beside a plain run, a reader waits %.2f times as long as on an idle disk\n", median(besidePlain))
	b.judge("a reader's wait beside a gentle run, of that on an idle disk", median(besideGentle), 1.3)
	return nil
}

// slowdownBeside returns how many times as long another program's reads take during a drain. That program's file stays.
func (b *bench) slowdownBeside(flags ...string) (ratio float64, err error) {
	set := films()
	set.sizes = append(set.sizes, 300<<20)
	theirs := b.path("a", "d0", "f5")

	err = b.onHardDisks(set, func() error {
		idle, err := meanWait(theirs, 5*time.Second)
		if err != nil {
			return err
		}

		drain, err := b.background(b.drainFound(append(flags, "--exclude", "f5")...)...)
		if err != nil {
			return err
		}

		// The first reads give a gentle run time to notice.
		_, noticeErr := meanWait(theirs, 2*time.Second)
		loaded, err := meanWait(theirs, 6*time.Second)
		ratio = loaded / idle
		return errors.Join(noticeErr, err, drain.Wait())
	})
	return ratio, err
}

// meanWait reads 64 KiB at random places, past the cache, with pauses of up to 80 ms.
func meanWait(path string, span time.Duration) (seconds float64, err error) {
	const size = 64 << 10

	file, err := os.OpenFile(path, os.O_RDONLY|syscall.O_DIRECT, 0)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, file.Close()) }()

	// A direct read needs a buffer that begins at a page.
	buffer, err := syscall.Mmap(-1, 0, size, syscall.PROT_READ|syscall.PROT_WRITE, syscall.MAP_ANON|syscall.MAP_PRIVATE)
	if err != nil {
		return 0, err
	}
	defer func() { err = errors.Join(err, syscall.Munmap(buffer)) }()

	random := rand.New(rand.NewPCG(3, 3))
	reads := 0
	for end := time.Now().Add(span); time.Now().Before(end); reads++ {
		began := time.Now()
		if _, err := file.ReadAt(buffer, random.Int64N(4000)*size); err != nil {
			return 0, err
		}

		seconds += time.Since(began).Seconds()
		time.Sleep(time.Duration(random.Int64N(int64(80 * time.Millisecond))))
	}
	return seconds / float64(reads), nil
}
