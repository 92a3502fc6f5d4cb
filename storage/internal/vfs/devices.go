package vfs

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
)

// Drives are the whole block devices at the bottom of a filesystem, as their directories in sysfs.
type Drives []string

// drivesUnder follows a device's directory in sysfs down through partitions, device mapper and md.
func drivesUnder(device string) (drives Drives) {
	device, err := filepath.EvalSymlinks(device)
	if err != nil {
		return nil
	}
	if readText(device, "partition") != "" {
		device = filepath.Dir(device)
	}

	lower, _ := os.ReadDir(filepath.Join(device, "slaves")) // without any, this is the bottom
	if len(lower) == 0 {
		return Drives{device}
	}
	for _, entry := range lower {
		drives = drives.with(drivesUnder(filepath.Join(device, "slaves", entry.Name())))
	}
	return drives
}

func (d Drives) with(more Drives) Drives {
	return slices.Compact(slices.Sorted(slices.Values(slices.Concat(d, more))))
}

// maxNesting bounds the loop devices within loop devices that are followed.
const maxNesting = 8

// rotate reports whether any of the drives has platters. drivesOf finds those under a loop device's file.
func (d Drives) rotate(drivesOf func(path string) Drives) bool {
	for range maxNesting {
		var behind Drives
		for _, drive := range d {
			if readText(drive, "queue/rotational") == "1" {
				return true
			}
			if file := readText(drive, "loop/backing_file"); file != "" {
				behind = behind.with(drivesOf(file))
			}
		}
		d = behind
	}
	return false
}

// Activity is what some drives have done since the system started, for any program.
type Activity struct {
	// Reads and Writes count the requests that have ended, and Pending those that have not.
	Reads, Writes, Pending uint64
}

// Activity adds up the kernel's counts.
func (d Drives) Activity() (sum Activity, err error) {
	const readsAt, writesAt, pendingAt = 0, 4, 8

	for _, drive := range d {
		fields := strings.Fields(readText(drive, "stat"))
		if len(fields) <= pendingAt {
			return Activity{}, fmt.Errorf("%s has no statistics", drive)
		}

		count := func(at int) uint64 {
			n, _ := strconv.ParseUint(fields[at], 10, 64) // the kernel writes only numbers
			return n
		}
		sum.Reads += count(readsAt)
		sum.Writes += count(writesAt)
		sum.Pending += count(pendingAt)
	}
	return sum, nil
}

// readText returns "" for an attribute that the device lacks.
func readText(device, attribute string) string {
	text, _ := os.ReadFile(filepath.Join(device, attribute))
	return strings.TrimSuffix(string(text), "\n")
}
