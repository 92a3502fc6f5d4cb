package link

import (
	"fmt"
	"path"
	"strings"

	"github.com/drover/drover/api/droverv1"
)

// DiskFinder finds the disk that a text means. Wherever a disk is named, its path will do.
type DiskFinder struct {
	named map[string]bool
	// meant holds the names of the disks that each other text could stand for.
	meant map[string][]string
}

// NewDiskFinder needs the disks' names, hosts and paths.
func NewDiskFinder(disks []*droverv1.Disk) *DiskFinder {
	f := &DiskFinder{named: map[string]bool{}, meant: map[string][]string{}}
	for _, disk := range disks {
		f.named[disk.Name] = true

		// An agent puts its host before the names that it makes up.
		texts := []string{path.Clean(string(disk.Path))}
		if short, madeUp := strings.CutPrefix(disk.Name, disk.Host+":"); madeUp {
			texts = append(texts, short)
		}
		for _, text := range texts {
			f.meant[text] = append(f.meant[text], disk.Name)
		}
	}
	return f
}

// Knows reports whether a disk has this very name.
func (f *DiskFinder) Knows(name string) bool { return f.named[name] }

// Find returns a disk's name, or the text itself if it stands for none.
func (f *DiskFinder) Find(text string) (string, error) {
	meant := f.meant[path.Clean(text)]
	if f.named[text] || len(meant) == 0 {
		return text, nil
	}
	if len(meant) > 1 {
		return "", fmt.Errorf("%q could be disk %s or disk %s; give its name", text, meant[0], meant[1])
	}
	return meant[0], nil
}
