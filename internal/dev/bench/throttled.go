//go:build linux

package main

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"slices"
)

// Twelve unequal disks, all about equally busy, trade files of very unequal sizes.
const (
	throttledDisks   = 12
	slotBandwidth    = 5_000_000
	throttledSeconds = 20
)

// throttledDisk counts in bytes.
type throttledDisk struct{ bandwidth, load float64 }

func (b *bench) throttled() error { return b.onFresh("tmpfs", []string{"m"}, b.trade) }

func (b *bench) trade() error {
	random := rand.New(rand.NewPCG(2, 2))
	disks, err := b.makeThrottledDisks(random)
	if err != nil {
		return err
	}
	files, err := b.makeTrades(random, disks)
	if err != nil {
		return err
	}
	settle()

	used, err := b.timed(b.ctl("submit", b.path("target.csv"), "--disks", b.path("disks.csv"), "--state", b.path("state"), "--yes")...)
	if err != nil {
		return err
	}

	least := 0.0
	for _, disk := range disks {
		least = max(least, disk.load/disk.bandwidth)
	}
	b.judge(fmt.Sprintf("%d files in %.1f s, of the busiest disk's least time", files, used.seconds), used.seconds/least, 1.15)
	return nil
}

func (b *bench) makeThrottledDisks(random *rand.Rand) (disks []throttledDisk, err error) {
	var rows []string
	for d := range throttledDisks {
		if err := os.Mkdir(b.path("m", fmt.Sprint("d", d)), 0o755); err != nil {
			return nil, err
		}

		slots := 1 + random.IntN(4)
		disks = append(disks, throttledDisk{bandwidth: float64(slots * slotBandwidth)})
		rows = append(rows, fmt.Sprintf("d%d,m/d%d,%d,%d", d, d, slots, slots*slotBandwidth))
	}
	return disks, b.table("disks.csv", "disk,path,slots,bandwidth", rows...)
}

// makeTrades writes files and their target, until the disks have no time left for more. It adds to the disks' loads.
func (b *bench) makeTrades(random *rand.Rand, disks []throttledDisk) (files int, err error) {
	var rows []string
	for n := range 8000 {
		ends := random.Perm(len(disks))[:2]
		size := math.Floor(min(math.Exp(11+2.2*random.NormFloat64()), 40e6))

		lacksTime := func(d int) bool { return disks[d].load+size > disks[d].bandwidth*throttledSeconds }
		if slices.ContainsFunc(ends, lacksTime) {
			continue
		}
		for _, d := range ends {
			disks[d].load += size
		}

		if err := writeFile(b.path("m", fmt.Sprint("d", ends[0]), fmt.Sprint("f", n)), int(size)); err != nil {
			return 0, err
		}
		rows = append(rows, fmt.Sprintf("f%d,d%d", n, ends[1]))
	}
	return len(rows), b.table("target.csv", "item,disk", rows...)
}
