package sitetest

import (
	"crypto/sha256"
	"io/fs"
	"maps"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"
)

// Disks is a folder with one folder for each disk.
type Disks struct {
	Root string
	// Sums has the hash of each item written.
	Sums map[string][sha256.Size]byte

	t     *testing.T
	names []string
}

// NewDisks makes empty disks under root.
func NewDisks(t *testing.T, root string, names ...string) *Disks {
	for _, name := range names {
		Check(t, os.MkdirAll(filepath.Join(root, name), 0o755))
	}
	return &Disks{Root: root, Sums: map[string][sha256.Size]byte{}, t: t, names: names}
}

// Flags are the --disk flags that name them all.
func (d *Disks) Flags() (flags []string) {
	for _, name := range d.names {
		flags = append(flags, "--disk="+name+"="+filepath.Join(d.Root, name))
	}
	return flags
}

// Write makes items whose content follows from their names, dated so that they count as finished.
func (d *Disks) Write(disk string, size int, items ...string) {
	for _, item := range items {
		data, path, old := make([]byte, size), filepath.Join(d.Root, disk, item), time.Now().Add(-time.Hour)
		_, _ = rand.NewChaCha8(sha256.Sum256([]byte(item))).Read(data) // it never fails
		Check(d.t, os.MkdirAll(filepath.Dir(path), 0o755))
		Check(d.t, os.WriteFile(path, data, 0o644))
		Check(d.t, os.Chtimes(path, old, old))
		d.Sums[item] = sha256.Sum256(data)
	}
}

// Items are all that were written, in order.
func (d *Disks) Items() []string { return slices.Sorted(maps.Keys(d.Sums)) }

// Holds reports whether the disk has each of the items.
func (d *Disks) Holds(disk string, items ...string) bool {
	return !slices.ContainsFunc(items, func(item string) bool {
		_, err := os.Lstat(filepath.Join(d.Root, disk, item))
		return err != nil
	})
}

// Verify fails the test unless each item is on its home disk with its hash, and the disks hold nothing else.
func (d *Disks) Verify(home func(item string) string) {
	d.t.Helper()
	missing := maps.Clone(d.Sums)
	Check(d.t, filepath.WalkDir(d.Root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.Name() == ".drover" {
			return fs.SkipDir
		} else if err != nil || entry.IsDir() {
			return err
		}
		disk, item, _ := strings.Cut(strings.TrimPrefix(path, d.Root+"/"), "/")
		data, err := os.ReadFile(path)
		if sum, written := d.Sums[item]; !written || disk != home(item) {
			d.t.Errorf("%q should not be on %s", item, disk)
		} else if delete(missing, item); sum != sha256.Sum256(data) {
			d.t.Errorf("%q on %s has the wrong content", item, disk)
		}
		return err
	}))
	for item := range missing {
		d.t.Errorf("%q is not on %s", item, home(item))
	}
}

// On is the home of every item, for [Disks.Verify].
func On(disk string) func(string) string { return func(string) string { return disk } }
