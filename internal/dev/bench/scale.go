//go:build linux

package main

import (
	"errors"
	"fmt"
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
	if _, err := b.drainOnce(set); err != nil {
		return usage{}, err
	}

	var times []float64
	var peak float64
	for range runs {
		used, err := b.drainOnce(set)
		if err != nil {
			return usage{}, err
		}
		times = append(times, used.seconds)
		peak = max(peak, used.peakMiB)
	}

	fmt.Printf("       %-24s %6.3f s  (%.3f to %.3f), %.0f MiB at its peak\n", set.name, median(times), slices.Min(times), slices.Max(times), peak)
	return usage{median(times), peak}, nil
}

func (b *bench) oneFile() error {
	used, err := b.drains(&fileSet{name: "1 file", sizes: []int{4096}, folders: 1}, 3*b.runs)
	if err != nil {
		return err
	}

	b.judge("seconds from start to exit, with a new state folder", used.seconds, 0.3)
	return nil
}

func tinyFiles(name string, count int) *fileSet {
	return &fileSet{name: name, sizes: slices.Repeat([]int{100}, count), folders: 1}
}

func (b *bench) millionFiles() error {
	many, err := b.drains(tinyFiles("1,000,000 files", 1_000_000), b.runs)
	if err != nil {
		return err
	}
	few, err := b.drains(tinyFiles("100,000 files", 100_000), b.runs)
	if err != nil {
		return err
	}

	b.judge("times the time of a tenth of the files", many.seconds/few.seconds, 12)
	b.judge("MiB at the peak", many.peakMiB, 450)
	return nil
}
