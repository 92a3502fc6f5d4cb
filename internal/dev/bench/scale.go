//go:build linux

package main

import (
	"errors"
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
)

// drainOnce empties a fresh tmpfs that holds the set.
func (b *bench) drainOnce(set *fileSet) (used usage, err error) {
	err = b.onFresh("tmpfs", []string{"a", "b"}, func() error {
		if err := errors.Join(b.twoDisks(), set.write(b.path("a"))); err != nil {
			return err
		}
		used, err = b.timed(b.drain()...)
		return errors.Join(err, b.checkMoved(set))
	})
	return used, err
}

// drains returns the median time and the highest peak of the runs after the first.
func (b *bench) drains(set *fileSet, runs int) (usage, error) {
	var times []float64
	var peak float64
	for run := range runs + 1 {
		used, err := b.drainOnce(set)
		if err != nil {
			return used, err
		} else if run > 0 {
			times, peak = append(times, used.seconds), max(peak, used.peakMiB)
		}
	}
	fmt.Printf("       %-22s %6.3f s  (%.3f to %.3f), %.0f MiB at its peak\n", set.name, median(times), slices.Min(times), slices.Max(times), peak)
	return usage{median(times), peak}, nil
}

func (b *bench) oneFile() error {
	used, err := b.drains(&fileSet{name: "1 file", sizes: []int{4096}, folders: 1}, 3*b.runs)
	if err == nil {
		b.judge("seconds from start to exit, with a new state folder", used.seconds, 0.3)
	}
	return err
}

func (b *bench) millionFiles() error {
	set := func(name string, count int) *fileSet {
		return &fileSet{name: name, sizes: slices.Repeat([]int{100}, count), folders: 1}
	}
	many, err := b.drains(set("1,000,000 files", 1_000_000), b.runs)
	if err != nil {
		return err
	}
	few, err := b.drains(set("100,000 files", 100_000), b.runs)
	if err == nil {
		b.judge("times the time of a tenth of the files", many.seconds/few.seconds, 12)
		b.judge("MiB at the peak", many.peakMiB, 450)
	}
	return err
}

// throttled has twelve unequal disks, all about equally busy, trade files of very unequal sizes.
func (b *bench) throttled() error {
	const disks, perSlot, seconds = 12, 5_000_000, 20
	random := rand.New(rand.NewPCG(2, 2))
	return b.onFresh("tmpfs", []string{"m"}, func() (err error) {
		var rows, target []string
		var bandwidth, load [disks]float64
		for d := range disks {
			slots := 1 + random.IntN(4)
			bandwidth[d], rows = float64(slots*perSlot), append(rows, fmt.Sprintf("d%d,m/d%d,%d,%d", d, d, slots, slots*perSlot))
			err = errors.Join(err, os.Mkdir(b.path("m", fmt.Sprint("d", d)), 0o755))
		}
		least := 0.0
		for n := 0; n < 8000 && err == nil; n++ {
			ends, size := random.Perm(disks)[:2], math.Floor(min(math.Exp(11+2.2*random.NormFloat64()), 40e6))
			if slices.ContainsFunc(ends, func(d int) bool { return load[d]+size > bandwidth[d]*seconds }) {
				continue
			}
			for _, d := range ends {
				load[d] += size
				least = max(least, load[d]/bandwidth[d])
			}
			target, err = append(target, fmt.Sprintf("f%d,d%d", n, ends[1])), writeFile(b.path("m", fmt.Sprint("d", ends[0]), fmt.Sprint("f", n)), int(size))
		}
		if err := errors.Join(err, b.table("disks.csv", "disk,path,slots,bandwidth", rows...), b.table("target.csv", "item,disk", target...)); err != nil {
			return err
		}
		settle()
		used, err := b.timed(b.ctl("submit", b.path("target.csv"), "--disks", b.path("disks.csv"), "--state", b.path("state"), "--yes")...)
		if err == nil {
			b.judge(fmt.Sprintf("%d files in %.1f s, of the busiest disk's least time", len(target), used.seconds), used.seconds/least, 1.15)
		}
		return err
	})
}
