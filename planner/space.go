package planner

import (
	"math"
	"slices"
)

// Takes returns the bytes that a new copy uses up on the disk, where space is its [Copy.Space].
func (d *Disk) Takes(space int64) int64 {
	if d.BlockSize <= 1 {
		return space
	}
	return (space + d.BlockSize - 1) / d.BlockSize * d.BlockSize
}

// Holds returns the bytes that a copy which is on the disk already uses there, and so gives back when it is deleted.
func (d *Disk) Holds(space int64) int64 {
	if d.Savings == 0 {
		return d.Takes(space)
	}
	return int64(math.Round(float64(d.Takes(space)) * (1 - d.Savings)))
}

// freeInodes is how many more files and directories the disk can take.
func (d *Disk) freeInodes() int64 {
	if !d.CountsInodes {
		return unlimited
	}
	return d.FreeInodes
}

// paysForFolders reports whether a new directory uses up anything that a plan counts.
func (d *Disk) paysForFolders() bool { return d.FolderSize > 0 || d.CountsInodes }

// demand is what new copies use up on one disk.
type demand struct{ bytes, inodes int64 }

func (d *Disk) demandOfFolders(count int) demand {
	return demand{bytes: int64(count) * d.FolderSize, inodes: int64(count)}
}

// folderOn is one directory on one disk.
type folderOn struct {
	disk int32
	name string
}

// folderSet holds directories, each with all above it. It leaves out the disks on which they cost nothing.
type folderSet map[folderOn]bool

// folders returns the directories that the disks have now: those that are listed, and those that the copies show.
func (l *layout) folders(listed [][]string) folderSet {
	set := folderSet{}
	for disk, names := range listed[:min(len(listed), len(l.disks))] {
		for _, name := range names {
			if l.disks[disk].paysForFolders() && validPath(name) {
				set.add(int32(disk), name)
			}
		}
	}

	last := make([]string, len(l.disks))

	for i := range l.copies {
		c := &l.copies[i]
		if !l.disks[c.Disk].paysForFolders() {
			continue
		}

		folder := deepestFolder(c.Item, c.Kind)
		if folder != last[c.Disk] {
			set.add(c.Disk, folder)
			last[c.Disk] = folder
		}
	}
	return set
}

// deepestFolder is the last directory that an item needs.
func deepestFolder(item string, kind Kind) string {
	if kind == Directory {
		return item
	}
	return parent(item)
}

// add returns how many directories were new.
func (s folderSet) add(disk int32, folder string) (added int) {
	for ; folder != "." && !s[folderOn{disk, folder}]; folder = parent(folder) {
		s[folderOn{disk, folder}] = true
		added++
	}
	return added
}

// lacks returns how many directories add would find new, other than those that lead to counted.
func (s folderSet) lacks(disk int32, folder, counted string) (missing int) {
	for ; folder != "." && !s[folderOn{disk, folder}] && !within(counted, folder); folder = parent(folder) {
		missing++
	}
	return missing
}

// countUsers adds an entry to a directory, or with sign -1 takes one away. A directory that is not present is
// paid for with its first entry, and that is taken back with its last. It returns the change in their number.
func countUsers(users map[folderOn]int, present folderSet, folder folderOn, sign int) (change int) {
	for ; folder.name != "." && !present[folder]; folder.name = parent(folder.name) {
		before := users[folder]
		users[folder] = before + sign
		if before > 0 && before+sign > 0 {
			break
		}
		change += sign
	}
	return change
}

// within reports whether name is folder, or lies beneath it.
func within(name, folder string) bool {
	n := len(folder)
	return len(name) >= n && name[:n] == folder && (len(name) == n || name[n] == '/')
}

// Frees returns the bytes that deleting the move's copy gives back on one of the disks.
func (m *Move) Frees(disks []Disk, disk int32) int64 {
	if slices.Contains(m.Route.Holders, disk) {
		return disks[disk].Holds(m.Space)
	}
	return disks[disk].Takes(m.Space)
}

// Used returns the bytes in use on each disk, as [Load.Now] gives them. Each copy must be on one of the disks.
func Used(disks []Disk, copies []Copy) []int64 {
	type inode struct {
		disk   int32
		number uint64
	}

	used := make([]int64, len(disks))
	for d := range disks {
		used[d] = disks[d].Other
	}

	counted := map[inode]bool{}
	for i := range copies {
		c := &copies[i]
		if c.hardLinked() {
			if counted[inode{c.Disk, c.Inode}] {
				continue
			}
			counted[inode{c.Disk, c.Inode}] = true
		}
		used[c.Disk] += disks[c.Disk].Holds(c.Space)
	}
	return used
}
